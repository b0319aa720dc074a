"""Runs functions of a test module on real MPI ranks, within a time limit.

    job = Job(__file__, ranks=3)

    def fit(comm, loss):          # runs on every rank
        return ...                # anything that pickles

    def test_fit():
        results = job.results(fit, "squared")      # one for each rank

Starting a rank costs more than most tests, so all jobs share one launch. A job takes its first
ranks, and their communicator stands in for COMM_WORLD. A hang or a death ends the launch, and the
next test gets a new one.
"""

import atexit
import os
import pickle
import runpy
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from functools import cache
from multiprocessing.connection import Connection, wait
from pathlib import Path

TESTS = Path(__file__).parent
SECONDS = 180


def mpiexec(ranks, *arguments, seconds=SECONDS, **options):
    """Runs Python with these arguments on ranks of its own. A hang raises TimeoutError."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with _start(ranks, arguments, **pipes, **options) as process:
        try:
            output = process.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            process.terminate()  # mpiexec takes its ranks with it
            raise TimeoutError(f"{arguments} hung:\n" + "\n".join(process.communicate())) from None
    return subprocess.CompletedProcess(process.args, process.returncode, *output)


def wait_for_all(comm):
    """A barrier that sleeps, since there are more ranks than cores."""
    barrier = comm.Ibarrier()
    while not barrier.Test():
        time.sleep(0.001)


class Job:
    most_ranks = 1  # of the jobs in the modules that pytest has collected

    def __init__(self, path, ranks):
        self.path, self.ranks, self._known = path, ranks, {}
        Job.most_ranks = max(Job.most_ranks, ranks)

    def results(self, function, *arguments):
        """What the function returned on each rank. Fails if it raised or warned on one."""
        call = self.path, function.__name__, arguments
        if repr(call) not in self._known:
            self._known[repr(call)] = _launch().run(self.ranks, *call)
        outcomes = self._known[repr(call)]
        failures = [failure for _, failure in outcomes if failure]
        assert not failures, "\n".join(failures)
        return [result for result, _ in outcomes]


class _Launch:
    """Ranks that wait for calls, each on a socket of its own."""

    def __init__(self):
        self.folder, self.lines = Path(tempfile.mkdtemp()), []
        with socket.socket(socket.AF_UNIX) as door, open(self.folder / "log", "w") as log:
            door.bind(str(self.folder / "door"))
            door.listen(Job.most_ranks)
            door.settimeout(SECONDS)
            options = {"cwd": self.folder, "stdout": log, "stderr": log}
            self.process = _start(Job.most_ranks, [__file__], **options)
            atexit.register(self.end)
            try:
                lines = [Connection(door.accept()[0].detach()) for _ in range(Job.most_ranks)]
            except TimeoutError:
                raise AssertionError(f"the ranks did not start:\n{self.end()}") from None
        self.lines = sorted(lines, key=Connection.recv)

    def run(self, ranks, *call):
        lines, outcomes = self.lines[:ranks], {}
        folder, deadline = tempfile.mkdtemp(dir=self.folder), time.monotonic() + SECONDS
        try:
            for line in lines:
                line.send((ranks, folder, *call))
            while silent := [line for line in lines if line not in outcomes]:
                if not (ready := wait(silent, deadline - time.monotonic())):
                    raise TimeoutError("a rank hung")
                outcomes |= {line: line.recv() for line in ready}
        except (EOFError, OSError) as error:
            failures = [failure for _, failure in outcomes.values() if failure]
            raise AssertionError("\n".join([repr(error), *failures, self.end()])) from None
        return [outcomes[line] for line in lines]

    def end(self):
        """Gives what the ranks have printed."""
        _launch.cache_clear()
        atexit.unregister(self.end)
        self.process.terminate()
        self.process.wait()
        log = (self.folder / "log").read_text()
        shutil.rmtree(self.folder)
        return log


_launch = cache(_Launch)


def _start(ranks, arguments, flags=(), **options):
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [os.environ.get("MPIEXEC", launcher), *flags, "-n", ranks, sys.executable, *arguments]
    path = os.pathsep.join([str(TESTS), *filter(None, [os.environ.get("PYTHONPATH")])])
    options["env"] = os.environ | {"PYTHONPATH": path, "OMP_WAIT_POLICY": "passive"}
    return subprocess.Popen(list(map(str, command)), stdin=subprocess.DEVNULL, text=True, **options)


def _serve():
    from mpi4py import MPI

    world, module = MPI.COMM_WORLD, cache(runpy.run_path)
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", "The best alpha.*is the smallest of the grid", UserWarning)
    with socket.socket(socket.AF_UNIX) as door:
        door.connect("door")
        line = Connection(door.detach())
    line.send(world.rank)

    @cache
    def first(ranks):
        return world.Create_group(world.group.Incl(range(ranks)))

    while True:
        ranks, folder, path, name, arguments = line.recv()
        os.chdir(folder)
        try:
            MPI.COMM_WORLD = first(ranks)  # it spins, so it comes before the slow imports
            function = module(path)[name]
            outcome = pickle.dumps((function(MPI.COMM_WORLD, *arguments), None))
        except BaseException:  # pytest's own failures are no Exceptions
            outcome = pickle.dumps((None, f"rank {world.rank}: {traceback.format_exc()}"))
        line.send_bytes(outcome)


if __name__ == "__main__":
    _serve()
