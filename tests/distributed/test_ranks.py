"""The layer under every MPI solver."""

import copy
import pickle
import time

import numpy as np
import pytest
from mpi_jobs import Job
from reference import Model, make_data
from sklearn.base import clone

import dsal
from dsal.distributed import link
from dsal.distributed.ranks import connect

job = Job(__file__, ranks=3)


@job.case()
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


@job.case()
def letters(comm):
    heard = []
    with connect() as ranks:
        if comm.rank == 0:
            heard = [ranks.receive()]
            ranks.send(1, 0)
            heard.append(ranks.receive())
        else:
            if comm.rank == 1:
                ranks.receive(0)
            ranks.send(0, 5, np.ones(comm.rank), np.array([3, 4], np.uint16), upload=True)
    letters = [(m.source, m.tag, m.values.tolist(), m.integers.tolist()) for m in heard]
    return letters, ranks.traffic()


def test_the_coordinator_hears_whoever_is_ready():
    results = job.results(letters)
    assert results[0][0] == [(2, 5, [1.0, 1.0], [3, 4]), (1, 5, [1.0], [3, 4])]
    assert all((sent["values"], sent["uploads"]) == (3, 2) for _, sent in results)


@job.case()
def waiting(comm):
    with connect() as ranks:
        started = time.process_time()
        time.sleep(0.5 if comm.rank == 1 else 0)
        ranks.sum(np.ones(1))
        return time.process_time() - started


def test_waiting_ranks_sleep():
    assert max(job.results(waiting)) < 0.2


@job.case(8 + 8 * 25, 100)
def pieces(comm, size):
    whole, link.PIECE_BYTES = link.PIECE_BYTES, size
    try:
        with connect() as ranks:
            ranks.send((comm.rank + 1) % 3, 0, np.arange(25.0))
            return ranks.receive().values, ranks.sum(np.arange(1000.0))
    finally:
        link.PIECE_BYTES = whole


@pytest.mark.parametrize("size", [8 + 8 * 25, 100])
def test_long_messages_travel_in_pieces(size):
    for letter, total in job.results(pieces, size):
        assert np.array_equal(letter, np.arange(25)) and np.array_equal(total, 3 * np.arange(1000))


@job.case()
def unread_letters(comm):
    with connect() as ranks:
        ranks.send((comm.rank + 1) % 3, 0, np.ones(100_000))
    with connect() as ranks:
        ranks.sum(np.ones(1))
        return ranks.poll()


def test_unread_letters_do_not_reach_the_next_fit():
    assert job.results(unread_letters) == [None] * 3


@job.case()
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


@job.case("nan", "alpha")
def bad_input(comm, fault):
    X, y = make_data()
    y[0] = np.nan if (fault, comm.rank) == ("nan", 2) else y[0]
    with pytest.raises(ValueError) as caught:
        dsal.Lasso(0.2 if (fault, comm.rank) == ("alpha", 1) else 0.1, solver="mpi").fit(X, y)
    return str(caught.value)


@pytest.mark.parametrize(("fault", "cause"), [("nan", "y contains NaN"), ("alpha", "same alpha")])
def test_bad_input_on_one_rank_is_raised_on_all(fault, cause):
    assert all(cause in message for message in job.results(bad_input, fault))
