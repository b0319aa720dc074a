"""Checkpoints, from a job that is killed in mid-fit and from whole ones."""

import os
from pathlib import Path

import numpy as np
import pytest
from mpi_jobs import Job, mpiexec
from reference import Model, make_data

import dsal
from dsal.distributed import AutoMPI, DisDSAL
from dsal.storage.archive import read_archive, write_archive

job = Job(__file__, ranks=3)

MODEL, DATA = Model("logistic", 0.01), make_data(400, 600, loss="logistic")


def long_fit(comm, path):
    (X, y), rows = DATA, slice(comm.rank, None, comm.size)
    solver = AutoMPI(checkpoint=path, checkpoint_seconds=0)
    return MODEL.estimator(tol=1e-10, solver=solver).fit(X[rows], y[rows])


KILLED = """
import os, runpy, signal, sys
from mpi4py import MPI
from dsal.solvers.run import Run

comm, record = MPI.COMM_WORLD, Run.record

def die_in_mid_fit(run, *arguments):
    if run.n_iter >= 3 and comm.rank == 1:
        os.kill(os.getpid(), signal.SIGKILL)
    record(run, *arguments)

Run.record = die_in_mid_fit
runpy.run_path(sys.argv[1])["long_fit"](comm, sys.argv[2])
"""


def test_a_killed_job_ends_and_resumes_on_more_ranks(tmp_path):
    path = tmp_path / "fit.checkpoint"
    killed = mpiexec(2, "-c", KILLED, __file__, path)
    assert killed.returncode != 0 and "Killed" in killed.stdout + killed.stderr
    [saved] = read_archive(path, "checkpoint", 3)[1]["points"]
    for model in job.results(long_fit, path):
        first, *_, last = model.history_["objective"]
        assert first == pytest.approx(saved["objective"], rel=1e-9)
        assert last < first < 0.9 * MODEL.null_objective(DATA[1])
        assert MODEL.violation(*DATA, model.coef_, model.intercept_) < 1e-7


def own_data(comm):
    X, y = make_data(width=200)
    return X[comm.rank :: comm.size], y[comm.rank :: comm.size]


def twice(comm, kind):
    X, y = own_data(comm)
    solver = (DisDSAL if kind == "dis-dsal" else AutoMPI)(checkpoint=Path(kind))
    if kind == "path":
        paths = [dsal.lasso_path(X, y, alphas=[0.3, 0.2, 0.1], solver=solver) for _ in range(2)]
        return [(path[1], max(path.n_iters)) for path in paths]
    model = dsal.Lasso(0.2, solver=solver)
    if kind == "classes":
        model, y = dsal.SparseLogisticRegression(0.03, solver=solver), np.digitize(y, [0, 3])
    return [(model.fit(X, y).coef_, max(model.history_["iteration"])) for _ in range(2)]


@pytest.mark.parametrize("kind", ["dis-dsal", "classes", "path"])
def test_a_finished_fit_resumes_at_its_end(kind):
    for (first, steps), (second, steps_again) in job.results(twice, kind):
        assert np.array_equal(first, second) and steps_again <= 1 < steps


REFUSALS = {
    "alpha": "other data or another penalty",
    "data": "other data or another penalty",
    "cut": "damaged or cut off",
    "index": "indices do not fit",
    "newer": "newer release",
    "folder": "nowhere",
}


def refusal(comm, fault):
    (X, y), path = own_data(comm), Path(fault)
    dsal.Lasso(0.2, solver=AutoMPI(checkpoint=path)).fit(X, y)
    if comm.rank == 0:
        _, content = read_archive(path, "checkpoint", 3)
        content["points"][0]["indices"][0] += 1000 * (fault == "index")
        write_archive(path, "checkpoint", 3 + (fault == "newer"), content)
        os.truncate(path, path.stat().st_size - 100 * (fault == "cut"))
    before = comm.bcast(path.read_bytes() if comm.rank == 0 else None)
    solver = AutoMPI(checkpoint="nowhere/file" if fault == "folder" else path)
    with pytest.raises((ValueError, OSError)) as caught:
        dsal.Lasso(0.1 if fault == "alpha" else 0.2, solver=solver).fit(
            X * (1 + (fault == "data")), y
        )
    assert path.read_bytes() == before
    return str(caught.value)


@pytest.mark.parametrize("fault", REFUSALS)
def test_a_wrong_file_is_refused_on_every_rank_and_left_alone(fault):
    assert all(REFUSALS[fault] in message for message in job.results(refusal, fault))
