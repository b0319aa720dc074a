"""What every MPI solver shares: its communicator, and the ranks that it makes of it."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dsal.distributed.link import is_world
from dsal.distributed.ranks import MPIRanks, connect
from dsal.problem.problem import Problem
from dsal.solvers.base import Solver

LOST = "a communicator that was not saved"


class DistributedSolver(Solver):
    """`comm` is an mpi4py communicator, by default COMM_WORLD."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm

    @contextmanager
    def _ranks(self) -> Iterator[MPIRanks]:
        with connect(self.comm) as ranks:
            ranks.require_same({"solver": type(self).__name__} | self._settings())
            yield ranks

    def _settings(self) -> dict[str, Any]:
        return {name: value for name, value in self.get_params(False).items() if name != "comm"}

    # A communicator is a handle within one job: copies share it, and pickles go without.

    def __sklearn_clone__(self) -> "DistributedSolver":
        return copy.deepcopy(self)

    def __copy__(self) -> "DistributedSolver":
        return type(self)(comm=self.comm, **self._settings())

    def __deepcopy__(self, memo: dict[int, Any]) -> "DistributedSolver":
        return type(self)(comm=self.comm, **copy.deepcopy(self._settings(), memo))

    def __getstate__(self) -> dict[str, Any]:
        comm = None if self.comm is None or is_world(self.comm) else LOST
        return {**super().__getstate__(), "comm": comm}


def ranks_of(problem: Problem) -> MPIRanks:
    assert isinstance(problem.ranks, MPIRanks)
    return problem.ranks
