"""Time, rounds and bytes across ranks: python -m bench.distributed [PART...]"""

import argparse
import json
import math
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from bench import report, workloads
from bench.judge import Task

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
KDD_ROWS = 19_000_000
SMALL = "clicks@0.002", 0.1  # within reach of every solver
TRAFFIC = ["seconds", "gap", "rounds", "messages", "MB"]


class Data:
    """A lasso on disk, from which each rank maps its own rows."""

    def __init__(self, folder: Path, name: str, scale: float) -> None:
        _, X, y, ratio = workloads.load(name, scale)
        self.folder, self.alpha, self.shape = folder, Task(X, y).at_ratio(ratio).alpha, X.shape
        self.title = f"{name}, {X.shape[0]:,} x {X.shape[1]:,}"
        for field in "data", "indices", "indptr", "shape":
            np.save(folder / field, getattr(X, field))
        np.save(folder / "y", y)

    def run(
        self, ranks: int, fits: list[dict[str, Any]], delay: float | None = None, idle: int = 0
    ) -> dict[str, Any]:
        """The last `idle` ranks get no rows. With a delay, there are two ranks."""
        plan = {"fits": [{"alpha": self.alpha} | fit for fit in fits], "idle": idle}
        launcher = [MPIEXEC, "-n", str(ranks)]
        if delay is not None:
            launcher = [str(Path(__file__).with_name("distributed_link.sh")), str(delay), MPIEXEC]
        program = [sys.executable, "-m", "bench.distributed_rank", self.folder, json.dumps(plan)]
        subprocess.run([*launcher, *program], check=True, stdin=subprocess.DEVNULL)
        return json.loads((self.folder / "found.json").read_text())


@contextmanager
def data(name: str, scale: float) -> Iterator[Data]:
    with tempfile.TemporaryDirectory() as folder:
        yield Data(Path(folder), name, scale)


def traffic(fit: dict[str, Any]) -> list[str]:
    counts = [f"{fit.get(name, 0):,}" for name in ("rounds", "messages")]
    return [
        f"{fit['seconds']:.2f}",
        f"{fit['gap']:.0e}",
        *counts,
        f"{fit.get('bytes', 0) / 1e6:.0f}",
    ]


def describe_link(found: dict[str, Any]) -> str:
    return f"{found['latency'] * 1e3:.2f} ms a hop, {1e-6 / found['per_byte']:,.0f} MB/s"


def speedup(options: argparse.Namespace) -> str:
    with data(options.data, options.scale) as lasso:
        fits = lasso.run(2, [{"solver": "auto"}, {"solver": "mpi"}] * 3)["fits"][0]
    one, two = (min(fits[k::2], key=lambda fit: fit["seconds"]) for k in range(2))
    rows = [["auto, one thread", *traffic(one)], ["mpi, two ranks", *traffic(two)]]
    ratio = f"Two ranks are {one['seconds'] / two['seconds']:.2f} times as fast as one thread."
    return f"{lasso.title}; best of three\n\n{report.table(['', *TRAFFIC], rows)}\n\n{ratio}"


def solvers(options: argparse.Namespace) -> str:
    fits = [
        {"solver": name, "slowdown": slowdown, "max_iter": options.max_iter}
        for slowdown in (1, 10)
        for name in options.solvers
    ]
    with data(SMALL[0], SMALL[1] * options.scale) as lasso:
        found = lasso.run(2, fits)["fits"][0]
    rows = [[a["solver"], a["slowdown"], *traffic(b)] for a, b in zip(fits, found, strict=True)]
    return f"{lasso.title}; two ranks\n\n" + report.table(["", "slowdown", *TRAFFIC], rows)


def network(options: argparse.Namespace) -> str:
    fits = [{"solver": name, "max_iter": options.max_iter} for name in options.solvers]
    with data(SMALL[0], SMALL[1] * options.scale) as lasso:
        found = lasso.run(2, fits, options.delay)
    rows = [
        [name, *traffic(fit)] for name, fit in zip(options.solvers, *found["fits"][:1], strict=True)
    ]
    title = f"{lasso.title}; two network namespaces, {describe_link(found)}"
    return f"{title}\n\n{report.table(['', *TRAFFIC], rows)}"


def projection(options: argparse.Namespace) -> str:
    """Rounds, bytes and processor time come from real ranks, which may share cores for that.

    A rank without rows shows the work that every rank repeats. Passes scale with a rank's rows,
    and so do epochs up to 32 ranks. A round crosses the tree twice, and rank 0 takes its children
    in turn. The count of rounds is taken not to change with the rows, or beyond 32 ranks.
    """
    with data("tutoring", options.scale) as lasso:
        here = lasso.run(2, [])
        runs = {size: lasso.run(size + 1, [{"solver": "mpi"}], idle=1)["fits"] for size in (8, 32)}
    links = {
        f"as measured ({describe_link(here)})": (here["latency"], here["per_byte"]),
        "10 Gb/s, 0.05 ms more": (here["latency"] + 5e-5, here["per_byte"] + 8e-10),
        "1 Gb/s, 1 ms more": (here["latency"] + 1e-3, here["per_byte"] + 8e-9),
    }
    rows = []
    for size in 8, 16, 32, 64, 128, 256:
        measured = 8 if size == 8 else 32
        *workers, idle = (fits[0] for fits in runs[measured])
        epochs = np.median([fit["epochs"] for fit in workers]) - idle["epochs"]
        passes = np.median([fit["work"] for fit in workers]) - idle["work"] - epochs
        growth = KDD_ROWS / lasso.shape[0] * measured
        work = idle["work"] + growth * (passes / size + epochs / min(size, 32))
        hops, edge = 2 * math.log2(size), idle["bytes"] / (2 * measured)
        waits = [hops * (idle["rounds"] * hop + edge * byte) for hop, byte in links.values()]
        rows.append([size, f"{idle['rounds']:,}", *(f"{work + wait:.1f}" for wait in [0, *waits])])
    title = f"PROJECTED seconds for `mpi` on {KDD_ROWS:,} rows, one core a rank, from {lasso.title}"
    return f"{title}\n\n" + report.table(["ranks", "rounds", "work alone", *links], rows)


def main() -> None:
    parts = {part.__name__: part for part in (speedup, solvers, projection, network)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {list(parts)}; the last needs root")
    parser.add_argument("--data", default="clicks", help="for speedup")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the rows")
    parser.add_argument("--solvers", nargs="+", default=["mpi", "dis-dsal", "dis-dsal-naive"])
    parser.add_argument("--max-iter", type=int, default=60)
    parser.add_argument("--delay", type=float, default=2.0, help="milliseconds, each way")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in options.parts or list(parts)[:-1]:
        report.publish(parts[name](options), f"distributed-{name}")


if __name__ == "__main__":
    main()
