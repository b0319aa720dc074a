"""Columns of prose."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from mpi_jobs import Job
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.pipeline import make_pipeline
from table_reference import explicit_gap

import dsal
from dsal.solvers.auto import sampled_epochs

job = Job(__file__, ranks=2)


def reviews(rows=1200, seed=0):
    rng = np.random.default_rng(seed)
    words = np.array([f"word{k}" for k in range(60)] + ["Отлично", "खराब"])
    texts = pd.Series([" ".join(rng.choice(words, rng.integers(4, 12))) for _ in range(rows)])
    table = pd.DataFrame(
        {"age": rng.integers(18, 80, rows), "review": texts, "x": rng.random(rows)}
    )
    y = 2.0 * texts.str.contains("Отлично") - texts.str.contains("खराब") + (table.age > 50)
    table.loc[::50, "review"] = None
    return table, (y + rng.normal(0, 0.2, rows)).to_numpy()


TABLE, Y = reviews()


def test_the_counts_are_those_of_scikit_learn_at_another_norm():
    encoder = dsal.TableEncoder(text=["review"])
    X = encoder.fit_transform(TABLE)[:, : len(encoder.groups_[0])].toarray()
    peer = TfidfVectorizer(use_idf=False, token_pattern=r"\S+")
    wanted = peer.fit_transform(TABLE.review.fillna("")).toarray()
    assert_allclose(X, wanted / np.sqrt(np.mean(wanted[wanted > 0] ** 2)))
    names = [f"review:{word}" for word in peer.get_feature_names_out()]
    assert encoder.get_feature_names_out().tolist() == [*names, "age", "x"]
    for table in pa.table(TABLE), pl.from_pandas(TABLE), TABLE.astype({"review": "category"}):
        assert (clone(encoder).fit_transform(table) != encoder.transform(TABLE)).nnz == 0


@pytest.mark.parametrize("columns", [["review"], ["age", "review"], list(TABLE)])
def test_prose_is_found_certified_read_and_saved(columns, tmp_path):
    table, (new, wanted) = TABLE[columns], reviews(seed=1)
    dsal.save_model(dsal.TableRegressor().fit(table, Y), tmp_path / "model")
    model = dsal.load_model(tmp_path / "model")
    assert model.score(new, wanted) > (0.8 if "age" in columns else 0.55)
    gap = explicit_gap(model.to_pipeline(), "squared", table, Y)
    assert gap == pytest.approx(model.dual_gap_, abs=1e-8) and model._converged
    words = model.effects().query("field == 'review'")
    assert words.level.tolist()[:2] == ["отлично", "खराब"]
    assert words.rows.iloc[0] == table.review.str.contains("Отлично").sum()
    new.loc[:5, "review"] = ["unheard of", "", None, "ОТЛИЧНО!", "?", "खराब, खराब"]
    assert_allclose(model.explain(new).sum(axis=1), found := model.predict(new))
    assert_allclose(model.to_pipeline().predict(new), found)
    assert_allclose([model.predict(row)[0] for row in new[:9].to_dict("records")], found[:9])


def test_a_working_set_too_large_to_form(monkeypatch):
    monkeypatch.setattr(sampled_epochs, "LEAST_ENTRIES", 0)
    monkeypatch.setattr(sampled_epochs, "ENTRIES_FOR_A_ROW", 2)
    model = dsal.TableClassifier(alpha=0.002).fit(TABLE, Y > 0.8)
    assert explicit_gap(model.to_pipeline(), "logistic", TABLE, Y > 0.8) < 1e-4


def test_names_ids_and_declared_categories_are_no_prose():
    table = TABLE.assign(city=["New York City", "Rio de Janeiro"] * 600)
    table["key"] = [f"a{k}-b-c-d" for k in range(1200)]
    model = dsal.TableRegressor(alpha=1.0, categorical=["review"]).fit(table, Y)
    assert not any(":" in name for name in model.to_pipeline()[0].get_feature_names_out())
    with pytest.warns(UserWarning, match="If it is prose, name it in text"):
        dsal.TableEncoder().fit(TABLE)


def test_a_pipeline_with_words_is_saved(tmp_path):
    model = make_pipeline(dsal.TableEncoder(text=["review"], bins=4), dsal.Lasso(0.01))
    dsal.save_model(model.fit(TABLE, Y), tmp_path / "model")
    assert_allclose(dsal.load_model(tmp_path / "model").predict(TABLE), model.predict(TABLE))
    with pytest.raises(ValueError, match="hash_bits"):
        dsal.TableEncoder(text=["review"], hash_bits=10).fit(TABLE)


def fit_rows(comm, split):
    own = slice(None) if comm is None else (slice(split), slice(split, None))[comm.rank]
    model = dsal.TableRegressor(alpha=0.01, tol=1e-10, solver="mpi" if comm else "auto")
    return model.fit(TABLE[own], Y[own]).predict(TABLE)


@pytest.mark.parametrize("split", [0, 500])
def test_ranks_give_the_model_of_one_process(split):
    assert_allclose(job.results(fit_rows, split), [fit_rows(None, 0)] * 2, atol=1e-4)
