"""Searches and fits drawn from a seed, none of which may give up early.

DSAL_PROPERTY_SEEDS makes the run longer.
"""

import os
import warnings

import numpy as np
import pytest
from reference import Model
from scipy import sparse
from scipy.special import expit
from sklearn.base import clone
from sklearn.model_selection import KFold
from sklearn.preprocessing import normalize

import dsal

pytestmark = pytest.mark.filterwarnings("error")
SEEDS = range(int(os.environ.get("DSAL_PROPERTY_SEEDS", 24)))


def draw_matrix(rng):
    rows, width = rng.choice([60, 200, 600, 3000]), rng.choice([5, 20, 60])
    kind = rng.choice(["normal", "correlated", "flags", "levels", "skewed"])
    X = rng.standard_normal((rows, width))
    if kind == "correlated":
        X += rng.choice([1, 3]) * rng.standard_normal((rows, 1))
    elif kind == "flags":
        X = 1.0 * (rng.random(X.shape) < rng.uniform(0.05, 0.5, width))
    elif kind == "levels":
        X = np.eye(width)[(width * rng.random(rows) ** 2).astype(int)]
    elif kind == "skewed":
        X = np.exp(X / 2)
    return X


def draw_search(seed):
    """An estimator, X and y. Columns may be on any scale, whether they are of use or not."""
    rng = np.random.default_rng(seed)
    X = draw_matrix(rng)
    rows, width = X.shape
    truth = rng.standard_normal(width) * (rng.random(width) < rng.choice([0.1, 0.5, 1]))
    z = X @ truth
    z = (z - z.mean()) / (z.std() or 1) * rng.choice([0.3, 1, 2])
    if rng.random() < 0.5:
        X = X * 10 ** (rng.uniform(-2, 2, width) * (rng.random(width) < rng.choice([0.2, 1])))
    if rng.random() < 0.4:
        X = np.c_[X, rng.normal(2.5, 1, (rows, rng.choice([1, 3]))) * 10 ** rng.uniform(1, 5)]
    loss, noise = rng.choice(["squared", "logistic", "poisson", "huber"]), rng.normal(size=rows)
    if loss == "squared":
        model, y = dsal.ElasticNetCV(), z + noise
    elif loss == "huber":
        model, y = dsal.SparseGLMCV("huber"), z + noise / np.sqrt(rng.chisquare(3, rows) / 3)
    elif loss == "poisson":
        model, y = dsal.SparseGLMCV("poisson"), rng.poisson(np.exp(np.minimum(z / 2, 4)))
    else:
        shift = -3 if rows > 200 and rng.random() < 0.4 else 0
        model, y = dsal.SparseLogisticRegressionCV(), rng.random(rows) < expit(z + shift)
    model.set_params(alphas="auto", cv=KFold(5), l1_ratio=rng.choice([1, 1, 0.5]), n_jobs=1)
    model.set_params(standardize=bool(rng.random() < 0.15))
    return model, sparse.csr_matrix(X) if rng.random() < 0.5 else X, y


def against_a_long_grid(model, X, y):
    """The held-out loss at the search's alpha, at the grid's best and first, and its noise."""
    top = model.fit(X, y).alphas_[0]
    grid = np.append(top * 2 ** -np.arange(0, 36, 1 / 3), model.alpha_)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its least alphas are beyond any use
        judge = clone(model).set_params(alphas=grid, tol=1e-6, max_iter=100).fit(X, y)
    errors = judge.mse_path_ if hasattr(judge, "mse_path_") else -judge.scores_
    chosen, best = errors[judge.alphas_ == model.alpha_][0], errors[errors.mean(axis=1).argmin()]
    return chosen.mean(), best.mean(), errors[0].mean(), (chosen - best).std(ddof=1) / np.sqrt(5)


# In the last four, a long first step would pass the best alpha.
@pytest.mark.parametrize("seed", sorted({*SEEDS, 425, 658, 1264, 1984}))
def test_a_search_scores_as_well_as_a_long_fine_grid(seed):
    chosen, best, empty, noise = against_a_long_grid(*draw_search(seed))
    assert chosen - best <= max(0.03 * (empty - best), 0.003 * best, noise)


def draw_rare_label(seed):
    """Documents, of which a few share a topic."""
    rng = np.random.default_rng(seed)
    rows, positives = rng.choice([2000, 8000]), rng.choice([2, 5, 10, 40])
    words = (1500 * rng.random((rows, 25)) ** rng.choice([3, 8])).astype(int)
    words[:positives, :3] = rng.integers(1495, 1500, (positives, 3))
    places = np.arange(rows).repeat(25), words.ravel()
    X = sparse.csr_matrix((np.ones(words.size), places), shape=(rows, 1500))
    X = normalize(X.sqrt()) if rng.random() < 0.7 else X
    alpha = 1 / (rows * rng.choice([1, 10, 100]))
    return Model("logistic", alpha), X, np.where(np.arange(rows) < positives, 1.0, -1.0)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fit_on_a_rare_label_reaches_the_optimum(seed):
    model, X, y = draw_rare_label(seed)
    fitted = model.estimator(n_jobs=1).fit(X, y)
    assert fitted.dual_gap_ <= 1e-4 * model.null_objective(y)
    assert model.violation(X, y, fitted.coef_, fitted.intercept_) < 0.3 * model.alpha
