"""Time, rounds and bytes across ranks: python -m bench.distributed [PART...]"""

import argparse
from typing import Any

from bench import report
from bench.distributed.jobs import describe_link, stored_lasso
from bench.distributed.network import network
from bench.distributed.projection import projection

SMALL = "clicks@0.002", 0.02  # within reach of every solver
COLUMNS = ["seconds", "gap", "rounds", "messages", "MB"]


def cells(fit: dict[str, Any]) -> list[str]:
    counts = [f"{fit.get(name, 0):,}" for name in ("rounds", "messages")]
    megabytes = f"{fit.get('bytes', 0) / 1e6:.1f}"
    return [f"{fit['seconds']:.2f}", f"{fit['gap']:.0e}", *counts, megabytes]


def speedup(options: argparse.Namespace) -> str:
    with stored_lasso(options.data or "clicks", options.scale) as lasso:
        fits = lasso.run(2, [{"solver": "auto"}, {"solver": "mpi"}] * 3)["fits"][0]
    one, two = (min(fits[k::2], key=lambda fit: fit["seconds"]) for k in range(2))
    rows = [["auto, one thread", *cells(one)], ["mpi, two ranks", *cells(two)]]
    ratio = f"Two ranks are {one['seconds'] / two['seconds']:.2f} times as fast as one thread."
    return f"{lasso.title}; best of three\n\n{report.table(['', *COLUMNS], rows)}\n\n{ratio}"


def solvers(options: argparse.Namespace) -> str:
    return _each_solver(options)


def slow(options: argparse.Namespace) -> str:
    return "Rank 1 ten times slower; " + _each_solver(options, slowdown=10)


def _each_solver(options: argparse.Namespace, slowdown: float = 1) -> str:
    settings = {"slowdown": slowdown, "max_iter": options.max_iter}
    with stored_lasso(options.data or SMALL[0], SMALL[1] * options.scale) as lasso:
        found = lasso.run(2, [{"solver": name} | settings for name in options.solvers])
    fits = dict(zip(options.solvers, found["fits"][0], strict=True))
    best = min(fit["objective"] for fit in fits.values())
    rows = [[name, *cells(fit), f"{fit['objective'] - best:.0e}"] for name, fit in fits.items()]
    title = f"{lasso.title}; two ranks, {describe_link(found)}"
    return f"{title}\n\n{report.table(['', *COLUMNS, 'above the best'], rows)}"


def main() -> None:
    parts = {part.__name__: part for part in (speedup, solvers, slow, projection, network)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {list(parts)}; the last needs root")
    parser.add_argument("--data", help="a sparse workload, in place of each part's own")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the rows")
    parser.add_argument("--solvers", nargs="+", default=["mpi", "dis-dsal", "dis-dsal-naive"])
    parser.add_argument("--max-iter", type=int, default=60)
    parser.add_argument("--delay", type=float, default=1.0, help="milliseconds, each way")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in options.parts or list(parts)[:-1]:
        report.publish(parts[name](options), f"distributed-{name}")


if __name__ == "__main__":
    main()
