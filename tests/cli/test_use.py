"""`dsal predict`, `score` and `show`."""

import json
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn import metrics

import dsal


def printed(done):
    return np.loadtxt(StringIO(done.stdout))


def report(done):
    return json.loads(done.stdout, parse_constant=pytest.fail)


def relabel(labels):
    rows = [line.partition(" ") for line in Path("two.txt").read_text().splitlines()]
    Path("own.txt").write_text("".join(f"{labels[row[0] == '+1']} {row[2]}\n" for row in rows))


@pytest.mark.parametrize("labels", [("-1", "+1"), ("0", "1"), ("2.000", "4.000"), ("0.5", "1e3")])
def test_predictions_are_in_the_labels_of_the_training_file(labels, data, dsal_says):
    relabel(labels)
    dsal_says("fit own.txt --alpha 0.01 -o m")
    positive = dsal.SparseLogisticRegression().fit(data[0], data[1]["two"]).predict(data[0]) > 0
    done = dsal_says("predict m three.txt")
    assert done.stdout.splitlines() == [labels[int(one)] for one in positive] and done.stderr == ""


@pytest.mark.parametrize("name", ["two", "three"])
def test_probabilities_keep_their_bits(name, data, dsal_says):
    dsal_says(f"fit {name}.txt --loss logistic --alpha 0.01 -o m")
    done = dsal_says(f"predict m {name}.txt --proba")
    assert_array_equal(printed(done), dsal.load_model("m").predict_proba(data[0]))
    assert done.stderr.endswith("-1, +1\n" if name == "two" else "0, 1, 2\n")


def test_a_regression(data, dsal_says):
    dsal_says("fit real.txt --alpha 0.1 -o m")
    y, predicted = data[1]["real"], dsal.load_model("m").predict(data[0])
    assert_array_equal(printed(dsal_says("predict m real.txt")), predicted)
    expected = {
        "rows": 150,
        "r2": metrics.r2_score(y, predicted),
        "mse": metrics.mean_squared_error(y, predicted),
        "rmse": metrics.root_mean_squared_error(y, predicted),
        "mae": metrics.mean_absolute_error(y, predicted),
    }
    assert report(dsal_says("score m real.txt --json")) == pytest.approx(expected)
    table = dict(map(str.split, dsal_says("score m real.txt").stdout.splitlines()))
    assert {name: float(text) for name, text in table.items()} == pytest.approx(expected, 1e-5)
    assert "needs a logistic" in dsal_says("predict m real.txt --proba", status=1).stderr


@pytest.mark.parametrize("name", ["two", "three"])
def test_scores_of_a_classifier(name, data, dsal_says):
    dsal_says(f"fit {name}.txt --loss logistic --alpha 0.01 -o m")
    model, X, y = dsal.load_model("m"), data[0], data[1][name]
    scorers = {key: key for key in ["accuracy", "balanced_accuracy"]} | {"log_loss": "neg_log_loss"}
    if name == "two":
        scorers |= {
            key: key for key in ["roc_auc", "average_precision", "precision", "recall", "f1"]
        }
    else:
        scorers |= {"macro_f1": "f1_macro"}
    expected = {key: abs(metrics.get_scorer(own)(model, X, y)) for key, own in scorers.items()}
    assert report(dsal_says(f"score m {name}.txt --json")) == pytest.approx(
        expected | {"rows": 150}
    )


def test_scores_that_one_row_cannot_give_are_null(dsal_says):
    Path("one.txt").write_text("-1 1:-5\n")
    dsal_says("fit two.txt --alpha 0.01 -o m")
    done = dsal_says("score m one.txt --json")
    assert (report(done)["accuracy"], report(done)["roc_auc"], done.stderr) == (1, None, "")


def test_labels_that_the_model_does_not_know(dsal_says):
    relabel(["0", "1"])
    dsal_says("fit two.txt --alpha 0.01 -o m")
    assert "labels are -1, +1, but the data has 0" in dsal_says("score m own.txt", status=1).stderr
    dsal_says("fit three.txt --loss logistic --alpha 0.01 -o m")
    Path("new.txt").write_text("2 1:9\n7 1:9\n")
    done = dsal_says("score m new.txt --json")
    assert (report(done)["accuracy"], report(done)["log_loss"]) == (0.5, None)
    assert "has 7; those rows count as wrong" in done.stderr


@pytest.mark.parametrize("command", ["predict", "score"])
@pytest.mark.parametrize(("train", "test", "base"), [("two", "from0", 0), ("from0", "two", 1)])
def test_a_file_of_the_other_base_is_refused_until_told(command, train, test, base, dsal_says):
    dsal_says(f"fit {train}.txt --alpha 0.01 -o m")
    done = dsal_says(f"{command} m {test}.txt", status=1)
    assert f"set --index-base {base}" in done.stderr and done.stdout == ""
    told = dsal_says(f"{command} m {test}.txt --index-base {base}")
    assert told.stdout == dsal_says(f"{command} m {train}.txt").stdout and told.stderr == ""


def test_narrower_and_wider_files_keep_their_columns(dsal_says):
    dsal_says("fit from0.txt --loss squared --alpha 0.01 -o m")
    model = dsal.load_model("m")
    for text, column, note in [
        ("0 0:1", 0, ""),
        ("0 1:1", 1, "has no index 0"),
        ("0 0:1 50:1", 0, "all but the first 8 are ignored"),
    ]:
        Path("row.txt").write_text(text)
        done = dsal_says("predict m row.txt")
        assert float(done.stdout) == model.coef_[column] + model.intercept_
        assert note in done.stderr and bool(note) == bool(done.stderr)


def test_a_model_from_python_with_names_and_text_labels(data, dsal_says):
    frame = pd.DataFrame(data[0].toarray(), columns=list("abcdefgh"))
    model = dsal.SparseLogisticRegression().fit(frame, np.where(data[1]["two"] > 0, "007", "no"))
    dsal.save_model(model, "m")
    for name, doubt in ("from0", False), ("two", True):
        done = dsal_says(f"predict m {name}.txt")
        assert done.stdout.splitlines() == model.predict(frame).tolist()
        assert ("knows no index base" in done.stderr) == doubt == bool(done.stderr)
    assert "cannot match" in dsal_says("score m from0.txt", status=1).stderr
    [feature] = report(dsal_says("show m --json --top 1"))["features"]
    assert feature == {"index": 0, "name": "a", "coef": model.coef_[0, 0]}


def test_a_model_of_several_targets(data, dsal_says):
    model = dsal.Lasso(0.1).fit(data[0], np.column_stack(list(data[1].values())))
    dsal.save_model(model, "m")
    assert_array_equal(printed(dsal_says("predict m from0.txt")), model.predict(data[0]))
    assert len(report(dsal_says("show m --json"))["certificate"]["objective"]) == 3
    assert "several targets" in dsal_says("score m from0.txt", status=1).stderr


def test_show(data, dsal_says):
    dsal_says("fit real.txt --alpha 0.1 --groups 1 -o m")
    model, shown = dsal.load_model("m"), report(dsal_says("show m --json --top 2"))
    y, certificate = data[1]["real"], shown["certificate"]
    objective = np.mean((y - model.predict(data[0])) ** 2) / 2 + 0.1 * np.abs(model.coef_).sum()
    assert shown["settings"] == model.get_params() and shown["index_base"] == 1
    assert certificate["objective"] == pytest.approx(objective) and certificate["converged"]
    assert certificate["relative_gap"] == pytest.approx(model.dual_gap_ / (y.var() / 2))
    assert shown["features"] == [{"index": j + 1, "coef": model.coef_[j]} for j in (0, 1)]
    lines = [line.split() for line in dsal_says("show m").stdout.splitlines()]
    assert ["alpha", "0.1"] in lines and ["2", f"{model.coef_[1]:.6g}"] in lines


def test_show_tells_of_a_search_and_not_of_a_grid(dsal_says):
    dsal_says("fit real.txt -o m")
    lines = [line.split() for line in dsal_says("show m").stdout.splitlines()]
    assert ["alphas_tried", str(len(dsal.load_model("m").alphas_))] in lines
    assert ["alphas", "auto"] in lines and ["n_alphas", "100"] not in lines


@pytest.mark.parametrize("options", ["--alpha 0", "--alpha 99", "--loss logistic --n-alphas 2"])
def test_show_takes_any_model(options, dsal_says):
    dsal_says(f"fit three.txt {options} -o m")
    assert report(dsal_says("show m --json"))["n_nonzero"] == np.sum(
        dsal.load_model("m").coef_ != 0
    )
    assert "certificate" in dsal_says("show m").stdout


@pytest.mark.parametrize("command", ["predict {} two.txt", "score {} two.txt", "show {}"])
def test_a_bad_model_gets_one_line(command, dsal_says):
    dsal_says("fit two.txt --alpha 0.01 -o m")
    Path("cut").write_bytes(Path("m").read_bytes()[:-100])
    for name, cause in ("cut", "damaged"), ("two.txt", "not a dsal model"), ("no", "No such file"):
        [line] = dsal_says(command.format(name), status=1).stderr.splitlines()
        assert name in line and cause in line
