"""Counts of the work on fixed problems, so that a ruined constant fails where no clock is read.

Each limit is about a third above the count on one thread.
"""

from collections import Counter

import numpy as np
import pytest
from reference import make_data, make_one_hot

import dsal
from dsal.problem.design import Design
from dsal.problem.problem import Problem
from dsal.solvers.auto.newton import Newton

pytestmark = pytest.mark.filterwarnings("error")


def clicks(positives=0.2):
    X, y = make_one_hot(120_000, (3, 10, 40, 300, 3000, 20_000))
    return X, y > np.quantile(y, 1 - positives)


def wide(loss="squared"):
    return make_data(1000, 2000, 0.02, loss)


def correlated():
    """Huber's loss on groups has almost no curvature here."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 1)) + 0.1 * rng.normal(size=(60, 3000))
    return X, np.where(np.arange(60) < 3, 50, X[:, :5].mean(axis=1) + rng.normal(size=60))


def logistic_search(**options):
    return dsal.SparseLogisticRegressionCV(alphas="auto", **options)


# An estimator, its data, and the most Newton steps, passes for the loss, and working sets.
PROBLEMS = {
    "tall lasso": (dsal.Lasso(2e-5), clicks, 12, 12, 4),
    "tall logistic": (dsal.SparseLogisticRegression(2e-5), clicks, 18, 18, 4),
    "rare positives": (dsal.SparseLogisticRegression(1e-5), lambda: clicks(0.01), 11, 12, 3),
    "wide lasso": (dsal.Lasso(0.01), wide, 7, 7, 6),
    "wide logistic": (dsal.SparseLogisticRegression(0.002), lambda: wide("logistic"), 8, 8, 6),
    "Huber on groups": (dsal.SparseGLM("huber", 3e-4, groups=2), correlated, 23, 30, 10),
    "five folds": (logistic_search(), clicks, 44, 51, 14),
    "automatic folds": (logistic_search(cv="auto"), clicks, 42, 47, 11),
    "standardised": (logistic_search(cv="auto", standardize=True), clicks, 55, 62, 10),
    "wide search": (dsal.LassoCV(alphas="auto"), wide, 20, 26, 11),
}


@pytest.fixture
def calls(monkeypatch):
    counts = Counter()

    def count(owner, name):
        method = getattr(owner, name)

        def counted(*arguments, **options):
            counts[name] += 1
            return method(*arguments, **options)

        monkeypatch.setattr(owner, name, counted)

    count(Newton, "step"), count(Problem, "evaluate"), count(Design, "select")
    return counts


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_work_stays_within_its_count(calls, name):
    model, data, steps, evaluations, working_sets = PROBLEMS[name]
    model.set_params(n_jobs=1, random_state=0).fit(*data())
    assert 0 < calls["step"] <= steps
    assert calls["evaluate"] <= evaluations and calls["select"] <= working_sets


def test_a_search_on_large_data_skips_alphas_but_does_not_overshoot(calls):
    X, y = make_one_hot(200_000, (3, 10, 40, 300, 3000, 20_000))
    model = logistic_search(cv="auto", n_jobs=1).fit(X, y > np.quantile(y, 0.997))
    assert calls["step"] <= 33 and len(model.alphas_) <= 6
