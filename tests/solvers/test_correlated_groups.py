"""Groups of nearly parallel columns, which sweeps solve along their principal axes."""

from functools import partial

import numpy as np
import pytest
from reference import Model
from scipy import sparse

from dsal._kernels.sweeps import Sweeper
from dsal.solvers.auto import coordinate, newton

SIZE = 10
LOSSES = pytest.mark.parametrize("loss", ["squared", "logistic"])


def make_groups(rows, groups, loss, seed=0):
    rng = np.random.default_rng(seed)
    shared = rng.standard_normal((rows, groups)) + 1
    X = np.repeat(shared, SIZE, axis=1) + 0.1 * rng.standard_normal((rows, groups * SIZE))
    X *= np.repeat(rng.random(shared.shape) < 0.5, SIZE, axis=1)
    y = X[:, : 3 * SIZE] @ rng.standard_normal(3 * SIZE) + rng.standard_normal(rows)
    return X, y if loss == "squared" else np.where(y > np.median(y), 1.0, -1.0)


@pytest.fixture(params=["gram", "dense columns", "sparse columns"])
def stored(request, monkeypatch):
    """Makes sweeps meet one form of the Hessian, and returns the conversion of X for it."""

    def choose(self, problem):
        gram = partial(self.grams.hessian, 0)
        hessian_at = gram if request.param == "gram" else newton.column_hessian
        return coordinate.CoordinateDescent(problem, hessian_at, self.rng)

    monkeypatch.setattr(newton.Newton, "choose", choose)
    return sparse.csr_matrix if request.param == "sparse columns" else np.asarray


@LOSSES
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_few_sweeps_reach_the_optimum(stored, monkeypatch, loss, fit_intercept):
    sweeps = []

    class Counted(Sweeper):
        def descend(self, count, threads):
            sweeps.append(1)
            return super().descend(1, threads)

    monkeypatch.setattr(coordinate, "Sweeper", Counted)
    monkeypatch.setattr(coordinate, "ENTRIES_IN_A_CALL", 0)
    monkeypatch.setattr(coordinate, "SUPPORT_FOR_A_SWEEP", 1e-9)  # so that sweeps do it all
    X, y = make_groups(2000, 4, loss)
    weights = np.random.default_rng(1).lognormal(size=len(y))
    model = Model(loss, 1e-3, groups=SIZE, fit_intercept=fit_intercept)
    fit = model.estimator(tol=1e-9).fit(stored(X), y, weights)
    assert model.violation(X, y, fit.coef_, fit.intercept_, weights) < 1e-4 * model.alpha
    assert len(sweeps) < 120  # on the diagonal alone, a thousand or more


@LOSSES
@pytest.mark.parametrize("seed", range(4))
def test_empty_constant_repeated_and_unscaled_columns(stored, loss, seed):
    X, y = make_groups(80, 12, loss, seed)
    X[:, 1], X[:, 12], X[:, 4] = 0, 7, X[:, 3]
    X[:, 21] *= 1e-6
    model = Model(loss, 5e-3, groups=SIZE)
    fit = model.estimator(tol=1e-10).fit(stored(X), y)
    coef = np.ravel(fit.coef_)
    assert model.violation(X, y, coef, fit.intercept_) < 1e-4 * model.alpha
    assert coef[1] == coef[12] == 0 and coef[3] == pytest.approx(coef[4], abs=1e-6)
