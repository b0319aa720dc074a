"""The warning that a generated grid ended too soon."""

import warnings

import numpy as np
import pytest
from mpi_jobs import Job
from reference import make_data, on_two_scales
from sklearn.base import clone, is_classifier
from sklearn.model_selection import KFold

from dsal import ElasticNetCV, LassoCV
from dsal import SparseLogisticRegressionCV as LogisticCV

pytestmark = pytest.mark.filterwarnings("error")
job = Job(__file__, ranks=3)

X, Y = make_data()
SIGNS = make_data(loss="logistic")[1]
EDGE = 'smallest of the grid.*alphas="auto"'


@pytest.mark.parametrize(
    "model",
    [
        LassoCV(),
        LassoCV(alphas=5, rule="1se"),
        ElasticNetCV(l1_ratio=[0.9, 1], n_alphas=5),
        LogisticCV(n_alphas=3),
        LogisticCV(Cs=3),
    ],
    ids=repr,
)
def test_a_generated_grid_warns_if_its_last_alpha_is_best(model):
    X, y = on_two_scales(1e-3)
    with pytest.warns(UserWarning, match=EDGE) as caught:
        clone(model).fit(X, y > 0 if is_classifier(model) else y)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("model", "y", "best"),
    [
        (LassoCV(alphas=[1, 0.1]), Y, 1),
        (LogisticCV(Cs=[0.01, 0.1]), SIGNS, 1),
        (LassoCV(n_alphas=3, eps=1e-4), Y, 1),
        (LassoCV(n_alphas=1), Y, 0),
        (LassoCV(n_alphas=3), np.ones(200), 0),
        (LogisticCV(n_alphas=3, scoring=lambda *_: 1.0), SIGNS, 0),
    ],
    ids=["list", "list of Cs", "inside", "one alpha", "constant y", "ties"],
)
def test_other_grids_do_not_warn(model, y, best):
    model = clone(model).fit(X, y)
    errors = -model.scores_ if is_classifier(model) else model.mse_path_
    assert errors.mean(axis=1).argmin() == best


def test_a_curve_that_has_flattened_does_not_warn():
    X, y = on_two_scales(1.0)
    model = LassoCV(n_alphas=40, eps=1e-6, cv=KFold(2), tol=1e-12)
    X, y = np.vstack([X, X]), np.append(y, y)  # each fold is tested on its training rows
    assert model.fit(X, y).alpha_ == model.alphas_[-1]


def warnings_of_a_short_grid(comm):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = slice(comm.rank, None, comm.size)
        LassoCV(n_alphas=2, eps=0.1, cv=2, solver="mpi").fit(X[rows], Y[rows])
    return [str(warning.message) for warning in caught]


def test_every_rank_warns_at_the_edge():
    first, *others = job.results(warnings_of_a_short_grid)
    assert len(first) == 1 and 'alphas="auto"' in first[0] and others == [first, first]
