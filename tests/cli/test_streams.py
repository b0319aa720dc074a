"""predict and score, piece by piece; and one model on one file through pandas and the command."""

import io
import json
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import huber
from sklearn import metrics
from sklearn.pipeline import make_pipeline

import dsal
from dsal.cli import histogram
from dsal.io._tables import delimited, typed

FIT = "--alpha 1e-4 --tol 1e-10 -o m"


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(delimited, "BYTES_FOR_A_COLUMN", 1)
    monkeypatch.setattr(typed, "MOST_ROWS", 70)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=600).round(4), "c": rng.choice(list("abc"), 600)})
    z = frame.x / 2 + (frame.c == "a")
    return frame.assign(
        w=rng.integers(4, size=600),
        known=rng.normal(0, 0.3, 600).round(2),
        count=rng.poisson(np.exp(z)),
        cost=rng.gamma(2, np.exp(z)).round(3) + 0.01,
        label=np.digitize(z + rng.logistic(size=600), [0, 1.5]),
    )


def scores(dsal_says, line):
    return json.loads(dsal_says(f"score m {line} --json").stdout)


def numbers(done):
    return np.loadtxt(done.stdout.splitlines())


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("loss", ["squared", "huber", "poisson", "tweedie", "gamma"])
def test_the_scores_of_a_regression_add_up_over_pieces(loss, form, frame, dsal_says):
    y, w = frame["count" if loss == "poisson" else "cost"], frame.w
    getattr(frame[["x", "c", "w", "known", y.name]], f"to_{form}")("t", index=False)
    dsal_says(f"fit t --target {y.name} --loss {loss} --offset known --sample-weight w {FIT}")
    encoder, model = dsal.load_model("m")
    predicted = model.predict(X := encoder.transform(frame), offset=frame.known)
    assert_allclose(numbers(dsal_says("predict m t")), predicted, rtol=1e-12)
    wanted = {
        "rows": 600,
        "d2": model.score(X, y, w, frame.known),
        "r2": metrics.r2_score(y, predicted, sample_weight=w),
        "mae": metrics.mean_absolute_error(y, predicted, sample_weight=w),
    }
    if loss == "huber":
        wanted["huber_loss"] = np.average(huber(1, y - predicted), weights=w)
    elif power := {"poisson": 1, "tweedie": 1.5, "gamma": 2}.get(loss):
        deviance = metrics.mean_tweedie_deviance(y, predicted, sample_weight=w, power=power)
        wanted["mean_deviance"] = deviance
    found = scores(dsal_says, "t")
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize(
    ("classes", "bins", "error"), [(2, 999, 1e-12), (2, 200, 5e-3), (3, 9, 1e-12)]
)
def test_the_scores_of_classes_add_up_over_pieces(
    classes, bins, error, frame, dsal_says, monkeypatch
):
    monkeypatch.setattr(histogram, "MOST_BINS", bins)
    frame = frame.assign(y=np.minimum(frame.label, classes - 1)).sort_values("y")
    frame[["x", "c", "w", "y"]].to_csv("t", index=False)
    dsal_says(f"fit t --target y --loss logistic --sample-weight w {FIT}")
    model, weighted = dsal.load_model("m"), {"sample_weight": frame.w}
    labels, chances = model.predict(frame), model.predict_proba(frame)
    names = ["accuracy", "balanced_accuracy", *["precision", "recall", "f1"] * (classes == 2)]
    wanted = {x: getattr(metrics, f"{x}_score")(frame.y, labels, **weighted) for x in names}
    wanted |= {"rows": 600, "log_loss": metrics.log_loss(frame.y, chances, **weighted)}
    if classes == 2:
        for name in "roc_auc", "average_precision":
            wanted[name] = getattr(metrics, f"{name}_score")(frame.y, chances[:, 1], **weighted)
    else:
        wanted["macro_f1"] = metrics.f1_score(frame.y, labels, average="macro", **weighted)
    assert scores(dsal_says, "t") == pytest.approx(wanted, abs=error)


def test_counted_rows_give_the_features_and_the_scores_of_the_rows(frame, dsal_says):
    rows = frame[["c", "w", "label"]]
    rows.to_csv("rows", index=False)
    rows.value_counts().rename("n").reset_index().to_csv("counted", index=False)
    options = f"--target label --loss logistic --categorical all --cross pairs --min-count 50 {FIT}"
    dsal_says(f"fit rows {options}")
    names, wanted = dsal.load_model("m")[0].get_feature_names_out(), scores(dsal_says, "rows")
    dsal_says(f"fit counted --sample-weight n {options}")
    assert dsal.load_model("m")[0].get_feature_names_out().tolist() == names.tolist()
    assert scores(dsal_says, "counted") | {"rows": 600} == pytest.approx(wanted, rel=1e-5)


def test_ids_are_copied_as_text_under_a_header(dsal_says):
    ids = ["007", "1e5", 'a,"b"', "=1+1", "-5", None, " x "]
    table = pd.DataFrame({"id": ids, "x": range(7), "y": list("pppqqqq")})
    table.to_csv("t", index=False)
    dsal_says(f"fit t --target y --ignore id {FIT}")
    output = io.StringIO(dsal_says("predict m t --id id,x --header --proba").stdout)
    found = pd.read_csv(output, dtype={"id": object})
    assert list(found) == ["id", "x", "probability_p", "probability_q"]
    assert found.id.fillna("").tolist() == ["007", "1e5", 'a,"b"', "'=1+1", "-5", "", " x "]
    assert_allclose(found.iloc[:, 2:], dsal.load_model("m").predict_proba(table))
    assert dsal_says("predict m t --header").stdout.split()[:2] == ["prediction", "p"]


def test_typed_ids_keep_their_digits(dsal_says):
    ids = [Decimal("12345678901234567.25"), Decimal("1.50")]
    pd.DataFrame({"id": ids, "x": [1, 2], "y": [1.0, 2.5]}).to_parquet("p")
    dsal_says(f"fit p --target y --ignore id {FIT}")
    lines = dsal_says("predict m p --id id").stdout.split()
    assert [line.partition(",")[0] for line in lines] == list(map(str, ids))


def test_only_the_columns_in_use_are_read(frame, dsal_says):
    model = make_pipeline(dsal.TableEncoder(), dsal.Lasso(0.1)).fit(frame[["x", "known"]], frame.x)
    dsal.save_model(model, "m")
    frame.assign(known="oops").to_csv("t", index=False)
    assert_allclose(numbers(dsal_says("predict m t")), model.predict(frame))


def test_unseen_levels_are_told_of_once_for_all_pieces(frame, dsal_says):
    frame[["c", "cost"]].to_csv("t", index=False)
    dsal_says(f"fit t --target cost {FIT}")
    frame.assign(c=["a"] * 450 + ["new"] * 150).to_csv("new", index=False)
    [told] = dsal_says("predict m new").stderr.splitlines()
    assert "25% of column 'c', such as 'new'" in told


def test_a_decimal_mark_cannot_change_from_piece_to_piece(dsal_says):
    Path("t").write_text("x\ty\n1.5\t1\n2.5\t2\n")
    dsal_says(f"fit t --target y {FIT}")
    Path("new").write_text("x\ty\n" + "1.234\t1\n" * 600 + "1,5\t1\n")
    assert (
        "line 602: column 'x' has '1,5', but earlier rows"
        in dsal_says("predict m new", status=1).stderr
    )


def test_a_model_remembers_that_its_file_had_no_header(frame, dsal_says):
    frame[["label", "x", "c"]].to_csv("t", index=False, header=False, sep="\t")
    assert "pass --no-header" in dsal_says(f"fit t --target 0 {FIT}", status=1).stderr
    dsal_says(f"fit t --no-header --target 0 {FIT}")
    wanted = dsal.load_model("m").predict(pd.read_csv("t", header=None, sep="\t"))
    frame[["x", "c"]].to_csv("unlabelled", index=False, header=False, sep="\t")
    for path in "t", "unlabelled":
        assert_allclose(numbers(dsal_says(f"predict m {path}")), wanted)
    frame.to_csv("wider", index=False, header=False)
    assert "by their place among 3" in dsal_says("predict m wider", status=1).stderr


def test_a_file_in_a_folder_of_data_is_not_overwritten(dsal_says):
    Path("d").mkdir()
    Path("d/t").write_text(text := "x,y\n1,1\n2,2.5\n")
    assert "would be overwritten" in dsal_says("fit d --target y -o d/t", status=1).stderr
    assert Path("d/t").read_text() == text


def test_a_marker_is_saved_with_the_model(dsal_says):
    Path("t").write_text("x,y\n1,1\n2,2\n-200,7\n3,3\n5,-200\n")
    dsal_says(f"fit t --target y --missing -200 {FIT}")
    assert_allclose(numbers(dsal_says("predict m t")), [1, 2, 7, 3, 5], atol=0.01)
    assert_allclose(dsal.load_model("m").predict(pd.read_csv("t")), [1, 2, 7, 3, 5], atol=0.01)


def test_empty_rows_at_the_end_need_no_exposure(dsal_says):
    Path("t").write_text("n,years,c\n1,1,a\n4,2,b\n,,\n,,\n")
    assert not dsal_says(f"fit t --target n --loss poisson --exposure years -q {FIT}").stderr
    done = dsal_says("predict m t")
    assert len(numbers(done)) == 4 and "line 4 is empty; 2 such rows" in done.stderr


@pytest.mark.parametrize(
    "levels",
    [
        ["paved", "NA", "gravel"],
        ["None", "a", "b"],
        ["01234", "05678", "09999"],
        [" clerk", " cook", " ?"],
        [pd.Timestamp(2024, 1, 1, hour).time() for hour in range(3)],
        pd.period_range("2024-01", periods=3, freq="M"),
        pd.interval_range(0, 3),
        np.float16([0.1, 0.2, 0.3]),
    ],
    ids=lambda levels: str(levels[0]),
)
def test_pandas_and_the_command_agree_on_a_file(levels, dsal_says):
    table = pd.DataFrame({"x": pd.Series(levels).repeat(10), "y": np.repeat([0, 5, 20], 10)})
    table.to_csv("c", index=False)
    table.to_parquet("p")
    frames = pd.read_csv("c"), pd.read_parquet("p"), dsal.read_table("c"), dsal.read_table("p")
    for source in *frames, "c", "p":
        if isinstance(source, str):
            dsal_says(f"fit {source} --target y --categorical x {FIT}")
        else:
            X = source[["x"]] if hasattr(source, "iloc") else source.select(["x"])
            model = make_pipeline(dsal.TableEncoder("all"), dsal.Lasso(1e-4)).fit(X, table.y)
            dsal.save_model(model, "m")
        found = [dsal.load_model("m").predict(each) for each in frames]
        found += [numbers(dsal_says(f"predict m {path}")) for path in "cp"]
        assert_allclose(found, [table.y] * 6, atol=0.01)


@pytest.mark.parametrize("kind", [str, "category"])
def test_a_typed_target_of_text_or_categories_is_classes(kind, dsal_says):
    pd.DataFrame({"x": list("abc"), "y": pd.Series([3, 1, 2]).astype(kind)}).to_parquet("p")
    dsal_says(f"fit p --target y {FIT}")
    assert dsal_says("predict m p").stdout.split() == ["3", "1", "2"]


def test_labels_that_differ_in_case_are_told_of_and_kinds_are_shown(dsal_says):
    Path("t").write_text("y,x,c\nYes,1,a\nno,2,b\nyes,3,a\n")
    assert "line 4: column 'y' has 'yes'" in dsal_says(f"fit t --target y {FIT}").stderr
    assert json.loads(dsal_says("show m --json").stdout)["kinds"] == {"x": "number", "c": "levels"}
    assert "c  2 levels" in dsal_says("show m").stdout


@pytest.mark.parametrize("options", ["", "--categorical x", "--hash-bits 8"])
def test_single_precision_gives_the_same_model(options, frame, dsal_says):
    frame.assign(x=frame.x.round())[["x", "c", "cost"]].to_csv("t", index=False)
    found = []
    for precision in "", "--float32":
        dsal_says(f"fit t --target cost {options} {precision} {FIT}")
        found.append(numbers(dsal_says("predict m t")))
    assert_allclose(*found, rtol=1e-4)
