"""Problems drawn from a seed, with every option at once, judged in plain NumPy.

DSAL_PROPERTY_SEEDS makes the run longer.
"""

import os
from dataclasses import dataclass, replace

import numpy as np
import pytest
from reference import Model
from scipy import sparse

import dsal

SEEDS = int(os.environ.get("DSAL_PROPERTY_SEEDS", 48))
LAYOUTS = np.ascontiguousarray, np.asfortranarray, sparse.csr_matrix, sparse.csc_array


@dataclass
class Case:
    model: Model
    X: np.ndarray
    y: np.ndarray
    sample_weight: np.ndarray
    standardize: bool
    given: object  # X in some layout

    @property
    def options(self):
        names = "l1_ratio", "fit_intercept", "weights", "positive"
        groups = self.model.groups if self.model.groups > 1 else None
        options = {name: getattr(self.model, name) for name in names}
        return options | {"groups": groups, "standardize": self.standardize}

    def spreads(self):
        """The units in which the penalty sees the columns."""
        rows = self.sample_weight > 0
        if not self.standardize:
            return np.ones(self.X.shape[1])
        variances = np.atleast_2d(np.cov(self.X.T, aweights=self.sample_weight, bias=True))
        return np.where(np.ptp(self.X[rows], axis=0) > 0, np.sqrt(variances.diagonal()), 1.0)

    def objective(self, model, coef, intercept):
        spreads = self.spreads()
        X, coef = self.X / spreads, np.ravel(coef) * spreads
        return model.objective(X, self.y, coef, intercept, self.sample_weight)

    def violation(self, model, coef, intercept):
        """Of the optimality conditions, with each block of X and with y brought to unit size."""
        X, weights = self.X / self.spreads(), self.sample_weight
        squares = np.average(X**2, axis=0, weights=weights).reshape(-1, model.groups).max(axis=1)
        sizes = np.sqrt(np.where(squares > 0, squares, 1.0) + model.alpha * (1 - model.l1_ratio))
        sizes_by_column = np.repeat(sizes, model.groups)
        coef = np.ravel(coef) * self.spreads()
        gradient, pull = model._gradient(X, self.y, coef, intercept, weights)
        gradient += model.alpha * (1 - model.l1_ratio) * coef
        plain = replace(model, l1_ratio=1.0, alpha=1.0, weights=model._thresholds() / sizes)
        scaled = coef * sizes_by_column
        moves = plain._prox(scaled - gradient / sizes_by_column, 1.0) - scaled
        return max(np.abs(moves).max(), abs(pull)) / np.sqrt(self.null_objective())

    def null_objective(self):
        return self.model.null_objective(self.y, self.sample_weight)


def draw(seed, tame=False):
    """A `tame` problem is tall and evenly scaled, so that plain stochastic steps solve it soon."""
    rng = np.random.default_rng(seed)

    def sometimes(chance=0.3):
        return bool(rng.random() < chance)

    loss, size = str(rng.choice(["squared", "logistic"])), int(rng.choice([1, 1, 2, 5]))
    rows = 150 if tame else int(rng.choice([6, 30, 200, 1000]))
    count = int(rng.choice([3, 6] if tame else [1, 3, 20, 150]))
    shape = rows, count * size
    X = rng.normal(0.3 if tame else rng.choice([0, 1, 5]), 1, shape)
    X += rng.normal(size=(rows, 1)) * (0 if tame else rng.choice([0, 1]))
    X *= rng.random(shape) < rng.choice([0.3, 1] if tame else [0.05, 0.3, 1])
    X = (X != 0) * 1.0 if sometimes(0.2) and not X.all() else X
    y = X @ (rng.normal(size=shape[1]) * (rng.random(shape[1]) < 0.3))
    y += (0.5 + y.std()) * rng.normal(size=rows)
    if loss == "logistic":
        y = np.where(y > np.quantile(y, rng.uniform(0.2, 0.8)), 1.0, -1.0)
    if not tame:
        X *= 10 ** rng.uniform(-4, 4) * 10 ** (rng.uniform(-2, 2, shape[1]) * sometimes())
        y = y * 10 ** rng.uniform(-4, 4) if loss == "squared" else y

    sample_weight = rng.integers(0, 3, rows) * rng.random(rows) if sometimes() else np.ones(rows)
    sample_weight[[y.argmin(), y.argmax()]] = 1
    weights = rng.uniform(0.2, 3, count) if sometimes(0.4) else None
    if weights is not None and count > 1 and rows >= 150:  # or free columns might separate
        weights[0] *= sometimes(0.5)
    elastic = sometimes() and (size == 1 or loss == "logistic")
    l1_ratio = rng.uniform(0.1, 0.9) if elastic else 1.0
    model = Model(loss, 0.0, l1_ratio, size, sometimes(0.7), weights, sometimes())
    case = Case(model, X, y, sample_weight, sometimes(), LAYOUTS[rng.integers(4)](X))
    top = dsal.alpha_max(case.given, y, loss, sample_weight=sample_weight, **case.options)
    model.alpha = (top or 1.0) * 10 ** rng.uniform(-1 if tame else -2, 0)
    return case


def fitted(case, **options):
    estimator = case.model.estimator(standardize=case.standardize, n_jobs=1, **options)
    return estimator.fit(case.given, case.y, case.sample_weight)


def excess(case, fit, best):
    """In units of the empty model's objective."""
    reached, lowest = (case.objective(case.model, m.coef_, m.intercept_) for m in (fit, best))
    return (reached - lowest) / case.null_objective()


def assert_certified(case, fit, best):
    """The gap meets `tol`, and is a true bound since no model that we know beats it."""
    assert excess(case, fit, best) - 1e-12 <= fit.dual_gap_ / case.null_objective() <= fit.tol
    assert not case.model.positive or fit.coef_.min() >= 0


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_fit_is_optimal_and_a_loose_one_has_a_true_gap(seed):
    case = draw(seed)
    best = fitted(case, tol=1e-10)
    assert case.violation(case.model, best.coef_, best.intercept_) < 3e-5
    assert_certified(case, fitted(case, tol=1e-2), best)


@pytest.mark.parametrize("seed", range(SEEDS // 2))
def test_every_point_of_a_path_is_optimal(seed):
    case = draw(10**6 + seed)
    walk = dsal.enet_path if case.model.loss == "squared" else dsal.logistic_path
    alphas, weights = case.model.alpha * np.geomspace(10, 1, 6), case.sample_weight
    path = walk(case.given, case.y, alphas=alphas, tol=1e-10, sample_weight=weights, **case.options)
    for alpha, coef, intercept in zip(alphas, path.coefs.T, path.intercepts, strict=True):
        assert case.violation(replace(case.model, alpha=alpha), coef, intercept) < 3e-5


@pytest.mark.parametrize("solver", ["sha-dsal", "prox-svrg", "prox-saga"])
@pytest.mark.parametrize("seed", range(SEEDS // 3))
def test_every_solver_takes_every_option_and_screens_safely(seed, solver):
    case = draw(2 * 10**6 + seed, tame=True)
    fit, best = fitted(case, solver=solver, tol=1e-8), fitted(case, tol=1e-12)
    assert case.violation(case.model, fit.coef_, fit.intercept_) < 3e-4
    assert_certified(case, fit, best)
    assert fit.history_["n_active"][-1] >= np.count_nonzero(best.coef_)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(SEEDS // 3))
def test_the_naive_solver_comes_near_with_a_true_gap(seed):
    case = draw(2 * 10**6 + seed, tame=True)
    fit, best = fitted(case, solver="sha-dsal-naive", max_iter=30), fitted(case, tol=1e-12)
    assert excess(case, fit, best) <= min(fit.dual_gap_ / case.null_objective() + 1e-12, 0.02)
