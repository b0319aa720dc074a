"""What each rank runs for bench.distributed. Rank 0 writes the findings as JSON."""

import json
import sys
import time
import warnings
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from mpi4py import MPI
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from dsal import Lasso
from dsal._kernels import replicas
from dsal.distributed.link import Link
from dsal.distributed.ranks import connect
from dsal.distributed.rounds import Rounds

comm = MPI.COMM_WORLD


def read_rows(folder: Path, part: int, parts: int) -> tuple[Any, Any]:
    names = "data", "indices", "indptr", "y", "shape"
    data, indices, indptr, y, shape = (np.load(folder / f"{name}.npy", "r") for name in names)
    first, last = (min(len(y), len(y) * k // parts) for k in (part, part + 1))
    entries = slice(indptr[first], indptr[last])
    arrays = np.array(data[entries]), np.array(indices[entries])
    starts = indptr[first : last + 1] - indptr[first]
    return sparse.csr_matrix((*arrays, starts), (last - first, shape[1])), np.array(y[first:last])


def wait_for_all() -> None:
    with connect():
        pass


def fit(X: Any, y: Any, slowdown: float = 1.0, **settings: Any) -> dict[str, Any]:
    """The last rank takes `slowdown` times as long over its work between two messages."""
    spent, resumed = Counter[str](), [time.process_time()]

    def watched(function: Any, account: str) -> Any:
        def call(*arguments: Any, **options: Any) -> Any:
            started = time.process_time()
            if account == "link" and comm.rank == comm.size - 1 and slowdown > 1:
                time.sleep((slowdown - 1) * (started - resumed[0]))
            result = function(*arguments, **options)
            spent[account] += time.process_time() - started
            if account == "link":
                resumed[0] = time.process_time()
            return result

        return call

    model = Lasso(n_jobs=1, **settings)
    with ExitStack() as stack:
        for name in "__init__", "send", "receive", "flush", "round", "close":
            stack.enter_context(patch.object(Link, name, watched(getattr(Link, name), "link")))
        stack.enter_context(patch.object(replicas, "run", watched(replicas.run, "epochs")))
        stack.enter_context(patch.object(Rounds, "follow", watched(Rounds.follow, "link")))
        started, processor = time.perf_counter(), time.process_time()
        model.fit(X, y)
    return getattr(model, "communication_", {}) | {
        "seconds": time.perf_counter() - started,
        "steps": model.n_iter_,
        "processor": time.process_time() - processor,
        "work": time.process_time() - processor - spent["link"],
        "epochs": spent["epochs"],
        "objective": model.history_["objective"][-1] / model.history_["objective"][0],
        "gap": model.dual_gap_ / model.history_["objective"][0],
    }


def cost_of_a_round() -> dict[str, float]:
    """Seconds for one hop of a message, and for each of its bytes."""
    hops = []
    with connect() as ranks:
        for size, repeats in (1, 200), (2**17, 7):
            times = []
            for _ in range(repeats):
                started = time.perf_counter()
                ranks.sum(np.ones(size))
                times.append(time.perf_counter() - started)
            hops.append(float(np.median(times)))  # two ranks swap their parts in one hop
    return {"latency": hops[0], "per_byte": (hops[1] - hops[0]) / 2**20}


def main(folder: Path, plan: dict[str, Any]) -> None:
    warnings.simplefilter("ignore", ConvergenceWarning)  # the tables show the gap
    X, y = read_rows(folder, comm.rank, comm.size - plan.get("idle", 0))
    fits = []
    for settings in plan["fits"]:
        wait_for_all()
        if settings["solver"] != "auto":
            fits.append(fit(X, y, **settings))
        else:
            fits.append(fit(*read_rows(folder, 0, 1), **settings) if comm.rank == 0 else {})
    with connect() as ranks:
        found = {"fits": ranks.gather(fits)}
    found |= cost_of_a_round() if comm.size == 2 else {}
    if comm.rank == 0:
        (folder / "found.json").write_text(json.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]), json.loads(sys.argv[2]))
