"""Two ranks over TCP, in network namespaces: what a delay costs, and what a cut link does.

Run as a module, this is what each rank does in the job whose link is cut.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

from bench import report
from bench.distributed.jobs import Lasso, describe_link, launch, stored_lasso

PATIENCE_SECONDS = 5
CUT_ROUND = 30  # past the set-up, and before the end of any fit


def network(options: argparse.Namespace) -> str:
    links = {"shared memory": None, "TCP": 0, f"TCP, {options.delay:g} ms more": options.delay}
    fits = [{"solver": name, "max_iter": options.max_iter} for name in options.solvers]
    rows, local = [], {}
    with stored_lasso(options.data or "clicks@0.002", 0.02 * options.scale) as lasso:
        for link, delay in links.items():
            found = lasso.run(2, fits, delay)
            for name, fit in zip(options.solvers, found["fits"][0], strict=True):
                apart = abs(fit["objective"] - local.setdefault(name, fit["objective"]))
                figures = fit["rounds"], f"{fit['bytes'] / 1e6:.1f}", f"{fit['seconds']:.2f}"
                rows.append([name, f"{link} ({describe_link(found)})", *figures, f"{apart:.0e}"])
        ending = _cut(lasso, options.delay)
    columns = ["", "link", "rounds", "MB", "seconds", "objective, from the first link's"]
    return f"{lasso.title}; two ranks\n\n{report.table(columns, rows)}\n\n{ending}"


def _cut(lasso: Lasso, delay: float) -> str:
    try:
        with patch.dict(os.environ, DSAL_MPI_TIMEOUT=str(PATIENCE_SECONDS)):
            launch(2, __name__, lasso.folder, lasso.alpha, delay=delay)
    except subprocess.CalledProcessError as error:
        seconds = time.time() - (lasso.folder / "cut").stat().st_mtime
        return (
            f"With DSAL_MPI_TIMEOUT={PATIENCE_SECONDS}, the job ended {seconds:.1f} s after its "
            f"link was cut, with status {error.returncode}."
        )
    raise RuntimeError("The job did not fail when its link was cut.")


def _fit_until_cut(folder: Path, alpha: float) -> None:
    from bench.distributed.rank import comm, fit, read_rows  # importing it starts MPI
    from dsal.distributed.link import Link

    begin, mark = Link.round, folder / "cut"

    def cut_and_begin(link: Link, *arguments: Any) -> None:
        if link.rank and link.rounds.count >= CUT_ROUND and not mark.exists():
            subprocess.run(["ip", "link", "set", "wire", "down"], check=True)  # link.sh made it
            mark.touch()
        begin(link, *arguments)

    with patch.object(Link, "round", cut_and_begin):
        fit(*read_rows(folder, comm.rank, comm.size), solver="mpi", alpha=alpha)


if __name__ == "__main__":
    _fit_until_cut(Path(sys.argv[1]), float(sys.argv[2]))
