"""Time, rounds and bytes across ranks: python -m bench.distributed [PART...]"""

import argparse
from typing import Any

import numpy as np

from bench import report
from bench.distributed.jobs import describe_link, stored_lasso
from bench.distributed.network import network
from bench.distributed.projection import projection
from dsal import Lasso

SMALL = "clicks@0.002", 0.02  # within reach of every solver
SHARDS = [
    f"{solver}:{name}:{order}"
    for solver, name in (
        ("mpi", "flights@0.002"),
        ("dis-dsal", "flights@0.1"),
        ("dis-dsal", "flights@0.01"),
    )
    for order in ("shuffled", "in order")
] + ["dis-dsal:insurance@0.03:shuffled"]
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


def scaling(options: argparse.Namespace) -> str:
    """Counts and processor seconds, which mean something even where the ranks share cores."""
    rows = []
    for name in [options.data] if options.data else ["clicks", "flights"]:
        with stored_lasso(name, options.scale, not options.in_order) as lasso:
            few, many = (_costs(lasso.run(size, [{"solver": "mpi"}])) for size in (2, 16))
        rows += [
            [lasso.title, cost, *(f"{x:,.4g}" for x in (a, many[cost])), f"{many[cost] / a:.2f}"]
            for cost, a in few.items()
        ]
    return report.table(["", "", "2 ranks", "16 ranks", "ratio"], rows)


def shards(options: argparse.Namespace) -> str:
    """Means over three seeds. Beyond two ranks there is one, and only its counts mean anything."""
    rows = []
    for data in options.data.split(",") if options.data else SHARDS:
        solver, name, order = data.split(":")
        with stored_lasso(name, options.scale, order == "shuffled") as lasso:
            fits = [{"solver": solver, "random_state": seed} for seed in range(3)]
            found = [lasso.run(n, fits[: 3 if n <= 2 else 1])["fits"][0] for n in (1, 2, 4, 8)]
        if not all(fit["gap"] <= Lasso().tol for own in found for fit in own):
            raise RuntimeError(f"{data} did not converge")
        one, two = (np.mean([fit["seconds"] for fit in own]) for own in found[:2])
        counts = (np.mean([[x["steps"], x["rounds"]] for x in own], axis=0) for own in found)
        costs = [f"{steps:.0f}; {rounds:,.0f}" for steps, rounds in counts]
        rows.append([solver, name, order, f"{two:.2f} s, {one / two:.2f}x", *costs])
    header = "Solver", "Data", "Rows", "Two ranks", "Steps; rounds on 1", "On 2", "On 4", "On 8"
    return report.table(header, rows)


def _costs(found: dict[str, Any]) -> dict[str, float]:
    fits = [own[0] for own in found["fits"]]
    return {
        "rounds": fits[0]["rounds"],
        "MB for a rank": fits[0]["bytes"] / 1e6 / len(fits),
        "processor seconds of the busiest rank": max(fit["processor"] for fit in fits),
        "the same, outside MPI": max(fit["work"] for fit in fits),
    }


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
    every = speedup, shards, scaling, solvers, slow, projection, network
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {list(parts)}; the last needs root")
    parser.add_argument(
        "--data",
        help="a sparse workload, in place of the usual; for shards, mpi:flights:shuffled,...",
    )
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the rows")
    parser.add_argument("--in-order", action="store_true", help="scaling does not shuffle the rows")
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
