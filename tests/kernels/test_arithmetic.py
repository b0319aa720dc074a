"""The losses and penalties against their formulas, and whole fits on each kind of vector code."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import Model, make_data
from scipy.special import expit, xlogy

from dsal._threads import Threads
from dsal.problem.blocks import Blocks
from dsal.problem.bounds import Bounds
from dsal.problem.loss import Logistic
from dsal.problem.penalty import Penalty


def test_the_logistic_loss_is_exact_over_the_whole_range():
    sizes = np.r_[0, np.geomspace(1e-12, 700, 20_000)]
    margins = np.r_[sizes, -sizes]
    y = np.resize([1.0, -1.0, -1.0], len(margins))
    loss = Logistic(y, 1.0, Threads(3))
    slopes, curvatures, sums = loss.expand(margins, 0.0)
    assert_allclose(slopes, -y * expit(-y * margins), rtol=1e-14)
    assert_allclose(curvatures, expit(margins) * expit(-margins), rtol=1e-14)
    assert_allclose(sums[0], np.logaddexp(0, -y * margins).sum(), rtol=1e-13)
    shares = 0.9 * expit(-y * margins)
    entropy = np.sum(xlogy(shares, shares) + xlogy(1 - shares, 1 - shares))
    assert_allclose(loss.conjugate(slopes, 0.9), entropy, rtol=1e-13)


def test_the_logistic_loss_does_not_overflow():
    loss = Logistic(np.ones(2), 1.0, Threads(1))
    slopes, curvatures, sums = loss.expand(np.array([1e100, -1e100]), 0.0)
    assert_allclose([*slopes, *curvatures, sums[0]], [0, -1, 0, 0, 1e100], atol=1e-300)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("size", [1, 3])
def test_penalties_follow_their_formulas(size, weighted, positive):
    rng, count = np.random.default_rng(0), 20_001
    weights = rng.uniform(0.5, 2, count) if weighted else 1.0
    bounds = Bounds(0.0 if positive else -np.inf)
    penalty = Penalty(Blocks.of_sizes(np.full(count, size)), 0.7, 0.2, weights, bounds, Threads(2))
    vector, squares = rng.standard_normal(count * size), rng.random(count)
    norms = np.linalg.norm(vector.reshape(count, size), axis=1)
    assert_allclose(penalty.value(vector), np.sum(0.7 * weights * norms) + 0.1 * vector @ vector)

    pull = np.maximum(-vector, 0) if positive else -vector
    norms = np.linalg.norm(pull.reshape(count, size), axis=1)
    excess = np.maximum(norms - 0.7 * weights, 0)
    shrunk = pull * np.repeat(excess / np.maximum(norms, 1e-300), size) / 1.2
    assert_allclose(penalty.prox(-vector, 1.0), shrunk, atol=1e-14)
    assert_allclose(penalty.dual(vector), [np.max(norms / weights), excess @ excess / 0.4])

    slack = (0.7 * weights - norms / 2) / np.sqrt(squares)
    by_column = np.repeat(squares / size, size)
    assert_allclose(0.3 * penalty.slack(vector, 0.5, by_column, 0.3), slack, atol=1e-12)


@pytest.mark.parametrize("solver", ["auto", "sha-dsal", "prox-saga"])
@pytest.mark.parametrize("groups", [1, 4])
def test_a_fit_meets_the_optimality_conditions(solver, groups):
    X, y = make_data(rows=300, width=120, loss="logistic")
    model = Model("logistic", 0.02, groups=groups)
    fit = model.estimator(solver=solver, tol=1e-10, n_jobs=2).fit(X, y)
    assert model.violation(X, y, fit.coef_, fit.intercept_) < 1e-6
