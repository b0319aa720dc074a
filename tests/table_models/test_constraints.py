"""Own cuts, monotone effects and columns without a penalty."""

import numpy as np
import pandas as pd
import pytest
from mpi_jobs import Job
from numpy.testing import assert_allclose
from sklearn.base import clone
from table_reference import draw, make_table

import dsal

pytestmark = pytest.mark.filterwarnings("ignore:Many values")

TABLE, MARGINS = make_table(3000)
# Both rise on the whole, but fall in places.
MARGINS = MARGINS + np.sin(TABLE.age / 6) / 2 + TABLE.age / 30 * (TABLE.city != "Rome") - 1
MARGINS = (MARGINS - TABLE.km.fillna(0) / 8 * (TABLE.age > 60)).to_numpy()
job = Job(__file__, ranks=2)


def margins_along(model, column, values):
    """A row for each value, and a column for each of some rows with all kinds of other values."""
    rows = pd.concat([TABLE[:60], TABLE[:2].assign(city="Bern"), TABLE[:2].assign(age=np.nan)])
    table = pd.concat([rows.assign(**{column: value}) for value in values])
    return model._margins(table).reshape(len(values), -1)


@pytest.mark.parametrize("loss", ["squared", "poisson", "logistic"])
@pytest.mark.parametrize("monotone", [{"age": 1}, {"age": 1, "km": -1}, {"age": -1, "km": 1}])
def test_a_monotone_effect_holds_for_every_row(loss, monotone):
    model = dsal.TableClassifier() if loss == "logistic" else dsal.TableRegressor(loss)
    model.set_params(monotone=monotone).fit(TABLE, draw(loss, MARGINS))
    for column, direction in monotone.items():
        rises = direction * np.diff(margins_along(model, column, np.arange(-1, 90, 0.5)), axis=0)
        curve = model.effects().query("field == @column and level != '<missing>'").effect
        assert rises.min() > -1e-12 and np.all(direction * np.diff(curve) > -1e-12)
    assert model._converged and np.ptp(margins_along(model, "age", [20, 75]), axis=0).max() > 0.1


@pytest.mark.parametrize("widest", [3000, 10], ids=["an active set", "a working set"])
def test_the_monotone_model_is_the_optimum_of_its_pipeline(widest, monkeypatch):
    monkeypatch.setattr("dsal.solvers.auto.active_set.WIDEST_SUPPORT", widest)
    y = draw("squared", MARGINS)
    model = dsal.TableRegressor(alpha=0.003, crosses="pairs", monotone={"age": 1}, tol=1e-10)
    encoder, last = pipeline = model.fit(TABLE, y).to_pipeline()
    pulls = encoder.transform(TABLE).T @ (y - model.predict(TABLE)) / len(y) / 0.003 / last.weights
    names = pd.Series(encoder.get_feature_names_out())
    assert pulls[~names.str.contains("age<")].max() < 1.001 < pulls.max()
    assert pulls[~names.str.contains("age>=")].min() > -1.001
    assert_allclose(pulls[model.coef_ != 0], np.sign(model.coef_[model.coef_ != 0]), atol=1e-3)
    assert_allclose(clone(pipeline).fit(TABLE, y).predict(TABLE), model.predict(TABLE), atol=1e-3)


def test_a_monotone_date_has_no_calendar_and_goes_on():
    days = pd.DataFrame({"day": np.datetime64("2024-01-01") + np.arange(700) % 70})
    y = (days.day.dt.day_of_week == 5) + np.arange(700) % 70 / 200
    model = dsal.TableRegressor(monotone={"day": 1}, alpha=1e-3).fit(days, y)
    found = model.predict(pd.DataFrame({"day": np.datetime64("2023-12-25") + np.arange(80)}))
    assert np.diff(found).min() >= 0 < np.ptp(found)


def test_own_cuts_are_the_only_ones():
    model = dsal.TableRegressor(cuts={"age": [65, 25, 200]}).fit(TABLE, draw("squared", MARGINS))
    assert list(model.effects().query("field == 'age'").level) == [
        *("[-inf, 25)", "[25, 65)", "[65, inf)")
    ]
    changes = np.diff(margins_along(model, "age", range(100)), axis=0).any(axis=1)
    assert (np.flatnonzero(changes) + 1).tolist() == [25, 65]


def test_the_encoder_takes_own_cuts_of_numbers_and_dates():
    table = pd.DataFrame({"x": [1, 2, 3], "day": pd.date_range("2024-01-31", periods=3)})
    encoder = dsal.TableEncoder(cuts={"x": [2], "day": ["2024-02-01"]}).fit(table)
    assert encoder.get_feature_names_out().tolist() == [
        *("x=[-inf, 2)", "x=[2, inf)", "day=[-inf, 2024-02-01)", "day=[2024-02-01, inf)")
    ]
    assert encoder.transform(table).toarray().tolist() == [[1, 0, 1, 0], *[[0, 1, 0, 1]] * 2]


@pytest.mark.parametrize("treatment", [[0, 1], [False, True], ["a", "b", "c"], [1.5, 2.5, 4.0]])
@pytest.mark.parametrize("alpha", ["auto", 0.05, 100.0])
def test_an_unpenalized_column_is_not_shrunk(treatment, alpha):
    table = TABLE.assign(treatment=np.resize(treatment, len(TABLE)))
    y = draw("logistic", MARGINS)
    model = dsal.TableClassifier(alpha=alpha, unpenalized=["treatment"], tol=1e-9).fit(table, y)
    residuals = pd.Series(y - model.predict_proba(table)[:, 1]).groupby(table.treatment).mean()
    assert_allclose(residuals, 0, atol=1e-5)
    assert "treatment" in set(model.effects().field) and model._converged


def test_an_unpenalized_measurement_keeps_a_few_bands():
    model = dsal.TableRegressor(alpha=100, unpenalized=["km"]).fit(TABLE, MARGINS)
    assert model.effects().field.value_counts().to_dict() == {"km": 11, "intercept": 1}


def test_an_arrays_columns_go_by_position():
    X = TABLE[["age", "km"]].to_numpy()
    model = dsal.TableRegressor(monotone={0: -1}, cuts={"x1": [5]}).fit(X, X[:, 0] + (X[:, 1] >= 5))
    assert set(model.effects().field) <= {"x1", "intercept"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"monotone": {"agee": 1}}, "monotone names 'agee'.*Did you mean 'age'"),
        ({"monotone": {"city": 1}}, "'city' holds categories"),
        ({"monotone": {"age": 1}, "categorical": ["age"]}, "'age' holds categories"),
        ({"monotone": {"age": 2}}, "monotone must give 'age'"),
        ({"monotone": ["age"]}, "monotone must be a dict"),
        ({"monotone": {"age": 1}, "crosses": [("age.level", "km")]}, "'age.level'"),
        ({"cuts": {"height": [1]}}, "cuts names 'height'"),
        ({"cuts": {"city": [1]}}, "'city' holds categories"),
        ({"cuts": {"age": 5}}, "cuts of 'age'"),
        ({"cuts": {"age": "25"}}, "cuts of 'age'"),
        ({"cuts": {"age": [1, np.nan]}}, "cuts of 'age'"),
        ({"cuts": {"age": range(300)}}, "at most 250"),
        ({"unpenalized": ["height"]}, "unpenalized names 'height'"),
        ({"unpenalized": "age"}, "unpenalized must be a list"),
        ({"unpenalized": ["city"], "text": ["city"]}, "words need a penalty"),
        ({"text": ["height"]}, "text names 'height'"),
        ({"text": ["city"], "categorical": ["city"]}, "both"),
        ({"text": ["city"], "crosses": [("city", "age")]}, "words cannot be crossed"),
    ],
)
def test_bad_settings_are_named_before_any_work(settings, message, monkeypatch):
    monkeypatch.setattr("dsal.estimators.solve.PathSolver.solve", None)
    with pytest.raises(ValueError, match=message):
        dsal.TableRegressor(**settings).fit(TABLE, MARGINS)


def test_three_classes_have_no_order():
    with pytest.raises(ValueError, match="two classes"):
        dsal.TableClassifier(monotone={"age": 1}).fit(TABLE, np.arange(3000) % 3)


SETTINGS = {"monotone": {"age": 1}, "unpenalized": ["is_new"], "cuts": {"km": [3, 6]}}


def fit_half(comm, **settings):
    own = slice(None) if comm is None else slice(comm.rank, None, 2)
    model = dsal.TableRegressor(alpha=0.003, crosses="pairs", tol=1e-10, **SETTINGS)
    return model.set_params(solver="mpi" if comm else "auto").fit(TABLE[own], MARGINS[own])


def test_ranks_and_files(tmp_path):
    dsal.save_model(job.results(fit_half)[1], tmp_path / "model")
    model, alone = dsal.load_model(tmp_path / "model"), fit_half(None)
    assert SETTINGS.items() <= model.get_params().items()
    assert_allclose(model.predict(TABLE), alone.predict(TABLE), atol=1e-4)
    assert set(model.effects().groupby("field").rows.sum()) == {3000}


@pytest.mark.parametrize("monotone", [None, {"age": -1}, {"city": 1}, {"height": 1}])
def test_later_settings_leave_the_fitted_model_alone(monotone):
    model = dsal.TableRegressor(alpha=0.003, crosses="pairs", monotone={"age": 1, "km": -1})
    effects, last = model.fit(TABLE, MARGINS).effects(), model.to_pipeline()[-1]
    model.set_params(monotone=monotone, unpenalized=["city"])
    pd.testing.assert_frame_equal(model.effects(), effects)
    assert_allclose(model.to_pipeline()[-1].bounds, last.bounds)
    assert_allclose(model.to_pipeline()[-1].weights, last.weights)


@pytest.mark.parametrize(
    "change", [{"monotone": {"age": 1}}, {"cuts": {"age": [30]}}, {"unpenalized": ["city"]}]
)
def test_no_file_claims_constraints_that_its_fit_lacked(change, tmp_path):
    model = dsal.TableRegressor(alpha=0.1, crosses=None).fit(TABLE, MARGINS)
    with pytest.raises(ValueError, match="changed since the fit"):
        dsal.save_model(model.set_params(**change), tmp_path / "model.dsal")
    assert not list(tmp_path.iterdir())


def test_a_file_with_a_monotone_category_is_refused(tmp_path, monkeypatch):
    model = dsal.TableRegressor(alpha=0.1, crosses=None).fit(TABLE, MARGINS)
    monkeypatch.setattr(type(model), "_check_constraints_are_the_fits", lambda _: None)
    dsal.save_model(model.set_params(monotone={"city": 1}), tmp_path / "model.dsal")
    with pytest.raises(ValueError, match="'city' holds categories"):
        dsal.load_model(tmp_path / "model.dsal")


def test_refusals_say_why_a_number_cannot_serve():
    model = dsal.TableRegressor(monotone={"age": 1}, crosses=[("age.level", "city")])
    with pytest.raises(ValueError, match="'age' has its own cuts or is monotone"):
        model.fit(TABLE, MARGINS)
    with pytest.raises(ValueError, match="only missing values"):
        model.fit(TABLE.assign(age=np.nan), MARGINS)
