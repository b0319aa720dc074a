import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError

import dsal

dd = pytest.importorskip("dask.dataframe", exc_type=ImportError)
da = pytest.importorskip("dask.array")

rng = np.random.default_rng(0)
X, offset = rng.normal(size=(90, 3)), rng.normal(size=90)
table = pd.DataFrame(X, np.arange(90) * 2, list("abc"))
labels = np.array(["low", "mid", "top"])[np.digitize(X[:, 0], [-0.5, 0.5])]
CASES = [
    (dsal.Lasso, X[:, 0], "predict"),
    (dsal.Lasso, X[:, :1], "predict"),
    (dsal.Lasso, X[:, :2], "predict"),
    (dsal.SparseLogisticRegression, X[:, 0] > 0, "predict"),
    (dsal.SparseLogisticRegression, X[:, 0] > 0, "decision_function"),
    (dsal.SparseLogisticRegression, labels, "predict"),
    (dsal.SparseLogisticRegression, labels, "decision_function"),
    (dsal.TableClassifier, labels, "predict_proba"),
    (dsal.TableRegressor, X[:, 0], "predict"),
]


@pytest.mark.parametrize(("kind", "y", "method"), CASES)
def test_a_frame_keeps_its_index_and_its_meta_is_true(kind, y, method):
    model, frame = kind(alpha=0.01).fit(table, y), dd.from_pandas(table, 3)
    lazy = dsal.dask.predict(
        model, frame.map_partitions(lambda part: part.loc[70:]), method
    )  # one partition is empty
    dd.assert_eq(lazy, lazy.compute())
    assert lazy.compute().index.equals(table.index[35:])
    expected = getattr(model, method)(table[35:])
    da.assert_eq(lazy.compute().to_numpy(expected.dtype), expected)


@pytest.mark.parametrize(("kind", "y", "method"), CASES[:7])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_an_array_gives_an_array(kind, y, method, form):
    model = kind(alpha=0.01).fit(X, y)
    lazy = dsal.dask.predict(model, da.from_array(X, (40, 2)).map_blocks(form), method)
    da.assert_eq(lazy, getattr(model, method)(X))


@pytest.mark.parametrize("rows", [da.from_array(X, 30), dd.from_pandas(table, 3).values, table])
@pytest.mark.parametrize(
    "given",
    [
        offset,
        da.from_array(offset, 30),
        da.from_array(offset, 17),
        dd.from_pandas(pd.Series(offset, table.index), 3),
        dd.from_pandas(pd.Series(offset, table.index), 4),
    ],
)
def test_an_offset_is_cut_to_match(rows, given):
    local = table if rows is table else X
    model = dsal.SparseGLM(loss="poisson", alpha=0.01).fit(local, np.abs(X[:, 0]))
    rows = dd.from_pandas(table, 3) if rows is table else rows
    found = dsal.dask.predict(model, rows, offset=given).compute()
    np.testing.assert_allclose(found, model.predict(local, offset=offset))


def test_nothing_is_computed_until_asked():
    def refuse(block):
        raise OSError("read too soon")

    rows = da.from_array(X, 30).map_blocks(refuse, meta=X[:0])
    lazy = dsal.dask.predict(dsal.Lasso().fit(X, offset), rows)
    with pytest.raises(OSError, match="read too soon"):
        lazy.compute()


def test_refusals():
    rows, model = da.from_array(X, 30), dsal.SparseGLM(loss="poisson").fit(X, np.abs(offset))
    with pytest.raises(NotFittedError):
        dsal.dask.predict(dsal.Lasso(), rows)
    with pytest.raises(ValueError, match="predict_proba"):
        dsal.dask.predict(model, rows, "predict_proba")
    with pytest.raises(ValueError, match="offset has 89 rows"):
        dsal.dask.predict(model, rows, offset=offset[1:])
