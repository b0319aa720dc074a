"""On ranks, TableEncoder gives the columns that one process gives the whole table."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from mpi_jobs import Job
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import clone
from sklearn.pipeline import make_pipeline

import dsal

job = Job(__file__, ranks=3)


def whole_table():
    rng, rows = np.random.default_rng(0), np.arange(300)
    columns = {
        "city": [f"c{k}" for k in np.sort(rng.geometric(0.1, 300))],
        "size": np.where(rows < 100, np.nan, rng.normal(size=300).round(1)),
        "shop_id": rows % 100,
        "flag": [None if k > 290 else k % 3 == 0 for k in rows],
        "late": ["word" if k == 299 else k % 4 + 0.5 * (k == 150) for k in rows.tolist()],
        "when": pd.to_datetime(rows * 86_400 + (rows == 120) * 3600, unit="s").where(rows < 200),
        "void": None,
    }
    return pd.DataFrame(columns)


def own_rows(comm, ends):
    """Each rank infers its own types, as from a file of its own."""
    rows = whole_table()[ends[comm.rank] : ends[comm.rank + 1]].astype(object)
    return pd.DataFrame(rows.where(rows.notna(), None).to_dict("list"))


def encode(comm, settings, ends):
    encoder = dsal.TableEncoder(comm=comm, **settings)
    X = encoder.fit_transform(own_rows(comm, ends))
    return X, encoder.get_feature_names_out().tolist(), encoder.transform(whole_table())


@pytest.mark.parametrize("ends", [(0, 100, 200, 300), (0, 0, 299, 300)])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"bins": 7, "crosses": "pairs"},
        {"bins": 200, "crosses": "pairs", "min_count": 3, "categorical": ["shop_id"]},
        {"crosses": [("size", "city", "shop_id")], "min_count": 2},
        {"bins": 4, "crosses": "pairs", "hash_bits": 10},
        {"hash_bits": 10},
    ],
)
def test_ranks_agree_with_one_process(settings, ends):
    wanted = (encoder := dsal.TableEncoder(**settings)).fit_transform(whole_table())
    parts, names, wholes = zip(*job.results(encode, settings, ends), strict=True)
    assert all(own == encoder.get_feature_names_out().tolist() for own in names)
    assert abs(sparse.vstack(parts) - wanted).max() < 1e-13
    assert not any((whole != sparse.vstack(parts)).nnz for whole in wholes)


def fail(comm, fault):
    table = pd.DataFrame({"a": ["x", "y"], "b": [1.0, 2.0]})
    encoder = dsal.TableEncoder(comm=comm).fit(table)
    if comm.rank == 1:
        encoder.bins = {"setting": 3, "bad setting": 0}.get(fault)
        tables = {"infinity": table.assign(b=np.inf), "order": table[["b", "a"]], "none": None}
        table = tables.get(fault, table.assign(a=[[], []]) if fault == "lists" else table)
    with pytest.raises(Exception) as caught:
        encoder.fit_transform(table[:0] if fault == "empty" else table)
    return str(caught.value), encoder.get_feature_names_out().tolist()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("setting", "the same bins"),
        ("bad setting", "bins must be"),
        ("infinity", "'b' holds infinity"),
        ("order", "the same columns"),
        ("none", "Expected 2D array"),
        ("lists", "In column 'a'"),
        ("empty", "0 sample"),
    ],
)
def test_an_error_on_one_rank_reaches_all_and_changes_none(fault, message):
    for text, names in job.results(fail, fault):
        assert message in text and names == ["a=x", "a=y", "b"]


def note_ids(comm, hash_bits):
    table = pd.DataFrame({"id": np.arange(20) + 20 * comm.rank})
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        dsal.TableEncoder(hash_bits=hash_bits, comm=comm).fit(table.assign(key=table.id.map(hex)))
    return [str(note.message).partition(" values")[0] for note in notes]


@pytest.mark.parametrize("hash_bits", [None, 8])
def test_ids_are_counted_over_all_ranks(hash_bits):
    notes = ["Column 'id' has 60 distinct", "Column 'key' has 60 distinct"]
    assert job.results(note_ids, hash_bits) == [notes] * 3


def pipeline(comm=None, **settings):
    encoder = dsal.TableEncoder(bins=4, min_count=5, comm=comm)
    return make_pipeline(encoder, dsal.ElasticNet(alpha=0.01, tol=1e-12, **settings))


def fit_and_save(comm, path):
    table = own_rows(comm, (0, 100, 200, 300))
    model = clone(pipeline(comm, solver="mpi")).fit(table, table["shop_id"] / 50)
    if comm.rank == 0:
        dsal.save_model(model, path)
    assert model[0].comm is comm and copy.deepcopy(model)[0].comm is comm
    return model.predict(whole_table()), pickle.dumps(model)


def test_a_pipeline_is_saved_on_one_rank_and_serves_without_mpi(tmp_path):
    table, path = whole_table(), tmp_path / "model.dsal"
    wanted = pipeline().fit(table, table["shop_id"] / 50).predict(table)
    for predictions, pickled in job.results(fit_and_save, path):
        assert_allclose(predictions, wanted, atol=1e-4)
        assert b"mpi4py" not in pickled
        for model in dsal.load_model(path), pickle.loads(pickled):
            assert model.predict(table).tolist() == predictions.tolist()
