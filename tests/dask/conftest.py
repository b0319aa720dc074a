import logging
import os
import signal
from itertools import pairwise
from unittest.mock import patch

import pytest

LIMIT_SECONDS = 120


@pytest.fixture(autouse=True)
def time_limit():
    previous = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("The test hung."))
    signal.alarm(LIMIT_SECONDS)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, previous)


@pytest.fixture(scope="module", autouse=True)
def own_environment():
    """Starting a worker sets OMP_NUM_THREADS=1 in this process too."""
    with patch.dict(os.environ):
        yield


@pytest.fixture(scope="session")
def cluster_of():
    from distributed import LocalCluster
    from distributed.comm.inproc import global_manager

    global_manager._ip = "127.0.0.1"  # or it would look for a route out of this machine

    def start(workers, **options):
        if options.get("protocol") != "inproc://":
            options["host"] = "127.0.0.1"
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            dashboard_address="127.0.0.1:0",  # even with None, clusters contend for one port
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
            **options,
        )

    return start


@pytest.fixture(scope="session")
def place():
    """Makes a collection whose k-th partition is on the worker homes[k], and has these rows."""
    import dask.array as da
    import dask.dataframe as dd
    import numpy as np

    def placed(client, values, homes, ends=None):
        workers = sorted(client.nthreads())
        ends = np.linspace(0, values.shape[0], len(homes) + 1).astype(int) if ends is None else ends
        parts = [values[start:stop] for start, stop in pairwise(ends)]
        futures = [
            client.scatter([part], workers=[workers[home]], hash=False)[0]
            for part, home in zip(parts, homes, strict=True)
        ]
        if hasattr(values, "iloc"):
            return dd.from_delayed(futures, values[:0], verify_meta=False)
        pairs = zip(futures, parts, strict=True)
        return da.concatenate([da.from_delayed(f, x.shape, meta=values[:0]) for f, x in pairs])

    return placed
