import re
import subprocess
import sys
from pathlib import Path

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
    assert len(re.findall(r"odds x [\d.]+ on", done.stdout)) == 10
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_demo_begins_with_the_readme():
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    demo = Path(flights.__file__).read_text("utf-8")
    steps = re.findall(r"^[\w, ]+ = .*", example[1], re.MULTILINE)
    assert len(steps) == 3 and all(step in demo for step in steps)
