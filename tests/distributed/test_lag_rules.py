"""Each synchronous method against its paper, written out in NumPy."""

import math
import warnings
from unittest.mock import patch

import numpy as np
import pytest
from mpi_jobs import Job

import dsal
from dsal import distributed as on_ranks
from dsal.distributed.lag.loop import LazyLoop

job = Job(__file__, ranks=4)

M, ALPHA, ITERATIONS = 3, 0.05, 40
rng = np.random.default_rng(0)
SHARDS = [scale * rng.standard_normal((10, 8)) * np.linspace(0.2, 1, 8) for scale in (0.4, 1, 3)]
TARGETS = [X[:, :4].sum(axis=1) + rng.standard_normal(10) for X in SHARDS]
SMOOTHNESS = np.array([np.linalg.norm(X, 2) ** 2 / 30 for X in SHARDS])
L = np.linalg.norm(np.vstack(SHARDS), 2) ** 2 / 30
SOLVERS = {
    "gd": on_ranks.GradientDescent(precondition=False),
    "cyclic-iag": on_ranks.CyclicIAG(precondition=False),
    "weighted-iag": on_ranks.WeightedIAG(precondition=False),
    "lag-wk": on_ranks.LagWK(precondition=False),
    "lag-ps": on_ranks.LagPS(memory=4, xi=0.5, step=0.9 / L, precondition=False),
}


def recorded(comm, name):
    """The model, the step, and each point at which this rank was asked, with its reply."""
    log, steps, change = [], [], LazyLoop._change

    def listen(loop, point, threshold):
        reply = change(loop, point, threshold)
        log.append((point[:-1], reply is not None))
        steps.append(loop.step)
        return reply

    X, y = SHARDS[comm.rank - 1], TARGETS[comm.rank - 1]
    rows = slice(None if comm.rank else 0)
    model = dsal.Lasso(ALPHA, fit_intercept=False, solver=SOLVERS[name], max_iter=ITERATIONS, tol=0)
    with patch.object(LazyLoop, "_change", listen), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with patch("dsal.distributed.first_order.stopping.MIN_INTERVAL", math.inf):
            return model.fit(X[rows], y[rows]).coef_, steps, log


def local_gradient(m, theta):
    return SHARDS[m].T @ (SHARDS[m] @ theta - TARGETS[m]) / 30


@pytest.mark.parametrize("name", SOLVERS)
def test_the_iterates_and_the_uploads_are_the_papers(name):
    results = job.results(recorded, name)[1:]
    (coef, [step, *_], _), logs = results[-1], [list(log) for _, _, log in results]
    wanted = {"cyclic-iag": 1 / (M * L), "weighted-iag": 1 / (M * L)}.get(name, 1 / L)
    assert step == (0.9 / L if name == "lag-ps" else pytest.approx(wanted, rel=0.1))
    memory, xi = (4, 0.5) if name == "lag-ps" else (10, 0.1)

    theta, moves, uploads = np.zeros(8), [], np.zeros(M)
    known = [theta] * M
    for k in range(ITERATIONS):
        target = theta - step * sum(local_gradient(m, known[m]) for m in range(M))
        new = np.sign(target) * np.maximum(np.abs(target) - step * ALPHA, 0)
        theta, moves = new, [*moves, np.sum((new - theta) ** 2)]
        threshold = xi * sum(moves[-memory:]) / (step * M) ** 2
        for m in range(M if k < ITERATIONS - 1 else 0):
            asked = {
                "cyclic-iag": m == k % M,
                "weighted-iag": logs[m] and np.allclose(logs[m][0][0], theta, 0, 1e-12),
                "lag-ps": SMOOTHNESS[m] ** 2 * np.sum((theta - known[m]) ** 2) > threshold,
            }.get(name, True)
            if asked:
                change = local_gradient(m, theta) - local_gradient(m, known[m])
                point, uploaded = logs[m].pop(0)
                np.testing.assert_allclose(point, theta, atol=1e-12)
                assert uploaded == (name != "lag-wk" or change @ change > threshold)
                known[m] = theta if uploaded else known[m]
                uploads[m] += uploaded
    assert not any(logs)
    np.testing.assert_allclose(coef, theta, atol=1e-12)
    if name.endswith("iag"):
        assert uploads.sum() == ITERATIONS - 1
    if name == "weighted-iag":
        np.testing.assert_allclose(
            uploads / uploads.sum(), SMOOTHNESS / SMOOTHNESS.sum(), atol=0.15
        )
    if name.startswith("lag"):  # Lemma 4: the smoother a worker's loss, the less it uploads
        assert uploads[0] < uploads[1] < uploads[2]
