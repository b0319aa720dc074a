import re
import subprocess
import sys
from pathlib import Path


def test_the_demo_fits_reports_and_stops_scikit_learn():
    command = [sys.executable, "-m", "examples.flights", "--rows", "1000", "--seconds", "1"]
    root = Path(__file__).parents[1]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "100%" in done.stderr
    assert float(re.search(r"Gap +(\S+)", done.stdout)[1]) <= 1e-4
    assert int(re.search(r"best of (\d+) tried", done.stdout)[1]) > 2
    assert 0.5 < float(re.search(r"AUC (\S+)", done.stdout)[1]) < 1
    assert len(re.findall(r"[+-]\d+\.\d  \w+=", done.stdout)) == 10
    assert re.search("scikit-learn (had not )?reached a gap", done.stdout)
