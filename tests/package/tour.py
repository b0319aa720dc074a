"""Tries an installed dsal from Python and from the command line: `python tour.py [--mpi]`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from sklearn.pipeline import make_pipeline

import dsal

SCRIPTS = Path(sys.executable).parent

# The columns are orthogonal, with a mean square of 1/2. So each least-squares coefficient, 3 and
# 0.1, shrinks by 2 * alpha.
ROWS = "3 1:1\n-3 1:-1\n0.1 2:1\n-0.1 2:-1\n"
ALPHA, COEF = 0.25, [2.5, 0]


def output(program, *words):
    command = [SCRIPTS / program, *words]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def tour(with_mpi):
    assert Path(dsal.__file__).is_relative_to(sys.prefix), f"{dsal.__file__} is not installed"
    Path("rows.txt").write_text(ROWS)
    model = dsal.Lasso(ALPHA, tol=1e-12).fit(*dsal.load_libsvm("rows.txt"))
    np.testing.assert_allclose(model.coef_, COEF, atol=1e-5)

    # Without pandas. Each level has half the rows, so its mean too shrinks by 2 * alpha.
    table = pa.table({"city": ["Oslo", "Paris"]})
    model = make_pipeline(dsal.TableEncoder(), dsal.Lasso(ALPHA, tol=1e-12, fit_intercept=False))
    dsal.save_model(model.fit(table, [3, 0.1]), "m")
    np.testing.assert_allclose(dsal.load_model("m").predict(table), COEF, atol=1e-5)

    launcher = ["mpiexec", "-n", "2", SCRIPTS / "dsal"] if with_mpi else ["dsal"]
    output(*launcher, "fit", "rows.txt", "--alpha", str(ALPHA), "--tol", "1e-12", "-q", "-o", "m")
    model = dsal.load_model("m")
    np.testing.assert_allclose(model.coef_, COEF, atol=1e-5)
    assert (model.solver == "mpi") == with_mpi
    print(output("dsal", "--version"), end="")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        tour(with_mpi="--mpi" in sys.argv)
