"""Sorted rows cost little more than shuffled ones. Counts stand in for time."""

import numpy as np
import pytest
from mpi_jobs import Job
from scipy import sparse

import dsal
from dsal.distributed import DisDSAL
from dsal.distributed.ranks import connect
from dsal.distributed.shards import Shards

job = Job(__file__, ranks=4)
ROWS = 60_000


def log(order):
    """Days, months, shops, their crosses and a shop's mix that drifts, one-hot."""
    rng = np.random.default_rng(0)
    day, hour = np.sort(rng.integers(120, size=ROWS)), rng.integers(12, size=ROWS)
    shop = (rng.exponential(3 + day / 30) % 20).astype(int)
    fields = [day, day // 10, day % 7, hour, shop, day * 20 + shop, hour * 20 + shop]
    starts = np.cumsum([0] + [field.max() + 1 for field in fields])
    indices = (np.column_stack(fields) + starts[:-1]).ravel()
    X = sparse.csr_matrix((np.ones(len(indices)), indices, np.arange(0, len(indices) + 1, 7)))
    y = X @ (rng.normal(size=X.shape[1]) * (rng.random(X.shape[1]) < 0.4)) + rng.normal(size=ROWS)
    keys = {"shuffled": rng.random(ROWS), "by day": day, "by shop": shop, "by y": y}[order]
    return X[rows := np.argsort(keys, kind="stable")], y[rows]


def fit(comm, solver, order, ratio):
    X, y = log(order)
    own = slice(ROWS * comm.rank // comm.size, ROWS * (comm.rank + 1) // comm.size)
    alpha = float(f"{ratio * abs(X.T @ (y - y.mean())).max() / ROWS:.3g}")
    model = dsal.Lasso(alpha, solver=solver, n_jobs=1).fit(X[own], y[own])
    pulls = abs(X.T @ (y - model.predict(X))) / ROWS
    assert pulls.max() < 1.02 * alpha and pulls[model.coef_ != 0].min() > 0.9 * alpha
    with connect(comm) as ranks:
        shards = Shards.of(np.ravel(X[own].sum(axis=0)), own.stop - own.start, ranks)
    assert shards.are_unlike == (order != "shuffled")
    return model.n_iter_, model.communication_["rounds"]


@pytest.mark.parametrize("order", ["by day", "by shop", "by y"])
def test_the_rounds_of_mpi(order):
    shuffled, ordered = (job.results(fit, "mpi", x, 0.002)[0][1] for x in ("shuffled", order))
    assert ordered <= 2.5 * shuffled


@pytest.mark.parametrize("order", ["shuffled", "by day", "by shop", "by y"])
def test_the_epochs_of_dis_dsal(order):
    """Messages cross in any order, so there is room for a busy machine."""
    assert job.results(fit, "dis-dsal", order, 0.02)[0][0] <= 25


def fit_after_failures(comm):
    return fit(comm, DisDSAL(step=20.0), "by day", 0.02)


def test_dis_dsal_recovers_from_failed_epochs():
    """Nothing that speeds it up may keep shorter steps from lowering the objective."""
    assert job.results(fit_after_failures)[0][0] <= 200
