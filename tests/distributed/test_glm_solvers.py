"""Every pair of a scalar loss and a solver, and what can go wrong with a GLM on ranks."""

import warnings
from functools import cache

import numpy as np
import pytest
from losses.table import LOSSES
from mpi_jobs import Job
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

import dsal
from dsal.distributed import AutoMPI
from dsal.distributed.base import DistributedSolver
from dsal.estimators.solver_names import SOLVERS

job = Job(__file__, ranks=3)

NAMES = ["squared", "huber", "poisson", "tweedie-1.7", "gamma"]
ALPHA = 0.1
each_loss = pytest.mark.parametrize("name", ["squared", "huber", "tweedie-1.7"])


def own(comm, *arrays):
    """Uneven parts, and none for rank 1."""
    return [np.split(array, [20, 20])[comm.rank] if comm else array for array in arrays]


def takes(solver, name):
    if "agcd" in solver:
        return name == "squared"
    return solver in ("auto", "mpi") or name in ("squared", "huber")


@cache
def optimum(name, has_offset):
    X, y, offset = LOSSES[name].data(width=4)
    return LOSSES[name].optimum(X, y, LOSSES[name].estimator(ALPHA), offset=offset * has_offset)


def fits(comm, solver):
    """For each loss, without and with an offset: the model or the refusal."""
    outcomes = {}
    for name in NAMES:
        X, y, offset = own(comm, *LOSSES[name].data(width=4))
        tol = 0.05 if "naive" in solver else 1e-3
        for has_offset in False, True:
            model = LOSSES[name].estimator(ALPHA, solver=solver, tol=tol, n_jobs=1)
            try:
                outcomes[name, has_offset] = model.fit(X, y, offset=offset if has_offset else None)
            except ValueError as error:
                outcomes[name, has_offset] = str(error)
    return outcomes


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_finds_the_optimum_or_refuses_the_loss_by_name(solver):
    is_on_ranks = issubclass(SOLVERS[solver], DistributedSolver)
    by_rank = job.results(fits, solver) if is_on_ranks else [fits(None, solver)]
    for (name, has_offset), model in by_rank[0].items():
        entry, others = LOSSES[name], [outcomes[name, has_offset] for outcomes in by_rank]
        if not takes(solver, name):
            assert all(f"cannot take the {entry.kind.name} loss" in other for other in others)
            continue
        X, y, offset = entry.data(width=4)
        excess = entry.reached(X, y, model, offset=offset * has_offset) - optimum(name, has_offset)
        assert excess - 1e-14 <= model.dual_gap_ <= model.tol * model.history_["objective"][0]
        for other in others:
            assert_array_equal(other.coef_, model.coef_)


def searched(comm, name):
    X, y, offset, weights = own(comm, *LOSSES[name].data(), np.arange(60) % 4)
    plain, solver = LOSSES[name].estimator(), "mpi" if comm else "auto"
    shared = {"loss": plain.loss, "power": plain.power, "solver": solver}
    rows = {"sample_weight": weights, "offset": offset if len(y) else None}
    search = dsal.SparseGLMCV(alphas=3, eps=0.05, cv=3, tol=1e-9, **shared).fit(X, y, **rows)
    path = dsal.glm_path(X, y, alphas=3, eps=0.05, tol=1e-11, **shared, **rows)
    top = dsal.alpha_max(X, y, weights=[0] + [1] * 7, **shared, **rows)
    return search.scores_, search.coef_, path.coefs, top


@each_loss
def test_cross_validation_paths_and_alpha_max_are_those_of_one_process(name):
    expected = searched(None, name)
    for results in job.results(searched, name):
        for found, wanted in zip(results, expected, strict=True):
            assert_allclose(found, wanted, rtol=2e-3, atol=1e-4)


def resumed(comm, name):
    X, y, offset = own(comm, *LOSSES[name].data())
    model = LOSSES[name].estimator(tol=1e-10, solver=AutoMPI(checkpoint="fit"), max_iter=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        stopped = model.fit(X, y, offset=offset).history_["objective"][-1]
    model.set_params(max_iter=None).fit(X, y, offset=offset)
    with pytest.raises(ValueError, match="checkpoint of a fit with other data"):
        dsal.SparseGLM(**model.get_params(deep=False)).fit(X, y, offset=2 * offset)
    search = dsal.SparseGLMCV(model.loss, cv=2, solver=AutoMPI(checkpoint="search"))
    return stopped, model, [search.fit(X, y, offset=offset).alpha_ for _ in range(2)]


@each_loss
def test_a_checkpoint_resumes_the_fit_with_its_own_offsets_alone(name):
    (X, y, offset), (stopped, model, alphas) = LOSSES[name].data(), job.results(resumed, name)[0]
    first, *_, last = np.repeat(model.history_["objective"], 2)
    assert first == pytest.approx(stopped, rel=1e-7)
    assert last == pytest.approx(LOSSES[name].optimum(X, y, model, offset=offset), rel=1e-9)
    assert alphas[0] == pytest.approx(alphas[1])


FAULTS = {
    "negative": "valid range of the poisson loss",
    "short offset": "offset must have length",
    "no offset": "offset must be given on every rank",
    "other loss": "loss",
    "no events": "y is all zero",
}


def with_a_fault(comm, fault):
    X, y, offset = own(comm, *LOSSES["poisson"].data())
    model = dsal.SparseGLM("huber" if comm.rank == 2 and fault == "other loss" else "poisson")
    if comm.rank == 2:
        y = -y if fault == "negative" else y
        offset = {"short offset": offset[1:], "no offset": None}.get(fault, offset)
    with pytest.raises(Exception) as caught:
        model.set_params(solver="mpi").fit(X, y * (fault != "no events"), offset=offset)
    return str(caught.value)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_on_one_rank_is_named_on_all(fault):
    assert all(FAULTS[fault] in message for message in job.results(with_a_fault, fault))


def with_events_on_one_rank(comm):
    X, y, _ = LOSSES["poisson"].data()
    y[:20], X[:, 5] = 0, np.arange(60) < 5
    model = dsal.SparseGLM(weights=1.0 * (np.arange(8) != 5), solver="mpi" if comm else "auto")
    with pytest.warns(UserWarning, match=r"such as \[5\], have no events"):
        return model.fit(*own(comm, X, y)).predict(X)


def test_a_rank_without_events_takes_part_and_all_hear_of_a_level_without():
    for means in job.results(with_events_on_one_rank):
        assert_allclose(means, with_events_on_one_rank(None), rtol=0.01, atol=0.01)
