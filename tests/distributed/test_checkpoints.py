"""Checkpoints, from a job that is killed in mid-fit and from whole ones."""

import os
from pathlib import Path

import numpy as np
import pytest
from mpi_jobs import Job, mpiexec
from reference import Model, make_data

import dsal
from dsal.distributed import AutoMPI, DisDSAL
from dsal.io._archive import read_archive, write_archive

job = Job(__file__, ranks=3)

SCRIPT = """
import os, signal, sys
import numpy as np
from mpi4py import MPI
import dsal
from dsal.solvers.run import Run
from reference import make_data

comm, record = MPI.COMM_WORLD, Run.record

def die_in_mid_fit(run, *arguments):
    if run.n_iter >= 3 and comm.rank == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    record(run, *arguments)

Run.record = die_in_mid_fit
X, y = make_data(400, 600, loss="logistic")
solver = dsal.distributed.AutoMPI(checkpoint="fit.checkpoint", checkpoint_seconds=0)
model = dsal.SparseLogisticRegression(0.01, tol=1e-10, solver=solver)
model.fit(X[comm.rank :: comm.size], y[comm.rank :: comm.size])
if comm.rank == 0:
    np.savez("result", coef=model.coef_, intercept=model.intercept_, **model.history_)
"""


def test_a_killed_job_ends_and_resumes_on_fewer_ranks(tmp_path):
    assert mpiexec(3, "-c", SCRIPT, cwd=tmp_path).returncode != 0
    assert not (tmp_path / "result.npz").exists()
    [saved] = read_archive(tmp_path / "fit.checkpoint", "checkpoint", 1)[1]["points"]

    resumed = mpiexec(2, "-c", SCRIPT, cwd=tmp_path)
    assert resumed.returncode == 0, resumed.stderr
    model, (X, y) = Model("logistic", 0.01), make_data(400, 600, loss="logistic")
    with np.load(tmp_path / "result.npz") as result:
        assert result["objective"][0] == pytest.approx(saved["objective"], rel=1e-9)
        assert result["objective"][-1] < saved["objective"] < 0.9 * model.null_objective(y)
        assert model.violation(X, y, result["coef"], result["intercept"]) < 1e-7


def own_data(comm):
    X, y = make_data(width=200)
    return X[comm.rank :: comm.size], y[comm.rank :: comm.size]


@job.case("dis-dsal", "classes", "path")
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


@job.case(*REFUSALS)
def refusal(comm, fault):
    (X, y), path = own_data(comm), Path(fault)
    dsal.Lasso(0.2, solver=AutoMPI(checkpoint=path)).fit(X, y)
    if comm.rank == 0:
        _, content = read_archive(path, "checkpoint", 1)
        content["points"][0]["indices"][0] += 1000 * (fault == "index")
        write_archive(path, "checkpoint", 1 + (fault == "newer"), content)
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
