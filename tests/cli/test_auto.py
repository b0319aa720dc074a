"""dsal fit --auto, and folds by time, by group and from files."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mpi_jobs import mpiexec
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GroupKFold
from table_reference import draw, make_table

import dsal
from dsal.cli.inputs import read_model


@pytest.fixture(autouse=True)
def table(data):
    table, margins = make_table(600)
    days = np.datetime64("2024-01-01") + np.arange(600) * 7 % 60
    table = table.assign(day=days, ID=range(600), y=draw("poisson", margins))
    table.to_csv("all.csv", index=False)
    table[:400].to_csv("train.csv", index=False)
    table[400:].to_csv("valid.csv", index=False)
    return table


def test_fit_predict_score_and_show(table, dsal_says):
    said = dsal_says("fit all.csv --target y --loss poisson --exposure age --auto -o m").stderr
    assert "600 rows and 5 columns" in said and "TableRegressor" in said
    model, offset = dsal.load_model("m"), np.log(table.age)
    found = np.array(dsal_says("predict m all.csv").stdout.split(), float)
    assert_allclose(found, model.predict(dsal.read_table("all.csv"), offset))
    score = json.loads(dsal_says("score m all.csv --json").stdout)["d2"]
    assert score == pytest.approx(model.score(table, table.y, offset=offset)) and score > 0.2
    shown = json.loads(dsal_says("show m --json").stdout)
    assert shown["kinds"]["day"] == "date, in 59 steps; 60 levels; month; weekday"
    assert shown["kinds"]["ID"].startswith("left out") and shown["kinds"]["city"] == "4 levels"
    *strongest, intercept = model.effects().to_dict("records")
    assert shown["effects"] == [*strongest[: len(shown["effects"]) - 1], intercept]
    assert re.search(r"\n  city +Oslo +[\d.]+ +[\d.]+ +\d+\n", dsal_says("show m").stdout)


def test_constraints_by_name(table, dsal_says):
    options = "--monotone age=-1,km=1 --cuts age=25,65 --cuts day=2024-02-01 --unpenalized is_new"
    dsal_says(f"fit all.csv --target y --auto {options} -o m")
    settings = {
        "monotone": {"age": -1, "km": 1},
        "cuts": {"age": [25, 65], "day": ["2024-02-01"]},
        "unpenalized": ["is_new"],
    }
    model = dsal.load_model("m")
    assert settings.items() <= model.get_params().items()
    twin = dsal.TableRegressor(**settings).fit(table.drop(columns="y"), table.y)
    assert_allclose(model.predict(table), twin.predict(table), atol=0.01)
    dsal_says(
        "fit all.csv --target y --ignore ID --cuts age=25 --bounds -0.1,inf --alpha 0.01 -o m"
    )
    encoder, last = dsal.load_model("m")
    assert encoder.get_feature_names_out()[1] == "age=[25, inf)" and last.coef_.min() == -0.1


@pytest.mark.parametrize("options", ["--auto", "--text note --auto", "--text note"])
def test_text(table, dsal_says, options):
    notes = [f'{"Very GOOD" if y > 2 else "bad"}, says "guest {k}"' for k, y in enumerate(table.y)]
    (table := table[["age", "y"]].assign(note=notes)).to_csv("notes.csv", index=False)
    dsal_says(f"fit notes.csv --target y {options} -o m")
    found = np.array(dsal_says("predict m notes.csv").stdout.split(), float)
    assert_allclose(found, dsal.load_model("m").predict(table))
    assert np.corrcoef(found, table.y > 2)[0, 1] > 0.9
    assert re.search(r"note +text, in \d+ words", dsal_says("show m").stdout)


@pytest.mark.parametrize("options", ["--auto", "--bins 6 --cross pairs"])
def test_a_warm_start_follows_names(table, dsal_says, options):
    line = f"--target y --ignore ID,day {options} --alpha 0.02"
    table.assign(city=table.city.mask(table.ID < 3, "Accra")).to_csv("today.csv", index=False)
    dsal_says(f"fit all.csv {line} -o old")
    assert "warning" not in dsal_says(f"fit today.csv {line} --warm-start old -o new").stderr
    first, *_, last = read_model("new")[0].history_["objective"]
    assert first - last < 0.1 * (table.y.var() / 2 - last)


def test_crosses_of_parts(dsal_says):
    dsal_says("fit all.csv --target y --auto --cross day.month,city --cross age.level,km -o m")
    assert dsal.load_model("m").crosses == [("day.month", "city"), ("age.level", "km")]


def test_classes_and_settings(table, dsal_says):
    dsal_says(
        "fit all.csv --target is_new --auto --cross none --categorical age --alpha 0.004 -o m"
    )
    model = dsal.load_model("m")
    assert (model.crosses, model.categorical, model.alpha_) == ([], ["age"], 0.004)
    found = np.loadtxt(dsal_says("predict m all.csv --proba").stdout.splitlines())
    assert_allclose(found, model.predict_proba(table))


@pytest.mark.parametrize("auto", ["--auto", "--bins 5"])
@pytest.mark.parametrize("folds", ["time", "group", "file"])
def test_folds_are_those_that_python_would_be_given(table, dsal_says, auto, folds):
    days, rows = np.arange(600) * 7 % 60, np.arange(600)
    line, cv = {
        "time": (
            "all.csv --cv-time day",
            [(days < k, days // 10 == k // 10) for k in (30, 40, 50)],
        ),
        "group": (
            "all.csv --cv-group city",
            GroupKFold(4).split(rows, groups=table.city.fillna("")),
        ),
        "file": ("train.csv --validation valid.csv", [(rows < 400, rows >= 400)]),
    }[folds]
    dsal_says(f"fit {line} {auto} --target y --ignore ID,day -o m")
    model = dsal.load_model("m")
    twin = clone(model).set_params(**{"cv" if auto == "--auto" else "lassocv__cv": list(cv)})
    twin.fit(table.drop(columns=["y", "ID", "day"]), table.y)
    found, wanted = (x.scores_ if auto == "--auto" else x[-1].mse_path_ for x in (model, twin))
    assert_allclose(np.sort(found[0]), np.sort(wanted[0]), rtol=1e-3)


def test_libsvm_text_has_validation_files_too(data, dsal_says):
    lines, y = Path("real.txt").read_text().splitlines(keepends=True), data[1]["real"]
    Path("a").write_text("".join(lines[:100]))
    Path("b").write_text("".join(lines[100:]))
    dsal_says("fit a --validation b -o m")
    wanted = dsal.LassoCV(alphas="auto", cv=[(range(100), range(100, 150))]).fit(data[0], y)
    assert_allclose(dsal.load_model("m").mse_path_, wanted.mse_path_, rtol=1e-3)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("all.csv --target y --auto --bins 4", 2, "--bins cannot go with --auto"),
        ("all.csv --target y,age --auto", 2, "one column"),
        ("all.csv --target y --cv-time day --alpha 1", 2, "--cv-time is for cross-validation"),
        ("all.csv --target y --validation valid.csv --cv 3", 2, "one fold"),
        ("all.csv --target y --monotone age=1", 2, "--monotone needs --auto"),
        ("all.csv --target y --auto --monotone age", 2, "COLUMN=1"),
        ("all.csv --target y --auto --monotone city=1", 1, "'city' holds categories"),
        ("all.csv --target y --auto --monotone age=1,age=-1", 1, "'age' two different"),
        ("all.csv --target y --auto --cuts age=25 --cuts age=65", 1, "'age' two different"),
        ("all.csv --target y --auto --unpenalized y", 1, "not a feature"),
        ("all.csv --target y --auto --cuts age=old", 1, "cuts of 'age'"),
        ("real.txt --bounds 1,2", 2, "0 between"),
        ("real.txt --auto", 1, "--auto is for tables"),
        ("all.csv --target y --cv-time city", 1, "needs dates or numbers"),
        ("all.csv --target y --cv-group town", 1, "town"),
        ("all.csv --target y --validation ./all.csv", 1, "other files"),
    ],
)
def test_refusals(dsal_says, line, status, message):
    assert message in dsal_says(f"fit {line} -o m", status).stderr


def test_ranks(table, dsal_says):
    line = "fit all.csv --target y --loss poisson --auto --cv-time day -o"
    done = mpiexec(2, "-m", "dsal", *line.split(), "together")
    assert done.returncode == 0, done.stderr
    dsal_says(f"{line} alone")
    together, alone = (dsal.load_model(name).predict(table) for name in ("together", "alone"))
    assert pd.Series(together).corr(pd.Series(alone)) > 0.99
