"""alphas="auto" against long, fine grids."""

import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from mpi_jobs import Job
from numpy.testing import assert_allclose, assert_array_equal
from reference import Model, make_data, on_two_scales
from sklearn import linear_model, model_selection
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import brier_score_loss
from sklearn.model_selection import GroupKFold, KFold, cross_val_score

import dsal
from dsal import ElasticNetCV, GroupLassoCV, LassoCV
from dsal import SparseLogisticRegressionCV as LogisticCV
from dsal.estimators.cv import explore, search, validation
from dsal.estimators.cv.outlook import Outlook
from dsal.estimators.cv.search import CHEAP_ENTRIES, Search, Trial
from dsal.estimators.cv.validation import Validation
from dsal.estimators.job import in_even_parts

pytestmark = pytest.mark.filterwarnings("error")
job = Job(__file__, ranks=3)

X, Y = make_data()
SIGNS = make_data(loss="logistic")[1]
CLASSES = np.digitize(Y, np.quantile(Y, [0.2, 0.4, 0.6, 0.8]))
ROW_WEIGHTS = np.arange(200) % 4


def errors_of(model):
    """By alpha and fold; lower is better."""
    return -model.scores_ if is_classifier(model) else model.mse_path_


def least_error(model):
    return np.nanmin(errors_of(model).mean(axis=-1))


def assert_matches_a_fine_grid(model, X, y, slack=4e-3, octaves=9, **fit):
    """The grid, which test_cv.py holds to scikit-learn, judges the chosen alpha too."""
    model.set_params(alphas="auto").fit(X, y, **fit)
    grid = np.append(model.alphas_.max() * 2 ** -np.arange(0, octaves, 0.25), model.alpha_)
    judge = clone(model).set_params(alphas=grid, tol=1e-7, solver="auto").fit(X, y, **fit)
    means = errors_of(judge).mean(axis=-1)
    chosen = means[judge.alphas_ == model.alpha_][0]
    assert chosen <= np.nanmin(means) + slack * abs(np.nanmin(means))
    assert np.all(np.diff(model.alphas_) < 0) and len(model.alphas_) < 40
    return model


def scikit_learns_best(X, y, model, decades):
    """The least error on a fine grid, and the error at the model's alpha."""
    grid = np.append(model.alphas_[0] * np.logspace(0, -decades, 20 * decades), model.alpha_)
    theirs = linear_model.LassoCV(alphas=grid, cv=model.cv, tol=1e-10, precompute=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # rounding keeps its gap up
        theirs.fit(X, y)
    means = theirs.mse_path_.reshape(len(grid), -1).mean(axis=1)
    return means.min(), means[theirs.alphas_ == model.alpha_][0]


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (LassoCV(), Y),
        (LassoCV(fit_intercept=False), Y),
        (LassoCV(standardize=True), Y),
        (LassoCV(positive=True), Y),
        (LassoCV(weights=np.arange(40) % 3), Y),
        (LassoCV(solver="sha-dsal", cv=2), Y),
        (LassoCV(solver="prox-saga", cv=2), Y),
        (ElasticNetCV(), Y),
        (ElasticNetCV(l1_ratio=0.1, weights=np.arange(40) % 3), Y),
        (GroupLassoCV(4), Y),
        (GroupLassoCV([list(range(k, 40, 10)) for k in range(10)], standardize=True, cv=3), Y),
        (LogisticCV(), SIGNS),
        (LogisticCV(l1_ratio=0.5, groups=2, class_weight="balanced"), SIGNS),
        (LogisticCV(cv=3), CLASSES),
    ],
    ids=lambda value: " ".join(repr(value).split())[:50] if hasattr(value, "fit") else "",
)
def test_the_choice_scores_as_well_as_a_fine_grid(model, y):
    assert_matches_a_fine_grid(clone(model), X, y)


@pytest.mark.parametrize(("kind", "y"), [(LassoCV, Y), (LogisticCV, SIGNS)], ids=["real", "signs"])
def test_the_final_model_is_certified_with_weights(kind, y):
    model = assert_matches_a_fine_grid(kind(), X, y, sample_weight=ROW_WEIGHTS)
    judge = Model("logistic" if kind is LogisticCV else "squared", model.alpha_)
    ours = judge.objective(X, y, model.coef_, model.intercept_, ROW_WEIGHTS)
    best = judge.objective(X, y, *judge.optimum(X, y, ROW_WEIGHTS), ROW_WEIGHTS)
    assert ours - best - 1e-12 <= model.dual_gap_ <= 1e-4 * judge.null_objective(y, ROW_WEIGHTS)


@pytest.mark.parametrize(
    "cv",
    [
        GroupKFold(3),
        model_selection.ShuffleSplit(3, test_size=0.3, random_state=0),
        model_selection.TimeSeriesSplit(3),
        model_selection.LeaveOneOut(),
        [(np.arange(60) % 45, np.arange(45, 60))],
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_any_splitter_against_scikit_learn(cv):
    X, y = make_data(60, 16)
    people = np.arange(60) % 7 if isinstance(cv, GroupKFold) else None
    model = LassoCV(alphas="auto", cv=cv).fit(X, y, groups=people)
    model.cv = cv if isinstance(cv, list) else list(cv.split(X, y, people))
    best, chosen = scikit_learns_best(X.toarray(), y, model, decades=3)
    assert chosen <= 1.025 * best  # on so few rows, about a tenth of a standard error


@pytest.mark.parametrize("ratio", [1e-2, 1e-4, 1e-7], ids=["deep", "flat", "flat for long"])
def test_the_best_alpha_may_lie_far_below_the_default_grid(ratio):
    X, y = on_two_scales(ratio)
    model = LassoCV(alphas="auto").fit(X, y)
    best, chosen = scikit_learns_best(X, y, model, decades=11)
    assert chosen <= 1.005 * best and model.alpha_ < 2e-4 * model.alphas_[0]


def test_a_bump_in_the_curve_does_not_end_the_search():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 30))
    y = X[:, 0] + X[:, -1] + 0.3 * rng.standard_normal(200)
    X[:, -1] *= 1e-3  # it enters only after the idle columns have made the score worse
    model = LassoCV(alphas="auto").fit(X, y)
    means = model.mse_path_.mean(axis=1)
    assert np.any(np.diff(means[: means.argmin()]) > 0)
    best, chosen = scikit_learns_best(X, y, model, decades=6)
    assert chosen <= 1.005 * best


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("loss", ["squared", "poisson", "logistic"])
def test_a_useless_column_on_a_large_scale_does_not_end_the_search(loss, seed):
    rng = np.random.default_rng(seed)
    flags, income = 1.0 * (rng.random((1200, 15)) < 0.5), rng.normal(4e4, 1e4, 1200)
    z = (flags - 0.5) @ rng.choice([-0.6, 0.6], 15)
    model, y = {
        "squared": (LassoCV(), z + rng.normal(size=1200) / 2),
        "poisson": (dsal.SparseGLMCV(), rng.poisson(np.exp(z))),
        "logistic": (LogisticCV(), 2 * z + rng.logistic(size=1200) > 0),
    }[loss]
    with_income, without = (
        model.set_params(alphas="auto").fit(X[:200], y[:200]).score(X[200:], y[200:])
        for X in (np.c_[income, flags], flags)
    )
    assert with_income > without - 0.02 and without > 0.5


def test_a_long_first_step_neither_passes_a_dip_nor_waits_for_a_constant_column(monkeypatch):
    monkeypatch.setattr(search, "CHEAP_ENTRIES", 1.0)
    rng = np.random.default_rng(0)
    X = np.c_[rng.standard_normal((80, 5)) * [1, 1e-3, 1e-3, 1e-3, 1e-3], np.full(80, 0.1)]
    model = assert_matches_a_fine_grid(LassoCV(), X, X[:, 0] + rng.standard_normal(80), octaves=20)
    assert model.alphas_[-1] > 1e-9 * model.alphas_[0]


def test_column_names_of_mixed_types_are_refused_before_any_fold():
    frame = pd.DataFrame(X[:, :3].toarray(), columns=["a", 1, 2])
    folds = iter(KFold(2).split(X))
    with pytest.raises(TypeError, match="string names"):
        LassoCV(alphas="auto", cv=folds).fit(frame, Y)
    assert len(list(folds)) == 2


class Curve:
    """Folds whose error is a known function of the octaves under alpha = 1."""

    def __init__(self, error, entries):
        self.error, self.entries, self.finest = error, entries, 0.125

    def trial(self, alpha):
        depth = -np.log2(alpha)
        errors = self.error(depth) + np.array([-0.01, 0, 0.01])
        return Trial(errors, errors, 2 - depth / 100)

    def outlook(self):
        return Outlook(0.0, 0.0)

    def room(self):
        return 0.0

    def release(self):
        pass


@pytest.mark.parametrize(
    "error",
    [
        lambda depth: 1 + (depth - 7.3) ** 2 / 100,
        lambda depth: 1 + min(abs(depth - 9), 3) ** 2 / 100,
        lambda depth: 1 + (depth - 12) ** 2 / 1000 + 0.05 * np.exp(-((depth - 4) ** 2)),
    ],
    ids=["bowl", "flat start", "bump"],
)
def test_the_search_finds_the_bottom_of_a_known_curve(error):
    found = Search(Curve(error, CHEAP_ENTRIES / 10), 1.0)
    found.run("min")
    assert found.errors.mean(axis=1).min() < 1.0005 and len(found.alphas) < 25


@pytest.mark.parametrize("kind", [LassoCV, LogisticCV])
def test_pure_noise_gives_the_empty_model(kind):
    y = np.random.default_rng(1).integers(0, 2, 200)
    model = kind(alphas="auto").fit(X, y)
    assert model.alpha_ == model.alphas_[0] and abs(model.coef_).max() < 1e-12


def test_noiseless_y_is_recovered():
    truth = np.arange(40) % 5 - 2.0
    model = LassoCV(alphas="auto").fit(X, X @ truth + 3)
    assert_allclose(model.coef_, truth, atol=1e-4)
    assert least_error(model) < 1e-9


def test_separable_classes_end_the_search():
    X = np.random.default_rng(0).standard_normal((90, 5))
    X[:, 0] += np.sign(X[:, 0])
    model = LogisticCV(alphas="auto", cv=3).fit(X, X[:, 0] > 0)
    assert model.score(X, X[:, 0] > 0) == 1 and least_error(model) < 1e-4


@pytest.mark.parametrize(
    ("X", "y"), [(X, np.full(200, 0.1)), (0 * X, Y)], ids=["constant y", "empty X"]
)
def test_with_nothing_to_explain_the_model_is_the_mean(X, y):
    model = ElasticNetCV(alphas="auto", l1_ratio=[0.5, 1]).fit(X, y)
    assert not model.coef_.any() and model.intercept_ == pytest.approx(y.mean())


def test_a_fold_may_fit_its_own_rows_exactly_from_the_start():
    y = np.where(np.arange(200) < 150, 1.0, Y)
    model = LassoCV(alphas="auto", cv=[(np.arange(150), np.arange(150, 200))]).fit(X, y)
    assert_allclose(model.mse_path_, np.mean((y[150:] - 1) ** 2))
    assert abs(model.coef_).max() < 1e-12


def test_the_one_standard_error_rule():
    model = LassoCV(alphas="auto", rule="1se").fit(X, Y)
    theirs = linear_model.LassoCV(alphas=300, tol=1e-10).fit(X.toarray(), Y)
    means = theirs.mse_path_.mean(axis=1)
    limit = means.min() + theirs.mse_path_[means.argmin()].std(ddof=1) / np.sqrt(5)
    assert model.alpha_ == pytest.approx(theirs.alphas_[means <= limit].max(), rel=0.12)


def test_each_l1_ratio_has_a_search_of_its_own():
    ratios = [0.05, 1.0, 0.5]
    model = ElasticNetCV(alphas="auto", l1_ratio=ratios, tol=1e-7).fit(X, Y)
    theirs = linear_model.ElasticNetCV(l1_ratio=ratios, eps=1e-4, tol=1e-10).fit(X.toarray(), Y)
    assert model.mse_path_.shape == (*model.alphas_.shape, 5) and len(model.alphas_) == 3
    ours, best = (fit.mse_path_.mean(axis=2).min(axis=1) for fit in (model, theirs))
    assert_allclose(ours, best, rtol=3e-3)
    assert model.l1_ratio_ == theirs.l1_ratio_ and model.alpha_ in model.alphas_[1]
    plain = linear_model.ElasticNet(model.alpha_, l1_ratio=model.l1_ratio_, tol=1e-12)
    assert_allclose(model.coef_, plain.fit(X.toarray(), Y).coef_, atol=1e-4)


def brier(model, X, y):
    return -brier_score_loss(y, model.predict_proba(X)[:, 1])


def correlation(model, X, y):
    """It has no value for an empty model."""
    return np.corrcoef(model.decision_function(X), y)[0, 1] if model.coef_.any() else np.nan


@pytest.mark.parametrize(
    ("scoring", "slack"),
    [("accuracy", 0.015), ("roc_auc", 3e-3), (brier, 5e-3), (correlation, 6e-3)],
)
def test_any_scorer(scoring, slack):
    model = LogisticCV(scoring=scoring, cv=3)
    assert_matches_a_fine_grid(model, X, SIGNS, slack, octaves=8)
    plain = dsal.SparseLogisticRegression(model.alpha_, tol=1e-8)
    score = cross_val_score(plain, X, SIGNS, cv=3, scoring=scoring).mean()
    assert -least_error(model) == pytest.approx(score, rel=0.01)


def test_a_scorer_may_have_no_value_until_the_model_has_grown():
    def late(model, X, y):
        return brier(model, X, y) if np.count_nonzero(model.coef_) > 5 else np.nan

    assert_matches_a_fine_grid(LogisticCV(scoring=late, cv=3), X, SIGNS, 5e-3, octaves=8)
    with pytest.raises(ValueError, match="no fold a score"):
        LogisticCV(alphas="auto", scoring=lambda *_: np.nan, cv=3).fit(X, SIGNS)


def test_a_class_that_needs_a_small_column_is_not_overlooked():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 3))
    noisy = X + 0.5 * rng.standard_normal(X.shape)
    labels = np.where(noisy[:, 0] > 0.5, 0, np.where(noisy[:, 1] > 0, 1, 2))
    X[:, 1] *= 1e-7
    assert LogisticCV(alphas="auto", cv=3).fit(X, labels).score(X, labels) > 0.7


def test_a_class_may_be_missing_from_a_fold():
    labels = np.where(np.arange(200) < 2, 7, SIGNS)
    assert_matches_a_fine_grid(LogisticCV(cv=KFold(3)), X, labels, octaves=8)


def test_folds_that_do_not_fit_in_memory_together_score_the_same(monkeypatch):
    sizes, start = [], Validation.__init__
    monkeypatch.setattr(Validation, "__init__", lambda *a: sizes.append(len(a[2])) or start(*a))
    together = LassoCV(alphas="auto", tol=1e-9).fit(X, Y)
    assert sizes == [5]
    monkeypatch.setattr(validation, "SPARE_BYTES", 0)
    monkeypatch.setattr(validation, "COPIES", 0.2)
    apart = LassoCV(alphas="auto", tol=1e-9).fit(X, Y)
    assert max(sizes[1:]) < 5
    assert_allclose(apart.alphas_, together.alphas_)
    assert_allclose(apart.mse_path_, together.mse_path_, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"l1_ratio": [0, 1]}, "l1_ratio=0.*list of alphas"),
        ({"alphas": "best"}, "alphas must be.*'auto'"),
        ({"Cs": 3}, "Cs replaces alphas"),
        ({"cv": [(range(100), range(100, 200))], "rule": "1se"}, "two folds"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        LogisticCV(**{"alphas": "auto"} | options).fit(X, SIGNS)


def test_a_path_has_no_score_to_search_by():
    with pytest.raises(ValueError, match="in cross-validation, 'auto'"):
        dsal.lasso_path(X, Y, alphas="auto")


def test_running_out_of_max_iter_warns_once(capsys):
    with pytest.warns(ConvergenceWarning, match="max_iter=1 ran out") as caught:
        LogisticCV(alphas="auto", max_iter=1, tol=1e-12, verbose=1).fit(X, SIGNS)
    assert len(caught) == 1 and "cv 100%" not in capsys.readouterr().err


def test_a_warm_start_changes_nothing():
    cold = LassoCV(alphas="auto").fit(X, Y)
    warm = LassoCV(alphas="auto", warm_start=True).fit(X, -Y[::-1]).fit(X, Y)
    assert_array_equal(warm.alphas_, cold.alphas_)
    assert_allclose(warm.coef_, cold.coef_, atol=1e-6)


def test_progress_reaches_its_end_only_with_the_search(capsys):
    LassoCV(alphas="auto", verbose=1).fit(*on_two_scales(1e-7))
    lines = [line for line in capsys.readouterr().err.splitlines() if "dsal cv" in line]
    percents = [int(line.split()[2].rstrip("%")) for line in lines]
    assert percents == sorted(percents) and percents[-2] < percents[-1] == 100


def test_the_alphas_tried_are_saved_and_drawn(tmp_path):
    matplotlib.use("agg")
    model = LogisticCV(alphas="auto", l1_ratio=[0.5, 1], cv=3).fit(X, SIGNS)
    dsal.save_model(model, tmp_path / "model")
    loaded = dsal.load_model(tmp_path / "model")
    assert loaded.alphas == "auto"
    assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
    assert_allclose(loaded.Cs_, 1 / (200 * model.alphas_))
    ax = dsal.plot.cross_validation(loaded)
    assert_array_equal([line.get_xdata() for line in ax.lines[:2]], model.alphas_)
    assert_allclose([line.get_ydata() for line in ax.lines[:2]], model.scores_.mean(axis=2))
    pyplot.close(ax.figure)


SHARDS = slice(0, 90), slice(90, 90), slice(90, 200)
ON_RANKS = {
    "lasso": (LassoCV(rule="1se", standardize=True, cv=3), Y),
    "ratios": (ElasticNetCV(l1_ratio=[0.5, 1], cv=2), Y),
    "classes": (LogisticCV(cv=KFold(2)), CLASSES // 2),
}


def searched(name, rows, **options):
    model, y = ON_RANKS[name]
    model = clone(model).set_params(alphas="auto", tol=1e-9, **options)
    model.fit(X[rows], y[rows], ROW_WEIGHTS[rows])
    return model.alphas_, errors_of(model), model.coef_


def searched_on_own_rows(comm, name):
    return searched(name, SHARDS[comm.rank], solver="mpi")


@pytest.mark.parametrize("name", ON_RANKS)
def test_ranks_try_the_alphas_that_one_process_does(name):
    expected, results = searched(name, slice(None)), job.results(searched_on_own_rows, name)
    for found in results:
        for ours, first, theirs in zip(found, results[0], expected, strict=True):
            assert_array_equal(ours, first)
            assert_allclose(ours, theirs, atol=1e-3)


@pytest.mark.parametrize("most", [1, 2, 3])
def test_folds_that_do_not_fit_in_memory_together_keep_their_own_scores(monkeypatch, most):
    monkeypatch.setattr(explore, "in_groups", lambda _, folds: in_even_parts(folds, most))
    ours = LassoCV(alphas="auto", tol=1e-9).fit(X, Y)
    theirs = linear_model.LassoCV(alphas=ours.alphas_, tol=1e-12, precompute=False).fit(X, Y)
    assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-3)
    assert ours.alpha_ == theirs.alpha_
