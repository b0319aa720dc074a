"""The same command lines under mpiexec."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi_jobs import mpiexec
from numpy.testing import assert_allclose

import dsal


def on_ranks(ranks, line):
    return mpiexec(ranks, "-m", "dsal", *line.split())


@pytest.mark.parametrize(
    ("ranks", "line"),
    [
        (3, "sorted.txt --alpha-ratio 0.05 --sample-weight rows"),
        (2, "real.txt three.txt --cv 3 --n-alphas 4"),
        (2, "three.txt --loss poisson --exposure years --alpha-ratio 0.1"),
        (2, "real.txt --loss multitask --targets tasks --cv 2 --n-alphas 3 --eps 0.1"),
    ],
)
def test_ranks_give_the_model_of_one_process(ranks, line, dsal_says):
    Path("sorted.txt").write_text("\n".join(sorted(Path("two.txt").read_text().splitlines())))
    np.savetxt("rows", np.arange(150))
    dsal_says(f"fit {line} --tol 1e-12 -o alone")
    done = on_ranks(ranks, f"fit {line} --tol 1e-12 -o together")
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    assert done.stderr.count(f"on {ranks} ranks") == done.stderr.count("saved") == 1
    together, alone = dsal.load_model("together"), dsal.load_model("alone")
    assert together.solver == "mpi" and together.communication_["messages"] > 0
    assert_allclose(together.coef_, alone.coef_, atol=1e-5)
    assert "communication" in dsal_says("show together").stdout


def test_one_rank_prints_the_predictions(dsal_says):
    dsal_says("fit two.txt --alpha 0.01 -o m")
    done = on_ranks(2, "predict m two.txt")
    assert (done.returncode, done.stdout) == (0, dsal_says("predict m two.txt").stdout)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("bad.txt -o m", "bad.txt, line 151: '3:nan'"),
        ("two.txt -o nowhere/m", "nowhere/m: No such file"),
        ("two.txt --solver sha-dsal -o m", "runs on one process"),
        (f"two.txt -o m : -n 1 {sys.executable} -m dsal fit two.txt -o m --tol x", "'x' is not"),
    ],
    ids=["on the last rank", "on the first", "on all", "in one rank's options"],
)
def test_bad_input_on_any_rank_gets_one_line(line, cause):
    Path("bad.txt").write_text(Path("two.txt").read_text() + "1 3:nan\n")
    done = on_ranks(2, f"fit {line}")
    [said] = done.stderr.splitlines()
    assert done.returncode and cause in said and done.stdout == "" and not Path("m").exists()


def test_a_launcher_of_another_mpi_is_refused():
    as_open_mpi = {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "4"}
    command = [sys.executable, "-m", "dsal", "fit", "two.txt", "-o", "m"]
    done = subprocess.run(command, env=os.environ | as_open_mpi, capture_output=True, timeout=120)
    assert done.returncode == 1 and b"another MPI" in done.stderr and not Path("m").exists()


def test_a_fit_resumes_from_its_checkpoint_on_other_ranks():
    np.savetxt("weights", np.arange(8))  # with a free column, alpha_max takes a fit of its own
    line = "fit two.txt --alpha-ratio 0.01 --weights weights --tol 1e-10 --checkpoint saved"
    assert "did not converge" in on_ranks(2, f"{line} --max-iter 2 -o half").stderr
    assert "resuming from saved" in on_ranks(3, f"{line} -o whole").stderr
    half, whole = dsal.load_model("half"), dsal.load_model("whole")
    assert whole.history_["objective"][0] == pytest.approx(half.history_["objective"][-1])
    assert whole.dual_gap_ < 1e-10 < half.dual_gap_
