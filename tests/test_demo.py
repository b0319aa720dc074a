import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import dsal
from examples import flights

ROOT = Path(__file__).parents[1]


def test_the_demo_fits_reports_draws_and_races(tmp_path):
    plot = tmp_path / "plot.png"
    options = "--rows", "2000", "--plot", plot
    command = [sys.executable, "-m", "examples.flights", *options]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and not done.stderr, done.stderr
    assert float(re.search(r"Gap +(\S+):", done.stdout)[1]) <= 1e-4
    assert int(re.search(r"best of (\d+)", done.stdout)[1]) > 2
    ours, theirs, *_ = map(float, re.findall(r"AUC (0\.\d+)", done.stdout))
    assert 0.6 < theirs < ours + 0.02 < 0.9
    assert len(re.findall(r"\w+[<>=].* odds x", done.stdout)) == 12
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_effects_are_ranked_by_coefficient_times_deviation():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.choice(list("pqrs"), 400, p=[0.03, 0.17, 0.3, 0.5])})
    y = rng.random(400) < table.a.map({"p": 1, "q": 0.2, "r": 0.8, "s": 0.5})
    model = dsal.TableClassifier(alpha=1e-3).fit(table, y)
    deviations = pd.get_dummies(table, prefix_sep="=").std(ddof=0)
    expected = deviations[model.to_pipeline()[0].get_feature_names_out()] * model.coef_[0]
    effects = flights.strongest_effects(model, table, top=2)  # of the one field
    assert list(effects.index) == list(expected.abs().nlargest(1).index)
    assert_allclose(effects.strength, expected[effects.index])


def test_the_demo_begins_with_the_readme():
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    demo = Path(flights.__file__).read_text("utf-8")
    steps = re.findall(r"^[\w, ]+ = .*", example[1], re.MULTILINE)
    assert len(steps) == 3 and all(step in demo for step in steps)
