"""`dsal fit` as one rank of an MPI job."""

import signal
from importlib.util import find_spec

from dsal._launcher import Launch
from dsal.cli import fit
from dsal.cli.arguments import parse
from dsal.distributed.ranks import connect


def run(words: list[str], launched: Launch) -> None:
    if launched.size == 1 and not find_spec("mpi4py"):
        fit.run(parse(words))
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # the launcher passes Ctrl-C on to every rank
    with connect() as ranks:  # from here on, one rank's error is raised on all
        arguments = parse(words)
        ranks.require_same(vars(arguments) | {"n_jobs": None, "quiet": None})
        fit.run(arguments, ranks)
