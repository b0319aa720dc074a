"""The commands on tables, against pipelines that are fitted to data frames."""

import gzip
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mpi_jobs import mpiexec
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import dsal
from dsal.cli import console

FEATURES = ["city", "power", "age", "day"]
FIT = "--alpha 0.01 --tol 1e-12 -o m"


@pytest.fixture
def frame():
    """It is in t.csv, and its features and `claims` are in small.csv."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "city": rng.choice(["Paris", "NA", "Zürich"], 120),
            "power": rng.choice([4, 5, np.nan], 120),
            "age": rng.normal(40, 9, 120).round(2),
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 60, 120), "D"),
            "years": rng.uniform(0.5, 2, 120).round(2),
        }
    )
    frame["claims"] = rng.poisson(frame.years * np.where(frame.city == "Paris", 4, 1))
    frame["sold"] = np.where(frame.age + rng.normal(0, 4, 120) > 40, "yes", "no")
    frame.to_csv("t.csv", index=False, na_rep="NA")
    frame[[*FEATURES, "claims"]].to_csv("small.csv", index=False)
    return frame


def numbers(done):
    return np.loadtxt(done.stdout.splitlines())


def fitted(estimator, X, y, **encoding):
    return make_pipeline(dsal.TableEncoder(**encoding), estimator).fit(X, y)


@pytest.mark.parametrize(
    ("options", "encoding"),
    [
        ("", {}),
        ("--bins 3 --cross pairs --min-count 4", {"bins": 3, "crosses": "pairs", "min_count": 4}),
        ("--categorical all --hash-bits 9", {"categorical": "all", "hash_bits": 9}),
        (
            "--categorical power --cross city,power",
            {"categorical": ["power"], "crosses": [("city", "power")]},
        ),
    ],
)
def test_a_file_gives_the_model_of_its_frame(options, encoding, frame, dsal_says):
    expected = fitted(dsal.Lasso(0.01, tol=1e-12), frame[FEATURES], frame.claims, **encoding)
    predictions = expected.predict(frame)
    dsal.save_model(expected, "python")
    frame.to_parquet("t.parquet")
    frame.to_csv("german", sep=";", decimal=",", encoding="utf-16", index=False)
    for path in "t.csv", "t.parquet", "german":
        dsal_says(f"fit {path} --target claims --ignore years,sold {options} {FIT}")
        assert_allclose(dsal.load_model("m").predict(frame), predictions, atol=1e-6)
        assert_allclose(numbers(dsal_says("predict m t.csv")), predictions, atol=1e-6)
        assert_allclose(numbers(dsal_says(f"predict python {path}")), predictions)
    scores = json.loads(dsal_says("score python t.csv --target claims --json").stdout)
    assert scores["r2"] == pytest.approx(expected.score(frame, frame.claims))


def test_the_model_remembers_its_columns(frame, dsal_says):
    frame["w"], frame["known"] = np.arange(120) % 3, np.linspace(-0.1, 0.1, 120)
    frame.drop(columns="sold").to_csv("t.csv", index=False)
    roles = "--exposure years --offset known --sample-weight w --groups fields"
    dsal_says(f"fit t.csv --target claims --loss poisson {roles} {FIT}")
    X = (encoder := dsal.TableEncoder()).fit_transform(frame[FEATURES])
    offset = np.log(frame.years) + frame.known
    expected = dsal.SparseGLM(loss="poisson", alpha=0.01, tol=1e-12, groups=encoder.groups_)
    expected.fit(X, frame.claims, sample_weight=frame.w, offset=offset)
    done = dsal_says("predict m t.csv")
    assert_allclose(numbers(done), expected.predict(X, offset=offset), atol=1e-5)
    scores = json.loads(dsal_says("score m t.csv --json").stdout)
    assert scores["d2"] == pytest.approx(expected.score(X, frame.claims, frame.w, offset), 1e-5)
    scores = json.loads(dsal_says("score m t.csv --unweighted --json").stdout)
    assert scores["d2"] == pytest.approx(expected.score(X, frame.claims, offset=offset), 1e-5)
    done = dsal_says("predict m small.csv")
    assert_allclose(numbers(done), expected.predict(X, offset=0.0), atol=1e-5)
    assert "no column 'years', so the exposure is 1" in done.stderr
    report = json.loads(dsal_says("show m --json").stdout)
    assert report["features"][0]["name"] == "city=Paris" and report["table"]["exposure"] == "years"


def test_text_labels_are_classes(frame, dsal_says):
    dsal_says(f"fit t.csv --target sold --ignore years,claims --class-weight yes:2 {FIT}")
    estimator = dsal.SparseLogisticRegression(alpha=0.01, tol=1e-12, class_weight={"yes": 2})
    expected = fitted(estimator, frame[FEATURES], frame.sold)
    assert dsal_says("predict m small.csv").stdout.split() == expected.predict(frame).tolist()
    scores = json.loads(dsal_says("score m t.csv --json").stdout)
    assert scores["accuracy"] == expected.score(frame, frame.sold)


def test_na_among_text_labels_is_a_class_with_a_note(dsal_says):
    Path("t").write_text("y,x\nyes,1\nno,2\nNA,3\n")
    assert (
        "line 4: column 'y' has 'NA', which counts" in dsal_says(f"fit t --target y {FIT}").stderr
    )
    assert dsal.load_model("m").classes_.tolist() == ["NA", "no", "yes"]


def test_labels_and_dates_match_by_value_across_formats(dsal_says):
    times = pd.to_datetime(["2024-01-01 05:00", "2024-03-01 07:00"]).tz_localize("Europe/Paris")
    table = pd.DataFrame({"y": [True, False], "when": times})
    table.to_csv("a", index=False)
    table.to_parquet("b")
    dsal_says(f"fit a b --target y --categorical when {FIT}")
    model = dsal.load_model("m")
    assert model[0].transform(table).shape == (2, 2)
    assert model.predict(table).tolist() == ["True", "False"]


def test_several_targets_are_tasks(frame, dsal_says):
    dsal_says(f"fit t.csv --target claims,years --ignore sold {FIT}")
    y = frame[["claims", "years"]]
    expected = fitted(dsal.MultiTaskLasso(0.01, tol=1e-12), frame[FEATURES], y)
    assert_allclose(numbers(dsal_says("predict m small.csv")), expected.predict(frame), atol=1e-6)
    scores = json.loads(dsal_says("score m t.csv --json").stdout)
    assert scores["r2"] == pytest.approx(expected.score(frame, y))


def test_a_plain_model_finds_its_columns_by_name(frame, dsal_says):
    X, y = frame[["years", "age"]], frame.sold == "yes"
    dsal.save_model(model := dsal.SparseLogisticRegression(alpha=0.01).fit(X, y), "m")
    assert_allclose(numbers(dsal_says("predict m t.csv --proba")), model.predict_proba(X))
    frame.assign(sold=np.where(y, "TRUE", "FALSE")).to_csv("t.csv")
    scores = json.loads(dsal_says("score m t.csv --target sold --json").stdout)
    assert scores["accuracy"] == model.score(X, y)


def test_each_row_alone_is_read_as_the_fit_read_it(dsal_says):
    rows = ["0150;1,5;1,234", "150;2;0,5", "NA;NA;NA", "1,5;1,5;7", "x;2;1", ";;"]
    Path("t").write_text("y;a;b;c\n" + "".join(f"{y * y};{x}\n" for y, x in enumerate(rows)))
    dsal_says(f"fit t --target y --categorical a,b {FIT}")
    columns = {"a": ["0150", "150", "NA", "1,5", "x", None], "b": [1.5, 2, None, 1.5, 2, None]}
    table = pd.DataFrame(columns | {"c": [1.234, 0.5, None, 7, 1, None]})
    for row, expected in zip(rows, dsal.load_model("m").predict(table), strict=True):
        Path("one").write_text(f"a;b;c\n{row}\n\n")
        assert float(dsal_says("predict m one").stdout) == expected


def test_in_a_single_column_an_empty_line_is_a_row(dsal_says):
    table = pd.DataFrame({"x": [" a", None, "a"]})
    dsal.save_model(model := fitted(dsal.Lasso(0.01), table, [1, 2, 4]), "m")
    Path("t").write_text("x\n a\n\na\n")
    assert_allclose(numbers(dsal_says("predict m t")), model.predict(table))


def test_rows_without_a_target_are_left_out_with_a_note(dsal_says):
    Path("t").write_text("y,x\n1,1\n,word\n2,2\nNA,9\n4,3\n,\n")
    Path("w").write_text("1\n9\n2\n9\n3\n9\n")
    done = dsal_says(f"fit t --target y --sample-weight w -q {FIT}")
    assert done.stderr.endswith("t, line 3 has no 'y'; such rows are left out, 2 in all\n")
    X = dsal.TableEncoder().fit_transform([[1], [2], [3]])
    expected = dsal.Lasso(0.01).fit(X, [1, 2, 4], sample_weight=[1, 2, 3])
    assert_allclose(dsal.load_model("m")[-1].coef_, expected.coef_)


def test_what_is_printed_stays_text(dsal_says):
    labels = ["=1+1", "a\n\x1b[31mb", "x,@SUM(1)", "-1"]
    pd.DataFrame({"y": labels * 3, "=x\x1b": labels * 3}).to_csv("t.csv", index=False)
    fit = dsal_says(f"fit t.csv --target y {FIT}")
    printed = dsal_says("predict m t.csv").stdout.splitlines()
    assert printed == 3 * ["'=1+1", r"'a\n\x1b[31mb'", "x,'@SUM(1)", "-1"]
    for line in (fit.stderr + dsal_says("show m").stdout).splitlines():
        assert line.isprintable()
    for harmless in "+1", "-", "-1e-05", "x=(-inf, -2.5]":
        assert console.shown(harmless) == harmless
    for formula in "-1+1", " =A1", '"=A1"', "+cmd", "@x":
        assert console.shown(formula) == f"'{formula}"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit t.csv -o n", "--target must name the column to predict; there are 'city', 'power'"),
        ("fit t.csv --target nil -o n", "t.csv, line 1: no column is named 'nil'"),
        ("fit t.csv --target age --ignore nil -o n", "no column is named 'nil'"),
        ("fit t.csv --target age --sample-weight nil -o n", "no column is named 'nil'"),
        ("fit t.csv --target age --cross age,city -o n", "'age', which is not a feature"),
        ("fit t.csv --target sold --loss huber -o n", "line 2: column 'sold' has "),
        ("fit t.csv --target age --loss gamma --exposure claims -o n", "has '0', but an exposure"),
        ("fit t.csv small.csv --target age -o n", "small.csv, line 1: no column is named 'years'"),
        ("fit t.csv two.txt --target age -o n", "but two.txt is LIBSVM text"),
        ("fit t.csv --target age --index-base 1 -o n", "--index-base is for LIBSVM text"),
        ("fit two.txt --bins 4 -o n", "--bins is for tables"),
        ("predict m two.txt", "two.txt is LIBSVM text, but m was fitted to a table"),
        ("predict plain t.csv", "so it reads LIBSVM text"),
        ("predict m bad", "bad, line 2: column 'age' has 'old', which is not a number"),
        ("score m t.csv", "set --target"),
    ],
)
def test_a_misfit_gets_one_line(line, cause, frame, dsal_says):
    dsal.save_model(fitted(dsal.Lasso(1e-3), frame[["city", "age"]], frame.claims), "m")
    dsal.save_model(dsal.Lasso().fit(np.eye(2), [0, 1]), "plain")
    Path("bad").write_text("city,age\nParis,old\n")
    [said] = dsal_says(line, status=1).stderr.splitlines()
    assert cause in said


def test_a_pipe_may_hold_compressed_parquet(frame, dsal_says):
    dsal_says(f"fit small.csv --target claims {FIT}")
    reader, writer = os.pipe()
    with open(reader), open(writer, "wb") as pipe:
        pipe.write(gzip.compress(frame.to_parquet()))
        pipe.close()
        piped = dsal_says(f"predict m /dev/fd/{reader}")
    assert piped.stdout == dsal_says("predict m t.csv").stdout


def test_only_tables_need_pyarrow(frame):
    program = (
        "import sys; sys.modules['pyarrow'] = None\n"
        "from dsal.cli import main\n"
        "for words in ['two.txt'], ['-', '--target', 'age']:\n"
        "    sys.argv = ['dsal', 'fit', *words, '--alpha', '1', '-o', 'm']\n"
        "    print(main())"
    )
    text = {"input": "age,x\n1,2\n", "text": True, "capture_output": True}
    done = subprocess.run([sys.executable, "-c", program], timeout=120, **text)
    assert done.stdout == "0\n1\n" and "'pyarrow<22'" in done.stderr


def test_ranks_give_the_model_of_one_process(frame, dsal_says):
    frame.sort_values(["sold", "city"]).to_csv("t.csv", index=False)
    line = "fit t.csv --target sold --sample-weight years --bins 3 --cross pairs --min-count 3"
    dsal_says(f"{line} --l1-ratio 0.5 {FIT}")
    alone = dsal.load_model("m")
    done = mpiexec(3, "-m", "dsal", *f"{line} --l1-ratio 0.5 {FIT}".split())
    assert done.returncode == 0 and "read 120 rows" in done.stderr, done.stderr
    together = dsal.load_model("m")
    assert list(together[0].get_feature_names_out()) == list(alone[0].get_feature_names_out())
    assert_allclose(together[1].coef_, alone[1].coef_, atol=1e-4)
