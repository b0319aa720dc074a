"""Screening drops columns, never one of the support, and the epochs then touch less data."""

import numpy as np
import pytest
from reference import Model, make_data, make_one_hot

import dsal
from dsal.problem import design
from dsal.solvers import ProxSAGA, ShaDSAL, run
from dsal.solvers.sha_dsal import solvers as sha_dsal


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("settings", [{}, {"l1_ratio": 0.5}, {"groups": 4}, {"positive": True}])
@pytest.mark.parametrize("solver", ["auto", "sha-dsal", "sha-dsal-naive"])
@pytest.mark.parametrize("n_jobs", [1, 3])
def test_no_column_of_the_support_is_ever_dropped(monkeypatch, loss, settings, solver, n_jobs):
    X, y = make_data(rows=100, width=120, loss=loss, seed=3)
    model = Model(loss, 0.3 if loss == "squared" else 0.05, **settings)
    support, dropped, screen = model.optimum(X, y)[0] != 0, np.zeros(120, bool), run.screen_blocks

    def watched(problem, certificate, survivors):
        screen(problem, certificate, survivors)
        columns = np.arange(120) if problem.origin is None else problem.origin
        dropped[columns[problem.penalty.blocks.spread(~survivors)]] = True

    monkeypatch.setattr(design, "ENTRIES_FOR_A_THREAD", 1)
    for module in run, sha_dsal:
        monkeypatch.setattr(module, "screen_blocks", watched)
    tol = 1e-3 if solver == "sha-dsal-naive" else 1e-8
    model.estimator(solver=solver, tol=tol, n_jobs=n_jobs).fit(X, y)
    assert support.any() and dropped.any() and not (support & dropped).any()


@pytest.mark.parametrize(("solver", "shrinks"), [("sha-dsal", True), ("prox-svrg", False)])
def test_the_data_of_an_epoch_shrinks_only_with_screening(monkeypatch, solver, shrinks):
    entries, run_epoch = [], sha_dsal.run_epoch

    def watched(problem, *arguments):
        entries.append(problem.design.entries)
        return run_epoch(problem, *arguments)

    monkeypatch.setattr(sha_dsal, "run_epoch", watched)
    X, y = make_data(rows=300, width=400)
    dsal.Lasso(0.5 * dsal.alpha_max(X, y), solver=solver, tol=1e-10).fit(X, y)
    assert entries[-1] < X.nnz / 4 if shrinks else set(entries) == {X.nnz}


@pytest.mark.parametrize("solver", ["sha-dsal", "prox-svrg", "prox-saga"])
def test_many_more_threads_than_cores_share_hot_columns(monkeypatch, solver):
    monkeypatch.setattr(design, "ENTRIES_FOR_A_THREAD", 1)
    X, y = make_one_hot(rows=4000, levels=(3, 20, 50))
    model = Model("squared", 2e-3)
    fit = model.estimator(solver=solver, tol=1e-8, n_jobs=48).fit(X, y)
    assert model.violation(X, y, fit.coef_, fit.intercept_) < 1e-6


@pytest.mark.parametrize("kind", [ShaDSAL, ProxSAGA])
@pytest.mark.parametrize("sync_rows", [1, 16, 10**6])
@pytest.mark.parametrize("groups", [1, 4])
def test_any_batch_of_updates_reaches_the_optimum(monkeypatch, kind, sync_rows, groups):
    monkeypatch.setattr(design, "ENTRIES_FOR_A_THREAD", 1)
    X, y = make_one_hot(rows=3000, levels=(4, 20, 200), loss="logistic")
    model = Model("logistic", 2e-3, groups=groups)
    fit = model.estimator(solver=kind(sync_rows=sync_rows), tol=1e-8, n_jobs=3).fit(X, y)
    assert model.violation(X, y, fit.coef_, fit.intercept_) < 1e-6


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("settings", [{}, {"l1_ratio": 0.5}, {"groups": 4}, {"positive": True}])
def test_the_tighter_dual_point_screens_sooner_and_safely(monkeypatch, loss, settings):
    X, y = make_one_hot(rows=4000, levels=(4, 20, 200, 2000), loss=loss)
    model = Model(loss, 0.1 * dsal.alpha_max(X, y, loss), **settings)
    exact = model.estimator(tol=1e-12).fit(X, y)
    assert model.violation(X, y, exact.coef_, exact.intercept_) < 1e-7
    support, screen = np.flatnonzero(exact.coef_), sha_dsal.screen_blocks

    def watched(problem, certificate, survivors):
        screen(problem, certificate, survivors)
        columns = np.arange(problem.width) if problem.origin is None else problem.origin
        assert np.isin(support, columns[problem.penalty.blocks.spread(survivors)]).all()

    def active_in_the_first_epochs():
        fit = model.estimator(solver="sha-dsal", n_jobs=1).fit(X, y)
        return fit.history_["n_active"][1:4].sum()

    monkeypatch.setattr(sha_dsal, "screen_blocks", watched)
    tighter = active_in_the_first_epochs()
    monkeypatch.setattr(sha_dsal, "tighter_certificate", lambda problem, snapshot, plain: plain)
    assert tighter < active_in_the_first_epochs()
