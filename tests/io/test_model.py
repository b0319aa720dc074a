"""A model that was saved and loaded is the same model."""

import copy
import datetime
import enum
import json
import zipfile
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

import dsal
from dsal.estimators.solver_names import SOLVERS
from dsal.io._values import SPLITTERS
from dsal.io.model import FORMAT, _remember, _training_file, _TrainingFile
from dsal.storage.archive import read_archive, write_archive

X = np.random.default_rng(0).normal(size=(60, 6))
Y = X @ [3, -2, 0, 0, 1, 0] + np.random.default_rng(1).normal(size=60)
TWO, THREE = (Y > 0).astype(int), np.digitize(Y, [-2, 2])
ESTIMATORS = [name for name in dsal.__all__ if hasattr(getattr(dsal, name), "predict")]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("models") / "model.dsal"


def reloaded(model, path):
    dsal.save_model(model, path)
    return dsal.load_model(path)


def assert_same(new, old):
    """Equal in type, and to the bit."""
    if isinstance(old, np.generic) and not isinstance(new, np.generic):
        old = old.item()
    assert type(new) is type(old)
    if isinstance(old, np.ndarray):
        assert (new.dtype, new.shape) == (old.dtype, old.shape)
        if old.dtype == object:
            assert_same(new.tolist(), old.tolist())
        else:
            assert new.tobytes() == old.tobytes()
    elif isinstance(old, list | tuple):
        for pair in zip(new, old, strict=True):
            assert_same(*pair)
    elif isinstance(old, dict):
        assert new.keys() == old.keys()
        assert_same([new[key] for key in old], list(old.values()))
    elif isinstance(old, BaseEstimator):
        assert_same(*({k: v for k, v in vars(m).items() if k[0] != "_"} for m in (new, old)))
    else:
        assert repr(new) == repr(old)


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_comes_back_whole(name, several, path):
    model = getattr(dsal, name)(**({"n_alphas": 3, "cv": 2} if name.endswith("CV") else {}))
    frame = pd.DataFrame(X, columns=["1", "007", "näme", "a b", "$array", "nan"])
    if is_classifier(model):
        y = THREE if several else TWO
    elif name.startswith("MultiTask"):
        y = np.column_stack([Y, -Y] if several else [Y])
    elif name.startswith(("SparseGLM", "Table")):
        y = THREE if several else TWO
    else:
        y = np.column_stack([Y, -Y]) if several and not name.endswith("CV") else Y
    loaded = reloaded(model.fit(frame, y), path)
    assert_same(loaded, model)
    assert_same(loaded.predict(frame), model.predict(frame))
    assert_same(clone(loaded).fit(frame, y).coef_, model.coef_)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(arrays(np.float64, array_shapes(max_dims=2), elements=st.floats(), fill=st.just(0.0)))
def test_coefficients_keep_their_bits(path, coef):
    model = dsal.Lasso().fit(X, Y)
    model.coef_ = np.asfortranarray(coef)
    assert_same(reloaded(model, path).coef_, coef)


def test_the_size_follows_the_non_zeros(path):
    model = dsal.Lasso().fit(X, Y)
    model.coef_ = np.zeros(20_000_000)
    model.coef_[[5, 19_999_999]] = 1.5, -0.0
    assert np.signbit(reloaded(model, path).coef_[-1]) and path.stat().st_size < 4000


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["1", "1.0"]),
        np.array(["007", "nan"], object),
        np.array(["", "é\n"], object),
        np.array([b"\xff", b"a"]),
        np.array([b"\xff", b"a"], object),
        np.array([False, True]),
        np.array([2**63, 2**63 + 1], np.uint64),
        np.array([0.1, 0.2], np.float32),
        np.array([10**30, 10**30 + 1], object),
        np.array(["2020-01-01", "2021-01-01"], "datetime64[ns]"),
        np.array([datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)]),
        np.array(
            [datetime.datetime(2020, 1, 1, hour, tzinfo=datetime.timezone.utc) for hour in (1, 2)]
        ),
        np.array([Decimal("0.10"), Decimal("0.2")]),
        np.array([Fraction(1, 3), Fraction(1, 2)]),
        np.array([UUID(int=1), UUID(int=2)]),
    ],
    ids=lambda labels: f"{labels.dtype}-{type(labels[0]).__name__}",
)
def test_labels_keep_their_type(labels, path):
    model = dsal.SparseLogisticRegression().fit(X, labels[TWO])
    model.class_weight = {labels[0]: 1, labels[1]: 2.5}
    loaded = reloaded(model, path)
    assert_same(loaded.predict(X), model.predict(X))
    assert loaded.class_weight == model.class_weight


@pytest.mark.parametrize(
    "changes",
    [
        {"groups": [[0, 5], [1, 2], [3, 4]], "weights": np.array([0, 1, 2.5], np.float32)},
        {"groups": np.array_split(np.arange(6), 4), "weights": (1, 2, 3, 4)},
        {"groups": (range(0, 6, 2), range(1, 6, 2)), "alpha": np.float32(0.1)},
        {"class_weight": {1: 2, "1": 3, 1.5: 4, None: 5}, "C": np.inf},
        *({"solver": kind()} for kind in SOLVERS.values()),
        {"solver": dsal.solvers.ShaDSAL(step=0.1, epoch_length=7)},
    ],
    ids=lambda changes: "-".join(changes),
)
def test_settings_come_back(changes, path):
    model = dsal.SparseLogisticRegression().fit(X, TWO).set_params(**changes)
    assert_same(reloaded(model, path), model)


def test_many_groups_are_a_few_members(path):
    model = dsal.GroupLasso().fit(X, Y).set_params(groups=list(np.arange(20_000).reshape(-1, 2)))
    assert_same(reloaded(model, path).groups, model.groups)
    with zipfile.ZipFile(path) as archive:
        assert len(archive.namelist()) < 20


def test_a_series_comes_back_as_an_array_and_a_generator_in_its_state(path):
    model = dsal.Lasso(weights=pd.Series(np.arange(6.0)), random_state=np.random.RandomState(3))
    loaded = reloaded(model.fit(X, Y), path)
    assert_same(loaded.weights, np.arange(6.0))
    assert loaded.random_state.normal() == model.random_state.normal()


def test_what_cannot_be_stored_is_named_on_both_sides(path):
    model = dsal.Lasso(0.1).fit(X, Y)
    model.set_params(weights=iter([1]), solver=dsal.distributed.AutoMPI(comm=object()))
    with pytest.warns(UserWarning, match="without solver.comm and weights"):
        dsal.save_model(model, path)
    with pytest.warns(UserWarning, match="without solver.comm and weights"):
        loaded = dsal.load_model(path)
    assert loaded.weights is None and loaded.solver.comm is None
    assert_same(loaded.predict(X), model.predict(X))


def test_a_model_that_cannot_be_saved_leaves_the_old_file(path):
    class Lasso(dsal.Lasso):
        pass

    odd = dsal.SparseLogisticRegression().fit(X, TWO)
    dsal.save_model(odd, path)
    before = path.read_bytes()
    odd.classes_ = np.array(list(enum.Enum("Colour", "red green")))
    for model, error, words in [
        (odd, TypeError, "classes_: a value of type Colour"),
        (dsal.Lasso(), NotFittedError, "not fitted"),
        (Lasso().fit(X, Y), TypeError, "dsal's own estimators"),
        (make_pipeline(dsal.Lasso()).fit(X, Y), TypeError, "not a Pipeline"),
    ]:
        with pytest.raises(error, match=words):
            dsal.save_model(model, path)
    assert path.read_bytes() == before


def test_the_training_file_is_kept_until_the_next_fit(path):
    model, source = dsal.SparseLogisticRegression().fit(X, TWO), _TrainingFile(0, {1.0: "+1"})
    _remember(model, source)
    loaded = reloaded(copy.deepcopy(reloaded(model, path)), path)
    assert _training_file(loaded) == source
    assert _training_file(reloaded(loaded.fit(X, TWO), path)) is None


@pytest.mark.parametrize(
    "change",
    [
        {"estimator": "load_model"},
        {"settings": {"alpha": {"type": "splitter", "name": "GridSearchCV", "arguments": {}}}},
        {"settings": {"solver": {"type": "solver", "name": "Path", "settings": {}}}},
        {"settings": {"unknown": 1}},
        {"results": {}},
    ],
)
def test_a_file_builds_only_the_listed_types(change, path):
    dsal.save_model(dsal.Lasso().fit(X, Y), path)
    write_archive(path, "model", FORMAT, read_archive(path, "model", FORMAT)[1] | change)
    with pytest.raises(ValueError, match="damaged"):
        dsal.load_model(path)


def test_the_documented_format_can_be_read_without_dsal(path):
    model = dsal.Lasso(0.5).fit(X, Y)
    dsal.save_model(model, path)
    with np.load(path) as file:
        results = json.loads(file["dsal.json"])["content"]["results"]
        coef = np.zeros(results["coef_"]["shape"])
        coef.flat[file[results["coef_"]["indices"]["$array"]]] = file[
            results["coef_"]["values"]["$array"]
        ]
    np.testing.assert_allclose(X @ coef + results["intercept_"], model.predict(X))


@pytest.mark.parametrize("name", SPLITTERS)
def test_splitters_split_as_before(name, path):
    arguments = {
        "LeavePGroupsOut": {"n_groups": 2},
        "LeavePOut": {"p": 2},
        "PredefinedSplit": {"test_fold": np.arange(12) % 3 - 1},
        "KFold": {"n_splits": 3, "shuffle": True, "random_state": np.random.RandomState(1)},
    }.get(
        name, {"n_splits": 3, "random_state": 1} if "Shuffle" in name or "Repeated" in name else {}
    )
    model = dsal.Lasso().fit(X, Y).set_params(weights=SPLITTERS[name](**arguments))
    data = X[:12], np.arange(12) % 2, np.arange(12) // 2 if "Group" in name else None
    splitters = reloaded(model, path).weights, model.weights
    assert_same(*(list(splitter.split(*data)) for splitter in splitters))
