"""A file with a wrong type or a missing key anywhere is refused when it is loaded."""

import copy
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dsal
from dsal.distributed import checkpoints
from dsal.io._values import encoded
from dsal.io.model import FORMAT, _remember, _TrainingFile
from dsal.storage.archive import read_archive, write_archive

HERE = Path(__file__).parent
X = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["a", "b"])
Y = (X["a"] > 0).to_numpy(float)
TABLE = {"target": ["y"], "codes": ["a"], "marks": {",": ".", ";": None}, "offset": "o"}
TABLE |= {"sample_weight": "w", "exposure": "e", "places": ["a"], "casts": True}
GONE = object()
VALUES = [GONE, None, True, 3, 0.5, "text", [[]], {}, encoded({1: []}), np.array([["text"]])]
SEARCH = {"alphas": [0.1, 0.01], "cv": 2}
MODELS = {
    "lasso": lambda: dsal.Lasso(0.01, solver=dsal.solvers.ShaDSAL()).fit(X, Y),
    "net": lambda: dsal.ElasticNetCV(**SEARCH).fit(X, Y),
    "glm": lambda: dsal.SparseGLMCV(**SEARCH).fit(X, Y),
    "classes": lambda: dsal.SparseLogisticRegressionCV(**SEARCH).fit(X, np.arange(40) % 3),
}
# The edits that give another valid file, by the last name of the place.
ALSO_VALID = {
    "bounds": (GONE, None),  # files from before it lack it
    "boolean_columns": (GONE,),
    **dict.fromkeys(
        ["training_file", "index_base", "table", "n_alphas", "eps", "scoring"], (None,)
    ),
    **dict.fromkeys(["max_iter", "n_jobs", "epoch_length", "bins", "hash_bits"], (None, 3)),
    **dict.fromkeys(["step", "C"], (3, 0.5)),
    "feature_names_in_": (GONE,),
    "shape": (None, 3),  # of an array of objects, which NumPy reads as that of a vector
    "verbose": (True,),
    "random_state": (None,),
}
# These take so many types that a fit with data has the last word.
OPEN = {"weights", "groups", "alphas", "Cs", "cv", "class_weight", "categorical", "crosses"}


def places_in(value, place=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*place, key)
            yield from places_in(value[key], (*place, key))


def edited(content, place, value):
    content = copy.deepcopy(content)
    owner = reduce(getitem, place[:-1], content)
    if value is GONE:
        del owner[place[-1]]
    else:
        owner[place[-1]] = value
    return content


def wrong_values(content, place):
    """Of another type than what is there. A list may be shorter, and a float whole."""
    old = reduce(getitem, place, content)
    like = {type(old), *([int] if isinstance(old, float) else [])} - {list, dict, np.ndarray}
    values = [x for x in VALUES if type(x) not in like]
    return [x for x in values if x is not GONE or isinstance(place[-1], str)]


@pytest.fixture
def loads(monkeypatch):
    """Whether a reader takes this content. The container has tests of its own."""

    def tried(content, read=dsal.load_model):
        for module in "dsal.io.model", "dsal.distributed.checkpoints":
            monkeypatch.setattr(f"{module}.read_archive", lambda *_, **__: (FORMAT, content))
        try:
            read("file")
        except ValueError as error:
            assert str(error).startswith("file is damaged")
            return False
        return True

    return tried


def saved(model, folder, table=TABLE):
    _remember(model, _TrainingFile(1, {1.0: "+1"}, table))
    dsal.save_model(model, folder / "model")
    return read_archive(folder / "model", "model", FORMAT)[1]


def is_valid(content, place, value):
    if place[0] == "training_file" and "values" in place:  # a mark may be null
        return value in (None, "text") and place[-4:-1] == ("values", 2, "values")
    if place[-1] == "type" and place[-2] == "coef_":  # it is there for other readers
        return True
    if place[-2:] == ("results", "intercept_") and type(value) in (int, float):  # one for all
        return True
    if place[:3] == ("training_file", "spellings", "keys") and len(place) == 4:
        return value == "text"
    if place == ("training_file", "spellings", "keys"):  # a dict serves as the list of its keys
        return value is VALUES[-2]
    is_open = value is not GONE and bool(OPEN.intersection(place))
    return is_open or any(value is x for x in ALSO_VALID.get(place[-1], ()))


def accepted_edits(content, places, loads):
    return [
        (place, value)
        for place in places
        for value in wrong_values(content, place)
        if loads(edited(content, place, value)) and not is_valid(content, place, value)
    ]


@pytest.mark.parametrize("name", MODELS)
def test_every_place_of_a_model_is_checked(name, tmp_path, loads):
    content = saved(MODELS[name](), tmp_path)
    assert loads(content)
    places = [x for x in places_in(content) if name == "lasso" or x[0] in ("settings", "results")]
    found = accepted_edits(content, places, loads)
    assert not found, "\n".join(map(str, found))


def test_every_setting_of_an_encoder_is_checked(loads):
    _, content = read_archive(HERE / "format_2" / "offset.dsal", "model", FORMAT)
    places = [x for x in places_in(content) if x[0] == "encoder" and "state" not in x[1:-1]]
    places = [x for x in places if x[1:2] != ("state",) or len(x) == 2]
    found = accepted_edits(content, places, loads)
    assert [x for x in found if x != (("encoder",), None) and x[0][-1] != "comm"] == []


def test_a_table_model_with_any_edit_is_refused_or_predicts(loads):
    _, content = read_archive(HERE / "format_3" / "table.dsal", "model", FORMAT)
    rows = pd.DataFrame({"day": pd.to_datetime(["2025-01-03"]), "size": 3, "city": "Bern"})
    places = [
        x for x in places_in(content) if x[0] == "encoder" and not (type(x[-1]) is int and x[-1])
    ]
    edits = [(place, value) for place in places for value in wrong_values(content, place)]
    accepted = [edit for edit in edits if loads(edited(content, *edit))]
    assert len(accepted) < len(edits) / 8
    for edit in accepted:
        assert loads(edited(content, *edit))
        assert np.isfinite(dsal.load_model("file").predict(rows)).all(), edit


@pytest.mark.parametrize("key", TABLE)
def test_only_some_keys_of_the_table_may_be_absent(key, tmp_path, loads):
    table = {name: x for name, x in TABLE.items() if name != key}
    content = saved(dsal.Lasso().fit(X, Y), tmp_path, table)
    assert loads(content) == (key not in ("target", "codes", "marks"))


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        (("settings", "loss"), GONE, "setting loss is missing"),
        (("settings", "loss"), "poison", "loss must be"),
        (("settings", "cv"), 0.5, "settings.cv is not valid"),
        (("results", "history_", "values", 0), np.empty(0), "history_ is not valid"),
        (("training_file", "table", "values", 0), ["y", "z"], "target does not agree"),
    ],
)
def test_the_error_names_the_place(place, value, words, tmp_path):
    content = saved(MODELS["glm"](), tmp_path)
    write_archive(tmp_path / "model", "model", FORMAT, edited(content, place, value))
    with pytest.raises(ValueError, match=f"damaged.*{words}"):
        dsal.load_model(tmp_path / "model")


@pytest.mark.parametrize(("name", "value"), [("alpha", "big"), ("n_iter_", None)])
def test_a_model_that_would_not_load_is_not_saved(name, value, tmp_path):
    setattr(model := dsal.Lasso().fit(X, Y), name, value)
    with pytest.raises(ValueError, match=f"cannot be saved.*{name}"):
        dsal.save_model(model, tmp_path / "model")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["format_1/unfinished", "format_3/search"])
def test_every_place_of_a_checkpoint_is_checked(loads, name):
    _, content = read_archive(HERE / f"{name}.checkpoint", "checkpoint", checkpoints.FORMAT)
    del content["points"][2:]
    assert loads(content, checkpoints._read)
    for place in places_in(content):
        for value in wrong_values(content, place):
            is_fine = value is GONE and place[-1] in ("signature", "finished")
            assert loads(edited(content, place, value), checkpoints._read) == is_fine, (
                place,
                value,
            )
