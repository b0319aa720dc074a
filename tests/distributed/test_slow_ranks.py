"""One rank stands still until the others have done something. If they wait for it, all hang."""

import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from mpi_jobs import Job
from reference import Model, make_data

from dsal.distributed import DisDSAL, polling
from dsal.distributed.dis_dsal import workers
from dsal.distributed.first_order.shard import Shard
from dsal.problem.problem import Problem

job = Job(__file__, ranks=4)

MODEL, (X, Y) = Model("squared", 0.05), make_data(width=16)


def count(name, amount=1):
    """Adds to a tally that all ranks can read without a message."""
    with open(name, "a") as file:
        file.write("." * amount)


def wait_for(name, amount):
    while not Path(name).exists() or Path(name).stat().st_size < amount:
        time.sleep(0.01)


def violation_of_a_fit(solver, rows):
    model = MODEL.estimator(solver=solver, tol=1e-6).fit(X[rows], Y[rows])
    return MODEL.violation(X, Y, model.coef_, model.intercept_)


def gradients(comm, slow):
    gradient = Shard.gradient

    def held_up(*arguments):
        count(f"gradients-{comm.rank}")
        for other in {0, 1, 2, 3} - {slow} if comm.rank == slow else ():
            wait_for(f"gradients-{other}", 10)
        return gradient(*arguments)

    with patch.object(Shard, "gradient", held_up):
        return violation_of_a_fit("dave-pg", slice(comm.rank, None, 4))


@pytest.mark.parametrize("slow", [0, 2])
def test_dave_pg_goes_on_without_a_slow_rank_even_if_it_coordinates(slow):
    assert max(job.results(gradients, slow)) < 1e-4


def batches(comm):
    run_epoch = workers.run_epoch

    def held_up(problem, snapshot, slopes, plan, rng):
        if comm.rank == 2:
            wait_for("rows", 1850)  # all but about its first batch
        count("rows", plan.length)
        return run_epoch(problem, snapshot, slopes, plan, rng)

    with patch.object(workers, "run_epoch", held_up):
        return violation_of_a_fit(DisDSAL(epoch_length=2000), slice(comm.rank, None, 4))


def test_the_other_ranks_of_dis_dsal_take_over_a_slow_ranks_share_of_an_epoch():
    assert max(job.results(batches)) < 1e-4


def sleeps(comm, name):
    """Rank 2 has all the rows."""
    evaluate = Problem.evaluate

    def sleep(seconds):
        count(f"sleeps-{comm.rank}", seconds == polling.MAX_SLEEP_SECONDS)
        time.sleep(seconds)

    def held_up(*arguments, **options):
        for other in (0, 1, 3) if comm.rank == 2 else ():
            wait_for(f"sleeps-{other}", 50)
        return evaluate(*arguments, **options)

    clock = SimpleNamespace(sleep=sleep, perf_counter=time.perf_counter)
    with patch.object(polling, "time", clock), patch.object(Problem, "evaluate", held_up):
        return violation_of_a_fit(name, slice(None if comm.rank == 2 else 0))


@pytest.mark.parametrize("name", ["mpi", "dis-dsal", "spy-support", "lag-wk"])
def test_waiting_ranks_sleep(name):
    assert max(job.results(sleeps, name)) < 1e-4
