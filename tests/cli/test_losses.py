"""Counts, costs, outliers, many classes and several tasks, through all four commands."""

import json
from io import StringIO
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import metrics
from sklearn.base import clone
from sklearn.datasets import dump_svmlight_file
from sklearn.model_selection import KFold, StratifiedKFold

import dsal
from dsal import SparseGLM
from dsal import SparseLogisticRegression as Logistic

SAME_AS = {
    "three.txt --loss poisson --exposure years": SparseGLM("poisson"),
    "three.txt --loss tweedie --power 1.2 --exposure years --offset years": SparseGLM(
        "tweedie", power=1.2
    ),
    "costs.txt --loss gamma --l1-ratio 0.5": SparseGLM("gamma", l1_ratio=0.5),
    "real.txt --loss huber --delta 0.5": SparseGLM("huber", delta=0.5),
    "real.txt --loss squared --offset years": SparseGLM("squared"),
    "real.txt --groups 2 --l1-ratio 0.5": SparseGLM("squared", l1_ratio=0.5, groups=2),
    "real.txt --groups 4 --within-groups 0.5": dsal.GroupLasso(4, within_groups=0.5),
    "three.txt --loss multinomial": Logistic(multi_class="multinomial"),
    "three.txt --loss logistic --multi-class grouped --within-groups 0.3": Logistic(
        multi_class="grouped", within_groups=0.3
    ),
    "real.txt --loss multitask --targets tasks": dsal.MultiTaskLasso(),
    "real.txt --loss multitask --targets tasks --l1-ratio 0.5": dsal.MultiTaskElasticNet(),
}


@pytest.fixture
def in_python(data):
    """X, y and the keywords that a command line stands for."""
    X, ys = data
    ys = ys | {"costs": ys["three"] + 0.5}
    dump_svmlight_file(X, ys["costs"], "costs.txt", zero_based=False)

    def arguments(line):
        years = np.loadtxt("years")
        offset = np.log(years) * ("--exposure" in line) + years * ("--offset" in line)
        y = np.loadtxt("tasks") if "--targets" in line else ys[line.partition(".")[0]]
        return X, y, {"offset": offset} if offset.any() else {}

    return arguments


def report(done):
    return json.loads(done.stdout, parse_constant=pytest.fail)


@pytest.mark.parametrize("line", SAME_AS)
def test_options_mean_what_they_do_in_python(line, in_python, dsal_says):
    assert dsal_says(f"fit {line} --alpha 0.02 -q -o m").stderr == ""
    X, y, by_row = in_python(line)
    expected = clone(SAME_AS[line]).set_params(alpha=0.02).fit(X, y, **by_row)
    model = dsal.load_model("m")
    assert type(model) is type(expected) and np.any(expected.coef_)
    assert_allclose(model.coef_, expected.coef_, atol=1e-12)
    offsets = " ".join(f"{name} years" for name in ("--offset", "--exposure") if name in line)
    done = dsal_says(f"predict m real.txt {offsets}")
    assert_allclose(np.loadtxt(StringIO(done.stdout)), expected.predict(X, **by_row), atol=1e-9)
    shown = report(dsal_says("show m --json"))
    assert shown["certificate"]["converged"] and shown.get("has_offset", False) == bool(by_row)
    assert done.stderr == ""


@pytest.mark.parametrize("line", SAME_AS)
def test_a_share_of_one_is_the_edge_of_the_empty_model(line, in_python, dsal_says):
    for share, empty in (1.001, True), (0.99, False):
        dsal_says(f"fit {line} --alpha-ratio {share} --tol 1e-10 -o m")
        assert dsal.load_model("m").coef_.any() != empty


@pytest.mark.parametrize(
    ("line", "twin", "splitter"),
    [
        ("three.txt --loss poisson --exposure years", dsal.SparseGLMCV(), KFold),
        ("real.txt --loss multitask --targets tasks", dsal.MultiTaskLassoCV(), KFold),
        (
            "three.txt --loss multinomial",
            dsal.SparseLogisticRegressionCV(multi_class="multinomial"),
            StratifiedKFold,
        ),
    ],
)
def test_cross_validation(line, twin, splitter, in_python, dsal_says):
    dsal_says(f"fit {line} --cv 2 -o m")
    X, y, by_row = in_python(line)
    twin.set_params(alphas="auto", cv=splitter(2, shuffle=True, random_state=0)).fit(X, y, **by_row)
    assert report(dsal_says("show m --json"))["chosen_alpha"] == pytest.approx(twin.alpha_)
    assert_allclose(dsal.load_model("m").coef_, twin.coef_, atol=1e-9)


def test_scores_of_counts_with_and_without_their_exposure(data, dsal_says):
    dsal_says("fit three.txt --loss poisson --exposure years --alpha 0.02 -o m")
    model, y, years = dsal.load_model("m"), data[1]["three"], np.loadtxt("years")
    rates = np.exp(data[0] @ model.coef_ + model.intercept_)
    deviance = metrics.mean_poisson_deviance(y, years * rates)
    empty = metrics.mean_poisson_deviance(y, years * y.sum() / years.sum())
    scores = report(dsal_says("score m three.txt --exposure years --json"))
    assert (scores["mean_deviance"], scores["d2"]) == pytest.approx(
        (deviance, 1 - deviance / empty)
    )
    for command in "score", "predict":
        done = dsal_says(f"{command} m three.txt")
        [line] = done.stderr.splitlines()
        assert "fitted with an offset" in line and "--exposure" in line
    assert_allclose(np.loadtxt(StringIO(done.stdout)), rates)
    Path("none.txt").write_text("0 1:1\n0 2:1\n")
    assert report(dsal_says("score m none.txt --json"))["d2"] is None
    assert "y >= 0" in dsal_says("score m real.txt --exposure years", status=1).stderr


def test_scores_of_the_other_losses(data, dsal_says):
    X, ys = data
    dsal_says("fit real.txt --loss huber --delta 0.5 --alpha 0.02 -o m")
    errors = abs(ys["real"] - dsal.load_model("m").predict(X))
    expected = np.where(errors < 0.5, errors**2 / 2, errors / 2 - 1 / 8).mean()
    assert report(dsal_says("score m real.txt --json"))["huber_loss"] == pytest.approx(expected)

    dsal_says("fit three.txt --loss multinomial --alpha 0.02 -o m")
    odds = np.exp(dsal.load_model("m").decision_function(X))
    expected = metrics.log_loss(ys["three"], odds / odds.sum(axis=1, keepdims=True))
    assert report(dsal_says("score m three.txt --json"))["log_loss"] == pytest.approx(expected)

    dsal_says("fit real.txt --loss multitask --targets tasks --alpha 0.02 -o m")
    pair = np.loadtxt("tasks"), dsal.load_model("m").predict(X)
    np.savetxt("commas.gz", pair[0], delimiter=", ", header="a comment")
    scores = report(dsal_says("score m real.txt --targets commas.gz --json"))
    expected = metrics.r2_score(*pair), metrics.mean_squared_error(*pair)
    assert (scores["r2"], scores["mse"]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "text", "cause"),
    [
        ("--loss gamma", "", "(y > 0)"),
        ("--loss poisson --solver sha-dsal", "", "the poisson loss. Leave out --solver"),
        ("--loss poisson --exposure bad", "1\n0\n", "bad has 0 for row 2"),
        ("--loss poisson --offset bad", "1\n0\n", "bad has 2 offsets for 150 rows"),
        ("--loss poisson --offset m", "", "would be overwritten"),
        ("--loss multitask --targets bad", "", "bad has 0 lines for 150 rows"),
        ("--loss multitask --targets bad", "1 2\n\n3\n", "line 3: 1 number, but earlier"),
        ("--loss multitask --targets bad", "1 nan\n", "line 1: 'nan' is not a finite"),
        ("--loss multitask --targets bad", "1,5 2,5\n", "line 1: '5 2' is not a finite"),
    ],
)
def test_bad_input_to_a_fit(options, text, cause, dsal_says):
    Path("bad").write_text(text)
    [line] = dsal_says(f"fit three.txt {options} --alpha 1 -q -o m", status=1).stderr.splitlines()
    assert cause in line and not Path("m").exists()


@pytest.mark.parametrize(
    ("fit", "use", "cause"),
    [
        ("", "predict --offset years", "is a Lasso, which takes no --offset"),
        ("--loss huber", "predict --exposure years", "needs a log link"),
        ("--loss poisson", "predict three.txt --offset years", "150 offsets for 300 rows"),
        ("--loss poisson", "score --targets tasks", "is for several tasks"),
        ("--loss multitask --targets tasks", "score", "needs --targets"),
        ("--loss multitask --targets tasks", "score --targets years", "1 number a line"),
    ],
)
def test_options_that_do_not_fit_the_model(fit, use, cause, dsal_says):
    dsal_says(f"fit three.txt {fit} --alpha 0.1 -o m")
    command, _, options = use.partition(" ")
    done = dsal_says(f"{command} m three.txt {options}", status=1)
    assert cause in done.stderr and done.stdout == ""
