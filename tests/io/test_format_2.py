"""Pipelines in model files. Every later release must open format_2: never write it again."""

import copy
import pickle
from contextlib import suppress
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy.special import softmax
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import MaxAbsScaler

import dsal
from dsal.io.model import _remember, _training_file, _TrainingFile
from dsal.storage.archive import read_archive, write_archive

FOLDER = Path(__file__).with_name("format_2")
ROWS = pd.DataFrame(
    {
        "city": ["Paris", "Zürich", None, "Bern"],
        "code": [1, 2, 3, 4],
        "size": [0.5, None, -1, 0],
        "when": pd.to_datetime(["2024-01-06 07:00", "2024-02-29 23:30", "2024-03-04 00:00", None]),
    }
)


def test_a_dictionary():
    model = dsal.load_model(FOLDER / "dictionary.dsal")
    assert_allclose(
        model.predict(ROWS), [1.89950787695, 1.67231104569, -1.10527696618, 0.0753168009688], 1e-10
    )
    assert model[0].crosses == [("city", "code"), ("size", "when.month")]
    levels = "NA", "Paris", "Zürich", "a=b", "<missing>", "<rare>"
    assert model[0].get_feature_names_out()[:6].tolist() == [f"city={x}" for x in levels]


def test_hashing():
    model = dsal.load_model(FOLDER / "hashed.dsal")
    assert_allclose(
        model.decision_function(ROWS),
        [5.75206858834, 4.44939372353, -9.67015486377, -3.00151480445],
        1e-10,
    )


def test_an_offset():
    model = dsal.load_model(FOLDER / "offset.dsal")
    predictions = model.predict(ROWS, offset=np.log([1, 2, 3, 4]))
    assert_allclose(
        predictions, [5.29973284819, 3.6719425757, 0.797228947131, 4.12781986142], 1e-10
    )
    with pytest.warns(UserWarning, match="fitted with an offset"):
        model.predict(ROWS)


def test_several_classes():
    model = dsal.load_model(FOLDER / "multinomial.dsal")
    wanted = [0.0427758232466, 0.688842323217, 0.268381853537]
    assert_allclose(model.predict_proba([[1, 2]]), [wanted], 1e-10)
    assert_allclose(softmax(model.coef_ @ [1, 2] + model.intercept_), wanted, 1e-10)
    assert model.classes_.tolist() == ["low", "mid", "top"]


@pytest.mark.parametrize(
    "table", [ROWS, ROWS.to_numpy(), ROWS.set_axis(["$array", 1, "\n", "é"], axis=1)]
)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"categorical": "all", "crosses": "pairs", "min_count": 2},
        {"crosses": "pairs", "bins": np.int64(3)},
        {"crosses": "pairs", "bins": 2, "hash_bits": 32},
    ],
)
def test_a_pipeline_comes_back_to_the_bit(settings, table, tmp_path, monkeypatch):
    model = Pipeline([("code", dsal.TableEncoder(**settings)), ("fit", dsal.Lasso(alpha=0.01))])
    model.fit(table, [1, 2, 4, 8])
    _remember(
        model[-1], source := _TrainingFile(None, {}, {"target": ["y"], "codes": [], "marks": {}})
    )
    dsal.save_model(model, tmp_path / "model")
    for name in "load", "loads":
        monkeypatch.delattr(pickle, name)
    loaded = dsal.load_model(tmp_path / "model")
    assert list(loaded.named_steps) == ["code", "fit"] and _training_file(loaded[-1]) == source
    assert loaded.predict(table).tobytes() == model.predict(table).tobytes()
    assert vars(loaded[0]).keys() == vars(model[0]).keys()
    assert loaded[0].get_params() == model[0].get_params() and loaded[0].groups_ == model[0].groups_
    assert loaded[0]._names_of(range(8)) == model[0]._names_of(range(8))
    for new, old in zip(loaded[0].transform(table), model[0].transform(table), strict=True):
        assert_equal((new.indices, new.data), (old.indices, old.data))


def test_other_pipelines_are_refused(tmp_path):
    encoder, lasso = dsal.load_model(FOLDER / "dictionary.dsal")
    for model, error, words in [
        (encoder, TypeError, "in a pipeline after"),
        (make_pipeline(encoder, MaxAbsScaler(), lasso), TypeError, "not a Pipeline"),
        (make_pipeline(dsal.TableEncoder(), lasso), NotFittedError, "not fitted"),
        (make_pipeline(dsal.TableEncoder().fit(ROWS), lasso), ValueError, "Fit the pipeline again"),
    ]:
        with pytest.raises(error, match=words):
            dsal.save_model(model, tmp_path / "model")
    assert not list(tmp_path.iterdir())


def edited(content, place, value):
    content = copy.deepcopy(content)
    reduce(getitem, place[:-1], content["encoder"]["state"])[place[-1]] = value
    return content


@pytest.mark.parametrize(
    ("place", "value", "part"),
    [
        (["columns", 1, 0], "city", "columns"),
        (["hash_bits"], 33, "hash_bits"),
        (["hash_bits"], 8, "levels"),
        (["keys"], np.zeros(3), "keys"),
        (["keys", 1], 0, "keys"),
        (["keys", slice(3)], [2**63 - 2, -(2**63), -2], "keys"),  # whose differences wrap around
        (["keys", -1], 10**6, "keys"),
        (["factors", 0, "view"], "month", "factors"),
        (["factors", 0, "levels"], "abcde", "levels"),
        (["factors", 0, "levels", 0], "Paris", "levels"),
        (["factors", 2, "cuts"], np.array([np.nan]), "bins"),
        (["factors", 2, "cuts", 0], -9, "levels"),
        (["fields", 0, "factors"], [-1], "fields"),
        (["fields", 0, "factors"], [0] * 40, "keys"),
        (["fields", 0, "has_rare"], False, "width"),
    ],
)
def test_an_edited_state_is_refused(place, value, part, tmp_path):
    _, content = read_archive(FOLDER / "dictionary.dsal", "model", 2)
    write_archive(tmp_path / "model", "model", 2, edited(content, place, value))
    with pytest.raises(ValueError, match=f"damaged.*its encoder.* {part} "):
        dsal.load_model(tmp_path / "model")


def places_in(value, place=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(len(value), 4)):
            yield (*place, key)
            yield from places_in(value[key], (*place, key))


@pytest.mark.parametrize("name", ["dictionary", "hashed", "offset"])
def test_whatever_is_edited_a_model_that_loads_can_predict(name, monkeypatch):
    _, content = read_archive(FOLDER / f"{name}.dsal", "model", 2)
    values = [None, True, -1, 2**70, np.nan, "date", [], [0], {}, np.array(1), np.array([1e300])]
    rng, models = np.random.default_rng(0), []
    for place in places_in(content["encoder"]["state"]):
        for choice in rng.permutation(len(values))[:3]:
            archive = 2, edited(content, place, values[choice])
            monkeypatch.setattr("dsal.io.model.read_archive", lambda *_, archive=archive: archive)
            with suppress(ValueError):
                models.append(dsal.load_model("model"))
    assert models
    for model in models:
        X = model[0].transform(ROWS)
        X.check_format()
        assert X.shape == (4, model[1].n_features_in_) and np.isfinite(X.data).all()
