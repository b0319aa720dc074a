"""What the MPI solvers share: a communicator, the ranks that they make of it, and checkpoints."""

import copy
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, cast

import numpy as np

from dsal._checks import check_number
from dsal.distributed.checkpoints import Checkpoint
from dsal.distributed.joined import JoinedRanks
from dsal.distributed.link import is_world
from dsal.distributed.ranks import MPIRanks, ranks_for
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.base import Solve, Solver
from dsal.solvers.run import Run
from dsal.storage.atomic import Path

LOST = "a communicator that was not saved"


class DistributedSolver(Solver):
    """`comm` is an mpi4py communicator, by default COMM_WORLD."""

    comm: Any

    @contextmanager
    def _ranks(self) -> Iterator[JoinedRanks]:
        with ranks_for(self.comm) as ranks:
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


@dataclass(kw_only=True, eq=False, repr=False)
class ResumableSolver(DistributedSolver):
    """A solver that can write a checkpoint."""

    checkpoint: Path | None = None
    checkpoint_seconds: float = 60.0
    comm: Any = None

    def _method(self, n_alphas: int) -> Solve:
        """What _start() is to other solvers."""
        return self._solve

    @contextmanager
    def _ranks(self) -> Iterator[JoinedRanks]:
        with super()._ranks() as ranks:
            check_number("checkpoint_seconds", self.checkpoint_seconds, Real, least=0)
            if self.checkpoint is not None:
                if not isinstance(self.checkpoint, str | bytes | os.PathLike):
                    raise ValueError(f"checkpoint must be a path or None, not {self.checkpoint!r}")
                ranks.checkpoint = Checkpoint(self.checkpoint, self.checkpoint_seconds, ranks.rank)
            yield ranks
            if ranks.checkpoint:
                ranks.checkpoint.save()

    def _start(self, n_alphas: int) -> Solve:
        return partial(_solve_with_checkpoint, self._method(n_alphas))


def _solve_with_checkpoint(
    solve: Solve, problem: Problem, snapshot: Snapshot, run: Run
) -> Snapshot:
    if checkpoint := ranks_of(problem).checkpoint:
        solve = partial(checkpoint.solve, solve)
    snapshot = solve(problem, snapshot, run)
    support = np.flatnonzero(snapshot.coef != 0)
    ranks_of(problem).require_in_step(np.append(support, snapshot.coef.flat[support]))
    return snapshot


def ranks_of(problem: Problem) -> MPIRanks:
    """Only `mpi` also runs on Dask's ranks, so it must keep to the methods of JoinedRanks."""
    assert isinstance(problem.ranks, JoinedRanks)
    return cast(MPIRanks, problem.ranks)
