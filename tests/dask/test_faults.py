"""What has hung other libraries, on worker processes of one thread each, and over TLS."""

import os
import signal
import threading
import time
from concurrent.futures import CancelledError, ThreadPoolExecutor

import numpy as np
import pytest

import dsal

da = pytest.importorskip("dask.array")
pytest.importorskip("dask.dataframe", exc_type=ImportError)
distributed = pytest.importorskip("distributed")

rng = np.random.default_rng(0)
X = rng.normal(size=(400, 6))
y = X[:, 0] + rng.normal(size=400)


@pytest.fixture(scope="module")
def client(cluster_of):
    with cluster_of(2) as cluster, distributed.Client(cluster) as client:
        ranks_running(client)  # so that both import dsal at once
        yield client


def endless():
    class Endless(dsal.Lasso):
        def fit(self, X, y):
            while True:
                super().fit(X, y)

    return Endless(0.01)


def until(condition):
    while not condition():
        time.sleep(0.02)


def ranks_running(client):
    def count():
        from dsal.dask import link

        return len(link._links)

    return sum(client.run(count).values())


def assert_fits(client, place, homes=(0, 1), alpha=0.01):
    model = dsal.dask.fit(dsal.Lasso(alpha, tol=1e-12), place(client, X, homes), y)
    np.testing.assert_allclose(model.coef_, dsal.Lasso(alpha, tol=1e-12).fit(X, y).coef_, atol=1e-5)


def assert_usable(client, place):
    until(lambda: len(client.nthreads()) == 2 and not ranks_running(client))
    assert_fits(client, place)


def during_the_fit(client, action, ranks=2):
    thread = threading.Thread(
        target=lambda: (until(lambda: ranks_running(client) == ranks), action())
    )
    thread.daemon = True
    thread.start()
    return thread


def test_a_worker_with_no_partition(client, place):
    assert_fits(client, place, [1, 1])


def test_several_fits_at_once(client, place):
    with ThreadPoolExecutor(4) as pool:
        fits = [
            pool.submit(assert_fits, client, place, [k % 2, 1 - k % 2], 0.1**k) for k in range(4)
        ]
    assert [fit.result() for fit in fits] == [None] * 4


@pytest.mark.parametrize("row", [0, -1])
def test_bad_data_on_one_worker(client, place, row):
    bad = X.copy()
    bad[row, 0] = np.nan
    with pytest.raises(ValueError, match="X contains NaN"):
        dsal.dask.fit(dsal.Lasso(), place(client, bad, [0, 1]), y)
    assert_usable(client, place)


def test_a_partition_that_cannot_be_read(client, place):
    def read(block):
        raise OSError("no such file")

    with pytest.raises(OSError, match="no such file"):
        dsal.dask.fit(dsal.Lasso(), da.from_array(X, 100).map_blocks(read, meta=X[:0]), y)
    assert_usable(client, place)


def test_ctrl_c_stops_the_workers_and_keeps_the_data(client, place):
    rows = place(client, X, [0, 1]).persist()
    main = threading.main_thread().ident
    thread = during_the_fit(client, lambda: signal.pthread_kill(main, signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        dsal.dask.fit(endless(), rows, y)
    thread.join()
    assert_usable(client, place)
    np.testing.assert_array_equal(rows.compute(), X)


@pytest.mark.parametrize("ranks", [1, 2])
def test_cancelled_data_end_the_fit(client, place, ranks):
    rows = place(client, X, range(ranks)).persist()
    thread = during_the_fit(client, lambda: client.cancel(rows), ranks)
    with pytest.raises(CancelledError, match="cancelled"):
        dsal.dask.fit(endless(), rows, y)
    thread.join()
    assert_usable(client, place)


def test_a_client_that_closes_ends_its_fit(client, place):
    with distributed.Client(client.scheduler.address) as other:
        rows, thread = place(other, X, [0, 1]), during_the_fit(client, other.close)
        with pytest.raises((CancelledError, RuntimeError), match=r"cancelled|closed"):
            dsal.dask.fit(endless(), rows, y)
        thread.join()
    assert_usable(client, place)


def test_a_worker_that_is_killed_and_restarted(client, place):
    rows, (address, pid) = place(client, X, [0, 1]), max(client.run(os.getpid).items())
    thread = during_the_fit(client, lambda: os.kill(pid, signal.SIGKILL))
    with pytest.raises(RuntimeError, match=f"{address} left in the middle"):
        dsal.dask.fit(endless(), rows, y)
    thread.join()
    assert_usable(client, place)
    with pytest.raises(CancelledError, match="lost"):
        dsal.dask.fit(dsal.Lasso(), rows, y)


def test_threads_follow_the_worker(cluster_of, place):
    class Counting(dsal.Lasso):
        def fit(self, X, y):
            from dsal._kernels import team

            self.threads = team.thread_limit()

    with (
        cluster_of(1, processes=False, protocol="tcp://") as cluster,
        distributed.Client(cluster) as client,
    ):
        assert dsal.dask.fit(Counting(), place(client, X, [0]), y).threads == 1


def test_five_workers_over_tls(cluster_of, place):
    pytest.importorskip("cryptography")
    options = {"processes": False, "protocol": "tls://", "security": True}
    with cluster_of(5, **options) as cluster, distributed.Client(cluster) as client:
        assert all(address.startswith("tls://") for address in client.nthreads())
        assert_fits(client, place, range(5))
