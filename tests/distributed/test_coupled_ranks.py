"""Coupled outputs and sparse groups on ranks."""

import numpy as np
import pytest
from coupled_reference import KINDS, Model, make_data
from mpi_jobs import Job
from sklearn.exceptions import ConvergenceWarning

import dsal
from dsal.distributed import AutoMPI
from dsal.estimators.solver_names import SOLVERS

job, pair = Job(__file__, ranks=3), Job(__file__, ranks=2)

each_kind = pytest.mark.parametrize("kind", KINDS)
OTHERS = [n for n, kind in SOLVERS.items() if "distributed" in kind.__module__ and n != "mpi"]


def own_rows(comm, y):
    """Rank 0 has no row of class 0, and rank 2 has none at all."""
    owners = (np.arange(len(y)) % 2 == 0) | (y.ndim == 1 and y == 0)
    return np.flatnonzero(owners == comm.rank)


def fit(comm, kind, shape, alpha, options, solver="mpi", tol=1e-10):
    X, y = make_data(kind, *shape)
    rows = own_rows(comm, y)
    return Model(kind, alpha, options).estimator(solver=solver, tol=tol).fit(X[rows], y[rows])


@pytest.mark.parametrize(
    "kind, shape, alpha, options",
    [
        ("multinomial", (90, 12, 4), 0.02, {"weights": [0, np.inf, *[1] * 10]}),
        ("grouped", (90, 12, 3), 0.02, {"groups": 3, "within_groups": 0.3}),
        ("multitask", (90, 12, 3), 0.1, {"standardize": True, "l1_ratio": 0.5}),
        ("multitask", (90, 40, 50), 0.1, {}),
        ("multitask", (60, 2000, 4, 0.005), 0.1, {}),
        ("grouped", (150, 80, 24, 0.3), 0.02, {"l1_ratio": 0.1}),
    ],
)
def test_all_ranks_reach_the_optimum(kind, shape, alpha, options):
    first, *others = job.results(fit, kind, shape, alpha, options)
    assert Model(kind, alpha, options).judge(*make_data(kind, *shape), first)[1] < 1e-4
    assert all(np.array_equal(first.coef_, other.coef_) for other in others)


def resumed(comm, kind, path, max_iter):
    X, y = make_data(kind)
    solver, rows = AutoMPI(checkpoint=path), slice(comm.rank, None, comm.size)
    model = Model(kind, 0.02).estimator(solver=solver, tol=1e-12, max_iter=max_iter)
    if max_iter is None:
        return model.fit(X[rows], y[rows])
    with pytest.warns(ConvergenceWarning):
        return model.set_params(tol=0).fit(X[rows], y[rows])


@each_kind
def test_a_checkpoint_resumes_on_more_ranks(kind, tmp_path):
    model, data = Model(kind, 0.02), make_data(kind)
    early = pair.results(resumed, kind, tmp_path / "file", 1)[0]
    late = job.results(resumed, kind, tmp_path / "file", None)[0]
    assert late.history_["objective"][0] == pytest.approx(model.judge(*data, early)[0], rel=1e-5)
    assert model.judge(*data, late)[1] < 1e-5


def cross_validated(kind, rows, solver):
    (X, y), is_held = make_data(kind), rows % 3 == 0
    cv = [(np.flatnonzero(~held), np.flatnonzero(held)) for held in (is_held, ~is_held)]
    options = {"alphas": 3, "eps": 0.1, "cv": cv, "tol": 1e-10, "solver": solver}
    if kind == "multitask":
        return dsal.MultiTaskLassoCV(**options).fit(X[rows], y[rows]).mse_path_
    search = dsal.SparseLogisticRegressionCV(multi_class=kind, **options)
    return search.fit(X[rows], y[rows]).scores_


def scores_on_ranks(comm, kind):
    return cross_validated(kind, own_rows(comm, make_data(kind)[1]), "mpi")


@each_kind
def test_cross_validation_scores_as_in_one_process(kind):
    for scores in job.results(scores_on_ranks, kind):
        np.testing.assert_allclose(scores, cross_validated(kind, np.arange(90), "auto"), rtol=1e-3)


def refusals(comm, solver):
    for kind in KINDS:
        name = "multitask penalty" if kind == "multitask" else "multinomial loss"
        with pytest.raises(ValueError, match=f"{SOLVERS[solver].__name__}.*cannot take.*{name}"):
            fit(comm, kind, (), 0.1, {}, solver)


@pytest.mark.parametrize("solver", OTHERS)
def test_other_solvers_refuse_coupled_outputs_by_name(solver):
    pair.results(refusals, solver)


@pytest.mark.parametrize("solver", ["mpi", *OTHERS])
def test_each_solver_finds_the_zeros_inside_groups(solver):
    shape, options = (120, 12), {"groups": 4, "within_groups": 0.5}
    tol = 1e-2 if "naive" in solver else 1e-7  # its noise never dies down
    fitted = pair.results(fit, "squared", shape, 0.4, options, solver, tol)[0]
    model = Model("squared", 0.4, options)
    assert model.judge(*make_data("squared", *shape), fitted)[1] < 3 * tol**0.5
    assert set(np.count_nonzero(fitted.coef_.reshape(-1, 4), axis=1)) & {1, 2, 3}
