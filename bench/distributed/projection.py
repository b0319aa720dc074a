"""The time of `mpi` on more ranks and rows than this machine has: a projection.

Rounds, bytes and processor time come from real ranks, which may share cores for that. A rank
without rows shows the work that every rank repeats. Passes scale with a rank's rows, and epochs
as the solver shortens them. In a round, each rank swaps its vector with log2(ranks) others in turn.
The count of rounds is taken not to change with the rows or the ranks.
"""

import argparse
import math

import numpy as np

from bench import report
from bench.distributed.jobs import describe_link, stored_lasso
from dsal.distributed.auto.averaged import LENGTHENING, MOST_WORKERS

KDD_ROWS = 19_000_000
MEASURED = 16  # ranks with rows


def projection(options: argparse.Namespace) -> str:
    with stored_lasso(options.data or "tutoring", options.scale) as lasso:
        here = lasso.run(2, [])
        found = lasso.run(MEASURED + 1, [{"solver": "mpi"}], idle=1)
    *workers, idle = (fits[0] for fits in found["fits"])
    epochs = np.median([fit["epochs"] for fit in workers]) - idle["epochs"]
    passes = np.median([fit["work"] for fit in workers]) - idle["work"] - epochs
    links = {
        f"as measured ({describe_link(here)})": (here["latency"], here["per_byte"]),
        "10 Gb/s, 0.05 ms more": (here["latency"] + 5e-5, here["per_byte"] + 8e-10),
        "1 Gb/s, 1 ms more": (here["latency"] + 1e-3, here["per_byte"] + 8e-9),
    }
    rows = []
    for size in 8, 16, 32, 64, 128, 256:
        shortening = (MEASURED / min(size, MOST_WORKERS)) ** (1 - LENGTHENING)
        divided = passes * MEASURED / size + epochs * shortening
        work = idle["work"] + divided * KDD_ROWS / lasso.shape[0]
        hops, edge = math.log2(size), idle["bytes"] / (2 * MEASURED)
        waits = [hops * (idle["rounds"] * hop + edge * byte) for hop, byte in links.values()]
        rows.append([size, f"{idle['rounds']:,}", *(f"{work + wait:.1f}" for wait in [0, *waits])])
    title = f"PROJECTED seconds for `mpi` on {KDD_ROWS:,} rows, one core a rank, from {lasso.title}"
    return f"{title}\n\n" + report.table(["ranks", "rounds", "work alone", *links], rows)
