"""The layer under every MPI solver."""

import copy
import os
import pickle
import time
from unittest.mock import patch

import numpy as np
import pytest
from mpi_jobs import Job
from reference import Model, make_data
from sklearn.base import clone

import dsal
from dsal._threads import Threads, _RunningFits
from dsal.distributed import heartbeat, packets
from dsal.distributed.ranks import connect

job = Job(__file__, ranks=3)


def rounds(comm):
    with connect() as ranks:
        return (
            ranks.sum(np.full((2, 3), comm.rank + 1.0)).tolist(),
            ranks.share(np.array([comm.rank + 7.0])).tolist(),
            ranks.gather({"rank": comm.rank}),
            ranks.agree(np.arange(comm.rank + 2)).tolist(),
            ranks.reduce(np.ones(2)).tolist(),
        )


def test_rounds():
    for rank, result in enumerate(job.results(rounds)):
        gathered = [{"rank": 0}, {"rank": 1}, {"rank": 2}]
        assert result == ([[6.0] * 3] * 2, [7.0], gathered, [0, 1], [] if rank else [3.0, 3.0])


def counts(comm, call, length):
    with connect() as ranks:
        before = ranks.traffic()
        getattr(ranks, call)(np.ones(length))
        return [ranks.traffic()[key] - before[key] for key in ("values", "uploads", "rounds")]


@pytest.mark.parametrize("length", [3, 10, 100])
@pytest.mark.parametrize(("call", "trips"), [("sum", 4), ("reduce", 2), ("share", 2)])
def test_a_round_counts_as_if_it_went_through_rank_0(call, trips, length):
    uploads = 2 * (call != "share" and length > 3)
    assert job.results(counts, call, length) == [[trips * length, uploads, 1]] * 3


def unions(comm, scale):
    with patch.object(packets, "PIECE_BYTES", 72), connect() as ranks:
        return ranks.union(scale * np.arange(10, 10 + 20 * comm.rank)).tolist()


@pytest.mark.parametrize("scale", [1, 2**40])
def test_a_union_of_close_or_distant_integers(scale):
    assert job.results(unions, scale) == [list(range(10 * scale, 50 * scale, scale))] * 3


def failure_before(comm, call, length):
    with pytest.raises(ValueError, match="bad row"), connect() as ranks:
        if comm.rank == 1:
            raise ValueError("bad row")
        getattr(ranks, call)(np.ones(length))
    with connect() as ranks:
        return ranks.sum(np.ones(100)).tolist()


@pytest.mark.parametrize("length", [1, 1000, 10_000])
@pytest.mark.parametrize("call", ["sum", "reduce", "share", "gather"])
def test_a_failed_rank_leaves_no_collective_pending(call, length):
    assert job.results(failure_before, call, length) == [[3.0] * 100] * 3


def busy(comm):
    with (
        patch.object(heartbeat, "BEAT_SECONDS", 0.05),
        patch.dict(os.environ, DSAL_MPI_TIMEOUT="0.75"),
        connect() as ranks,
    ):
        until = time.perf_counter() + 1.5
        while comm.rank == 1 and time.perf_counter() < until:
            pass
        return ranks.sum(np.ones(1))[0]


def test_a_busy_rank_is_not_taken_for_a_silent_one():
    assert job.results(busy) == [3] * 3


def bad_timeout(comm, text):
    with (
        patch.dict(os.environ, DSAL_MPI_TIMEOUT=text if comm.rank == 1 else ""),
        pytest.raises(ValueError, match="DSAL_MPI_TIMEOUT"),
        connect(),
    ):
        pass


@pytest.mark.parametrize("text", ["soon", "0", "nan"])
def test_a_bad_timeout_is_raised_on_every_rank(text):
    job.results(bad_timeout, text)


def messages(comm):
    received = []
    with connect() as ranks:
        if comm.rank == 0:
            received = [ranks.receive()]
            ranks.send(1, 0)
            received.append(ranks.receive())
        else:
            if comm.rank == 1:
                ranks.receive(0)
            ranks.send(0, 5, np.ones(comm.rank), np.array([3, 4], np.uint16), upload=True)
    messages = [(m.source, m.tag, m.values.tolist(), m.integers.tolist()) for m in received]
    return messages, ranks.traffic()


def test_the_coordinator_hears_whoever_is_ready():
    results = job.results(messages)
    assert results[0][0] == [(2, 5, [1.0, 1.0], [3, 4]), (1, 5, [1.0], [3, 4])]
    assert all((sent["values"], sent["uploads"]) == (3, 2) for _, sent in results)


def thin_sum(comm, length):
    own = np.zeros(length)
    own[[comm.rank, -1]], own[5] = 2.0, -0.0
    with connect() as ranks:
        return ranks.sum(own), ranks.traffic()


@pytest.mark.parametrize("length", [2**13, 10_001])
def test_the_zeros_of_a_long_sum_do_not_travel(length):
    expected = np.r_[2.0, 2, 2, 0, 0, -0.0, np.zeros(length - 7), 6]
    for total, sent in job.results(thin_sum, length):
        assert total.tobytes() == expected.tobytes()
        assert sent["values"] == 4 * 5 and sent["bytes"] < length


def pieces(comm, size):
    with patch.object(packets, "PIECE_BYTES", size), connect() as ranks:
        ranks.send((comm.rank + 1) % 3, 0, np.arange(25.0))
        return ranks.receive().values, ranks.sum(np.arange(1000.0))


@pytest.mark.parametrize("size", [8 + 8 * 25, 100])
def test_long_messages_travel_in_pieces(size):
    for message, total in job.results(pieces, size):
        assert np.array_equal(message, np.arange(25)) and np.array_equal(total, 3 * np.arange(1000))


def unread_messages(comm):
    with connect() as ranks:
        ranks.send((comm.rank + 1) % 3, 0, np.ones(100_000))
    with connect() as ranks:
        ranks.sum(np.ones(1))
        return ranks.poll()


def test_unread_messages_do_not_reach_the_next_fit():
    assert job.results(unread_messages) == [None] * 3


def copies(comm):
    X, y = make_data()
    own = comm.Split(comm.rank // 2)
    model = dsal.Lasso(0.05, tol=1e-10, solver=dsal.distributed.AutoMPI(comm=own))
    X, y = X[own.rank :: own.size], y[own.rank :: own.size]
    model = copy.deepcopy(clone(model)).fit(X, y)
    assert model.solver.comm is own
    with pytest.raises(ValueError, match="not saved"):
        pickle.loads(pickle.dumps(model)).fit(X, y)
    return model


def test_a_sub_communicator_survives_cloning_and_a_model_pickles_without_it():
    expected, _ = Model("squared", 0.05).optimum(*make_data())
    for model in job.results(copies):
        np.testing.assert_allclose(model.coef_, expected, atol=1e-5)
        assert all(model.history_[key][-1] == sent for key, sent in model.communication_.items())


def threads(comm, binding):
    """On an imagined host with 12 cores."""
    cores = {"shared": range(12), "bound": [[0], [1, 2, 3], range(4, 12)][comm.rank]}[binding]
    with (
        patch("os.cpu_count", lambda: 12),
        patch("os.sched_getaffinity", lambda _: set(cores), create=True),
        patch("joblib.cpu_count", lambda: len(cores)),
        patch("dsal._threads._running", _RunningFits()),  # earlier fits may have backed off
        patch("dsal._threads.thread_count", lambda _: len(cores)),
        patch.dict(os.environ, MPI_LOCALNRANKS="", OMPI_COMM_WORLD_LOCAL_SIZE=""),
        connect() as ranks,
    ):
        return int(Threads(None, ranks.on_this_host))


def test_ranks_divide_the_cores_of_their_host():
    assert job.results(threads, "shared") == [4, 4, 4]
    assert job.results(threads, "bound") == [1, 3, 8]


def huge(comm):
    with connect() as ranks:
        if comm.rank == 0:
            integers = np.zeros(2**28 + 5, np.int64)  # zeros among values would not travel
            integers[[0, 2**27, -1]] = 1, 2, 3
            ranks.send(1, 0, integers=integers)
        integers = ranks.receive().integers if comm.rank == 1 else np.zeros(0)
        return len(integers), integers[np.flatnonzero(integers)].tolist()


def test_a_message_past_2_gib():
    assert job.results(huge)[1] == (2**28 + 5, [1, 2, 3])
