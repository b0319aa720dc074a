"""Whatever goes wrong on one rank, no rank hangs; and no message strays."""

import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from mpi_jobs import Job, mpiexec, wait_for_all
from reference import Model, make_data

import dsal
from dsal._threads import Threads
from dsal.distributed import DisDSAL, dis_dsal, link
from dsal.distributed.ranks import connect

job = Job(__file__, ranks=3)

CAUSES = {
    "NaN in X": "X contains NaN",
    "short y": "inconsistent numbers of samples",
    "bad line": "line 150",
    "missing file": "absent.svm",
    "solver": "same solver",
    "solver setting": "same batches",
    "weights": "same weights",
    "estimator": "same estimator",
    "in mid-epoch": "found late",
}


def go_wrong(comm, fault):
    X, y = make_data()
    mine = fault if comm.rank == 1 else None
    X.data[0] = np.nan if mine == "NaN in X" else X.data[0]
    if fault == "bad line":
        if comm.rank == 0:
            Path("bad.svm").write_text("1 1:1\n" * 149 + "1 1:x\n")
        wait_for_all(comm)
        dsal.load_libsvm("bad.svm", comm=comm)
    if fault == "missing file":
        dsal.load_libsvm("absent.svm", comm=comm)
    kind = dsal.ElasticNet if mine == "estimator" else dsal.Lasso
    solver = "mpi" if mine == "solver" else DisDSAL(batches=4 + (mine == "solver setting"))
    model = kind(0.05, weights=np.r_[np.ones(39), 1 + (mine == "weights")], solver=solver)
    epoch = {"side_effect": ValueError("found late")} if mine else {"wraps": dis_dsal.run_epoch}
    with patch.object(dis_dsal, "run_epoch", **epoch):
        model.fit(X, y[:-1] if mine == "short y" else y)


@job.case(*CAUSES)
def caught(comm, fault):
    with pytest.raises((ValueError, OSError)) as error:
        go_wrong(comm, fault)
    X, y = make_data()
    model = dsal.Lasso(0.05, tol=1e-10, solver="mpi").fit(X[comm.rank :: 3], y[comm.rank :: 3])
    return str(error.value), Model("squared", 0.05).violation(X, y, model.coef_, model.intercept_)


@pytest.mark.parametrize("fault", CAUSES)
def test_every_rank_raises_the_cause_and_can_fit_again(fault):
    for message, violation in job.results(caught, fault):
        assert CAUSES[fault] in message and violation < 1e-7


@job.case()
def bystanders(comm):
    from mpi4py import MPI

    inbox, following = np.zeros(1), (comm.rank + 1) % 3
    sent = [comm.Isend(np.array([float(tag)]), following, tag) for tag in range(3)]
    X, y = make_data()
    dsal.Lasso(0.05, solver="dis-dsal").fit(X, y)
    heard = []
    for _ in sent:
        comm.Recv(inbox)
        heard.append(inbox[0])
    MPI.Request.Waitall(sent)
    wait_for_all(comm)
    listening = comm.Irecv(inbox)
    dsal.Lasso(0.05, solver="dis-dsal").fit(X, y)
    stray = listening.Test()
    listening.Cancel()
    listening.Wait()
    return heard, stray


def test_fits_and_the_users_messages_do_not_mix():
    assert job.results(bystanders) == [([0, 1, 2], False)] * 3


@job.case("mpi", "dis-dsal")
def tally(comm, solver):
    from mpi4py import MPI

    packets = []

    class Watched(MPI.Intracomm):
        def Idup(self):
            duplicate, request = super().Idup()
            assert isinstance(duplicate, Watched)
            return duplicate, request

        def Isend(self, packet, *others):
            packets.append((len(packet), len(link.unpack(0, packet).values)))
            return super().Isend(packet, *others)

    kind = DisDSAL if solver == "dis-dsal" else dsal.distributed.AutoMPI
    model = dsal.Lasso(0.05, solver=kind(comm=Watched(comm))).fit(*make_data(seed=comm.rank))
    return model, packets


@pytest.mark.parametrize("solver", ["mpi", "dis-dsal"])
def test_the_counts_equal_what_mpi_was_given(solver):
    models, packets = zip(*job.results(tally, solver), strict=True)
    sizes = np.concatenate(packets)
    for model in models:
        sent = model.communication_
        assert [sent["messages"], sent["bytes"], sent["values"]] == [len(sizes), *sizes.sum(0)]
        assert 0 < sent["uploads"] < sent["messages"] / 2
        assert all((np.diff(model.history_[name]) >= 0).all() for name in sent)


@job.case("shared", "bound")
def threads(comm, binding):
    """On an imagined host with 12 cores."""
    cores = {"shared": range(12), "bound": [[0], [1, 2, 3], range(4, 12)][comm.rank]}[binding]
    with (
        patch("os.cpu_count", lambda: 12),
        patch("os.sched_getaffinity", lambda _: set(cores), create=True),
        patch("joblib.cpu_count", lambda: len(cores)),
        patch("dsal._threads.thread_count", lambda _: len(cores)),
        patch.dict(os.environ, MPI_LOCALNRANKS="", OMPI_COMM_WORLD_LOCAL_SIZE=""),
        connect() as ranks,
    ):
        return int(Threads(None, ranks.on_this_host))


def test_ranks_divide_the_cores_of_their_host():
    assert job.results(threads, "shared") == [4, 4, 4]
    assert job.results(threads, "bound") == [1, 3, 8]


@job.case()
def huge(comm):
    with connect() as ranks:
        if comm.rank == 0:
            values = np.zeros(2**28 + 5)
            values[[0, 2**27, -1]] = 1, 2, 3
            ranks.send(1, 0, values)
        values = ranks.receive().values if comm.rank == 1 else np.zeros(0)
        return len(values), values[values != 0].tolist()


def test_a_message_past_2_gib():
    assert job.results(huge)[1] == (2**28 + 5, [1, 2, 3])


PRELUDE = """
import numpy as np
from mpi4py import MPI
import dsal
from dsal.distributed.ranks import connect
rank = MPI.COMM_WORLD.rank
"""
ENDINGS = {
    "disk on fire": """
class Burning:
    def __array__(self, *_, **__):
        raise RuntimeError("disk on " + "fire")
try:
    dsal.Lasso(solver="mpi").fit(Burning() if rank else np.eye(3), np.ones(3))
except BaseException:
    pass
MPI.COMM_WORLD.Barrier()
""",
    "ZeroDivisionError": """
1 / rank
dsal.Lasso(solver="mpi").fit(np.eye(3), np.ones(3))
""",
    "out of step": """
with connect() as ranks:
    (ranks.share if rank else ranks.sum)(np.ones(3))
""",
}


@pytest.mark.parametrize("cause", ENDINGS)
def test_other_errors_end_the_job_with_their_cause(cause):
    done = mpiexec(2, "-c", PRELUDE + ENDINGS[cause])
    assert done.returncode != 0 and cause in done.stderr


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
