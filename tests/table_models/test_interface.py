"""The table models as members of scikit-learn and of dsal."""

import pickle

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from mpi_jobs import Job
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold
from sklearn.utils.estimator_checks import check_estimator
from table_reference import draw, explicit_gap, make_table

import dsal

TABLE, MARGINS = make_table(600)
Y = draw("squared", MARGINS)
job = Job(__file__, ranks=3)


@pytest.mark.parametrize("model", [dsal.TableRegressor(), dsal.TableClassifier()], ids=repr)
def test_the_checks_of_scikit_learn(model):
    check_estimator(model, on_skip=None)


def test_any_library_and_any_order_of_columns():
    wanted = (model := dsal.TableRegressor(n_jobs=1)).fit(TABLE, Y).predict(TABLE)
    assert_array_equal(model.predict(TABLE[TABLE.columns[::-1]].assign(more=1)), wanted)
    for table in pa.table(TABLE), pl.from_pandas(TABLE):
        assert_allclose(model.fit(table, Y).predict(TABLE), wanted)
        assert model.feature_names_in_.tolist() == list(TABLE)


def test_groups_a_given_alpha_and_progress(capsys):
    model = dsal.TableRegressor(cv=GroupKFold(3), verbose=1).fit(TABLE, Y, groups=TABLE.age)
    assert model.scores_.shape[1] == 3 and "crosses 100%" in capsys.readouterr().err
    wanted = model.predict(TABLE)
    model.set_params(alpha=model.alpha_).fit(TABLE, Y)
    assert_allclose(model.predict(TABLE), wanted, atol=0.03)
    assert not hasattr(model, "scores_")
    with pytest.raises(TypeError, match="sample_weights"):
        model.fit(TABLE, Y, sample_weights=Y**2)


def test_a_fit_that_fails_leaves_the_last_model_whole():
    wanted = (model := dsal.TableRegressor(alpha=0.01)).fit(TABLE, Y).predict(TABLE)
    with pytest.raises(UserWarning, match="holds text"):
        model.fit(TABLE.assign(km=(TABLE.age / 7).astype(str)), Y)
    assert_array_equal(model.predict(TABLE), wanted)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"alpha": 0}, "alpha"),
        ({"alpha": "best"}, "alpha"),
        ({"l1_ratio": 0}, "l1_ratio"),
        ({"crosses": "all"}, "crosses"),
        ({"crosses": [("age", "cty")]}, "'cty'.*Did you mean 'city'"),
        ({"categorical": ["height"]}, "'height'"),
        ({"solver": "sha-dsal"}, "solver"),
        ({"loss": "hinge"}, "loss"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        dsal.TableRegressor(**settings).fit(TABLE, Y)


@pytest.mark.parametrize("model", [dsal.TableRegressor(), dsal.TableClassifier(alpha=0.01)])
def test_files_and_pickles_keep_everything(model, tmp_path):
    model.fit(TABLE, np.digitize(Y, [0, 1]))
    new = TABLE[:5].assign(city="Bern", age=np.nan)
    dsal.save_model(model, tmp_path / "model")
    dsal.save_model(model.to_pipeline(), tmp_path / "pipeline")
    for twin in dsal.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        assert vars(twin).keys() == vars(model).keys() and repr(twin) == repr(model)
        assert_array_equal(twin._margins(new), model._margins(new))
    assert_allclose(dsal.load_model(tmp_path / "pipeline").predict(new), model.predict(new))


def fit_own_rows(comm, ends, settings):
    own = slice(*ends[comm.rank : comm.rank + 2])
    return dsal.TableRegressor(solver="mpi", **settings).fit(TABLE[own], Y[own])


@pytest.mark.parametrize("ends", [(0, 200, 400, 600), (0, 0, 599, 600)])
@pytest.mark.parametrize("settings", [{}, {"alpha": 0.003, "crosses": "pairs", "tol": 1e-10}])
def test_ranks_give_the_model_of_one_process(ends, settings):
    first, *others = job.results(fit_own_rows, ends, settings)
    assert all(np.array_equal(first.coef_, other.coef_) for other in others)
    gap = explicit_gap(first.to_pipeline(), "squared", TABLE, Y)
    assert gap == pytest.approx(first.dual_gap_, abs=1e-9) and gap < 1e-4
    alone = dsal.TableRegressor(**settings).fit(TABLE, Y)
    assert_allclose(first.predict(TABLE), alone.predict(TABLE), atol=1e-4 if settings else 0.3)
