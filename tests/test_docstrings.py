"""help() is enough to use each public name: its arguments, its attributes and a working example."""

import doctest
import inspect
import re
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString

import dsal
import dsal.datasets
from dsal._docstrings import documented
from dsal.estimators.paths import Path

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (dsal, dsal.plot, dsal.datasets, dsal.solvers, dsal.distributed)
    for name in module.__all__
    if callable(getattr(module, name))
}
ESTIMATORS = {name: thing for name, thing in PUBLIC.items() if hasattr(thing, "fit")}
PREDICTIONS = "predict", "decision_function", "predict_proba", "predict_log_proba"
METHODS = {
    f"{name}.{method}": getattr(kind, method)
    for name, kind in ESTIMATORS.items()
    for method in ("fit", *PREDICTIONS, "transform", "fit_transform", "get_feature_names_out")
    if hasattr(kind, method)
}


def each(things):
    return pytest.mark.parametrize("thing", things.values(), ids=list(things))


def entries(thing, section):
    """The type that a section gives to each of its names, all of which must be described."""
    listed = NumpyDocString(inspect.cleandoc(thing.__doc__))[section]
    assert [entry.name for entry in listed if not entry.desc] == []
    return {name: entry.type for entry in listed for name in entry.name.split(", ")}


def small_data():
    X = np.random.default_rng(0).normal(size=(30, 4))
    return pd.DataFrame(X, columns=list("abcd")), np.arange(30) % 2


@each(PUBLIC | METHODS)
def test_exactly_the_arguments_are_documented(thing):
    arguments = inspect.signature(thing).parameters
    documented = {entry.lstrip("*") for entry in entries(thing, "Parameters")}
    assert documented == set(arguments) - {"self"}
    assert not re.search(r"\$[a-zA-Z]", thing.__doc__), "a placeholder was not filled"


@each(PUBLIC | METHODS)
def test_stated_defaults_are_true(thing):
    arguments = inspect.signature(thing).parameters
    for name, kind in entries(thing, "Parameters").items():
        if stated := re.search(r"default=(\S+)$", kind):
            assert eval(stated[1]) == arguments[name].default, name


@each(ESTIMATORS)
def test_exactly_the_fitted_attributes_are_documented(thing):
    model = thing(n_alphas=3) if thing.__name__.endswith("CV") else thing()
    X, y = small_data()
    y = np.column_stack([y, -y]) if thing.__name__.startswith("MultiTask") else y
    fitted = {name for name in vars(model.fit(X, y)) if name.endswith("_")}
    derived = {"groups_"} if thing is dsal.TableEncoder else {"communication_", "sparse_coef_"}
    assert set(entries(thing, "Attributes")) == fitted | derived


def test_the_attributes_of_a_path_are_documented():
    assert set(entries(Path, "Attributes")) == set(vars(dsal.lasso_path(*small_data(), n_alphas=3)))


@pytest.mark.filterwarnings("error")
@each(PUBLIC | {"Path": Path})
def test_the_example_runs(thing, tmp_path, monkeypatch):
    example = "\n".join(NumpyDocString(inspect.cleandoc(thing.__doc__))["Examples"])
    steps = doctest.DocTestParser().get_examples(example)
    assert any(not step.options.get(doctest.SKIP) for step in steps)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "example.txt").write_text(example + "\n", encoding="utf-8")
    if thing.__module__.startswith("dsal.distributed") or thing is dsal.plot.traffic:
        # MPI, once started, would stay in this process for all later tests.
        monkeypatch.setenv("MPLBACKEND", "agg")
        warnings = "-W", "error::UserWarning"
        command = sys.executable, *warnings, "-m", "doctest", "example.txt"
        subprocess.run(command, check=True, timeout=120)
    else:
        matplotlib.use("agg")
        results = doctest.testfile("example.txt", module_relative=False, verbose=False)
        pyplot.close("all")
        assert not results.failed


def test_shared_text_keeps_its_own_indentation():
    @documented(size="\n    size : int\n        How many.\n    ")
    def function(size):
        """Counts.

        $size
        """

    assert inspect.getdoc(function) == "Counts.\n\nsize : int\n    How many."


def test_the_package_imports_without_docstrings():
    subprocess.run([sys.executable, "-OO", "-c", "import dsal; dsal.LassoCV()"], check=True)
