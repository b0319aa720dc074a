"""Each loss's fits and gaps, against a general-purpose optimiser."""

import warnings

import numpy as np
import pytest
from losses.table import LOSSES
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

FREE = np.array([0, 1, 0, 2, 1, 0.5, 1, 0])
SETTINGS = {
    "lasso": {},
    "unpenalised": {"weights": FREE},
    "ridge": {"l1_ratio": 0.0},
    "net": {"l1_ratio": 0.5, "weights": FREE, "fit_intercept": False},
    "positive": {"positive": True, "weights": FREE},
    "no-intercept": {"fit_intercept": False},
}
CASES = [
    (name, setting)
    for name, entry in LOSSES.items()
    for setting in SETTINGS
    if not (entry.joins_outputs and setting == "positive")  # the optimiser cannot take it
]


@pytest.mark.parametrize(("name", "setting"), CASES)
def test_every_gap_bounds_the_excess_and_the_last_meets_tol(name, setting):
    entry, seed = LOSSES[name], list(SETTINGS).index(setting)
    X, y, offset = entry.data(seed=seed)
    rows = {"offset": offset} if entry.takes_offset and setting != "lasso" else {}
    if seed % 2:
        rows["sample_weight"] = np.random.default_rng(0).integers(0, 4, len(y)) * 1.0
    model = entry.estimator(alpha=0.02, tol=1e-10, **{"l1_ratio": 1.0} | SETTINGS[setting])
    optimum = entry.optimum(X, y, model, **rows)
    for max_iter in 1 + seed % 3, None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore" if max_iter else "error", ConvergenceWarning)
            model.set_params(max_iter=max_iter)
            model.fit(sparse.csr_array(X) if max_iter else X, entry.as_given(y), **rows)
        reached, history = entry.reached(X, y, model, **rows), model.history_
        assert reached - optimum <= model.dual_gap_ + 1e-14
        assert np.all(history["objective"] - optimum <= history["dual_gap"] + 1e-14)
        assert history["objective"][-1] == pytest.approx(reached, rel=1e-7)
    assert reached == pytest.approx(optimum, rel=1e-8)
    assert model.dual_gap_ <= 1e-10 * history["objective"][0]


@pytest.mark.parametrize("entry", LOSSES.values(), ids=LOSSES)
def test_weights_are_repeated_rows(entry):
    X, y, offset = entry.data()
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    rows = {"X": X, "y": entry.as_given(y)} | ({"offset": offset} if entry.takes_offset else {})
    models = [entry.estimator(alpha=0.02, l1_ratio=0.7, tol=1e-13, standardize=True) for _ in "ab"]
    models[0].fit(**rows, sample_weight=counts)
    models[1].fit(**{name: np.repeat(values, counts, axis=0) for name, values in rows.items()})
    assert models[0].coef_.any()
    np.testing.assert_allclose(models[0].coef_, models[1].coef_, atol=1e-6)
    np.testing.assert_allclose(models[0].intercept_, models[1].intercept_, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "bad"), [(name, bad) for name, entry in LOSSES.items() for bad in entry.outside]
)
def test_y_outside_the_range_is_refused(name, bad):
    X, y, _ = LOSSES[name].data()
    y[7] = bad
    with pytest.raises(ValueError, match=r"range of the \w+ loss: it must be .*\(y >=? 0\)"):
        LOSSES[name].estimator().fit(X, y)
