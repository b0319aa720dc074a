"""Paths, cross-validation and the options give on several ranks what they give on one."""

import contextlib
import io

import numpy as np
import pytest
from mpi_jobs import Job
from reference import make_data
from sklearn.model_selection import GroupKFold

import dsal

job = Job(__file__, ranks=3)

X, REAL = make_data()
X = X[np.argsort(REAL)]  # so that no rank has every class
REAL = np.sort(REAL)
LABELS = np.array(["low", "mid", "high"])[np.digitize(REAL, np.quantile(REAL, [0.3, 0.6]))]
ROW_WEIGHTS = np.arange(200) % 4
SHARDS = slice(0, 90), slice(90, 90), slice(90, 200)
GRID = {"n_alphas": 3, "eps": 0.1, "tol": 1e-11}
OPTIONS = {"standardize": True, "positive": True, "weights": np.linspace(0, 2, 40)}


def path(rows, **options):
    options |= GRID | OPTIONS | {"sample_weight": ROW_WEIGHTS[rows], "fit_intercept": True}
    found = dsal.lasso_path(X[rows], REAL[rows], **options)
    return found.alphas, found.coefs, found.intercepts


def grouped_folds(rows, **options):
    model = dsal.GroupLassoCV(4, cv=GroupKFold(2), rule="1se", **GRID, **options)
    model.fit(X[rows], REAL[rows], ROW_WEIGHTS[rows], groups=(np.arange(200) % 7)[rows])
    return model.alpha_, model.mse_path_, model.coef_


def stratified_folds(rows, **options):
    model = dsal.SparseLogisticRegressionCV(cv=2, class_weight="balanced", **GRID, **options)
    model.fit(X[rows], LABELS[rows])
    return model.alpha_, model.scores_, model.coef_


TASKS = {task.__name__: task for task in (path, grouped_folds, stratified_folds)}


def on_own_rows(comm, name):
    with contextlib.redirect_stderr(io.StringIO()) as log:
        return TASKS[name](SHARDS[comm.rank], solver="mpi", verbose=1), log.getvalue()


@pytest.mark.parametrize("name", TASKS)
def test_ranks_agree_with_one_process_and_one_shows_progress(name):
    expected = TASKS[name](slice(None))
    for rank, (found, log) in enumerate(job.results(on_own_rows, name)):
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-4)
        assert "100%" in log if rank == 0 else log == ""


def with_a_score_of_all_rows(comm):
    with pytest.raises(ValueError) as caught:
        stratified_folds(SHARDS[comm.rank], solver="mpi", scoring="roc_auc_ovr")
    return str(caught.value)


def test_a_score_that_ranks_cannot_add_up_is_refused_by_name():
    assert all("scoring='roc_auc_ovr'" in said for said in job.results(with_a_score_of_all_rows))


def rounds_of_a_search(comm):
    rows = SHARDS[comm.rank]
    model = dsal.LassoCV(alphas="auto", cv=5, solver="mpi").fit(X[rows], REAL[rows])
    return model.communication_["rounds"], model.alphas_


def rounds_of_one_fold(comm, alphas):
    rows, model = SHARDS[comm.rank], dsal.LassoCV(alphas=alphas, solver="mpi")
    own = np.arange(len(REAL[rows]))
    model.set_params(cv=[(own[own % 5 > 0], own[::5])]).fit(X[rows], REAL[rows])
    return model.communication_["rounds"]


def test_folds_share_their_rounds():
    five, alphas = job.results(rounds_of_a_search)[0]
    one = job.results(rounds_of_one_fold, alphas)[0]
    assert five < 2 * one
