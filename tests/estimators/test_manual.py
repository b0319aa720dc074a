"""The examples of the README and the guide run, and the reference misses no public name."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import dsal
from dsal import datasets

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.filterwarnings("error")
def test_the_guide_runs_from_top_to_bottom_and_draws_its_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    guide, names = (DOCS / "guide.md").read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", guide, re.DOTALL):
        exec(example, names)
    pyplot.close("all")
    assert names["model"].score(names["X"], names["y"]) > 0.5
    pictures = re.findall(r"\(images/(.*?)\)", guide)
    assert pictures and all(Path(name).exists() for name in pictures)
    assert all((DOCS / "images" / name).exists() for name in pictures)


def test_the_readme_runs(tmp_path, monkeypatch):
    flights = datasets.load_flights(as_frame=True)
    flights.data, flights.target = flights.data[::100], flights.target[::100]  # to be quick
    monkeypatch.setattr(datasets, "load_flights", lambda as_frame: flights)
    monkeypatch.chdir(tmp_path)
    readme, names = (DOCS.parent / "README.md").read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", readme, re.DOTALL):
        exec(example, names)
    assert names["model"].score(names["X_test"], names["y_test"]) > 0.7
    words = re.search(r"    (dsal fit (?:.*\\\n)*.*)", readme)[1].replace("\\\n", "").split()
    subprocess.run([sys.executable, "-m", *words], check=True, timeout=120)
    assert dsal.load_model("flights.dsal").score(names["X_test"], names["y_test"]) > 0.7


def test_the_reference_has_every_name_and_argument():
    pages = "".join((DOCS / name).read_text("utf-8") for name in ("reference.md", "formats.md"))
    words = set(re.findall(r"\w+", pages))
    for module in dsal, dsal.plot, dsal.solvers:
        for name in module.__all__:
            thing = getattr(module, name)
            arguments = inspect.signature(thing).parameters if callable(thing) else []
            assert not {name, *arguments} - words
