import sys
import warnings
from pathlib import Path
from subprocess import CompletedProcess

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from dsal.cli import main


@pytest.fixture
def dsal_says(capsys, monkeypatch):
    """Runs a command line in this process, which saves a second of imports."""

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["dsal", *line.split()])
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            done = CompletedProcess(line, main(), *capsys.readouterr())
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    """X and the y of each file. two.txt and three.txt hold classes, real.txt a regression.

    `tasks` has all three on each line, and `years` an exposure.
    """
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    X = sparse.csr_matrix(np.round(rng.normal(size=(150, 8)) * (rng.random((150, 8)) < 0.6), 3))
    real = np.round(X @ [3, -2, 0, 0, 1, 0, 0, 0.5] + rng.normal(size=150), 3)
    ys = {"real": real, "two": np.where(real > 0.5, 1, -1), "three": np.digitize(real, [-1, 1])}
    for name, y in ys.items():
        dump_svmlight_file(X, y, f"{name}.txt", zero_based=False)
    np.savetxt("years", rng.uniform(0.5, 2, 150))
    np.savetxt("tasks", np.column_stack(list(ys.values())))
    dump_svmlight_file(X, ys["two"], "from0.txt", zero_based=True)
    lines = Path("two.txt").read_text().splitlines(keepends=True)
    Path("two.txt").write_text("".join(line if line[0] == "-" else "+" + line for line in lines))
    return X, ys
