"""A rank's child is no rank, and a rank behind a wrapper is one."""

import sys
from pathlib import Path

import pytest
from mpi_jobs import mpiexec

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="ancestors are found in /proc")

# Its files take the numbers that the launcher's socket may have had.
CHILD = """
import sys

def fail():
    global files
    files = [open("own", "a") for _ in range(30)]
    import dsal
    sys.exit(3)

def is_rank():
    import dsal
    return bool(dsal._launcher.launch())

if __name__ == "__main__":
    fail()
"""
PARENT = """
import multiprocessing, os, subprocess, sys, time
import child

def run(*words, close_fds=False):
    return subprocess.run([sys.executable, *words], close_fds=close_fds).returncode

def process(method):
    started = multiprocessing.get_context(method).Process(target=child.fail)
    started.start()
    started.join()
    return started.exitcode

def fork(leave):
    if not (forked := os.fork()):
        leave()
    return os.waitstatus_to_exitcode(os.waitpid(forked, 0)[1])

{}
if os.environ["PMI_RANK"] == "1":
    print(*[{}], file=open("said", "w"), flush=True)
from mpi4py import MPI
barrier = MPI.COMM_WORLD.Ibarrier()
while not barrier.Test():
    time.sleep(0.02)
"""
FAILING = {
    "os.system(sys.executable + ' child.py') >> 8": "3",
    "process('fork')": "3",
    "process('spawn')": "3",
}
FIT = "'-m', 'dsal', 'fit', 'rows', '--alpha', '0.1', '-o', 'model'"
OTHERS = {
    "pass": {
        "run('child.py', close_fds=True)": "3",
        "run('-m', 'dsal', 'predict', 'absent', 'rows')": "1",
    },
    "import dsal": {"fork(child.fail)": "3", "fork(lambda: 1 / 0)": "1"},
    "from mpi4py import MPI; import joblib": {
        f"run({FIT}, '--checkpoint', 'saved')": "0",  # which starts an MPI of its own
        "run('-c', 'import dsal; 1 / 0')": "1",
        "joblib.Parallel(2)([joblib.delayed(child.is_rank)()])[0]": "False",
    },
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("child.py").write_text(CHILD)
    Path("rows").write_text("1 1:1\n2 1:2\n3 2:1\n4 2:3\n")


@pytest.mark.parametrize("before", OTHERS)
def test_children_leave_the_job_alone(before):
    calls = FAILING | OTHERS[before]
    done = mpiexec(2, "-c", PARENT.format(before, ", ".join(calls)), seconds=120)
    assert done.returncode == 0, done.stderr
    assert Path("said").read_text().split() == list(calls.values())
    assert Path("own").read_text() == ""


def behind(wrapper, *words):
    """Python gives way to the wrapper, so that the launcher's own child is the wrapper."""
    start = f"import os, sys; os.execvp({wrapper[0]!r}, {wrapper!r} + sys.argv[1:])"
    return mpiexec(2, "-c", start, sys.executable, *words, seconds=60)


SHELL = ["env", "sh", "-c", '"$@"; exit $?', "sh"]
WAITING = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:], close_fds=False))"


def test_ranks_behind_wrappers_fit_together():
    wrapper = [*SHELL, sys.executable, "-c", WAITING]
    done = behind(wrapper, "-m", "dsal", "fit", "rows", "--alpha", "0.1", "-o", "model")
    assert done.stderr.count("on 2 ranks") == 1, done.stderr


EARLY_FAILURE = """
import sys, dsal
if dsal._launcher.launch().rank:
    sys.exit("no data")
with dsal.distributed.ranks.connect():
    pass
"""


def test_a_rank_behind_a_shell_ends_the_job_if_it_fails_before_mpi_has_started():
    done = behind(SHELL, "-c", EARLY_FAILURE)
    assert done.returncode and "no data" in done.stderr


def test_a_rank_that_has_started_mpi_first_is_still_one():
    check = "from mpi4py import MPI; import dsal; print(dsal._launcher.launch().size)"
    assert mpiexec(2, "-c", check).stdout.count("2") == 2
