"""Ranks that are threads share every lock of the process, so none may be held over a round."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from thread_ranks import thread_ranks

import dsal
from dsal.distributed import AutoMPI
from dsal.distributed.ranks import MPIRanks
from dsal.problem.ranks import Ranks

rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"a": rng.normal(size=300), "b": rng.integers(5, size=300)})
Y = (TABLE["a"] + TABLE["b"] + rng.normal(size=300)).to_numpy()


class Threads(MPIRanks):
    """Every round is made of gathers."""

    checkpoint, traffic = None, Ranks.traffic

    def __init__(self, own):
        self.rank, self.size, self._gather = own.rank, own.size, own.gather
        self.sum = self.sum_at_once = self.reduce = own.sum

    def _join(self, text):
        return [each.encode() for each in self._gather(text.decode())]

    def share(self, values):
        return np.array(self.gather(values.tolist())[0], values.dtype).reshape(values.shape)

    agree = share

    def union(self, values):
        return np.unique(np.concatenate(self.gather(values.tolist()))).astype(np.int64)


class OnThreads(AutoMPI):
    def _ranks(self):
        return nullcontext(self.comm)


@pytest.mark.parametrize(
    ("kind", "settings"), [(dsal.LassoCV, {"alphas": "auto"}), (dsal.TableRegressor, {})]
)
def test_two_threads_search_together(kind, settings):
    def fit(own):
        rows = np.array_split(range(len(Y)), own.size)[own.rank]
        model = kind(solver=OnThreads(comm=Threads(own)), cv=3, verbose=1, **settings)
        return model.fit(TABLE.iloc[rows], Y[rows]).predict(TABLE)

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(fit, thread_ranks(2))
    assert np.array_equal(first, second)
    assert_allclose(first, fit(*thread_ranks(1)), atol=0.05)
