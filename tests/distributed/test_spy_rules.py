"""Each asynchronous method against its paper, written out in NumPy."""

import math
import warnings
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi_jobs import Job

import dsal
from dsal import distributed as on_ranks
from dsal._threads import Threads
from dsal.distributed.first_order.metric import Metric
from dsal.distributed.packets import decode, encode, pack, unpack
from dsal.distributed.spy import masks, rules
from dsal.distributed.spy.loop import AsynchronousLoop
from dsal.problem.blocks import Blocks
from dsal.problem.bounds import Bounds
from dsal.problem.penalty import Penalty

job = Job(__file__, ranks=3)

D, C, ALPHA, EPOCHS = 12, 3, 0.15, 8
rng = np.random.default_rng(0)
X = rng.standard_normal((30, D))
Y = X[:, :3] @ [2, -1, 0.5] + 0.3 * rng.standard_normal(30)
SHARDS = np.split(np.arange(30), [8, 22])
SMOOTHNESS = np.array([np.linalg.norm(X[rows], 2) ** 2 / 30 for rows in SHARDS])
L, WEIGHTS = SMOOTHNESS.sum(), SMOOTHNESS / SMOOTHNESS.sum()
KAPPA = (1 - math.sqrt(C / (2 * D))) / (1 + math.sqrt(C / (2 * D)))
RHO = KAPPA * L / (1 - KAPPA)

SOLVERS = {
    "dave-pg": on_ranks.DAvePG(precondition=False),
    "continuation": on_ranks.DAvePG(continuation=0.8, precondition=False),
    "spy": on_ranks.Spy(probability=0.5, fixed_size=True, precondition=False),
    "spy-dr": on_ranks.SpyDR(mask_size=C, precondition=False),
    "spy-support": on_ranks.SpySupport(mask_size=C, fixed_size=True, precondition=False),
    "reconditioned": on_ranks.ReconditionedSpy(mask_size=C, precondition=False),
    "catalyst": on_ranks.CatalystSpy(mask_size=C, precondition=False),
    "warm-up": on_ranks.CatalystSpy(mask_size=1, warm_up=1e-12, precondition=False),
}


def shrink(x, threshold):
    return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)


def local_gradient(worker, x):
    rows = SHARDS[worker]
    return X[rows].T @ (X[rows] @ x - Y[rows]) / 30 / WEIGHTS[worker]


def recorded(comm, name):
    """The order in which the workers answered, and their masks: all that chance decides."""
    log, receive, rows = [], AsynchronousLoop._receive, SHARDS[comm.rank]

    def listen(*arguments):
        worker, task, change = receive(*arguments)
        log.append((worker, task.columns))
        return worker, task, change

    model = dsal.Lasso(ALPHA, fit_intercept=False, solver=SOLVERS[name], max_iter=EPOCHS, tol=0)
    with patch.object(AsynchronousLoop, "_receive", listen), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with patch("dsal.distributed.first_order.stopping.MIN_INTERVAL", math.inf):
            return model.fit(X[rows], Y[rows]).coef_, log


@pytest.mark.parametrize("name", SOLVERS)
def test_the_iterates_are_the_papers(name):
    coef, log = job.results(recorded, name)[0]
    rho = RHO if name in ("reconditioned", "catalyst") else 0.0
    gamma = 2 / (L / 0.9 + 2 * rho)
    alpha = 0.8 * np.abs(X.T @ Y).max() / 30 if name == "continuation" else ALPHA
    centre = previous = np.zeros(D)
    own = np.array([-gamma * local_gradient(worker, centre) for worker in range(3)])
    weight, epoch, answered = 1.0, 0, set()

    def point():
        return shrink(WEIGHTS @ own + gamma * rho * centre, gamma * alpha)

    sent = dict.fromkeys(range(3), (point(), centre, epoch))
    for worker, mask in log:
        x, centre_then, epoch_then = sent[worker]
        support = set(np.flatnonzero(centre_then if rho else x))
        if name in ("dave-pg", "continuation", "warm-up"):
            assert len(mask) == D
        elif name == "spy":
            assert len(mask) == D // 2
        else:
            assert support <= set(mask)
        if name == "spy-support":
            assert len(mask) == min(len(support) + C, D)
        new = (1 - gamma * rho) * x - gamma * local_gradient(worker, x)
        if name == "spy-dr":
            p = min(1, C / max(D - len(support), 1))
            new = np.where(x != 0, p * new + (1 - p) * own[worker], new)
        own[worker, mask] = new[mask]

        answered |= {worker} if epoch_then == epoch else set()
        if len(answered) == 3:
            epoch, answered, x = epoch + 1, set(), point()
            if epoch == EPOCHS:
                break
            beta = 0.0
            if name == "catalyst":
                old = 1.0 if (centre - x) @ (x - previous) > 0 else weight
                weight = max(np.roots([1, old**2, -(old**2)]))
                beta = old * (1 - old) / (old**2 + weight)
            centre, previous, alpha = x + beta * (x - previous), x, max(0.8 * alpha, ALPHA)
        sent[worker] = point(), centre, epoch
    assert epoch == EPOCHS
    np.testing.assert_allclose(coef, point(), atol=1e-7)


SUPPORT = np.arange(20) < 4
MASKS = {  # each with the chance of every block, and whether the size is fixed
    "option I": (masks.Random(0.3, False), np.full(20, 0.3), False),
    "option II": (masks.Random(0.3, True), np.full(20, 0.3), True),
    "given": (masks.Random(np.linspace(0.1, 1, 20), False), np.linspace(0.1, 1, 20), False),
    "option III": (masks.AroundSupport(None, 0.25), np.where(SUPPORT, 1, 0.25), False),
    "option IV": (masks.AroundSupport(8, fixed_size=True), np.where(SUPPORT, 1, 0.5), True),
    "default": (masks.AroundSupport(None), np.where(SUPPORT, 1, math.sqrt(20) / 16), False),
}


@pytest.mark.parametrize("name", MASKS)
def test_masks_follow_their_distribution(name):
    rule, chances, fixed = MASKS[name]
    rng = np.random.default_rng(0)
    draws = np.array([np.logical_or(*rule.draw(SUPPORT, rng)[:2]) for _ in range(2000)])
    np.testing.assert_allclose(draws.mean(axis=0), chances, atol=0.04)
    assert (len(set(draws.sum(axis=1))) == 1) == fixed


def outer_rule(kind, criterion, l2, centre):
    """The rule at its fifth outer step."""
    blocks = Blocks(D)
    rule = kind(
        Metric(blocks, np.zeros(D), np.ones(D)), L, None, masks.AroundSupport(C), criterion, 0.5
    )
    rule.penalty = Penalty(blocks, ALPHA, l2, 1.0, Bounds(), Threads())
    rule.resume(np.append(centre, 0), np.zeros(D + 1), 1.0)
    rule.outer = 5
    return rule


@pytest.mark.parametrize("mu", [0.0, 0.2])
def test_rho_and_the_budget_of_epochs(mu):
    centre = np.r_[1.0, 1.0, np.zeros(D - 2)]
    rule = outer_rule(rules.Reconditioned, "budget", mu, centre)
    assert (mu + rule.rho) / (L + mu + rule.rho) == pytest.approx(KAPPA)
    contraction = 1 - C / (2 * D) + C / D - C / (D - 2)
    allowed = 0.5 * rule.rho / ((2 * mu + rule.rho) * 5**1.5)
    epochs = 0
    while rule.outer == 5:
        rule.end_epoch(np.zeros(D + 1), np.zeros(D + 1))
        epochs += 1
    assert contraction**epochs <= allowed < contraction ** (epochs - 1)


@pytest.mark.parametrize("mu", [0.0, 0.2])
@pytest.mark.parametrize("criterion", ["absolute", "relative"])
@pytest.mark.parametrize("kind", [rules.Reconditioned, rules.Catalyst])
def test_an_accepted_point_meets_the_papers_criterion(kind, criterion, mu):
    centre = np.r_[1.0, 1.0, np.zeros(D - 2)]
    rule = outer_rule(kind, criterion, mu, centre)
    rho = rule.rho

    def gradient(x):
        return X.T @ (X @ x - Y) / 30

    def square(x):
        return x @ x

    def F(x):
        return square(X @ x - Y) / 60 + ALPHA * np.abs(x).sum() + mu / 2 * square(x)

    def descent(rho, step):
        path = [centre]
        for _ in range(1000):
            x = path[-1]
            path.append(
                shrink(x - step * (gradient(x) + mu * x + rho * (x - centre)), step * ALPHA)
            )
        return path

    path, least = descent(rho, 0.1 / (L + rho)), F(descent(0, 1 / L)[-1])
    best, root = path[-1], math.sqrt(mu / (mu + rho))

    def used_share(x):
        """The left side of the printed inequality over its right side."""
        if kind is rules.Reconditioned and criterion == "absolute":
            return square(x - best) / (0.5 * rho / (2 * mu + rho) / 5**1.5 * square(centre - best))
        if kind is rules.Reconditioned:
            return square(x - best) / (rho / 4 / (2 * mu + rho) / 5**3 * square(x - centre))
        excess = F(x) - F(best) + rho / 2 * (square(x - centre) - square(best - centre))
        if criterion == "absolute":
            return excess / (((1 - root / 2) ** 5 if mu else 5**-4.5) * 2 / 9 * (F(centre) - least))
        return excess / ((root / (2 - root) if mu else 5**-2) * rho / 2 * square(x - centre))

    first = next(x for x in path if rule.is_accurate(np.append(x, 0), np.append(gradient(x), 0)))
    assert 0.02 < used_share(first) <= 1


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.sampled_from([1, 9, 1000, 70_000]), st.sampled_from([0, 0.001, 0.05, 1]), st.integers(0, 9)
)
def test_messages_hold_only_non_zeros_and_a_short_list_of_their_places(size, density, flags):
    rng = np.random.default_rng(flags)
    vector = rng.standard_normal(size) * (rng.random(size) < density)
    marks = rng.random(flags) < 0.5
    packet = pack(0, *encode(vector, marks))
    decoded = decode(unpack(0, packet), size, flags)
    assert np.array_equal(decoded[0], vector) and np.array_equal(decoded[1], marks)
    count = np.count_nonzero(vector)
    assert len(packet) <= 9 + 8 * count + min(4 * (count + flags), (size + flags) / 8)
