"""`dsal fit` gives the model that the same settings give in Python, or one line on why not."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold, StratifiedKFold

import dsal
from dsal import SparseLogisticRegression as Logistic

WEIGHTS = np.arange(8.0)
ROW_WEIGHTS = np.arange(150.0) % 3
FOLDS = KFold(3, shuffle=True, random_state=0)
SAME_AS = {
    "real.txt --alpha 0.1": dsal.Lasso(0.1),
    "two.txt --loss squared --alpha 0.1 --no-intercept": dsal.Lasso(0.1, fit_intercept=False),
    "real.txt --alpha 0.1 --l1-ratio 0.3 --positive": dsal.ElasticNet(0.1, 0.3, positive=True),
    "real.txt --alpha 0.1 --groups 2 --standardize": dsal.GroupLasso(2, 0.1, standardize=True),
    "real.txt --alpha 0.1 --groups 5,3": dsal.GroupLasso([5, 3], 0.1),
    "real.txt --alpha 0.1 --groups groups": dsal.GroupLasso([[0, 7], [1, 2, 3], [4, 5, 6]], 0.1),
    "real.txt --alpha 0.1 --weights weights": dsal.Lasso(0.1, weights=WEIGHTS),
    "two.txt --alpha 0.01 --tol 1e-9 --n-jobs 1": Logistic(0.01, tol=1e-9, n_jobs=1),
    "two.txt -C 2 --class-weight balanced": Logistic(C=2, class_weight="balanced"),
    "two.txt --alpha 0.01 --class-weight -1:3,+1:1": Logistic(class_weight={-1: 3, 1: 1}),
    "three.txt --loss logistic --alpha 0.01 --groups 4": Logistic(groups=4),
    "real.txt --alpha 0.1 --solver sha-dsal --solver-option epoch-length=500 --seed 3": dsal.Lasso(
        0.1, solver=dsal.solvers.ShaDSAL(epoch_length=500), random_state=3
    ),
    "real.txt --cv 3": dsal.LassoCV(cv=FOLDS, alphas="auto"),
    "real.txt --cv auto": dsal.LassoCV(cv="auto", alphas="auto", random_state=0),
    "real.txt --cv 3 --eps 0.002": dsal.LassoCV(cv=FOLDS, eps=0.002),
    "two.txt --l1-ratio 0.5,1 --rule 1se": dsal.SparseLogisticRegressionCV(
        cv=StratifiedKFold(shuffle=True, random_state=0),
        alphas="auto",
        l1_ratio=[0.5, 1],
        rule="1se",
    ),
    "real.txt --cv 3 --n-alphas 6 --rule 1se": dsal.LassoCV(cv=FOLDS, n_alphas=6, rule="1se"),
    "real.txt --cv 3 --n-alphas 4 --l1-ratio 0.5,1": dsal.ElasticNetCV(
        cv=FOLDS, n_alphas=4, l1_ratio=[0.5, 1]
    ),
    "real.txt --cv 3 --n-alphas 4 --groups 2": dsal.GroupLassoCV(2, cv=FOLDS, n_alphas=4),
    "two.txt --n-alphas 4 --eps 0.05 --scoring roc_auc": dsal.SparseLogisticRegressionCV(
        cv=StratifiedKFold(shuffle=True, random_state=0), n_alphas=4, eps=0.05, scoring="roc_auc"
    ),
}


@pytest.fixture(autouse=True)
def other_files(data):
    np.savetxt("weights", WEIGHTS)
    np.savetxt("rows", ROW_WEIGHTS)
    Path("groups").write_text("1 8  # the ends\r\n\r\n2,3,4\r\n5\t6 7", encoding="utf-16")


@pytest.mark.parametrize("line", SAME_AS)
def test_options_mean_what_they_do_in_python(line, data, dsal_says):
    done = dsal_says(f"fit {line} -o m")
    X, ys = data
    expected, model = SAME_AS[line].fit(X, ys[line.partition(".")[0]]), dsal.load_model("m")
    assert type(model) is type(expected) and np.any(expected.coef_)
    assert_allclose(model.coef_, expected.coef_, atol=1e-12)
    assert_allclose(model.intercept_, expected.intercept_, atol=1e-12)
    assert done.stdout == "" and "100%" in done.stderr
    assert done.stderr.count("warning") == done.stderr.count("smallest of the grid")


def test_a_grid_that_ends_too_soon_warns_in_the_words_of_the_command(dsal_says):
    [line] = dsal_says("fit real.txt --n-alphas 3 --eps 0.3 -q -o m").stderr.splitlines()
    assert "smallest of the grid" in line and line.endswith("leave out --n-alphas and --eps.")


def test_alpha_as_a_share_of_alpha_max(data, dsal_says):
    dsal_says("fit real.txt --alpha-ratio 0.25 --l1-ratio 0.5 --sample-weight rows -o m")
    X, y, share = data[0], data[1]["real"], ROW_WEIGHTS / ROW_WEIGHTS.sum()
    largest = np.abs(X.T @ (share * (y - share @ y))).max() / 0.5
    expected = dsal.ElasticNet(0.25 * largest).fit(X, y, sample_weight=ROW_WEIGHTS)
    assert dsal.load_model("m").alpha == pytest.approx(expected.alpha)
    assert_allclose(dsal.load_model("m").coef_, expected.coef_, atol=1e-9)


@pytest.mark.parametrize("options", ["--standardize --class-weight 1:4", "--groups 2 --positive"])
def test_a_share_of_one_is_the_edge_of_the_empty_model(options, dsal_says):
    for share, empty in (1, True), (0.98, False):
        dsal_says(f"fit two.txt --alpha-ratio {share} --tol 1e-10 {options} -o m")
        assert dsal.load_model("m").coef_.any() != empty


def test_several_files_compressed_or_not_and_in_single_precision(dsal_says):
    lines = Path("real.txt").read_bytes().splitlines(keepends=True)
    Path("a").write_bytes(gzip.compress(b"".join(lines[:40])))
    Path("b").write_bytes(b"".join(lines[40:]))
    dsal_says("fit real.txt --alpha 0.1 -o whole")
    assert dsal_says("fit a b --alpha 0.1 --float32 --n-features 10 -q -o parts").stderr == ""
    expected = np.append(dsal.load_model("whole").coef_, [0, 0])
    assert_allclose(dsal.load_model("parts").coef_, expected, atol=1e-5)


def test_a_warm_start_begins_at_the_old_model(dsal_says):
    dsal_says("fit two.txt --alpha 0.01 --tol 1e-10 -o m")
    old = dsal.load_model("m")
    dsal_says("fit two.txt --alpha 0.01 --warm-start m -o m")
    assert_array_equal(dsal.load_model("m").coef_, old.coef_)
    assert (
        "another width" in dsal_says("fit two.txt -C 1 --warm-start m --n-features 9 -o m").stderr
    )


def test_a_fit_that_runs_out_is_saved_with_a_warning(dsal_says):
    done = dsal_says("fit two.txt --alpha 1e-4 --tol 1e-14 --max-iter 1 -q -o m")
    [line] = done.stderr.splitlines()
    assert line.startswith("dsal: warning: The fit did not converge") and "--max-iter" in line
    assert '"converged": false' in dsal_says("show m --json").stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--alpha -1", "--alpha: '-1' is not a number of 0 or more"),
        ("--alpha 0,5", "'0,5' is not a number"),
        ("--alpha nan", "'nan' is not a number"),
        ("--alpha 1 --alpha-ratio 1", "not allowed with"),
        ("--alpha 1 --cv 3", "--cv is for cross-validation"),
        ("--alpha 1 --l1-ratio 0.5,1", "is for cross-validation"),
        ("--alpha-ratio 0.1 --l1-ratio 0", "needs --alpha"),
        ("--alph 1", "unknown arguments: --alph 1"),
        ("--loss hinge", "invalid choice"),
        ("--loss squared -C 1", "-C needs --loss logistic"),
        ("--loss poisson --power 1.2", "--power needs --loss tweedie"),
        ("--loss tweedie --power 3", "from 1 to 2"),
        ("--delta 2", "--delta needs --loss huber"),
        ("--loss huber --delta 0", "not a number above 0"),
        ("--loss huber --exposure e", "--exposure needs --loss poisson, gamma or tweedie"),
        ("--loss logistic --offset e", "--offset needs --loss squared, poisson"),
        ("--loss gamma --multi-class grouped", "needs --loss logistic or multinomial"),
        ("--loss multinomial --multi-class ovr", "ovr needs --loss logistic"),
        ("--loss multitask", "needs --targets"),
        ("--loss multitask --targets t --groups 2", "--groups needs --loss"),
        ("--targets t", "needs --loss multitask"),
        ("--within-groups 0.5", "needs --groups"),
        ("--class-weight 5", "LABEL:WEIGHT"),
        ("--solver best", "must be one of auto"),
        ("--solver sha-dsal --solver-option pace=1", "it has epoch_length, step"),
        ("--solver sha-dsal --checkpoint c", "keeps no checkpoints"),
        ("--checkpoint-seconds 1", "needs --checkpoint"),
    ],
)
def test_bad_options_are_refused_before_any_file_is_read(options, cause, dsal_says):
    [line] = dsal_says(f"fit missing.txt {options} -o m", status=2).stderr.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    ("line", "text", "cause"),
    [
        ("missing.txt -o m", "", "missing.txt: No such file"),
        ("bad -o m", "", "bad, line 1: no rows"),
        ("bad -o m", "1 1:1\n0 2:0,5\n", "bad, line 2: '2:0,5' has a decimal comma"),
        ("bad -o m", "1,2.5,3\n", "CSV"),
        ("bad -o m", "1 1000000000000000:1\n", "past the limit"),
        ("bad -o m", "1\n2\n", "no index:value pair"),
        ("from0.txt --index-base 1 -o m", "", "set --index-base 0"),
        ("bad -o nowhere/m", "unread", "nowhere/m: No such file"),
        ("bad -o .", "unread", "Is a directory"),
        ("bad -o ./bad", "unread", "would be overwritten"),
        ("two.txt --n-jobs 0 -o m", "", "n_jobs"),
        ("two.txt --class-weight 0:2 -o m", "", "names 0; the labels are -1, +1"),
        ("two.txt --sample-weight weights -o m", "", "weights has 8 weights for 150 rows"),
        ("two.txt --weights two.txt -o m", "", "one number a line"),
        ("two.txt --groups bad -o m", "1 2\nx", "bad, line 2: 'x' is not an index"),
        ("two.txt --groups bad -o m", "0 1 2 3 4 5 6 7", "index 0, but the data's are 1 to 8"),
        ("two.txt --groups bad -o m", "1 2 3 4\n4 5 6 7 8", "index 4 in 2 groups"),
        ("two.txt --groups bad -o m", "", "index 1 in 0 groups"),
        ("two.txt --warm-start two.txt -o m", "", "not a dsal model"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(line, text, cause, dsal_says):
    Path("bad").write_text(text)
    Path("m").write_text("the old model")
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    done = dsal_says(f"fit {line}", status=1)
    [said] = done.stderr.splitlines()
    assert said.startswith("dsal: error: ") and cause in said and done.stdout == ""
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before
