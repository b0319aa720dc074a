"""The distributed experiments of bench.paper. Each rank runs this module, and rank 0 reports."""

import json
import pickle
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.distributed.jobs import launch
from bench.fitting import bounded_fit
from bench.judge import Task


def fit_on_ranks(task: Task, ranks: int, solvers: list[str], **settings: Any) -> dict[str, Any]:
    """Each solver's history, with the costs of its whole fit under "costs"."""
    with tempfile.TemporaryDirectory() as folder:
        for rank, rows in enumerate(np.array_split(np.arange(len(task.y)), ranks)):
            shard = replace(task, X=task.X[rows], y=task.y[rows])
            Path(folder, str(rank)).write_bytes(pickle.dumps(shard))
        launch(ranks, "bench.paper_ranks", folder, json.dumps(settings), *solvers)
        return pickle.loads(Path(folder, "found").read_bytes())


def main(folder: Path, settings: dict[str, Any], solvers: list[str]) -> None:
    from dsal.distributed.ranks import connect

    with connect() as ranks:
        rank = ranks.rank
        shard = pickle.loads((folder / str(rank)).read_bytes())
    found = {}
    for solver in solvers:
        started = time.process_time()
        model = bounded_fit(shard, solver=solver, n_jobs=1, **settings)
        seconds = time.process_time() - started
        with connect() as ranks:
            costs = {"processor seconds of the busiest rank": max(ranks.gather(seconds))}
        found[solver] = model.history_ | {"costs": costs | model.communication_}
    if rank == 0:
        (folder / "found").write_bytes(pickle.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]), json.loads(sys.argv[2]), sys.argv[3:])
