"""The estimators as members of scikit-learn."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from reference import make_data
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler
from sklearn.utils import estimator_checks

import dsal

PLAIN = [dsal.Lasso(0.01), dsal.ElasticNet(0.01), dsal.GroupLasso(1, 0.01)]
CROSS_VALIDATED = (
    dsal.LassoCV,
    dsal.ElasticNetCV,
    dsal.GroupLassoCV,
    dsal.SparseLogisticRegressionCV,
)
ESTIMATORS = [
    *PLAIN,
    dsal.SparseLogisticRegression(),
    *(kind(n_alphas=2, eps=0.02, cv=2) for kind in CROSS_VALIDATED),  # few solves, to save time
]
COUPLED = [
    dsal.MultiTaskLasso(0.01),
    dsal.MultiTaskElasticNet(0.01),
    dsal.MultiTaskLassoCV(n_alphas=2, eps=0.02, cv=2),
    dsal.MultiTaskElasticNetCV(n_alphas=2, eps=0.02, cv=2),
    dsal.SparseLogisticRegression(multi_class="multinomial"),
    dsal.SparseLogisticRegressionCV(multi_class="grouped", n_alphas=2, eps=0.02, cv=2),
]

each_estimator = pytest.mark.parametrize(
    "model", ESTIMATORS, ids=lambda model: type(model).__name__
)


def data_for(model):
    return make_data(loss="logistic" if is_classifier(model) else "squared")


def test_every_check_of_scikit_learn_passes_and_none_is_skipped():
    """In its own process, since one check runs only if SciPy is imported with this variable."""
    code = """
import pickle, sys, warnings
from sklearn.utils.estimator_checks import check_estimator
warnings.filterwarnings("ignore", "The best alpha.*is the smallest of the grid", UserWarning)
for model in pickle.load(sys.stdin.buffer):
    results = check_estimator(model, on_fail=None)
    assert len(results) > 50
    for result in results:
        if result["status"] != "passed":
            print(model, result["check_name"], result["exception"])
"""
    done = subprocess.run(
        [sys.executable, "-c", code],
        input=pickle.dumps(ESTIMATORS + COUPLED),
        capture_output=True,
        env=os.environ | {"SCIPY_ARRAY_API": "1"},
    )
    assert (done.stdout.decode(), done.stderr.decode(), done.returncode) == ("", "", 0)


@each_estimator
def test_names_of_columns_are_kept_and_checked(model):
    estimator_checks.check_dataframe_column_names_consistency(type(model).__name__, model)
    X, y = data_for(model)
    model = clone(model).fit(pd.DataFrame(X.toarray()).add_prefix("x"), y)
    assert model.feature_names_in_[3] == "x3"
    assert not hasattr(model.fit(X, y), "feature_names_in_")


@each_estimator
def test_pipeline_grid_search_selection_and_pickle(model):
    X, y = data_for(model)
    model = clone(model).set_params(eps=0.2) if hasattr(model, "eps") else model  # few rows
    pipeline = make_pipeline(MaxAbsScaler(), SelectFromModel(model, threshold=1e-9), model)
    name = pipeline.steps[-1][0]
    search = GridSearchCV(pipeline, {f"{name}__standardize": [True, False]}, cv=2).fit(X, y)
    selector = search.best_estimator_[1]
    assert selector.get_support().tolist() == (np.ravel(selector.estimator_.coef_) != 0).tolist()
    assert search.score(X, y) > 0.7
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))


@each_estimator
def test_history_is_a_table_that_ends_at_the_model(model):
    model = clone(model).fit(*data_for(model))
    history = pd.DataFrame(model.history_)
    last = history.iloc[-1]
    assert (last.dual_gap, last.n_nonzero) == (model.dual_gap_, np.count_nonzero(model.coef_))
    assert history.seconds.is_monotonic_increasing and history.n_active.is_monotonic_decreasing
    assert last.objective < history.objective[0]


def test_a_solver_object_takes_part_in_a_grid_search():
    X, y = make_data()
    model = dsal.Lasso(0.05, solver=dsal.solvers.ShaDSAL())
    search = GridSearchCV(model, {"solver__epoch_length": [500, 1000]}, cv=2).fit(X, y)
    assert search.best_estimator_.solver.epoch_length in (500, 1000)
    assert model.solver.epoch_length is None


def test_groups_of_rows_can_be_routed_to_the_splitter():
    X, y = make_data()
    with config_context(enable_metadata_routing=True):
        model = dsal.LassoCV(n_alphas=3, cv=GroupKFold(2)).set_fit_request(groups=True)
        scores = cross_validate(model, X, y, cv=2, params={"groups": np.arange(200) % 5})
    assert scores["test_score"].min() > 0.75
