"""R's cv.glmnet. R keeps the time, so its start and the transfer of the data are not counted."""

import os
import select
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bench.judge import Task
from bench.stopwatch import GRACE_SECONDS, Failed
from dsal._threads import thread_count
from dsal._types import Array

Run = Callable[[float], tuple[float, float] | None]


def is_installed() -> bool:
    if not shutil.which("Rscript"):
        return False
    check = ["Rscript", "-e", 'find.package(c("glmnet", "doMC"))']
    return subprocess.run(check, capture_output=True).returncode == 0


@contextmanager
def runs(task: Task, folds: Array, alphas: Array) -> Iterator[Run]:
    """A function from a limit to the next run's seconds and choice, or to None at the limit."""
    family = "gaussian" if task.loss == "squared" else "binomial"
    script = Path(__file__).with_suffix(".R").resolve()
    command = ["Rscript", script, family, *map(str, [*task.X.shape, thread_count(None)])]
    with tempfile.TemporaryDirectory() as folder:
        arrays = _matrix_parts(task.X) | {"y": task.y, "folds": folds, "alphas": alphas}
        for name, array in arrays.items():
            array.astype(np.float64, copy=False).tofile(Path(folder, name))
        environment = os.environ | {"TMPDIR": folder}  # a killed R cannot tidy up
        with subprocess.Popen(
            command, 0, stdout=subprocess.PIPE, cwd=folder, env=environment, start_new_session=True
        ) as process:
            try:
                yield partial(_next_run, process.stdout)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)  # with its workers


def _matrix_parts(X: Any) -> dict[str, Array]:
    if not sparse.issparse(X):
        return {"data": X.T}
    X = X.tocsc()
    return {"data": X.data, "indices": X.indices, "indptr": X.indptr}


def _next_run(output: Any, limit: float) -> tuple[float, float] | None:
    output.readline()
    if not select.select([output], [], [], limit + GRACE_SECONDS)[0]:
        return None
    if not (words := output.readline().split()):
        raise Failed("R ended with an error")
    return float(words[0]), float(words[1])
