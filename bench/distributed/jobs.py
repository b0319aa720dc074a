"""Starts MPI jobs. The variable MPIEXEC names another launcher than the one beside Python."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bench import workloads
from bench.judge import Task


def launch(ranks: int, module: str, *arguments: object, delay: float | None = None) -> None:
    """With a `delay` in milliseconds, two ranks run in network namespaces of their own."""
    beside = shutil.which("mpiexec", path=Path(sys.executable).parent)
    mpiexec = os.environ.get("MPIEXEC", beside or "mpiexec")
    launcher = [mpiexec, "-n", ranks]
    if delay is not None:
        launcher = [Path(__file__).with_name("link.sh"), delay, mpiexec]
    command = map(str, [*launcher, sys.executable, "-m", module, *arguments])
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # its idle threads spin
    subprocess.run(list(command), check=True, stdin=subprocess.DEVNULL, env=environment)


class Lasso:
    """A problem on disk, from which each rank maps its own rows."""

    def __init__(self, folder: Path, name: str, scale: float, shuffled: bool) -> None:
        _, X, y, ratio = workloads.load(name, scale)
        self.folder, self.alpha, self.shape = folder, Task(X, y).at_ratio(ratio).alpha, X.shape
        self.title = f"{name}, {X.shape[0]:,} x {X.shape[1]:,}"
        if shuffled:
            order = np.random.default_rng(0).permutation(len(y))
            X, y, self.title = X[order], y[order], f"{self.title}, shuffled"
        for field in "data", "indices", "indptr", "shape":
            np.save(folder / field, getattr(X, field))
        np.save(folder / "y", y)

    def run(
        self, ranks: int, fits: list[dict[str, Any]], delay: float | None = None, idle: int = 0
    ) -> dict[str, Any]:
        """What rank.py finds. The last `idle` ranks get no rows."""
        plan = {"fits": [{"alpha": self.alpha} | fit for fit in fits], "idle": idle}
        launch(ranks, "bench.distributed.rank", self.folder, json.dumps(plan), delay=delay)
        return json.loads((self.folder / "found.json").read_text())


@contextmanager
def stored_lasso(name: str, scale: float, shuffled: bool = False) -> Iterator[Lasso]:
    with tempfile.TemporaryDirectory() as folder:
        yield Lasso(Path(folder), name, scale, shuffled)


def describe_link(found: dict[str, Any]) -> str:
    return f"{found['latency'] * 1e3:.2f} ms a hop, {1e-6 / found['per_byte']:,.0f} MB/s"
