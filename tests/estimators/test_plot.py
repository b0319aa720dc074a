"""Each picture holds the numbers that it was given, and can be drawn."""

import io
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from reference import make_data
from sklearn.pipeline import make_pipeline

import dsal

X, y = make_data()
CLASSES = np.digitize(y, np.quantile(y, [0.3, 0.6]))


@pytest.fixture(autouse=True)
def every_figure_is_drawn():
    matplotlib.use("agg")
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(io.BytesIO(), dpi=30)
    pyplot.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("sparse_output", [False, True])
def test_a_path_names_its_strongest_features(sparse_output):
    table = pd.DataFrame(X.toarray()).add_prefix("_$^")  # matplotlib would hide or parse these
    path = dsal.lasso_path(table, y, alphas=[1, 0.1, 0.03], sparse_output=sparse_output)
    coefs = path.coefs.toarray() if sparse_output else path.coefs
    strongest = np.argsort(-np.abs(coefs).max(axis=1))[:3]
    ax = dsal.plot.path(path, top=3)
    assert [name.split("^")[1] for name in legend(ax)] == list(map(str, strongest))
    assert_array_equal([line.get_ydata() for line in ax.lines[-3:]], coefs[strongest])
    assert len(ax.lines) == coefs.any(axis=1).sum() and ax.xaxis_inverted()


def test_the_path_of_one_class_down_to_zero_on_given_axes():
    path, ax = dsal.logistic_path(X, CLASSES, alphas=[0.1, 0.01, 0]), pyplot.subplots()[1]
    assert dsal.plot.path(path, target=2, top=1, ax=ax) is ax
    assert np.abs(ax.lines[-1].get_ydata()).max() == np.abs(path.coefs[2]).max()
    with pytest.raises(ValueError, match="target"):
        dsal.plot.path(path)


@pytest.mark.parametrize("sparse_output", [False, True])
def test_a_path_of_tasks_shows_their_norm_or_one_of_them(sparse_output):
    tasks = np.column_stack([y, CLASSES])
    path = dsal.lasso_path(X, tasks, alphas=[1, 0.1, 0.03], sparse_output=sparse_output)
    coefs = np.array([task.toarray() for task in path.coefs]) if sparse_output else path.coefs
    for target, expected in (None, np.linalg.norm(coefs, axis=0)), (1, coefs[1]):
        ax = dsal.plot.path(path, top=1, target=target)
        assert_allclose(ax.lines[-1].get_ydata(), expected[abs(expected).max(axis=1).argmax()])
        assert ("norm" in ax.get_ylabel()) == (target is None)


def test_cross_validation_names_a_glm_s_loss():
    model = dsal.SparseGLMCV("poisson", alphas=[0.1, 0.01], cv=2).fit(X, CLASSES)
    ax = dsal.plot.cross_validation(model)
    assert ax.get_ylabel() == "held-out poisson loss"
    assert_allclose(ax.lines[0].get_ydata(), -model.scores_.mean(axis=-1))


def test_convergence_has_one_line_for_one_objective():
    models = {
        "softmax": dsal.SparseLogisticRegression(multi_class="multinomial").fit(X, CLASSES),
        "tasks": dsal.MultiTaskLasso(0.1).fit(X, np.column_stack([y, CLASSES])),
    }
    assert legend(dsal.plot.convergence(models)[0]) == list(models)


def test_cross_validation_shows_the_means_and_the_choice():
    model = dsal.ElasticNetCV(l1_ratio=[0.5, 1], n_alphas=5, cv=3).fit(X, y)
    *curves, choice = dsal.plot.cross_validation(model).lines
    assert_allclose([curve.get_ydata() for curve in curves], model.mse_path_.mean(axis=-1))
    assert_array_equal([curve.get_xdata() for curve in curves], model.alphas_)
    assert choice.get_xdata()[0] == model.alpha_


def test_cross_validation_names_a_classifier_s_score():
    model = dsal.SparseLogisticRegressionCV(alphas=[0.1, 0.01], cv=2, scoring="accuracy")
    ax = dsal.plot.cross_validation(model.fit(X, CLASSES))
    assert ax.get_ylabel() == "held-out accuracy"
    assert_allclose(ax.lines[0].get_ydata(), model.scores_.mean(axis=-1))


def test_convergence_shows_the_gap_and_the_screening():
    models = [dsal.Lasso(0.1, solver=name).fit(X, y) for name in ("prox-svrg", "sha-dsal")]
    upper, lower = dsal.plot.convergence(models)
    assert legend(upper) == ["prox-svrg", "sha-dsal"]
    assert_allclose(upper.lines[1].get_ydata(), models[1].history_["dual_gap"])
    assert lower.lines[0].get_ydata()[-1] == 40 > lower.lines[2].get_ydata()[-1]


def test_convergence_has_a_line_for_each_class():
    upper, _ = dsal.plot.convergence({"mine": dsal.SparseLogisticRegression().fit(X, CLASSES)})
    assert legend(upper) == ["mine, 0", "mine, 1", "mine, 2"]


def test_traffic_is_drawn_in_the_unit_asked_for():
    model = dsal.Lasso(0.1).fit(X, y)
    with pytest.raises(ValueError, match="MPI solver"):
        dsal.plot.traffic(model)
    model.history_["messages"] = sent = 10 + 4 * np.arange(len(model.history_["seconds"]))
    assert_array_equal(dsal.plot.traffic(model, unit="messages").lines[0].get_xdata(), sent)


def test_what_cannot_be_drawn_is_named(monkeypatch):
    with pytest.raises(ValueError, match="not a cross-validated"):
        dsal.plot.cross_validation(dsal.Lasso().fit(X, y))
    with pytest.raises(ValueError, match="no duality gap"):
        dsal.plot.convergence(dsal.Lasso(0).fit(X, y))
    with monkeypatch.context() as patch, pytest.raises(ImportError, match="needs matplotlib"):
        patch.setitem(sys.modules, "matplotlib", None)
        dsal.plot.convergence(dsal.Lasso().fit(X, y))


def test_a_pipeline_is_drawn_as_its_last_step():
    model = make_pipeline(dsal.TableEncoder(bins=3), dsal.LassoCV(alphas=[1, 0.1], cv=2))
    curve = dsal.plot.cross_validation(model.fit(X.toarray(), y)).lines[0]
    assert_allclose(curve.get_ydata(), model[-1].mse_path_.mean(axis=-1))
    assert legend(dsal.plot.convergence(model)[0]) == ["auto"]
