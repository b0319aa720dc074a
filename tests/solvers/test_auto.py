"""Each method of `auto`, on the shape that calls for it, judged by the optimality conditions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import Model, make_data, make_one_hot
from scipy import sparse

import dsal
from dsal._threads import Threads
from dsal.problem import design
from dsal.problem.blocks import Blocks
from dsal.problem.bounds import Bounds
from dsal.problem.penalty import Penalty
from dsal.solvers.auto import newton, stochastic, visits
from dsal.solvers.auto.hessians import column_hessian
from dsal.solvers.auto.support import support_step

LOSSES = pytest.mark.parametrize("loss", ["squared", "logistic"])


@pytest.fixture
def methods(monkeypatch):
    """The names of the methods that fits go on to choose."""
    names, choose = [], newton.Newton.choose

    def noted(self, problem):
        method = choose(self, problem)
        forms = "columns" if getattr(method, "hessian_at", None) is column_hessian else "gram"
        names.append("Epochs" if isinstance(method, stochastic.Epochs) else forms)
        return method

    monkeypatch.setattr(newton.Newton, "choose", noted)
    monkeypatch.setattr(design, "ENTRIES_FOR_A_THREAD", 1)
    return names


def assert_solves(model, X, y, **options):
    weights = options.pop("sample_weight", None)
    fit = model.estimator(tol=1e-10, **options).fit(X, y, weights)
    assert model.violation(X, y, fit.coef_, fit.intercept_, weights) < 5e-3 * model.alpha
    return fit


@LOSSES
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("n_jobs", [1, 2, 64])
def test_epochs_on_one_hot_rows(methods, loss, fit_intercept, n_jobs):
    X, y = make_one_hot(rows=60_000, loss=loss)
    assert_solves(Model(loss, 5e-5, fit_intercept=fit_intercept), X, y, n_jobs=n_jobs)
    assert "Epochs" in methods


@LOSSES
@pytest.mark.parametrize("settings", [{"l1_ratio": 0.5}, {"positive": True}])
def test_epochs_on_sorted_and_weighted_rows(methods, loss, settings):
    X, y = make_one_hot(rows=60_000, loss=loss)
    order, weights = np.argsort(y), np.random.default_rng(0).lognormal(size=len(y))
    assert_solves(Model(loss, 5e-5, **settings), X[order], y[order], sample_weight=weights)
    assert "Epochs" in methods


@LOSSES
@pytest.mark.parametrize("settings", [{}, {"fit_intercept": False}, {"positive": True}])
@pytest.mark.parametrize("n_jobs", [1, 7])
def test_epochs_on_groups(methods, loss, settings, n_jobs):
    X, y = make_one_hot(rows=60_000, loss=loss)
    X = X[:, : X.shape[1] // 5 * 5]
    assert_solves(Model(loss, 5e-5, groups=5, **settings), X, y, n_jobs=n_jobs)
    assert "Epochs" in methods


def test_epochs_give_the_same_bits_on_one_thread(methods):
    X, y = make_one_hot(rows=60_000)
    first, second = (dsal.Lasso(5e-5, n_jobs=1).fit(X, y) for _ in range(2))
    assert "Epochs" in methods and first.coef_.tobytes() == second.coef_.tobytes()


def test_sweeps_take_over_from_epochs_that_diverge(methods, monkeypatch):
    monkeypatch.setattr(stochastic, "STEP_SIZE", 1e6)
    assert_solves(Model("squared", 5e-5), *make_one_hot(rows=60_000))
    assert methods[0] == "Epochs" and methods[-1] != "Epochs"


@LOSSES
@pytest.mark.parametrize("groups", [1, 5])
def test_sweeps_over_columns_when_rows_are_few(methods, loss, groups):
    X, y = make_data(rows=600, width=5000, density=0.01, loss=loss)
    assert_solves(Model(loss, 0.02 if loss == "squared" else 0.002, groups=groups), X, y)
    assert "columns" in methods


@LOSSES
@pytest.mark.parametrize("groups", [1, 5])
def test_nearly_parallel_columns_take_few_steps(methods, loss, groups):
    X, y = make_data(rows=400, width=100, density=1.0, loss=loss)
    model = Model(loss, 0.01, groups=groups, fit_intercept=False)
    fit = model.estimator(tol=1e-6).fit(X.toarray() + 300, y)
    assert model.violation(X.toarray() + 300, y, fit.coef_, 0.0) < 1e-2 * model.alpha
    assert set(methods) == {"gram"} and fit.n_iter_ < 25


@pytest.mark.parametrize("seed", range(20))
def test_a_support_step_ends_at_the_least_point_of_its_face(seed):
    rng = np.random.default_rng(seed)
    A, coef, gradient = (
        rng.standard_normal((30, 12)),
        rng.standard_normal(12),
        rng.normal(0, 20, 12),
    )
    coef[:2] = 0
    step = support_step(
        A.T @ A,
        np.zeros(12),
        gradient,
        coef,
        Penalty(Blocks(12), 3.0, 0.5, 1.0, Bounds(), Threads()),
    )
    end = coef + step
    assert np.all(end * coef >= 0) and not end[:2].any()
    slopes = gradient + A.T @ A @ step + 0.5 * end + 3.0 * np.sign(end)
    assert_allclose(slopes[end != 0], 0, atol=1e-7)


@pytest.mark.parametrize("rows", [3000, 60_000])
@pytest.mark.parametrize("mistake", [30.0, 300.0, 900.0])
def test_rows_far_on_the_wrong_side_do_not_stall_a_fit(rows, mistake):
    """The loss is all but flat there, so Newton's step would be endless."""
    X, y = make_one_hot(rows=rows, loss="logistic")
    lone = sparse.csr_matrix(([1.0], ([np.argmax(y)], [0])), shape=(rows, 1))
    X, model = sparse.hstack([X, lone], "csr"), Model("logistic", 0.2 / rows)
    fit = model.estimator(tol=1e-8, warm_start=True).fit(X, y)
    fit.coef_[..., -1] = -mistake
    fit.fit(X, y)
    assert model.violation(X, y, fit.coef_, fit.intercept_) < 1e-2 * model.alpha


def test_a_support_step_leaves_the_zeros_of_a_group_alone():
    rng = np.random.default_rng(0)
    A, gradient = rng.standard_normal((30, 4)), rng.standard_normal(4) / 10
    A[:, 1], gradient[1], kept = 0, 0, [0, 2, 3]
    penalty = Penalty(Blocks.of_sizes(np.array([4])), 0.0, 0.0, 1.0, Bounds(), Threads())
    step = support_step(A.T @ A, np.zeros(4), gradient, np.array([1.0, 0, 2, 3]), penalty)
    assert step[1] == 0
    assert_allclose(step[kept], -np.linalg.solve(A[:, kept].T @ A[:, kept], gradient[kept]))


def test_coefficients_that_reach_zero_together_both_stop():
    penalty = Penalty(Blocks(3), 1.0, 0.0, 1.0, Bounds(0.0), Threads())
    step = support_step(np.eye(3), np.zeros(3), np.array([3.0, 3.0, -1.0]), np.ones(3), penalty)
    assert_allclose(step, [-1, -1, 0], atol=1e-9)


@LOSSES
def test_epochs_on_very_uneven_weights(methods, loss):
    X, y = make_one_hot(rows=60_000, loss=loss)
    weights = np.random.default_rng(0).lognormal(0, 2, len(y))
    assert_solves(Model(loss, 1e-4), X, y, sample_weight=weights)
    assert "Epochs" in methods


def test_the_visits_to_a_row_add_up_to_it_and_none_is_heavy():
    rng = np.random.default_rng(0)
    curvatures = rng.lognormal(0, 2, (5000, 3))
    plan = visits.Visits.for_curvatures(curvatures, curvatures.sum(axis=0), rng)
    assert_allclose((1 + np.bincount(plan.repeats, minlength=5000)) * plan.parts, 1)
    assert np.all(curvatures * plan.parts[:, None] <= 1.5 * curvatures.mean(axis=0))
