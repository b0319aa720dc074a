"""Bounds on coefficients, judged by L-BFGS-B and by the optimality conditions in plain NumPy."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from losses.table import LOSSES
from mpi_jobs import Job
from numpy.testing import assert_allclose, assert_array_equal
from reference import make_data, make_one_hot
from scipy import sparse
from scipy.optimize import minimize
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import dsal
from dsal.distributed import AutoMPI
from dsal.estimators.solver_names import SOLVERS
from dsal.io.model import FORMAT
from dsal.solvers.auto import newton
from dsal.storage.archive import read_archive, write_archive

job = Job(__file__, ranks=2)

INF = np.inf
LOWER = np.array([-0.05, 0, -0.1, -0.03, -INF, 0, -1e30, -0.02])
UPPER = np.array([0.04, 0.07, 0.1, INF, 0, 0, 1e30, 0.3])
NAMES = ["squared", "logistic", "poisson", "gamma", "tweedie-1.2", "huber"]
NAMES += ["multinomial", "multitask"]
PENALTIES = {
    "lasso": {},
    "ridge": {"l1_ratio": 0.0},
    "standardised net": {"l1_ratio": 0.5, "standardize": True},
    "free": {"weights": np.array([0, 0, 1, 2, 0, 0, 1, 1.0])},
    "groups": {"groups": [[7, 0, 3], [1, 2], [4], [6, 5]], "standardize": True},
    "free group": {"groups": [[0, 1], [2, 3, 4], [5, 6, 7]], "weights": np.array([0, 1, 1.0])},
    "sparse groups": {"groups": [[0, 1, 2], [3, 4, 5, 6, 7]], "within_groups": 0.4},
    "group net": {"groups": [[0, 1, 2], [3, 4, 5, 6, 7]], "l1_ratio": 0.6, "fit_intercept": False},
}


class Judge:
    """The problem that an estimator states, with a column of coefficients for each output."""

    def __init__(self, name, model, X, y):
        self.entry, self.X, self.y, self.model = LOSSES[name], X, y, model
        width, ratio = X.shape[1], getattr(model, "l1_ratio", 1.0)
        self.lower, self.upper = (np.broadcast_to(side, width)[:, None] for side in model.bounds)
        self.scales = X.std(axis=0)[:, None] if model.standardize else np.ones((width, 1))
        self.l1, self.l2 = model.alpha * ratio, model.alpha * (1 - ratio)
        self.groups = getattr(model, "groups", None) or np.arange(width)[:, None]
        self.weights = np.ones(len(self.groups)) if model.weights is None else model.weights
        self.within = getattr(model, "within_groups", 0.0)

    def point(self, fit):
        return np.atleast_2d(fit.coef_).T, fit.intercept_

    def smooth(self, coef, intercept):
        """The loss and the ridge, and their gradients."""
        margins = (self.X @ coef + intercept).reshape(-1, *self.entry.outputs)
        slopes = self.entry.slope(self.y, margins).reshape(len(margins), -1) / len(margins)
        ridge = self.l2 * self.scales**2 * coef
        value = self.entry.value(self.y, margins).mean() + np.sum(ridge * coef) / 2
        return value, self.X.T @ slopes + ridge, slopes.sum(axis=0) * self.model.fit_intercept

    def norms(self, values):
        axis = None if self.entry.joins_outputs else 0
        return np.linalg.norm(values, axis=axis)

    def objective(self, coef, intercept):
        sizes = self.scales * abs(coef)
        norms = self.weights @ np.array([self.norms(sizes[group]).sum() for group in self.groups])
        sparsity = self.within * sizes.sum() + (1 - self.within) * norms
        return self.smooth(coef, intercept)[0] + self.l1 * sparsity

    def violation(self, coef, intercept):
        """A coefficient that misses its bound by one bit has all its pull counted."""
        assert np.all((self.lower <= coef) & (coef <= self.upper))
        _, gradient, worst = self.smooth(coef, intercept)
        worst, w, on_each = abs(worst).max(), coef * self.scales, self.l1 * self.within
        pulls = -gradient / self.scales
        pulls -= np.where(w != 0, on_each * np.sign(w), np.clip(pulls, -on_each, on_each))
        for group, weight in zip(self.groups, self.weights, strict=True):
            norm, threshold = self.norms(w[group]), self.l1 * (1 - self.within) * weight
            left = pulls[group] - threshold * w[group] / np.maximum(norm, 1e-300)
            left[coef[group] == np.where(left > 0, self.upper[group], self.lower[group])] = 0
            worst = max(worst, np.max(self.norms(left) - threshold * (norm == 0)))
        return worst

    def optimum(self):
        """By L-BFGS-B on the positive and the negative parts. It takes no groups."""
        shape = len(self.lower), int(np.prod(self.entry.outputs))
        size, costs = np.prod(shape), self.l1 * self.weights[:, None] * self.scales

        def value_and_gradient(point):
            up, down = point[: 2 * size].reshape(2, *shape)
            value, gradient, by_intercept = self.smooth(up - down, point[2 * size :])
            parts = costs + gradient, costs - gradient, by_intercept
            return value + np.sum(costs * (up + down)), np.concatenate(parts, axis=None)

        most = np.concatenate([np.broadcast_to(x, shape) for x in (self.upper, -self.lower)], None)
        limits = [(0, x) for x in most] + [(None, None)] * shape[1]
        start, options = np.zeros(len(limits)), {"ftol": 0, "gtol": 1e-10, "maxcor": 30}
        return minimize(value_and_gradient, start, jac=True, bounds=limits, options=options).fun


def case(name, penalty, **options):
    entry = LOSSES[name]
    X, y, _ = entry.data()
    model = entry.estimator(alpha=0.02, l1_ratio=1.0, bounds=(LOWER, UPPER), tol=1e-11)
    model.set_params(**PENALTIES[penalty] | options)
    return Judge(name, model, X, y), model, (X, entry.as_given(y))


def assert_solves(judge, fit, accuracy=2e-5):
    coef, intercept = judge.point(fit)
    assert judge.violation(coef, intercept) < accuracy
    assert np.any(((coef == judge.lower) | (coef == judge.upper)) & (coef != 0))


CASES = [
    (name, penalty)
    for name in NAMES
    for penalty, options in PENALTIES.items()
    if options.keys() <= LOSSES[name].estimator().get_params().keys()
]


@pytest.mark.parametrize(("name", "penalty"), CASES)
def test_the_optimum_is_reached_and_no_gap_is_under_the_excess(name, penalty):
    judge, model, data = case(name, penalty)
    assert_solves(judge, model.fit(*data))
    best = judge.objective(*judge.point(model))
    if "groups" not in PENALTIES[penalty] and name != "multitask":
        assert best == pytest.approx(judge.optimum(), abs=1e-8)
    history = model.history_
    assert np.all(history["dual_gap"] >= history["objective"] - history["objective"][-1] - 1e-13)
    for options in {"tol": 10.0}, {"tol": 0.03}, {"max_iter": 1}:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            rough = clone(model).set_params(**options).fit(*data)
        assert rough.dual_gap_ >= judge.objective(*judge.point(rough)) - best - 1e-13


@pytest.mark.parametrize(("name", "penalty"), [x for x in CASES if x[0] in NAMES[:1] + NAMES[-2:]])
def test_the_gap_holds_at_any_point(name, penalty):
    judge, model, data = case(name, penalty, warm_start=True)
    best, optimal = judge.objective(*judge.point(model.fit(*data))), model.coef_.copy()
    rng = np.random.default_rng(0)
    for noise in 1e-4, 1e-2, 0.03:
        model.coef_ = optimal + noise * rng.standard_normal(optimal.shape)
        coef, intercept = judge.point(model.set_params(tol=1e3).fit(*data))
        assert np.all((judge.lower <= coef) & (coef <= judge.upper))
        assert model.dual_gap_ >= judge.objective(coef, intercept) - best > 0


@pytest.mark.parametrize("method", ["sweeps", "epochs"])
@pytest.mark.parametrize("penalty", ["lasso", "standardised net", "groups"])
@pytest.mark.parametrize("name", ["logistic", "multinomial", "multitask"])
def test_the_methods_of_larger_problems(name, penalty, method, monkeypatch):
    if (name, penalty) not in CASES:
        penalty = "free"
    monkeypatch.setattr(newton.Newton, "_on_a_gram", lambda *_: None)
    if method == "epochs":
        monkeypatch.setattr(newton, "ROWS_BEYOND_THE_CACHE", 0)
    judge, model, data = case(name, penalty)
    assert_solves(judge, model.fit(*data))


def test_epochs_reach_bounds_to_the_bit():
    X, y = make_one_hot(rows=60_000)
    model = dsal.Lasso(5e-5, bounds=(-0.3, 0.1), tol=1e-9, n_jobs=2).fit(X, y)
    assert_solves(Judge("squared", model, X, y), model, 1e-6)


def test_correlated_columns_stop_at_their_bounds():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 1)) + 0.01 * rng.standard_normal((200, 40))
    y = X @ rng.normal(0, 3, 40)
    model = dsal.Lasso(1e-5, bounds=(-2.0, 1.5), tol=1e-12).fit(X, y)
    assert_solves(Judge("squared", model, X, y), model, 1e-8)
    assert model.n_iter_ < 10


@pytest.mark.parametrize("name", ["gamma", "tweedie-1.2"])
def test_a_fit_converges_where_bounds_hold_every_coefficient(name):
    for seed in range(20):
        X, y, _ = LOSSES[name].data(200, 4, seed)
        model = LOSSES[name].estimator(1e-4, bounds=(-0.02, 0.02), tol=1e-12).fit(X, y)
        assert model.dual_gap_ < 1e-11


def test_without_a_penalty_it_is_bounded_least_squares():
    judge, model, data = case("squared", "lasso", alpha=0.0)
    assert_solves(judge, model.fit(*data), 1e-9)


def fit_with(comm, solver, penalty):
    _, model, (X, y) = case("squared", penalty, solver=solver)
    rows = slice(None) if comm is None else slice(comm.rank, None, comm.size)
    return model.set_params(tol=0.02 if "naive" in solver else 1e-9).fit(X[rows], y[rows])


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver(solver):
    is_local = SOLVERS[solver].__module__.startswith("dsal.solvers")
    for penalty in ["lasso"] if "agcd" in solver else ["lasso", "groups"]:
        judge, model, data = case("squared", penalty)
        best = judge.objective(*judge.point(model.fit(*data)))
        fits = (
            [fit_with(None, solver, penalty)]
            if is_local
            else job.results(fit_with, solver, penalty)
        )
        for fit in fits:
            assert_solves(judge, fit, np.inf if "naive" in solver else 1e-3)
            assert fit.dual_gap_ >= judge.objective(*judge.point(fit)) - best - 1e-13


def tall_fit(comm):
    X, y = make_one_hot(rows=60_000)
    model = dsal.Lasso(5e-5, bounds=(-0.3, 0.1), tol=1e-9, solver="mpi")
    return model.fit(X[comm.rank :: 2], y[comm.rank :: 2])


def test_ranks_on_tall_data():
    model = job.results(tall_fit)[0]
    assert_solves(Judge("squared", model, *make_one_hot(rows=60_000)), model, 1e-6)


def with_other_bounds(comm):
    X, y = make_data()
    with pytest.raises(ValueError, match="Every rank must be given the same bounds"):
        dsal.Lasso(0.1, bounds=(None, np.full(40, 1.0 + comm.rank)), solver="mpi").fit(X, y)
    model = dsal.Lasso(0.01, bounds=(-0.2, 0.2), standardize=True, solver=AutoMPI(checkpoint="c"))
    steps = [model.fit(X, y).history_["iteration"][-1] for _ in range(2)]
    with pytest.raises(ValueError, match="another penalty"):
        model.set_params(bounds=(-0.1, 0.1)).fit(X, y)
    return steps


def test_ranks_and_checkpoints_must_agree_on_the_bounds():
    for first, resumed in job.results(with_other_bounds):
        assert first > resumed == 0


def test_positive_is_a_lower_bound_of_zero():
    X, y = make_data()
    for bounds, upper in (None, None), ((-1, 0.2), 0.2):
        positive = dsal.Lasso(0.01, positive=True, bounds=bounds).fit(X, y)
        assert_array_equal(positive.coef_, dsal.Lasso(0.01, bounds=(0, upper)).fit(X, y).coef_)
    listed = dsal.Lasso(0.01, bounds=([-0.0] * 40, [None] * 39 + [0])).fit(X, y).coef_
    assert listed[-1] == 0 and listed.any() and not np.signbit(listed).any()


@pytest.mark.parametrize("penalty", ["lasso", "free", "groups", "sparse groups"])
def test_paths_begin_at_alpha_max_and_stay_optimal(penalty):
    judge, model, (X, y) = case("squared", penalty)
    options = PENALTIES[penalty] | {"bounds": model.bounds, "fit_intercept": True}
    path = dsal.lasso_path(X, y, n_alphas=12, eps=0.01, tol=1e-11, **options)
    top, penalised = dsal.alpha_max(X, y, **options), judge.weights[0] or judge.weights > 0
    assert path.alphas[0] == pytest.approx(top)
    for share in 1.001, 0.99:
        assert np.any(model.set_params(alpha=share * top).fit(X, y).coef_ * penalised) == (
            share < 1
        )
    for alpha, coef, intercept in zip(path.alphas, path.coefs.T, path.intercepts, strict=True):
        judge.l1 = alpha
        assert judge.violation(coef[:, None], intercept) < 2e-5


@pytest.mark.parametrize("standardize", [False, True])
def test_folds_are_scored_within_the_bounds(standardize):
    _, _, (X, y) = case("squared", "lasso")
    options = {"bounds": (LOWER, UPPER), "standardize": standardize, "tol": 1e-10}
    folds = [(np.arange(60) % 3 != k, np.arange(60) % 3 == k) for k in range(3)]
    found = dsal.LassoCV(alphas=[0.1, 0.02, 1e-3], cv=folds, **options).fit(X, y)
    for alpha, errors in zip(found.alphas_, found.mse_path_, strict=True):
        for (train, test), error in zip(folds, errors, strict=True):
            model = dsal.Lasso(alpha, **options).fit(X[train], y[train])
            assert error == pytest.approx(np.mean((model.predict(X[test]) - y[test]) ** 2), 1e-4)


def test_a_search_on_wide_data():
    X, y = make_data(150, 3000, 0.01)
    bounds = -0.2, np.linspace(0.1, 0.3, 3000)
    found = dsal.LassoCV(alphas="auto", cv=3, bounds=bounds, tol=1e-9).fit(X, y)
    judge = Judge("squared", dsal.Lasso(found.alpha_, bounds=bounds), X, y)
    assert judge.violation(*judge.point(found)) < 1e-5


def test_bounds_follow_their_columns_when_others_are_left_out():
    _, model, (X, y) = case("squared", "lasso")
    wanted, places = model.fit(X, y).coef_, np.arange(8) * 30_000 + 5
    wide = sparse.lil_matrix((len(y), 2**18))
    wide[:, places], wide[:, 0], wide[:, 1] = X, y[:, None], np.ones((len(y), 1))
    lower, upper, weights = np.full((3, 2**18), [[-1.0], [1.0], [1.0]])
    lower[places], upper[places], weights[:2] = LOWER, UPPER, (INF, 0)
    found = model.set_params(bounds=(lower, upper), weights=weights).fit(wide.tocsr(), y).coef_
    assert_allclose(found[places], wanted, atol=1e-6)
    assert not found[:2].any()


def test_a_hashed_matrix_gets_no_bounds_of_its_width():
    X, y = make_data()
    X = sparse.csr_matrix((X.data, X.indices * 2**20, X.indptr), (200, 2**26))
    tracemalloc.start()
    model = dsal.Lasso(0.01, bounds=(-0.1, 0.2), standardize=True).fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25 and model.sparse_coef_.max() == 0.2


def test_a_bound_gives_a_level_without_events_an_optimum():
    X, y = np.eye(3)[np.arange(30) % 3, :2], np.arange(30) % 3 * 1.0
    model = dsal.SparseGLM("poisson", weights=[0, 1], bounds=(-3, None), tol=1e-10).fit(X, y)
    assert model.coef_[0] == -3


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        (1.0, "pair .* not a float"),
        ({"a": (0, 1)}, "pair .* not a dict"),
        ([(0, 1)] * 3, "pair .* length 3"),
        ((0, [1, 1]), r"bounds\[1\] must have length 3, one for each feature"),
        ((np.nan, 1), r"bounds\[0\] contains NaN"),
        ((0, [1, np.nan, 1]), r"bounds\[1\] contains NaN"),
        (("low", 1), r"bounds\[0\] must hold real numbers"),
        ((0.5, 1), "must hold 0, but the lower bound is 0.5"),
        ((None, [1, -INF, 1]), "must hold 0, but the upper bound of feature 1 is -inf"),
        (({"a": 0}, 1), "cannot be a mapping"),
        ((0, pd.Series(1.0, list("bac"))), "has 'b' where X has column 'a'"),
    ],
)
def test_bad_bounds_are_named(bounds, message):
    X = pd.DataFrame(np.eye(3), columns=list("abc"))
    with pytest.raises(ValueError, match=message):
        dsal.Lasso(bounds=bounds).fit(X, np.arange(3))


def test_model_files_and_pickles_with_bounds_and_from_before_them(tmp_path):
    _, model, data = case("squared", "lasso", bounds=(LOWER, INF))
    dsal.save_model(model.fit(*data), path := tmp_path / "model.dsal")
    lower, upper = dsal.load_model(path).bounds
    assert np.array_equal(lower, LOWER) and upper == INF

    content = read_archive(path, "model", FORMAT)[1]
    del content["settings"]["bounds"], model.bounds
    write_archive(path, "model", FORMAT, content)
    for old in dsal.load_model(path), pickle.loads(pickle.dumps(model)):
        assert old.get_params()["bounds"] is None and np.any(old.fit(*data).coef_ < LOWER)
