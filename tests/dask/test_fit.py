"""Fits on three workers that are threads of this process, against fits in one process."""

import inspect
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpydoc.docscrape import NumpyDocString
from scipy import sparse
from sklearn import model_selection as sk
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import dsal

dd = pytest.importorskip("dask.dataframe", exc_type=ImportError)
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

ROWS, MIXED = 600, [0, 1, 2, 1, 0, 2]
rng = np.random.default_rng(0)
X = rng.normal(size=(ROWS, 8)) * (rng.random((ROWS, 8)) < 0.5)
y = X[:, 0] * np.linspace(0, 3, ROWS) - X[:, 1] + rng.normal(size=ROWS)
weights, groups = rng.random(ROWS) + 0.5, rng.integers(12, size=ROWS)
table = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "code": np.sort(groups)})
table.index += 1000


@pytest.fixture(scope="module")
def client(cluster_of):
    with (
        cluster_of(3, processes=False, protocol="inproc://") as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def lasso():
    return dsal.Lasso(0.01, tol=1e-10)


def assert_same(model, local):
    np.testing.assert_allclose(model.coef_, local.coef_, atol=1e-4)
    np.testing.assert_allclose(model.intercept_, local.intercept_, atol=1e-4)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_array, pd.DataFrame])
def test_partitions_stay_where_they_are_and_give_the_local_model(client, place, form):
    rows = place(client, form(X), MIXED, [0, 100, 100, 250, 300, 480, 600])
    futures = distributed.futures_of(rows)
    before = dict(client.who_has(futures))
    given = lasso()
    model = dsal.dask.fit(given, rows, da.from_array(y, 77), sample_weight=weights)
    assert_same(model, lasso().fit(X, y, weights))
    assert model.dual_gap_ < 1e-9 and model.communication_["rounds"] > 0
    assert dict(client.who_has(futures)) == before
    assert model.get_params() == given.get_params() == lasso().get_params()
    assert not hasattr(given, "coef_")


@pytest.mark.parametrize("homes", [[1, 1], [2, 0]])
def test_workers_without_partitions_stay_out(client, place, homes):
    assert_same(dsal.dask.fit(lasso(), place(client, X, homes), y), lasso().fit(X, y))


def test_long_sparse_sums_travel_without_their_zeros(client, place):
    wide = sparse.hstack(
        [X, sparse.random(ROWS, 40_000, 1e-3, random_state=np.random.default_rng(1))], "csr"
    )
    model = dsal.dask.fit(lasso(), place(client, wide, [0, 1, 2]), y)
    assert_same(model, lasso().fit(wide, y))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_chunks_of_columns(client, form):
    rows = da.from_array(X, (200, 3)).map_blocks(form)
    assert_same(dsal.dask.fit(lasso(), rows, y), lasso().fit(X, y))


def test_unknown_chunks_and_several_targets(client):
    rows, both, kept = da.from_array(X, 130), np.column_stack([y, X[:, 2]]), X[:, 3] >= 0
    targets = dd.from_pandas(pd.DataFrame(both[kept]), 2)
    model = dsal.dask.fit(lasso(), rows[rows[:, 3] >= 0], targets)
    assert_same(model, lasso().fit(X[kept], both[kept]))


def test_a_shuffle_keeps_rows_with_their_targets(client):
    frame = dd.from_pandas(table.assign(y=y), 5).shuffle("code", ignore_index=True)
    model = dsal.dask.fit(lasso(), frame[["a", "b"]], frame["y"])
    assert_same(model, lasso().fit(X[:, :2], y))


def test_parquet_files_whose_partitions_dask_merges(client, tmp_path):
    dd.from_pandas(table.assign(y=y, note="text"), 12).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    model = dsal.dask.fit(lasso(), frame[["a", "b"]], frame["y"])
    assert_same(model, lasso().fit(X[:, :2], y))
    found = dsal.dask.predict(model, frame[["a", "b"]]).compute()
    np.testing.assert_allclose(found, model.predict(table[["a", "b"]]))


def test_columns_by_name_in_a_fit_and_a_prediction(client, place):
    counts, offset = np.floor(np.abs(y)), np.log(weights)
    frame = place(client, table.assign(n=counts, exposure=offset), MIXED)
    glm = dsal.SparseGLM(loss="poisson", alpha=0.01, tol=1e-12)
    model = dsal.dask.fit(glm, frame, "n", offset="exposure")
    assert_same(model, glm.fit(table, counts, offset=offset))
    found = dsal.dask.predict(model, frame.drop(columns="n"), offset="exposure").compute()
    np.testing.assert_allclose(found, model.predict(table, offset=offset))


SPLITS = [(np.arange(300), np.arange(300, 420)), (np.arange(100, 700) % 450, np.arange(450, 600))]
CVS = [
    3,
    sk.TimeSeriesSplit(3),
    sk.KFold(3, shuffle=True, random_state=0),
    sk.GroupKFold(3),
    sk.PredefinedSplit(np.arange(ROWS) // 250),
    SPLITS,
]


@pytest.mark.parametrize("homes", [MIXED, [2, 2, 0, 1]])
@pytest.mark.parametrize("cv", CVS, ids=lambda cv: type(cv).__name__)
def test_folds_follow_the_order_of_the_collection(client, place, cv, homes):
    search = dsal.LassoCV(alphas=[0.1, 0.01], cv=cv, tol=1e-10)
    params = {"groups": groups} if isinstance(cv, sk.GroupKFold) else {}
    model = dsal.dask.fit(search, place(client, X, homes), y, **params)
    np.testing.assert_allclose(model.mse_path_, search.fit(X, y, **params).mse_path_, rtol=3e-3)
    assert model.cv is cv


def test_stratified_folds_and_a_generator_of_splits(client, place):
    labels = np.where(y > 1, "yes", "no")
    rows = place(client, table.assign(label=labels), MIXED)
    search = dsal.SparseLogisticRegressionCV(alphas=[0.05, 0.01], cv=3, scoring="neg_log_loss")
    local = search.fit(table, labels).scores_
    for cv in 3, sk.StratifiedKFold(3).split(X, labels):
        model = dsal.dask.fit(search.set_params(cv=cv), rows, "label")
        np.testing.assert_allclose(model.scores_, local, rtol=5e-3)


def test_a_table_model_saves_and_refits(client, place, tmp_path):
    model = dsal.dask.fit(
        dsal.TableClassifier(crosses=None), place(client, table, [0, 1, 2]), y > 0
    )
    dsal.save_model(model, tmp_path / "model.dsal")
    found = dsal.load_model(tmp_path / "model.dsal").predict_proba(table)
    np.testing.assert_allclose(found, model.fit(table, y > 0).predict_proba(table), atol=0.05)


def test_a_pipeline_unites_the_categories_of_partitions(client, place):
    frame = place(client, table, MIXED).astype({"code": "category"})
    pipeline = make_pipeline(dsal.TableEncoder(), lasso())
    model = dsal.dask.fit(pipeline, frame, y, lasso__sample_weight=weights)
    local = table.astype({"code": "category"})
    pipeline.fit(local, y, lasso__sample_weight=weights)
    assert list(model[0].get_feature_names_out()) == list(pipeline[0].get_feature_names_out())
    found = dsal.dask.predict(model, frame).compute()
    np.testing.assert_allclose(found, pipeline.predict(local), atol=1e-4)
    assert model[0].comm is None


def test_a_warning_reaches_the_caller_once(client, place):
    with pytest.warns(ConvergenceWarning) as caught:
        dsal.dask.fit(dsal.Lasso(1e-4, tol=0, max_iter=1), place(client, X, MIXED), y)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_fit_inside_a_task_leaves_its_thread_to_the_ranks(client):
    def task():
        return dsal.dask.fit(dsal.Lasso(0.01, tol=1e-12), da.from_array(X, 50), y)

    assert_same(client.submit(task).result(), lasso().fit(X, y))


@pytest.mark.parametrize(
    ("estimator", "target", "error", "cause"),
    [
        (lasso(), y[1:], ValueError, "y has 599 rows where X has 600"),
        (lasso(), da.from_array(y[1:], 100), ValueError, "y has 599 rows"),
        (lasso(), pd.Series(y, table.index[::-1]), ValueError, "y has another index"),
        (lasso(), "price", ValueError, "'price' is not the name of a column"),
        (lasso(), None, ValueError, "requires y"),
        (dsal.Lasso(-1), y, ValueError, "alpha"),
        (dsal.Lasso(solver="dis-dsal"), y, ValueError, "not 'dis-dsal'"),
        (dsal.LassoCV(cv=[([0], [600])]), y, ValueError, "indices of the 600 rows"),
        (make_pipeline(StandardScaler(), lasso()), y, TypeError, "StandardScaler"),
        (StandardScaler(), y, TypeError, "estimators of dsal"),
    ],
)
def test_refusals(client, place, estimator, target, error, cause):
    with pytest.raises(error, match=cause):
        dsal.dask.fit(estimator, place(client, table, [0, 1]), target)


def test_x_must_be_a_collection_with_rows(client):
    with pytest.raises(TypeError, match="X must be a Dask frame"):
        dsal.dask.fit(lasso(), X, y)
    with pytest.raises(ValueError, match="X has no rows"):
        dsal.dask.fit(lasso(), da.from_array(X[:0]), y[:0])


def test_dask_is_imported_late_and_needs_a_client_but_no_mpi():
    script = """
import doctest, sys
sys.modules["mpi4py"] = None
import dsal
dsal.Lasso
assert "dask" not in sys.modules
import dask.array as da
try:
    dsal.dask.fit(dsal.Lasso(), da.ones((4, 2)), da.ones(4))
except RuntimeError as error:
    print(error)
for module in dsal.dask.fitting, dsal.dask.prediction:
    failed, tried = doctest.testmod(module)
    assert tried and not failed
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "needs a Dask client" in done.stdout


@pytest.mark.parametrize("name", ["fit", "predict"])
def test_exactly_the_arguments_are_documented(name):
    function = getattr(dsal.dask, name)
    listed = NumpyDocString(inspect.cleandoc(function.__doc__))["Parameters"]
    assert [entry.name.lstrip("*") for entry in listed] == list(
        inspect.signature(function).parameters
    )
