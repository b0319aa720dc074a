"""cv="auto", and folds of rows that stand for several."""

import numpy as np
import pytest
from mpi_jobs import Job
from numpy.testing import assert_allclose, assert_array_equal
from reference import make_data, make_one_hot
from scipy.special import expit
from sklearn.base import clone
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold, ShuffleSplit

import dsal
from dsal import LassoCV
from dsal import SparseLogisticRegressionCV as LogisticCV

pytestmark = pytest.mark.filterwarnings("error")
job = Job(__file__, ranks=3)

X, Y = make_data()


def folds_of(model):
    return (model.mse_path_ if hasattr(model, "mse_path_") else model.scores_).shape[-1]


@pytest.mark.parametrize("alphas", ["auto", [1, 0.1, 0.03, 0.01]], ids=["search", "grid"])
@pytest.mark.parametrize(
    ("model", "y"),
    [
        (LassoCV(), Y),
        (dsal.ElasticNetCV(l1_ratio=[0.5, 1]), Y),
        (dsal.GroupLassoCV(4), Y),
        (dsal.MultiTaskLassoCV(), np.c_[Y, -Y]),
        (dsal.MultiTaskElasticNetCV(), np.c_[Y, -Y]),
        (dsal.SparseGLMCV("huber"), Y),
        (LogisticCV(), Y > 0),
        (LogisticCV(multi_class="multinomial"), np.digitize(Y, [-1, 1])),
    ],
    ids=lambda value: type(value).__name__,
)
def test_few_rows_get_five_folds_in_every_estimator(model, y, alphas):
    model = clone(model).set_params(cv="auto", alphas=alphas, random_state=0).fit(X, y)
    assert folds_of(model) == 5 and model.score(X, y) > 0.8


@pytest.mark.parametrize(("rows", "folds"), [(10_000, 5), (25_000, 3), (150_000, 1)])
def test_more_rows_need_fewer_folds(rows, folds):
    """Under normal noise a third of the rows are effective, and 4,000 of those are held out."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, 3))
    y = X[:, 0] + rng.standard_normal(rows)
    assert folds_of(LassoCV(alphas="auto", cv="auto").fit(X, y)) == folds


def test_rare_events_and_the_one_standard_error_rule_keep_five_folds():
    rng = np.random.default_rng(0)
    X, draws = rng.standard_normal((60_000, 3)), rng.random(60_000)
    common, rare = (draws < expit(X[:, 0] + shift) for shift in (0, -5))
    model = LogisticCV(alphas="auto", cv="auto")
    assert [folds_of(model.fit(X, y)) for y in (common, rare)] == [1, 5]
    assert folds_of(model.set_params(rule="1se").fit(X, common)) == 5


@pytest.mark.parametrize("rows", [3000, 60_000])
def test_the_model_scores_on_new_rows_as_that_of_five_folds(rows):
    X, y = make_one_hot(rows + 50_000, loss="logistic")
    models = (LogisticCV(alphas="auto", cv=cv, random_state=0) for cv in ("auto", 5))
    ours, five = (
        log_loss(y[rows:], model.fit(X[:rows], y[:rows]).predict_proba(X[rows:]))
        for model in models
    )
    assert ours <= 1.003 * five


def test_a_fold_has_a_larger_alpha_for_its_fewer_rows():
    model = LogisticCV(alphas=[0.01], cv="auto", scoring=lambda fold, *_: fold.alpha)
    assert_allclose(model.fit(X, np.arange(200) % 2).scores_, 0.01 * 1.25**0.7)


def test_sorted_rows_are_shuffled_and_a_seed_repeats_the_folds():
    order = np.argsort(Y)
    first, again, other = (
        LassoCV(alphas=[0.02], cv="auto", random_state=seed).fit(X[order], Y[order]).mse_path_
        for seed in (0, 0, 1)
    )
    assert_array_equal(first, again)
    assert first.mean() != other.mean() and max(first.mean(), other.mean()) < 0.4


def test_a_model_with_automatic_folds_is_saved_whole(tmp_path):
    model = LassoCV(alphas="auto", cv="auto").fit(X, Y)
    dsal.save_model(model, tmp_path / "model")
    loaded = dsal.load_model(tmp_path / "model")
    assert loaded.cv == "auto"
    assert_array_equal(loaded.predict(X), model.predict(X))


def test_groups_and_other_words_are_refused():
    with pytest.raises(ValueError, match="pass GroupKFold"):
        LassoCV(cv="auto").fit(X, Y, groups=np.arange(200) % 9)
    with pytest.raises(ValueError, match='cv must be "auto"'):
        LassoCV(cv="five").fit(X, Y)


def own_rows(rows, rank):
    cuts = [0, rows // 3 + 1, rows // 3 + 1, rows]
    return slice(cuts[rank], cuts[rank + 1])


def with_automatic_folds(comm, loss, rows):
    X, y = make_one_hot(rows, (3, 20, 50), loss)
    own = own_rows(rows, comm.rank) if comm else slice(None)
    model = (LassoCV if loss == "squared" else LogisticCV)(alphas=[0.01, 0.001], cv="auto")
    model.set_params(tol=1e-9, random_state=0, solver="mpi" if comm else "auto").fit(X[own], y[own])
    return model.mse_path_ if loss == "squared" else model.scores_


@pytest.mark.parametrize(("loss", "rows"), [("squared", 500), ("logistic", 45_000)])
def test_ranks_make_the_folds_of_one_process(loss, rows):
    expected = with_automatic_folds(None, loss, rows)
    for found in job.results(with_automatic_folds, loss, rows):
        assert_allclose(found, expected, rtol=1e-4)


def counted(levels=(30,), rows=6000, classes=2):
    """Rows of one-hot fields, and the same as one row for each cell and label with its count."""
    rng = np.random.default_rng(0)
    X = np.hstack([np.eye(size)[rng.integers(size, size=rows)] for size in levels])
    y = np.argmax(X @ rng.normal(size=(X.shape[1], classes)) + rng.gumbel(size=(rows, classes)), 1)
    cells, counts = np.unique(np.c_[X, y], axis=0, return_counts=True)
    return (X, y), (cells[:, :-1], cells[:, -1].astype(int), counts)


@pytest.mark.parametrize("cv", [None, 3, "auto", KFold(4, shuffle=True, random_state=0)], ids=str)
@pytest.mark.parametrize(("levels", "classes"), [((30,), 2), ((12, 9), 2), ((30,), 3)])
def test_counted_rows_give_what_the_rows_do(levels, classes, cv):
    rows, cells = counted(levels, classes=classes)
    ours, right = (
        log_loss(rows[1], LogisticCV(alphas="auto", cv=cv).fit(*given).predict_proba(rows[0]))
        for given in (cells, rows)
    )
    assert ours == pytest.approx(right, rel=0.01)


def test_counted_rows_of_a_regression_give_what_the_rows_do():
    rows, cells = counted()
    ours, right = (LassoCV(alphas="auto").fit(*given).score(*rows) for given in (cells, rows))
    assert ours == pytest.approx(right, abs=0.01) and right > 0.2


def test_a_splitter_that_cannot_divide_counts_warns():
    with pytest.warns(UserWarning, match="counts of repeated rows") as caught:
        LogisticCV(alphas="auto", cv=ShuffleSplit(3, random_state=0)).fit(*counted()[1])
    assert [warning.filename for warning in caught] == [__file__]


def test_whole_weights_on_distinct_rows_are_not_divided():
    weights, options = 1 + np.arange(200) % 4, {"alphas": [0.1, 0.01], "tol": 1e-10}
    whole, halves = (LassoCV(**options).fit(X, Y, w).mse_path_ for w in (weights, weights / 2))
    assert_allclose(whole, halves, rtol=1e-6)


def loss_of_counted_rows(comm):
    rows, cells = counted()
    own = own_rows(len(cells[1]), comm.rank)
    model = LogisticCV(alphas="auto", solver="mpi").fit(*(part[own] for part in cells))
    return log_loss(rows[1], model.predict_proba(rows[0]))


def test_counted_rows_on_ranks_give_what_the_rows_do():
    X, y = counted()[0]
    right = log_loss(y, LogisticCV(alphas="auto").fit(X, y).predict_proba(X))
    assert_allclose(job.results(loss_of_counted_rows), right, rtol=0.01)
