"""What the solvers send: counted rightly, sparse on the wire, and little."""

import numpy as np
import pytest
from mpi_jobs import Job
from reference import make_data

import dsal
from dsal.distributed.base import DistributedSolver
from dsal.estimators.solver_names import SOLVERS

three = Job(__file__, ranks=3)
six = Job(__file__, ranks=6)
ten = Job(__file__, ranks=10)

NAMES = [name for name, kind in SOLVERS.items() if issubclass(kind, DistributedSolver)]


def tapped(comm):
    """A communicator that notes each packet that MPI is given, and the list of those notes."""
    from mpi4py import MPI

    packets = []

    class Tapped(MPI.Intracomm):
        def Isend(self, packet, rank, channel):
            values = int(packet[:8].view(np.int64)[0]) >> 16
            packets.append((1, len(packet), values, rank < self.rank and len(packet) > 8, True))
            return super().Isend(packet, rank, channel)

        def note(self, data, up, down, copies=None):
            """Each rank but the first notes its own trips to that one and back."""
            if self.rank:
                packets.append((up + down, (copies or up + down) * data.nbytes, 0, 0, False))

        def Iallreduce(self, own, data, operation):
            self.note(data, 1, 1)
            return super().Iallreduce(own, data, operation)

        def Ireduce(self, own, total):
            self.note(own, 1, 0)
            return super().Ireduce(own, total)

        def Ibcast(self, data):
            self.note(data, 0, 1)
            return super().Ibcast(data)

        def Iallgather(self, own, data):
            self.note(data, 1, 1, copies=1)
            return super().Iallgather(own, data)

        def Iallgatherv(self, own, parts):
            self.note(parts[0], 1, 1, copies=1)
            return super().Iallgatherv(own, parts)

    return Tapped(comm), packets


def tally(comm, name):
    comm, packets = tapped(comm)
    X, y = make_data(width=16, density=1.0, seed=comm.rank)
    tol = 0.3 if name == "dis-dsal-naive" else 1e-2
    return dsal.Lasso(0.1, tol=tol, solver=SOLVERS[name](comm=comm)).fit(X, y), packets


@pytest.mark.parametrize("name", NAMES)
def test_the_counts_equal_what_mpi_was_given(name):
    models, packets = zip(*three.results(tally, name), strict=True)
    messages, size, values, uploads, _ = np.sum([p for own in packets for p in own], axis=0)
    for model in models:
        sent = model.communication_
        assert (sent["messages"], sent["bytes"]) == (messages, size)
        assert values < sent["values"] < size / 8 and uploads < sent["uploads"] < messages
        assert all((np.diff(model.history_[key]) >= 0).all() for key in model.communication_)


def gaussian_lasso(comm, name, share=0.1):
    """The experiment of Grishchenko, Iutzeler, Malick and Amini (2021)."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 1000))
    y = X[:, :10] @ rng.standard_normal(10) + 0.01 * rng.standard_normal(500)
    rows = slice(100 * max(comm.rank - 1, 0), 100 * comm.rank)
    comm, packets = tapped(comm)
    options = {"fit_intercept": False, "tol": 1e-6, "solver": SOLVERS[name](comm=comm)}
    model = dsal.Lasso(share * np.abs(X.T @ y).max() / 500, **options).fit(X[rows], y[rows])
    return model.communication_, [size for _, size, _, _, is_direct in packets if is_direct]


@pytest.mark.parametrize(("name", "share"), [("spy-support", 0.25), ("catalyst-spy", 0.35)])
def test_masks_save_most_values_and_messages_are_short_both_ways(name, share):
    whole, results = six.results(gaussian_lasso, "dave-pg")[0][0], six.results(gaussian_lasso, name)
    for key in "values", "bytes":
        assert results[0][0][key] <= share * whole[key]
    assert all(np.median(sizes) < 0.1 * 8000 for _, sizes in results)


def test_mpi_sends_no_more_than_a_few_dense_rounds():
    sent, _ = six.results(gaussian_lasso, "mpi", 7e-4)[0]
    assert sent["values"] <= 12 * 2 * 5 * 1000


def rising_smoothness(comm, name):
    """The synthetic experiment of Chen, Giannakis, Sun and Yin (2018)."""
    rng = np.random.default_rng(comm.rank)
    X = rng.standard_normal((50, 50))
    X *= (1.3 ** (comm.rank - 1) + 1) / np.linalg.norm(X, 2)
    y = X @ np.linspace(-1, 1, 50) + rng.standard_normal(50)
    rows = slice(None if comm.rank else 0)
    model = dsal.Lasso(0.0, fit_intercept=False, tol=1e-6, solver=name).fit(X[rows], y[rows])
    return model.communication_["uploads"]


def test_lag_saves_most_uploads_where_workers_differ():
    whole, lazy = (ten.results(rising_smoothness, name)[0] for name in ("gd", "lag-wk"))
    assert lazy <= 0.35 * whole
