"""Slow, failing and disagreeing ranks, and stray messages, for the SPY and LAG families."""

import time
from unittest.mock import patch

import numpy as np
import pytest
from mpi_jobs import Job, mpiexec
from reference import Model, make_data

import dsal
from dsal.distributed import LagWK, SpySupport, link
from dsal.distributed.first_order.shard import Shard

job = Job(__file__, ranks=4)

FAMILIES = {"spy-support": SpySupport, "lag-wk": LagWK}
MODEL = Model("squared", 0.05)


def fit(comm, solver, seed=0, **options):
    X, y = make_data(width=16, seed=seed)
    rows = slice(comm.rank, None, comm.size)
    return MODEL.estimator(solver=solver, **{"tol": 1e-6} | options).fit(X[rows], y[rows])


def assert_optimal(model, seed=0, within=1e-4):
    assert MODEL.violation(*make_data(width=16, seed=seed), model.coef_, model.intercept_) < within


def before_each_gradient(action):
    gradient = Shard.gradient

    def preceded(shard, point):
        action()
        return gradient(shard, point)

    return patch.object(Shard, "gradient", preceded)


@job.case(0, 2)
def slow_rank(comm, slow):
    calls = []
    with before_each_gradient(lambda: calls.append(time.sleep(0.1 if comm.rank == slow else 0.01))):
        return fit(comm, "dave-pg", tol=1e-2), len(calls)


@pytest.mark.parametrize("slow", [0, 2])
def test_a_slow_rank_holds_up_nobody_even_if_it_coordinates(slow):
    fits, calls = zip(*job.results(slow_rank, slow), strict=True)
    assert_optimal(fits[0], within=1e-2)
    assert 2 * calls[slow] < min(np.delete(calls, slow))


@job.case(*FAMILIES)
def waiting(comm, name):
    """Rank 2 has all the rows, and takes its time."""
    X, y = make_data(width=16)
    rows, naps = slice(None if comm.rank == 2 else 0), [0.0] * 1000 + [1.0]
    with before_each_gradient(lambda: time.sleep(naps.pop())):
        started = time.process_time()
        MODEL.estimator(solver=name).fit(X[rows], y[rows])
    return time.process_time() - started


@pytest.mark.parametrize("name", FAMILIES)
def test_waiting_ranks_sleep(name):
    assert max(job.results(waiting, name)) < 0.5


FAULTS = [(name, rank) for name in FAMILIES for rank in (0, 3)]


@job.case(*FAULTS)
def fault(comm, case):
    calls = []

    def fail_soon():
        calls.append(None)
        if comm.rank == case[1] and len(calls) == 3:
            raise OSError("the disk is gone")

    with before_each_gradient(fail_soon), pytest.raises(OSError, match="the disk is gone"):
        fit(comm, case[0])
    return fit(comm, case[0])


@pytest.mark.parametrize("case", FAULTS)
def test_an_error_in_mid_fit_reaches_every_rank_and_spoils_no_later_fit(case):
    for model in job.results(fault, case):
        assert_optimal(model)


@job.case(*FAMILIES)
def bad_input(comm, name):
    X, y = make_data(width=16)
    attempts = {
        "NaN": (dsal.Lasso(solver=name), X * (np.nan if comm.rank == 1 else 1)),
        "same alpha": (dsal.Lasso(1.0 + comm.rank, solver=name), X),
        "same solver": (dsal.Lasso(solver=name if comm.rank else "gd"), X),
        "same step": (dsal.Lasso(solver=FAMILIES[name](step=1.0 + comm.rank)), X),
    }
    for cause, (estimator, rows) in attempts.items():
        with pytest.raises(ValueError, match=cause):
            estimator.fit(rows, y)
    return len(attempts)


@pytest.mark.parametrize("name", FAMILIES)
def test_bad_or_disagreeing_input_is_an_error_on_every_rank(name):
    assert job.results(bad_input, name) == [4] * 4


@job.case(*FAMILIES)
def neighbours(comm, name):
    """Two halves fit at once, twice, while the user's own messages are in flight."""
    half = comm.Split(comm.rank % 2)
    posted = [comm.isend(("mine", tag), (comm.rank + 2) % 4, tag) for tag in range(3)]
    fits = [fit(half, FAMILIES[name](comm=half), seed=comm.rank % 2 + k) for k in range(2)]
    heard = [comm.recv() for _ in posted]
    for request in posted:
        request.wait()
    return fits, heard


@pytest.mark.parametrize("name", FAMILIES)
def test_no_message_strays(name):
    for rank, (fits, heard) in enumerate(job.results(neighbours, name)):
        assert heard == [("mine", tag) for tag in range(3)]
        for k, model in enumerate(fits):
            assert_optimal(model, seed=rank % 2 + k)


@job.case(*FAMILIES)
def in_pieces(comm, name):
    with patch.object(link, "PIECE_BYTES", 32):
        return fit(comm, name)


@pytest.mark.parametrize("name", FAMILIES)
def test_letters_too_long_for_one_message(name):
    assert_optimal(job.results(in_pieces, name)[0])


DYING = """
import os, signal, sys
from mpi4py import MPI
from reference import make_data
import dsal
from dsal.distributed.first_order.shard import Shard
if MPI.COMM_WORLD.rank == 1:
    Shard.gradient = lambda *_: eval(sys.argv[2])
dsal.Lasso(0.05, solver=sys.argv[1]).fit(*make_data())
"""
DEATHS = {"1 / 0": "ZeroDivisionError", "os.kill(os.getpid(), signal.SIGKILL)": "Killed"}


@pytest.mark.parametrize("death", DEATHS)
@pytest.mark.parametrize("name", FAMILIES)
def test_a_dying_rank_ends_the_job(name, death):
    done = mpiexec(2, "-c", DYING, name, death)
    assert done.returncode != 0
    assert DEATHS[death] in done.stdout + done.stderr
