"""The SPY and LAG families reach the optimum of all the rows, with any model, shards or setting."""

import warnings

import numpy as np
import pytest
from mpi_jobs import Job
from reference import Model, make_data
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

import dsal
from dsal import distributed as on_ranks
from dsal.estimators.solver_names import SOLVERS

job = Job(__file__, ranks=3)

NAMES = [
    *["dave-pg", "spy", "spy-dr", "spy-support", "reconditioned-spy", "catalyst-spy"],
    *["lag-wk", "lag-ps", "gd", "cyclic-iag", "weighted-iag"],
]
ROWS, WIDTH, TOL = 306, 16, 1e-6
MODELS = {
    "lasso": Model("squared", 0.05),
    "elastic net": Model("squared", 0.05, l1_ratio=0.5, fit_intercept=False),
    "ridge": Model("squared", 0.05, l1_ratio=0.0),
    "free columns": Model("squared", 0.05, weights=np.r_[1, 0, 0, np.linspace(0.5, 2, 13)]),
    "positive groups": Model("squared", 0.03, groups=4, weights=[1, 0, 2, 1], positive=True),
    "logistic": Model("logistic", 0.03),
    "logistic groups": Model("logistic", 0.04, l1_ratio=0.8, groups=4, fit_intercept=False),
    "positive logistic": Model("logistic", 0.03, l1_ratio=0.7, positive=True),
}
LAYOUTS = {  # a model, and the rows of each rank once they are sorted by label
    "dedicated coordinator": ("lasso", [0, 303, 3]),
    "working coordinator": ("logistic", [100, 30, 176]),
    "empty worker": ("positive groups", [106, 0, 200]),
}


def problem(model, seed=0):
    X, y = make_data(ROWS, WIDTH, loss=model.loss, seed=seed)
    order = np.argsort(y, kind="stable")
    return X[order], y[order], np.random.default_rng(seed).integers(0, 4, ROWS).astype(float)


def fit(comm, estimator, X, y, weights, sizes=(0, 126, 180)):
    rows = slice(*np.cumsum([0, *sizes])[comm.rank : comm.rank + 2])
    return estimator.fit(X[rows], y[rows], weights[rows])


def assert_optimal(fits, model, X, y, weights, tol=TOL):
    first, (coef, intercept) = fits[0], model.optimum(X, y, weights)
    for other in fits:
        assert np.array_equal(other.coef_, first.coef_)
        assert (other.intercept_, other.n_iter_) == (first.intercept_, first.n_iter_)
        assert (other.dual_gap_, other.communication_) == (first.dual_gap_, first.communication_)
    excess = model.objective(X, y, first.coef_, first.intercept_, weights)
    excess -= model.objective(X, y, coef, intercept, weights)
    assert excess - 1e-14 <= first.dual_gap_ <= tol * model.null_objective(y, weights)
    assert np.array_equal(np.ravel(first.coef_) != 0, coef != 0)


def sharded(comm, name, layout):
    kind, sizes = LAYOUTS[layout]
    model = MODELS[kind]
    return fit(comm, model.estimator(solver=name, tol=TOL), *problem(model), sizes)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", NAMES)
def test_uneven_shards_sorted_by_label(name, layout):
    model = MODELS[LAYOUTS[layout][0]]
    assert_optimal(job.results(sharded, name, layout), model, *problem(model))


def alone(comm, name):
    """Each rank fits its third of the models, on a communicator of its own."""
    solver = SOLVERS[name](comm=comm.Split(comm.rank))
    return {
        kind: MODELS[kind].estimator(solver=solver, tol=TOL).fit(*problem(MODELS[kind], seed=1))
        for kind in list(MODELS)[comm.rank :: comm.size]
    }


@pytest.mark.parametrize("name", NAMES)
def test_every_model_on_one_rank_alone(name):
    fits = {kind: fit for results in job.results(alone, name) for kind, fit in results.items()}
    for kind, model in MODELS.items():
        assert_optimal([fits[kind]], model, *problem(model, seed=1))
        assert not any(fits[kind].communication_.values())


SETTINGS = {
    "continuation": on_ranks.DAvePG(continuation=0.8),
    "plain steps": on_ranks.DAvePG(precondition=False),
    "far too long a step": on_ranks.DAvePG(step=1e3),
    "given probabilities": on_ranks.Spy(probability=np.linspace(1, 0.3, WIDTH)),
    "option II": on_ranks.Spy(probability=0.5, fixed_size=True),
    "option III": on_ranks.SpyDR(probability=0.5),
    "option IV": on_ranks.SpyDR(mask_size=6, fixed_size=True),
    "one zero at a time": on_ranks.SpySupport(mask_size=1),
    "C1": on_ranks.ReconditionedSpy(criterion="budget", mask_size=12),
    "C2": on_ranks.ReconditionedSpy(criterion="absolute", mask_size=12),
    "C3": on_ranks.ReconditionedSpy(criterion="relative", mask_size=12),
    "warm-up": on_ranks.ReconditionedSpy(warm_up=1e-2),
    "C2'": on_ranks.CatalystSpy(criterion="absolute"),
    "C3'": on_ranks.CatalystSpy(criterion="relative"),
    "the paper's xi": on_ranks.LagPS(xi=1.0),
    "far too lazy": on_ranks.LagWK(xi=100.0, memory=3),
    "a step that overflows": on_ranks.GradientDescent(step=1e20, precondition=False),
}


def settings(comm, name):
    model = MODELS["lasso"]
    return fit(comm, model.estimator(solver=SETTINGS[name], tol=TOL), *problem(model))


@pytest.mark.parametrize("name", SETTINGS)
def test_settings(name):
    assert_optimal(job.results(settings, name), MODELS["lasso"], *problem(MODELS["lasso"]))


def awkward_problem():
    """Scales that differ by 1e6, an empty column, and columns that only the last rank has."""
    X, y, weights = problem(MODELS["lasso"])
    scales = np.r_[1e-3, 1e3, 0.0, np.ones(WIDTH - 3)]
    X = X.toarray() * scales
    X[:126, 12:] = 0
    return X, y + 10, weights, np.where(scales > 0, scales, 1.0)


def awkward(comm, name):
    X, y, weights, scales = awkward_problem()
    X = sparse.csr_matrix(X[:, :12]) if comm.rank == 1 else X
    return fit(comm, dsal.Lasso(0.05, weights=scales, solver=name, tol=TOL), X, y, weights)


@pytest.mark.parametrize("name", ["catalyst-spy", "lag-wk"])
def test_awkward_columns_and_shards_of_different_widths(name):
    (X, y, weights, scales), fits = awkward_problem(), job.results(awkward, name)
    for model in fits:
        model.coef_ *= scales
    assert_optimal(fits, MODELS["lasso"], X / scales, y, weights)
    assert fits[0].n_iter_ < 500


def other_uses(comm, name):
    X, y, weights = problem(MODELS["lasso"])
    warm = dsal.Lasso(0.0501, solver=name, tol=TOL, warm_start=True)
    cold = fit(comm, warm, X, y, weights).n_iter_
    fit(comm, warm.set_params(alpha=0.05), X, y, weights)
    unpenalised = fit(comm, dsal.Lasso(0.0, solver=name, tol=1e-8), X, y, weights)
    empty = fit(comm, dsal.Lasso(100.0, solver=name), X, y, weights)
    rows = slice(comm.rank, None, comm.size)
    path = dsal.lasso_path(X[rows], y[rows], alphas=[0.2, 0.1], solver=name, tol=TOL)[1]
    return warm, cold, unpenalised, empty, path


@pytest.mark.parametrize("name", ["spy-support", "lag-ps"])
def test_warm_starts_paths_and_the_ends_of_alpha(name):
    X, y, weights = problem(MODELS["lasso"])
    warm, cold, unpenalised, empty, path = job.results(other_uses, name)[0]
    assert_optimal([warm], MODELS["lasso"], X, y, weights)
    assert warm.history_["dual_gap"][0] < 1e-3 and warm.n_iter_ < 2 * cold
    coef = Model("squared", 0.0).optimum(X, y, weights)[0]
    np.testing.assert_allclose(unpenalised.coef_, coef, atol=1e-6)
    assert not empty.coef_.any() and len(empty.history_["dual_gap"]) == 1
    coef = Model("squared", 0.1, fit_intercept=False).optimum(X, y)[0]
    np.testing.assert_allclose(path[:, 1], coef, atol=1e-4)


def cut_short(comm, name, end):
    options = {"max_iter": 3, "tol": 1e-12} if end == "max_iter" else {"tol": 0.0}
    model = MODELS["lasso"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        fitted = fit(comm, model.estimator(solver=name, **options), *problem(model))
    return fitted, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("end", ["max_iter", "rounding"])
@pytest.mark.parametrize("name", ["dave-pg", "lag-wk"])
def test_a_fit_that_cannot_converge_says_why_and_is_still_certified(name, end):
    model = MODELS["lasso"]
    X, y, weights = problem(model)
    best = model.objective(X, y, *model.optimum(X, y, weights), weights)
    for fitted, [message] in job.results(cut_short, name, end):
        assert end in message
        excess = model.objective(X, y, fitted.coef_, fitted.intercept_, weights) - best
        assert excess <= fitted.dual_gap_ + 1e-14
        assert fitted.n_iter_ == 3 if end == "max_iter" else fitted.dual_gap_ < 1e-12


REFUSED = [
    (on_ranks.DAvePG(step=0), "step must be"),
    (on_ranks.DAvePG(continuation=1), "continuation must be below 1"),
    (on_ranks.Spy(probability=0), "probability must be"),
    (on_ranks.Spy(probability=[0.5, np.nan]), "probability must hold"),
    (on_ranks.Spy(probability=[0.5, 0.5]), "each of the 16 features"),
    (on_ranks.Spy(probability=np.ones(WIDTH), fixed_size=True), "fixed_size needs"),
    (on_ranks.SpyDR(mask_size=2, probability=0.5), "not both"),
    (on_ranks.SpySupport(mask_size=0.5), "mask_size must be an integer"),
    (on_ranks.SpySupport(warm_up=-1), "warm_up must be"),
    (on_ranks.ReconditionedSpy(delta=1), "delta must be below 1"),
    (on_ranks.CatalystSpy(criterion="budget"), "criterion must be one of"),
    (on_ranks.LagWK(memory=0), "memory must be"),
    (on_ranks.LagPS(xi=-1), "xi must be"),
    (on_ranks.CyclicIAG(precondition="no"), "precondition must be"),
]


def refusals(comm):
    for solver, cause in REFUSED:
        with pytest.raises(ValueError, match=cause):
            fit(comm, dsal.Lasso(0.05, solver=solver), *problem(MODELS["lasso"]))
    return len(REFUSED)


def test_bad_settings_are_refused_by_name_on_every_rank():
    assert job.results(refusals) == [len(REFUSED)] * 3
