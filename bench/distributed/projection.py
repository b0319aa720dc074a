"""The time of `mpi` on more ranks and rows than this machine has: a projection.

Rounds, bytes and processor time come from real ranks, which may share cores for that. A rank
without rows shows the work that every rank repeats. Passes scale with a rank's rows, and so do
epochs up to 32 ranks. In a round, each rank swaps its vector with log2(ranks) others in turn. The
count of rounds is taken not to change with the rows, or beyond 32 ranks.
"""

import argparse
import math

import numpy as np

from bench import report
from bench.distributed.jobs import describe_link, stored_lasso

KDD_ROWS = 19_000_000


def projection(options: argparse.Namespace) -> str:
    with stored_lasso(options.data or "tutoring", options.scale) as lasso:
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
        hops, edge = math.log2(size), idle["bytes"] / (2 * measured)
        waits = [hops * (idle["rounds"] * hop + edge * byte) for hop, byte in links.values()]
        rows.append([size, f"{idle['rounds']:,}", *(f"{work + wait:.1f}" for wait in [0, *waits])])
    title = f"PROJECTED seconds for `mpi` on {KDD_ROWS:,} rows, one core a rank, from {lasso.title}"
    return f"{title}\n\n" + report.table(["ranks", "rounds", "work alone", *links], rows)
