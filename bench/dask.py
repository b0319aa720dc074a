"""A search on two Dask workers against two MPI ranks, one thread each: python -m bench.dask"""

import argparse
import json
import logging
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import dsal
from bench import report, workloads
from bench.distributed.jobs import launch


def search(solver: str) -> Any:
    return dsal.LassoCV(alphas="auto", cv="auto", solver=solver, n_jobs=1)


def half(folder: Path, rank: int) -> tuple[Any, Any]:
    return sparse.load_npz(folder / f"X{rank}.npz"), np.load(folder / f"y{rank}.npy")


def store_halves(folder: Path, name: str, scale: float) -> str:
    _, X, y, _ = workloads.load(name, scale)
    for rank, rows in enumerate(np.array_split(np.random.default_rng(0).permutation(len(y)), 2)):
        sparse.save_npz(folder / f"X{rank}.npz", sparse.csr_matrix(X[rows]), compressed=False)
        np.save(folder / f"y{rank}.npy", y[rows])
    return f"{name}, {X.shape[0]:,} x {X.shape[1]:,}"


def best_of(repeats: int, fit: Callable[[], Any], processor: Callable[[], float]) -> dict[str, Any]:
    """`processor` gives the seconds of both workers so far."""
    fits = []
    for _ in range(repeats):
        used, started = processor(), time.perf_counter()
        model = fit()
        times = {"seconds": time.perf_counter() - started, "processor": processor() - used}
        fits.append(times | model.communication_ | {"alpha": model.alpha_})
    return min(fits, key=lambda found: found["seconds"])


def as_rank(folder: Path, repeats: int) -> None:
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    X, y = half(folder, comm.rank)
    found = best_of(
        repeats, lambda: search("mpi").fit(X, y), lambda: comm.allreduce(time.process_time())
    )
    if comm.rank == 0:
        (folder / "found.json").write_text(json.dumps(found))


def on_mpi(folder: Path, repeats: int) -> dict[str, Any]:
    launch(2, "bench.dask", "--repeats", repeats, "--rank-of", folder)
    return json.loads((folder / "found.json").read_text())


def on_dask(folder: Path, repeats: int) -> dict[str, Any]:
    import dask.array as da
    from distributed import Client

    quiet = {"dashboard_address": None, "silence_logs": logging.ERROR}
    with Client(n_workers=2, threads_per_worker=1, memory_limit=0, **quiet) as client:
        blocks: list[list[Any]] = [[], []]
        for rank, address in enumerate(client.nthreads()):
            for own, values in zip(blocks, half(folder, rank), strict=True):
                [future] = client.scatter([values], workers=[address], hash=False)
                own.append(da.from_delayed(future, values.shape, meta=values[:0]))
        X, y = (da.concatenate(own).persist() for own in blocks)
        return best_of(
            repeats,
            lambda: dsal.dask.fit(search("auto"), X, y),
            lambda: sum(client.run(time.process_time).values()),
        )


def cells(found: dict[str, Any]) -> list[str]:
    times = [f"{found[name]:.2f}" for name in ("seconds", "processor")]
    return [*times, f"{found['rounds']:,}", f"{found['bytes'] / 1e6:.0f}", f"{found['alpha']:.3g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", default=["clicks", "flights"])
    parser.add_argument("--scale", type=float, default=1.0, help="of the number of rows")
    parser.add_argument("--repeats", type=int, default=3, help="fits, of which the best counts")
    parser.add_argument("--rank-of", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.rank_of:
        return as_rank(options.rank_of, options.repeats)
    rows = []
    for name in options.data:
        with tempfile.TemporaryDirectory() as folder:
            title = store_halves(Path(folder), name, options.scale)
            mpi, dask = (run(Path(folder), options.repeats) for run in (on_mpi, on_dask))
        ratio = f"{dask['seconds'] / mpi['seconds']:.2f}"
        rows += [[title, "MPI", *cells(mpi), ""], ["", "Dask", *cells(dask), ratio]]
    header = ["", "", "seconds", "processor seconds", "rounds", "MB", "alpha", "ratio"]
    print(report.table(header, rows))


if __name__ == "__main__":
    main()
