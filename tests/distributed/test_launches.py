"""A job is one job however it was launched, and ends when a rank gives up."""

import os
import time
from unittest.mock import patch

import numpy as np
import pytest
from mpi_jobs import Job, mpiexec

import dsal
from dsal._launcher import launch
from dsal.distributed import link
from dsal.distributed.ranks import connect

job = Job(__file__, ranks=2)

PRELUDE = """
import argparse, sys, time
from mpi4py import MPI
import dsal
from dsal.distributed import link
from dsal.distributed.ranks import connect
rank, link.EXIT_SECONDS = MPI.COMM_WORLD.rank, 0.1
"""


@pytest.mark.parametrize(
    ("leaving", "cause"),
    [
        ("sys.exit('no data')", "no data"),
        ("raise SystemExit(2)", "rank 1 exited with 2"),
        ("argparse.ArgumentParser().parse_args(['-x'])", "unrecognized"),
    ],
)
def test_a_failing_exit_on_one_rank_ends_the_job(leaving, cause):
    done = mpiexec(2, "-c", f"{PRELUDE}if rank: {leaving}\nwith connect(): pass", seconds=60)
    assert done.returncode and cause in done.stderr


BEFORE_MPI = """
import sys, time, dsal
dsal.distributed.link.EXIT_SECONDS = 0.5
if dsal._launcher.launch().rank:
    sys.exit("no data")
time.sleep(600)
"""


def test_a_failing_exit_before_mpi_has_started_ends_the_job():
    done = mpiexec(2, "-c", BEFORE_MPI, seconds=60)
    assert done.returncode and "no data" in done.stderr


EARLY = """
try:
    sys.exit(3)
except SystemExit as caught:
    assert caught.code == 3
with connect():
    pass
if rank:
    sys.exit(0)
time.sleep(1)
print("saved")
"""


def test_a_rank_may_finish_early():
    done = mpiexec(2, "-c", PRELUDE + EARLY, seconds=60)
    assert (done.returncode, done.stdout.strip()) == (0, "saved"), done.stderr


def one_is_busy(comm):
    impatient = patch.object(link, "WARNING_SECONDS", 0.05)
    with impatient, pytest.raises(ValueError) as caught, connect() as ranks:
        if comm.rank:
            raise ValueError("bad rows")
        time.sleep(0.5)
        ranks.sum(np.ones(1))
    return str(caught.value)


def test_bad_input_waits_for_a_busy_rank():
    assert job.results(one_is_busy) == ["rank 1: bad rows", "bad rows"]


def unjoined(comm, variables):
    from mpi4py import MPI

    alone, said = MPI.COMM_SELF.Dup(), []
    with patch.dict(os.environ, variables, clear=True), patch.object(MPI, "COMM_WORLD", alone):
        for call in (
            lambda: dsal.Lasso(solver="mpi").fit(np.eye(3), np.ones(3)),
            lambda: dsal.load_libsvm("rows.txt", comm=alone),
        ):
            with pytest.raises(ImportError) as caught:
                call()
            said.append(str(caught.value))
        with connect(MPI.COMM_SELF) as ranks:  # this one means to be alone
            assert ranks.size == 1
    return said


@pytest.mark.parametrize(
    ("variables", "advice"),
    [
        ({"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "4"}, "another MPI"),
        ({"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}, "srun --mpi=pmix"),
    ],
)
def test_ranks_that_mpi_has_not_joined_are_refused(variables, advice):
    assert [advice in said for said in job.results(unjoined, variables)[0]] == [True, True]


@pytest.mark.parametrize("step", [{}, {"SLURM_STEP_NUM_TASKS": "1"}])
def test_a_lone_process_in_an_allocation_is_no_rank(step):
    with patch.dict(os.environ, step, SLURM_PROCID="0", SLURM_NTASKS="4"):
        assert launch() is None


def test_ranks_that_reach_the_launcher_by_a_port_are_one_job(tmp_path):
    (tmp_path / "rows").write_text("1 1:1\n2 1:2\n3 2:1\n4 2:3\n")
    words = ["-m", "dsal", "fit", "rows", "--alpha", "0.1", "-o", "model"]
    done = mpiexec(2, *words, flags=["-pmi-port"], cwd=tmp_path, seconds=60)
    assert done.stderr.count("on 2 ranks") == 1, done.stderr
    assert dsal.load_model(tmp_path / "model").communication_["messages"] > 0
