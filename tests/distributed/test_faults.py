"""Whatever goes wrong on one rank, no rank hangs; and no message strays."""

import os
import subprocess
import sys
from itertools import count
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from mpi_jobs import Job, mpiexec, wait_for_all
from reference import Model, make_data

import dsal
from dsal.distributed import packets
from dsal.distributed.first_order.shard import Shard
from dsal.estimators.solver_names import SOLVERS
from dsal.solvers.auto import newton

job = Job(__file__, ranks=4)

MODEL = Model("squared", 0.05)
FAMILIES = {  # a solver of each, with something that every rank calls in mid-fit
    "mpi": (newton, "line_search"),
    "dis-dsal": (dsal.distributed.dis_dsal.workers, "run_epoch"),
    "spy-support": (Shard, "gradient"),
    "lag-wk": (Shard, "gradient"),
}


def violation_of_a_fit(comm, name, seed=0):
    (X, y), rows = make_data(width=16, seed=seed), slice(comm.rank, None, comm.size)
    model = MODEL.estimator(solver=SOLVERS[name](comm=comm), tol=1e-7).fit(X[rows], y[rows])
    return MODEL.violation(X, y, model.coef_, model.intercept_)


CAUSES = {
    "NaN in X": "X contains NaN",
    "NaN in y": "y contains NaN",
    "short y": "inconsistent numbers of samples",
    "alpha": "same alpha",
    "solver": "same solver",
    "weights": "same weights",
    "estimator": "same estimator",
}


def bad_input(comm, name):
    for fault, cause in CAUSES.items():
        (X, y), mine = make_data(width=16), fault if comm.rank == 1 else None
        X.data[0] = np.nan if mine == "NaN in X" else X.data[0]
        y[0] = np.nan if mine == "NaN in y" else y[0]
        model = (dsal.ElasticNet if mine == "estimator" else dsal.Lasso)(
            0.05 + (mine == "alpha"),
            weights=np.r_[np.ones(15), 1 + (mine == "weights")],
            solver="gd" if mine == "solver" else name,
        )
        with pytest.raises(ValueError, match=cause):
            model.fit(X, y[:-1] if mine == "short y" else y)
    if name != "mpi":
        with pytest.raises(ValueError, match="same step"):
            dsal.Lasso(solver=SOLVERS[name](step=1.0 + comm.rank)).fit(*make_data())
    return violation_of_a_fit(comm, name)


@pytest.mark.parametrize("name", FAMILIES)
def test_bad_or_disagreeing_input_is_raised_on_every_rank_and_spoils_no_later_fit(name):
    assert max(job.results(bad_input, name)) < 1e-4


def bad_file(comm, name):
    if comm.rank == 0:
        Path("bad.svm").write_text("1 1:1\n" * 149 + "1 1:x\n")
    wait_for_all(comm)
    with pytest.raises((ValueError, OSError)) as error:
        dsal.load_libsvm(name, comm=comm)
    return str(error.value)


@pytest.mark.parametrize(("name", "cause"), [("bad.svm", "line 150"), ("absent.svm", "absent")])
def test_a_bad_file_is_raised_on_every_rank(name, cause):
    assert all(cause in message for message in job.results(bad_file, name))


def late_fault(comm, name, rank):
    work, calls = getattr(*FAMILIES[name]), count()

    def fail_soon(*arguments):
        if comm.rank == rank and next(calls) == (name != "mpi"):
            raise OSError("the disk is gone")
        return work(*arguments)

    with patch.object(*FAMILIES[name], fail_soon), pytest.raises(OSError, match="disk is gone"):
        violation_of_a_fit(comm, name)
    return violation_of_a_fit(comm, name)


@pytest.mark.parametrize("rank", [0, 3])
@pytest.mark.parametrize("name", FAMILIES)
def test_an_error_in_mid_fit_reaches_every_rank_and_spoils_no_later_fit(name, rank):
    assert max(job.results(late_fault, name, rank)) < 1e-4


def bystanders(comm, name):
    """The user's messages are in flight during one fit, and awaited during the next ones."""
    posted = [comm.isend(("mine", tag), (comm.rank + 1) % 4, tag) for tag in range(3)]
    violations = [violation_of_a_fit(comm, name)]
    heard = [comm.recv() for _ in posted]
    for request in posted:
        request.wait()
    listening, half = comm.Irecv(np.zeros(1)), comm.Split(comm.rank % 2)
    violations += [violation_of_a_fit(half, name, comm.rank % 2), violation_of_a_fit(comm, name)]
    stray = listening.Test()
    listening.Cancel()
    listening.Wait()
    return heard, stray, max(violations)


@pytest.mark.parametrize("name", FAMILIES)
def test_no_message_strays_between_fits_sub_communicators_and_the_user(name):
    for heard, stray, violation in job.results(bystanders, name):
        assert heard == [("mine", tag) for tag in range(3)] and not stray and violation < 1e-4


def in_pieces(comm, name):
    with patch.object(packets, "PIECE_BYTES", 64):
        return violation_of_a_fit(comm, name)


@pytest.mark.parametrize("name", FAMILIES)
def test_a_fit_whose_messages_are_too_long_for_one_piece(name):
    assert max(job.results(in_pieces, name)) < 1e-4


PRELUDE = """
import os, signal
import numpy as np
from mpi4py import MPI
import dsal
from dsal.distributed.first_order.shard import Shard
from dsal.distributed.ranks import connect
rank, rows = MPI.COMM_WORLD.rank, (np.eye(3), np.arange(3.0))
"""
ENDINGS = {
    "disk on fire": """
def burn(*_):
    raise RuntimeError("disk on " + "fire")
if rank:
    Shard.gradient = burn
try:
    dsal.Lasso(0.01, solver="lag-wk").fit(*rows)
except BaseException:
    MPI.COMM_WORLD.Barrier()
""",
    "Killed": """
if rank:
    Shard.gradient = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
dsal.Lasso(0.01, solver="spy-support").fit(*rows)
""",
    "ZeroDivisionError": """
1 / rank
dsal.Lasso(solver="mpi").fit(*rows)
""",
    "out of step": """
with connect() as ranks:
    (ranks.share if rank else ranks.sum)(np.ones(3))
""",
    "fell out of step": """
with connect() as ranks:
    ranks.sum(np.ones(100 + 900 * rank))
""",
    "cut off or frozen": """
dsal.distributed.heartbeat.BEAT_SECONDS, os.environ["DSAL_MPI_TIMEOUT"] = 0.05, "0.5"
if rank:
    Shard.gradient = lambda *_: os.kill(os.getpid(), signal.SIGSTOP)
dsal.Lasso(0.01, solver="gd").fit(*rows)
""",
}


@pytest.mark.parametrize("cause", ENDINGS)
def test_other_errors_end_the_job_with_their_cause(cause):
    done = mpiexec(2, "-c", PRELUDE + ENDINGS[cause])
    assert done.returncode != 0 and cause in done.stdout + done.stderr


NO_LIBRARY = """
import sys
import numpy as np
import dsal

dsal.Lasso().fit(np.eye(3), np.ones(3))
assert "mpi4py" not in sys.modules
dsal.Lasso(solver="mpi").fit(np.eye(3), np.ones(3))
"""


def test_without_an_mpi_library_only_mpi_solvers_fail():
    environment = os.environ | {"MPI4PY_LIBMPI": "absent.so"}
    command = [sys.executable, "-c", NO_LIBRARY]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert "ImportError: MPI solvers need" in done.stderr and '".[mpi]"' in done.stderr
