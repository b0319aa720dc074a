"""`mpi` and Dis-DSAL give the model of all the rows, however these are divided."""

import tracemalloc
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pytest
from mpi_jobs import Job, wait_for_all
from reference import Model, make_data, make_one_hot
from scipy import sparse
from sklearn.datasets import dump_svmlight_file
from sklearn.exceptions import ConvergenceWarning

import dsal
from dsal.distributed import DisDSAL
from dsal.distributed.auto import solver as choices
from dsal.distributed.ranks import MPIRanks
from dsal.problem.problem import Problem

job = Job(__file__, ranks=4)

FREE = np.r_[0.0, 0.0, np.linspace(0.5, 2, 38)]
MODELS = {
    "lasso": Model("squared", 0.03),
    "no intercept": Model("squared", 0.03, fit_intercept=False),
    "elastic net": Model("squared", 0.03, l1_ratio=0.5),
    "groups": Model("squared", 0.05, groups=4),
    "positive": Model("squared", 0.03, positive=True),
    "unpenalised columns": Model("squared", 0.03, weights=FREE),
    "logistic": Model("logistic", 0.01),
    "logistic groups": Model("logistic", 0.02, l1_ratio=0.8, groups=4, fit_intercept=False),
}
METHODS = ["mpi", "accelerated", "dis-dsal", "dis-prox-svrg", "dis-prox-saga"]
SHARDS = [
    "one empty",
    "empty coordinator",
    "one has all",
    "100 to 1",
    "by label",
    "narrow",
    "dense",
]


def own_rows(comm, rows):
    return np.array_split(np.arange(rows), comm.size)[comm.rank]


def fit(model, X, y, method, **options):
    """The method "accelerated" is `mpi` with no room for a Gram matrix."""
    with ExitStack() as stack:
        if method == "accelerated":
            stack.enter_context(patch.multiple(choices, SMALL_GRAM=0, WIDEST_GRAM=0))
            method = "mpi"
        return model.estimator(solver=method, **{"tol": 1e-9} | options).fit(X, y)


def assert_same(fits):
    for other in fits[1:]:
        assert np.array_equal(other.coef_, fits[0].coef_)
        assert np.array_equal(other.intercept_, fits[0].intercept_)
        assert other.dual_gap_ == fits[0].dual_gap_
        assert other.communication_ == fits[0].communication_


def assert_optimal(fits, model, X, y, tol=1e-9, optimum=None):
    assert_same(fits)
    coef, intercept = optimum or model.optimum(X, y)
    excess = model.objective(X, y, fits[0].coef_, fits[0].intercept_)
    excess -= model.objective(X, y, coef, intercept)
    assert excess - 1e-14 <= fits[0].dual_gap_ <= tol * model.null_objective(y)
    if optimum is None:
        assert np.array_equal(np.ravel(fits[0].coef_) != 0, coef != 0)


def models(comm, method, name):
    model = MODELS[name]
    X, y = make_data(loss=model.loss)
    rows = own_rows(comm, len(y))
    return fit(model, X[rows], y[rows], method)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", METHODS)
def test_every_model(method, name):
    model = MODELS[name]
    assert_optimal(job.results(models, method, name), model, *make_data(loss=model.loss))


def shards(kind):
    X, y = make_data(rows=412, loss="logistic")
    sizes = {
        "one empty": [150, 150, 0, 112],
        "empty coordinator": [0, 150, 150, 112],
        "one has all": [0, 0, 0, 412],
        "100 to 1": [4, 400, 4, 4],
    }.get(kind, [103] * 4)
    order = np.argsort(y, kind="stable") if kind == "by label" else np.arange(len(y))
    parts = [(X[rows], y[rows]) for rows in np.split(order, np.cumsum(sizes)[:-1])]
    if kind in ("narrow", "dense"):
        parts = [(X[:, : [3, 40, 25, 39][rank]], y) for rank, (X, y) in enumerate(parts)]
    if kind == "dense":
        parts = [(X.toarray() if rank % 2 == 0 else X, y) for rank, (X, y) in enumerate(parts)]
    return parts


def uneven(comm, method, kind):
    return fit(MODELS["logistic"], *shards(kind)[comm.rank], method)


@pytest.mark.parametrize("kind", SHARDS)
@pytest.mark.parametrize("method", METHODS)
def test_any_shards(method, kind):
    parts = [(sparse.csr_matrix(X), y) for X, y in shards(kind)]
    for X, _ in parts:
        X.resize(X.shape[0], 40)
    X, y = sparse.vstack([X for X, _ in parts]), np.concatenate([y for _, y in parts])
    assert_optimal(job.results(uneven, method, kind), MODELS["logistic"], X, y)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    loss = ["squared", "logistic"][seed % 2]
    X, y = make_data(int(rng.integers(30, 150)), 24, rng.uniform(0.1, 1), loss, seed)
    model = Model(loss, rng.uniform(0.01, 0.1), fit_intercept=bool(rng.integers(2)))
    cuts = np.sort(rng.integers(0, len(y) + 1, 3))
    return model, X, y, rng.integers(0, 3, len(y)), np.split(np.argsort(y), cuts)


def random_cuts(comm, seed):
    model, X, y, weights, parts = random_problem(seed)
    rows = parts[comm.rank]
    estimator = model.estimator(solver="dis-dsal" if seed > 3 else "mpi", tol=1e-9)
    return estimator.fit(X[rows], y[rows], weights[rows])


@pytest.mark.parametrize("seed", range(6))
def test_weighted_rows_cut_at_random_equal_repeated_rows(seed):
    model, X, y, weights, _ = random_problem(seed)
    rows = np.repeat(np.arange(len(y)), weights)
    assert_optimal(job.results(random_cuts, seed), model, X[rows], y[rows])


TALL = {  # how the rows lie, and the method that this should lead to
    ("logistic", "mixed"): "homogeneous",
    ("logistic", "by label"): "heterogeneous",
    ("squared", "uneven, on threads"): "homogeneous",
    ("squared", "by column"): "heterogeneous",
}


def tall_problem(loss):
    return Model(loss, 1e-4), *make_one_hot(30_000, loss=loss)


def tall(comm, case):
    model, X, y = tall_problem(case[0])
    keys = {"by label": y, "by column": X.indices[1::4]}.get(case[1], np.zeros(len(y)))
    rows = np.argsort(keys, kind="stable")[own_rows(comm, len(y))]
    if case[1] == "uneven, on threads":
        rows = np.split(np.arange(len(y)), [0, 26_000, 26_003])[comm.rank]
    methods, choose = set(), choices.NewtonOnRanks.choose

    def watched(newton, problem):
        method = choose(newton, problem)
        methods.add(newton._chosen)
        return method

    with patch.object(choices.NewtonOnRanks, "choose", watched):
        return fit(model, X[rows], y[rows], "mpi", tol=1e-6, n_jobs=2), methods


@pytest.mark.parametrize("case", TALL)
def test_tall_data_takes_local_epochs(case):
    model, X, y = tall_problem(case[0])
    fits, methods = zip(*job.results(tall, case), strict=True)
    best = model.estimator(tol=1e-10).fit(X, y)
    assert model.violation(X, y, best.coef_, best.intercept_) < 1e-8
    assert_optimal(fits, model, X, y, 1e-6, (best.coef_, best.intercept_))
    assert TALL[case] in methods[0]


def alone(comm, solver):
    from mpi4py import MPI

    kind = dsal.distributed.AutoMPI if solver == "mpi" else DisDSAL
    return fit(MODELS["lasso"], *make_data(seed=comm.rank), kind(comm=MPI.COMM_SELF))


@pytest.mark.parametrize("solver", ["mpi", "dis-dsal"])
def test_one_rank_alone(solver):
    for seed, model in enumerate(job.results(alone, solver)):
        assert_optimal([model], MODELS["lasso"], *make_data(seed=seed))
        assert not any(model.communication_.values())


def naive(comm, name):
    X, y = make_data(loss=MODELS[name].loss)
    rows = np.split(np.argsort(y), [20, 40, 170])[comm.rank]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return fit(MODELS[name], X[rows], y[rows], "dis-dsal-naive", max_iter=60)


@pytest.mark.parametrize("name", ["groups", "logistic"])
def test_the_naive_variant_nears_the_optimum_on_uneven_sorted_shards(name):
    model, fits = MODELS[name], job.results(naive, name)
    X, y = make_data(loss=model.loss)
    assert_same(fits)
    excess = model.objective(X, y, fits[0].coef_, fits[0].intercept_)
    excess -= model.objective(X, y, *model.optimum(X, y))
    assert 0 <= excess <= min(fits[0].dual_gap_, 5e-3 * model.null_objective(y))


def shrinking(comm):
    X, y = make_data(rows=400, width=400, density=0.2)
    rows, sizes, send = own_rows(comm, 400), [], MPIRanks.send

    def watched(ranks, rank, tag, values=None, *others, **options):
        sizes.extend([] if values is None else [len(values)])
        send(ranks, rank, tag, values, *others, **options)

    with patch.object(MPIRanks, "send", watched):
        return fit(Model("squared", 0.4), X[rows], y[rows], "dis-dsal"), sizes


def test_dis_dsal_sends_less_as_it_screens():
    for model, sizes in job.results(shrinking):
        assert max(sizes[-1], model.history_["n_active"][-1]) < max(sizes) / 4


def ties(comm):
    X, y = make_data(width=200)
    rows, restrict = own_rows(comm, len(y)), Problem.restrict

    def differently(problem, blocks, *options):
        return restrict(problem, blocks[1:] if comm.rank == 3 else blocks, *options)

    with patch.object(Problem, "restrict", differently):
        return fit(Model("squared", 0.2), X[rows], y[rows], "mpi")


def test_ranks_that_break_ties_differently_follow_rank_0():
    assert_optimal(job.results(ties), Model("squared", 0.2), *make_data(width=200))


def memory(comm):
    peaks = []
    for others in 2_000, 2_000, 100_000:  # the first fit fills caches
        X, y = make_one_hot(others if comm.rank % 2 else 2_000, (3, 20, 50, 100), seed=0)
        tracemalloc.start()
        dsal.Lasso(1e-3, solver="mpi").fit(X, y)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return peaks[1:]


def test_memory_does_not_grow_with_other_ranks_rows():
    results = job.results(memory)
    assert all(large < small + 100_000 for small, large in results[::2])
    assert all(large > small + 800_000 for small, large in results[1::2])


def reading(comm):
    if comm.rank == 0:
        dump_svmlight_file(*make_data(), "rows.svm")
    wait_for_all(comm)
    return dsal.load_libsvm("rows.svm", comm=comm)


def test_ranks_share_a_file():
    (X, y), parts = make_data(), job.results(reading)
    assert all(len(y) > 30 for _, y in parts)
    np.testing.assert_allclose(sparse.vstack([X for X, _ in parts]).toarray(), X.toarray())
    np.testing.assert_allclose(np.concatenate([y for _, y in parts]), y)
