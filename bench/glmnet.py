"""R's glmnet. R keeps the time, so its start and the transfer of the data are not counted."""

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

Run = Callable[[float], tuple[float, ...] | None]


def is_installed() -> bool:
    if not shutil.which("Rscript"):
        return False
    check = ["Rscript", "-e", 'find.package(c("glmnet", "doMC"))']
    return subprocess.run(check, capture_output=True).returncode == 0


@contextmanager
def runs(task: Task, folds: Array, alphas: Array) -> Iterator[Run]:
    """A function from a limit to the next run's seconds and choice, or to None at the limit."""
    family = "gaussian" if task.loss == "squared" else "binomial"
    arrays = {"y": task.y, "folds": folds, "alphas": alphas}
    with _running("glmnet.R", [family, thread_count(None)], task.X, arrays) as (run, _):
        yield run


def fit(
    X: Any, y: Array, family: str, alphas: Array, threshold: float, limit: float
) -> tuple[float, tuple[Array, Any]] | None:
    """The seconds for a path, and its last coefficients and intercept; or None at the limit."""
    arrays = {"y": y, "alphas": alphas}
    with _running("glmnet_fit.R", [family, threshold], X, arrays) as (run, folder):
        if (result := run(limit)) is None:
            return None
        model = np.fromfile(folder / "model").reshape(*y.shape[1:], -1).T
    return result[0], (model[1:], model[0])


@contextmanager
def _running(
    script: str, arguments: list[Any], X: Any, arrays: dict[str, Array]
) -> Iterator[tuple[Run, Path]]:
    """The runs of a script, and the folder in which it finds the arrays."""
    with tempfile.TemporaryDirectory() as folder:
        parts = (Path(__file__).with_name(name).read_text() for name in ("glmnet_data.R", script))
        Path(folder, script).write_text("".join(parts))
        command = ["Rscript", script, *map(str, arguments)]
        for name, array in (_matrix_parts(X) | arrays | {"shape": np.array(X.shape)}).items():
            array.astype(np.float64, copy=False).tofile(Path(folder, name))
        environment = os.environ | {"TMPDIR": folder}  # a killed R cannot tidy up
        with subprocess.Popen(
            command, 0, stdout=subprocess.PIPE, cwd=folder, env=environment, start_new_session=True
        ) as process:
            try:
                yield partial(_next_run, process.stdout), Path(folder)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)  # with its workers


def _matrix_parts(X: Any) -> dict[str, Array]:
    if not sparse.issparse(X):
        return {"data": X.T}
    X = X.tocsc()
    return {"data": X.data, "indices": X.indices, "indptr": X.indptr}


def _next_run(output: Any, limit: float) -> tuple[float, ...] | None:
    output.readline()
    if not select.select([output], [], [], limit + GRACE_SECONDS)[0]:
        return None
    if not (words := output.readline().split()):
        raise Failed("R ended with an error")
    return tuple(map(float, words))
