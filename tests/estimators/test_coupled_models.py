"""What the multinomial and multitask models share, judged by plain NumPy."""

import numpy as np
import pytest
from coupled_reference import KINDS, Model, make_data
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import get_scorer
from sklearn.model_selection import KFold

import dsal
from dsal.estimators.size_screen import SizeScreen
from dsal.solvers.auto import newton
from dsal.solvers.auto.newton import Newton

each_kind = pytest.mark.parametrize("kind", KINDS)

WEIGHTS = np.array([0, np.inf, *np.linspace(0.5, 2, 22)])
OPTIONS = {
    "plain": {},
    "weights": {"weights": WEIGHTS},
    "elastic net": {"l1_ratio": 0.5, "weights": WEIGHTS},
    "positive": {"positive": True, "fit_intercept": False},
    "standardize": {"standardize": True},
    "groups": {"groups": 3, "weights": WEIGHTS[:8], "class_weight": {0: 3.0}},
    "sparse groups": {"groups": 3, "within_groups": 0.3, "positive": True},
    "all within groups": {"groups": 3, "within_groups": 1.0, "l1_ratio": 0.5},
    "within features": {"within_groups": 0.3},
}
CASES = [(k, name) for k in KINDS for name in OPTIONS if k != "multitask" or "groups" not in name]
CASES.remove(("multitask", "within features"))


def check_optimum(model, X, y, sample_weight=None):
    """Also that every gap on the way bounded the excess, and that screening lost nothing."""
    fitted = model.estimator(tol=1e-12).fit(X, y, sample_weight)
    objective, violation = model.judge(X, y, fitted, sample_weight)
    assert violation < 1e-5
    history = fitted.history_
    assert history["objective"][-1] == pytest.approx(objective, rel=1e-9)
    assert not np.any(history["objective"] - objective > history["dual_gap"] + 1e-12)
    return fitted


@pytest.mark.parametrize("outputs, density", [(3, 1.0), (4, 0.3)])
@pytest.mark.parametrize("kind, name", CASES)
def test_the_optimum_and_alpha_max(kind, name, outputs, density):
    X, y = make_data(kind, 120, 24, outputs, density)
    weights = None if density == 1 else np.arange(1, 121) % 5.0
    top = Model(kind, 1.0, OPTIONS[name]).alpha_max(X, y, weights)
    for share in 1.0001, 0.999:
        fitted = Model(kind, share * top, OPTIONS[name]).estimator(tol=1e-13).fit(X, y, weights)
        free = OPTIONS[name].get("groups", 1) * ("weights" in OPTIONS[name])
        assert fitted.coef_[:, free:].any() == (share < 1)
    check_optimum(Model(kind, top / 10, OPTIONS[name]), X, y, weights)


@each_kind
@pytest.mark.parametrize("alpha", [0.0, 0.1])
def test_without_an_l1_term(kind, alpha):
    X, y = make_data(kind, 200, 8, 4)
    X[:, -1] = 2.0
    fitted = check_optimum(Model(kind, alpha, {"l1_ratio": 0.0}), X, y)
    assert np.isnan(fitted.dual_gap_) == (alpha == 0) and not fitted.coef_[:, -1].any()


@pytest.mark.parametrize(
    "kind, shape, expected",
    [
        ("multinomial", (90, 12, 3), "FlatDescent"),
        ("multitask", (90, 12, 3), "FlatDescent"),
        ("multitask", (300, 40, 5), "SharedGram"),
        ("multitask", (100, 900, 5, 0.5), "Joined"),
        ("multinomial", (200, 90, 5), "ByClass"),
        ("grouped", (200, 90, 5, 0.2), "Joined"),
        ("multitask", (40, 12, 300), "SharedGram"),
        ("grouped", (700, 8, 300), "Joined"),
    ],
)
@pytest.mark.filterwarnings("ignore:The 700 rows have 300 distinct labels")
def test_each_method(kind, shape, expected, monkeypatch):
    methods, choose = [], Newton.choose
    monkeypatch.setattr(Newton, "choose", lambda *a: methods.append(choose(*a)) or methods[-1])
    X, y = make_data(kind, *shape)
    check_optimum(Model(kind, Model(kind, 1.0).alpha_max(X, y) / 50), X, y)
    assert expected in {
        type(x).__name__ for m in methods for x in (m, getattr(m, "_hessian", None))
    }


@each_kind
@pytest.mark.parametrize("classes, l1_ratio", [(3, 1.0), (11, 0.7)])
def test_epochs_alone_reach_the_optimum(kind, classes, l1_ratio, monkeypatch):
    methods, choose = [], Newton.choose
    monkeypatch.setattr(Newton, "choose", lambda *a: methods.append(choose(*a)) or methods[-1])
    monkeypatch.setattr(Newton, "_on_a_gram", lambda *_: None)
    monkeypatch.setattr(newton, "ROWS_BEYOND_THE_CACHE", 0)
    X, y = make_data(kind, 3000, 60, classes, 0.1)
    model = Model(kind, Model(kind, 1.0).alpha_max(X, y) / 10, {"l1_ratio": l1_ratio})
    fitted = model.estimator(tol=1e-6 if l1_ratio == 1 else 1e-11).fit(X, y)
    assert model.judge(X, y, fitted)[1] < 1e-3 * model.alpha
    assert {type(method).__name__ for method in methods} == {"Epochs"}


@each_kind
def test_columns_left_out_for_their_size_come_back(kind, monkeypatch):
    widened, widen = [], SizeScreen.widen
    monkeypatch.setattr(SizeScreen, "widen", lambda *a: widened.append(widen(*a)) or widened[-1])
    X, y = make_data(kind, 100, 3000, 4, 0.002)
    check_optimum(Model(kind, Model(kind, 1.0).alpha_max(X, y) / 15), X, y)
    assert any(widened)


@each_kind
def test_a_fit_stopped_early_has_a_true_gap_and_goes_on_from_there(kind):
    X, y = make_data(kind, 120, 24, 4)
    model = Model(kind, 0.01, {"weights": WEIGHTS})
    least = model.judge(X, y, check_optimum(model, X, y))[0]
    with pytest.warns(ConvergenceWarning):
        early = model.estimator(max_iter=1, tol=1e-12, warm_start=True).fit(X, y)
    objective = model.judge(X, y, early)[0]
    assert -1e-14 < objective - least <= early.dual_gap_
    early.set_params(max_iter=None).fit(X, y)
    assert early.history_["objective"][0] == pytest.approx(objective, rel=1e-5)
    assert model.judge(X, y, early)[0] == pytest.approx(least, rel=1e-10)


@each_kind
def test_a_path_holds_the_fits_and_starts_from_coef_init(kind):
    X, y = make_data(kind, outputs=5)
    own = {} if kind == "multitask" else {"multi_class": kind}
    function = dsal.logistic_path if own else dsal.lasso_path
    own |= {"fit_intercept": True, "tol": 1e-12}
    path = function(X, y, n_alphas=4, eps=0.05, **own)
    assert path.coefs.shape == (5, 12, 4) and path.intercepts.shape == (5, 4)
    fitted = check_optimum(Model(kind, path.alphas[-1]), X, y)
    np.testing.assert_allclose(path.coefs[..., -1], fitted.coef_, atol=1e-5)
    np.testing.assert_allclose(path.intercepts[:, -1], fitted.intercept_, atol=1e-5)
    warm = function(X, y, alphas=path.alphas[-1:], coef_init=fitted.coef_, **own)
    assert warm.n_iters[0] <= 1 < fitted.n_iter_


def cross_validated(kind, **options):
    if kind == "multitask":
        return dsal.MultiTaskLassoCV(**options)
    return dsal.SparseLogisticRegressionCV(multi_class=kind, **options)


@pytest.mark.parametrize(
    "kind, options, scoring",
    [
        ("multitask", {}, "neg_mean_squared_error"),
        ("multitask", {"standardize": True}, "neg_mean_squared_error"),
        ("multinomial", {}, "neg_log_loss"),
        ("multinomial", {"class_weight": {0: 3.0}}, "accuracy"),
        ("grouped", {"standardize": True, "within_groups": 0.3}, "neg_log_loss"),
        ("grouped", {}, "neg_brier_score"),
    ],
)
@pytest.mark.parametrize("alphas", [4, "auto"])
def test_cross_validation_scores_what_plain_fits_would(kind, options, scoring, alphas):
    (X, y), weights, cv = make_data(kind, 120, 24, 5, 0.3), 1 + np.arange(120) % 3.0, KFold(2)
    own = options if kind == "multitask" else options | {"scoring": scoring}
    search = cross_validated(kind, alphas=alphas, eps=0.05, cv=cv, tol=1e-10, **own)
    search.fit(X, y, weights)
    scores = -search.mse_path_ if kind == "multitask" else search.scores_
    best = list(search.alphas_).index(search.alpha_)
    for (train, test), score in zip(cv.split(X), scores[best], strict=True):
        plain = Model(kind, search.alpha_, options).estimator(tol=1e-10)
        plain.fit(X[train], y[train], weights[train])
        expected = get_scorer(scoring)(plain, X[test], y[test], sample_weight=weights[test])
        assert score == pytest.approx(expected, rel=1e-3)
    assert Model(kind, search.alpha_, options).judge(X, y, search, weights)[1] < 1e-4


@each_kind
def test_a_saved_model_predicts_the_same(kind, tmp_path):
    X, y = make_data(kind)
    fitted = cross_validated(kind, alphas=[0.1, 0.02], cv=2).fit(X, y)
    dsal.save_model(fitted, tmp_path / "model")
    loaded, method = dsal.load_model(tmp_path / "model"), "predict_proba"
    method = method if hasattr(fitted, method) else "predict"
    np.testing.assert_array_equal(getattr(loaded, method)(X), getattr(fitted, method)(X))
