"""Runs functions of a test module on real MPI ranks, many to a launch, within a time limit.

    job = Job(__file__, ranks=3)

    @job.case("squared", "logistic")
    def fit(comm, loss):          # runs on every rank, once for each argument
        return ...                # anything that pickles

    def test_fit():
        results = job.results(fit, "squared")      # one for each rank

The first call of results() launches all the job's cases.
"""

import os
import pickle
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

TESTS = Path(__file__).parent


def mpiexec(ranks, *arguments, seconds=120, **options):
    """Runs Python with these arguments on each rank. A hang raises TimeoutError."""
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [launcher, "-n", str(ranks), sys.executable, *map(str, arguments)]
    path = os.pathsep.join([str(TESTS), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = os.environ | {"PYTHONPATH": path, "OMP_WAIT_POLICY": "passive"}
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes, **options) as process:
        try:
            output = process.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            process.terminate()  # mpiexec takes its ranks with it
            raise TimeoutError(f"{command} hung:\n" + "\n".join(process.communicate())) from None
    return subprocess.CompletedProcess(command, process.returncode, *output)


class Job:
    """Must be a global of the module at `path`."""

    def __init__(self, path, ranks, seconds=300):
        self.path, self.ranks, self.seconds = path, ranks, seconds
        self.cases = {}
        self._outcomes, self._log = None, ""

    def case(self, *arguments):
        """Arguments are told apart by their repr. Without any, the function takes `comm` alone."""

        def register(function):
            for given in [(argument,) for argument in arguments] or [()]:
                self.cases[function.__name__, repr(given)] = function, given
            return function

        return register

    def results(self, function, *argument):
        """What the case returned on each rank. Fails if it raised or warned on one."""
        if self._outcomes is None:
            self._launch()
        outcomes = self._outcomes.get((function.__name__, repr(argument)))
        assert outcomes, f"the job ended before this case did:\n{self._log}"
        failures = [failure for _, failure in outcomes if failure]
        assert not failures, "\n".join(failures)
        return [result for result, _ in outcomes]

    def _launch(self):
        self._outcomes = {}
        with tempfile.TemporaryDirectory() as folder:
            record = Path(folder, "outcomes")
            record.touch()
            arguments = __file__, self.path, record, repr(next(iter(self.cases)))
            try:
                done = mpiexec(self.ranks, *arguments, seconds=self.seconds, cwd=folder)
                self._log = done.stdout + done.stderr
            except TimeoutError as error:
                self._log = str(error)
            with record.open("rb") as file:
                while file.peek(1):
                    self._outcomes.update(pickle.load(file))


def _run_on_this_rank(path, record, first_case):
    from mpi4py import MPI

    jobs = [value for value in runpy.run_path(path).values() if type(value).__name__ == "Job"]
    [job] = [job for job in jobs if repr(next(iter(job.cases))) == first_case]
    reports = MPI.COMM_WORLD.Dup()
    warnings.simplefilter("error")
    for key, (function, given) in job.cases.items():
        try:
            outcome = function(MPI.COMM_WORLD, *given), None
        except Exception:
            outcome = None, f"rank {reports.rank}: {traceback.format_exc()}"
        wait_for_all(reports)
        outcomes = reports.gather(outcome)
        if reports.rank == 0:
            with open(record, "ab") as file:
                pickle.dump({key: outcomes}, file)


def wait_for_all(comm):
    """A barrier that sleeps, since there are more ranks than cores."""
    barrier = comm.Ibarrier()
    while not barrier.Test():
        time.sleep(0.001)


if __name__ == "__main__":
    _run_on_this_rank(*sys.argv[1:])
