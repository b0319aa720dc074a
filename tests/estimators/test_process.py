"""Fits as part of a larger program: signals, forks, other threads and limits on cores.

The build without OpenMP is in tests/package, and the missing MPI library in tests/distributed.
"""

import builtins
import io
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from subprocess import run

import joblib
import numpy as np
import pytest
import threadpoolctl
from reference import Model, make_data, make_one_hot
from sklearn.model_selection import GridSearchCV

import dsal
from dsal import _threads
from dsal._kernels import team
from dsal.problem import design

FOREVER = 10**15


class Observer(dsal.solvers.Auto):
    """Calls `look` with the fit's budget of threads, in the middle of the fit."""

    def __init__(self, look):
        self.look = look

    def _start(self, n_alphas):
        solve = super()._start(n_alphas)

        def watched(problem, snapshot, run):
            self.look(problem.design.budget)
            return solve(problem, snapshot, run)

        return watched


def threads_of_a_fit(**options):
    seen = []
    solver = Observer(lambda budget: seen.append(int(budget)))
    dsal.Lasso(0.1, solver=solver, **options).fit(*make_data())
    return seen[0]


def blas_threads():
    pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
    return [pool["num_threads"] for pool in pools]


@pytest.fixture(autouse=True)
def threads_for_small_problems(monkeypatch):
    monkeypatch.setattr(design, "ENTRIES_FOR_A_THREAD", 1)


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)), raising=False)
    monkeypatch.setattr(team, "thread_limit", lambda: 8)
    monkeypatch.setattr(_threads._BackOff, "limit", lambda _, most: max(1, most))  # all are idle
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    set_quota(monkeypatch, "max 100000")


def set_quota(monkeypatch, quota):
    """Stands in for the file in which Linux states a container's share of the processors."""
    path, exists, real_open = "/sys/fs/cgroup/cpu.max", os.path.exists, open

    def opened(name, *arguments, **options):
        return io.StringIO(quota) if name == path else real_open(name, *arguments, **options)

    monkeypatch.setattr(os.path, "exists", lambda name: name == path or exists(name))
    monkeypatch.setattr(builtins, "open", opened)


@pytest.mark.parametrize("n_jobs", [1, 3])
@pytest.mark.parametrize("kind", [dsal.solvers.ShaDSAL, dsal.solvers.ProxSAGA])
def test_ctrl_c_ends_an_epoch_that_would_take_years(kind, n_jobs):
    X, y = make_data()
    model, before = dsal.Lasso(0.01, n_jobs=n_jobs, solver=kind(None, FOREVER)), blas_threads()
    # An alarm of processor time, so that it falls inside the kernel however busy the machine is.
    handler = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
            model.fit(X, y)
    finally:
        signal.signal(signal.SIGVTALRM, handler)
    assert any("epoch" in entry.name for entry in caught.traceback[1:])
    assert not hasattr(model, "coef_") and blas_threads() == before
    assert model.set_params(solver="auto").fit(X, y).score(X, y) > 0.8


FORKS = """
import os, signal, threading
import numpy as np
import dsal
from reference import make_one_hot

X, y = make_one_hot(40_000)
fit = lambda: dsal.Lasso(1e-3, n_jobs=2, tol=1e-10).fit(X, y).predict(X)
expected = fit()

def fork_and_fit():
    if not (child := os.fork()):
        signal.alarm(100)
        os._exit(0 if np.allclose(fit(), expected, atol=1e-3) else 1)
    print(os.waitpid(child, 0)[1], np.allclose(fit(), expected, atol=1e-3), flush=True)

fork_and_fit()
threading.Thread(target=fork_and_fit).start()
"""


def test_a_forked_child_fits_on_threads_and_so_does_its_parent():
    folders = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    done = run([sys.executable, "-c", FORKS], env=environment, capture_output=True, timeout=300)
    assert done.stdout == b"0 True\n0 True\n", done.stderr


def test_fits_in_python_threads_are_each_right():
    cases = [(Model(loss, 3e-3), *make_one_hot(1000, (3, 20, 90), loss, seed))
             for loss in ("squared", "logistic") for seed in range(2)]  # fmt: skip
    before = blas_threads()

    def fit(case):
        model, X, y = case
        return model.estimator(tol=1e-10, n_jobs=2).fit(X, y)

    with ThreadPoolExecutor(4) as pool:
        for (model, X, y), done in zip(cases, pool.map(fit, cases), strict=True):
            assert model.violation(X, y, done.coef_, done.intercept_) < 1e-6
    assert blas_threads() == before


@pytest.mark.parametrize(("fits", "each"), [(1, 8), (2, 4), (3, 2), (9, 1)])
def test_fits_that_overlap_share_the_cores(eight_cores, fits, each):
    barrier, seen = threading.Barrier(fits, timeout=100), []

    def look(budget):
        barrier.wait()
        seen.append(int(budget))
        barrier.wait()

    X, y = make_data()
    with ThreadPoolExecutor(fits) as pool:
        list(pool.map(lambda _: dsal.Lasso(9.0, solver=Observer(look)).fit(X, y), range(fits)))
    assert seen == [each] * fits


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_a_parallel_grid_search_is_right_and_keeps_to_the_cores(backend):
    def scores(model, X, y):
        return {"r2": model.score(X, y), "threads": int(dsal._threads.Threads(None))}

    def search(n_jobs):
        grid, options = {"alpha": [0.1, 0.01]}, {"scoring": scores, "refit": False, "cv": 2}
        found = GridSearchCV(dsal.Lasso(tol=1e-12), grid, n_jobs=n_jobs, **options)
        return found.fit(*make_data()).cv_results_

    with joblib.parallel_config(backend):
        together = search(2)
    np.testing.assert_allclose(together["mean_test_r2"], search(1)["mean_test_r2"], atol=1e-5)
    if backend == "loky":
        assert together["mean_test_threads"].max() <= max(1, joblib.cpu_count() // 2)


@pytest.mark.parametrize(("quota", "threads"), [("300000 100000", 3), ("50000 100000", 1)])
def test_threads_follow_a_cpu_quota(eight_cores, monkeypatch, quota, threads):
    set_quota(monkeypatch, quota)
    assert threads_of_a_fit() == threads
    assert threads_of_a_fit(n_jobs=5) == 5


def test_threads_follow_affinity_and_negative_n_jobs(eight_cores, monkeypatch):
    assert [threads_of_a_fit(n_jobs=n_jobs) for n_jobs in (None, -1, -3, -99)] == [8, 8, 6, 1]
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 5})
    assert threads_of_a_fit() == 2


def test_threads_follow_threadpoolctl():
    with threadpoolctl.threadpool_limits(1):
        assert threads_of_a_fit() == 1


def test_a_serial_build_says_so(monkeypatch):
    monkeypatch.setattr(_threads.team, "has_openmp", False)
    with pytest.warns(UserWarning, match="without OpenMP and is serial"):
        assert threads_of_a_fit(n_jobs=4) == 1
    assert threads_of_a_fit(n_jobs=1) == 1


@pytest.mark.parametrize("solver", ["auto", "sha-dsal"])
@pytest.mark.parametrize("level", [0, 1], ids=["as on other processors", "without AVX-512"])
def test_plainer_vector_code_gives_the_same_model(level, solver):
    X, y = make_data(loss="logistic")
    model = Model("logistic", 0.01)
    try:
        team.limit_vector(level)
        fit = model.estimator(solver=solver, tol=1e-10, n_jobs=1).fit(X, y)
    finally:
        team.limit_vector(2)
    assert model.violation(X, y, fit.coef_, fit.intercept_) < 1e-6
