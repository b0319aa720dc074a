"""The MPI solvers that can write a checkpoint."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from dsal._checks import check_number
from dsal.distributed.base import DistributedSolver, ranks_of
from dsal.distributed.checkpoints import Checkpoint
from dsal.distributed.ranks import MPIRanks
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.base import Solve
from dsal.solvers.run import Run
from dsal.storage.atomic import Path


class ResumableSolver(DistributedSolver):
    def __init__(
        self, *, checkpoint: Path | None = None, checkpoint_seconds: float = 60.0, comm: Any = None
    ) -> None:
        self.checkpoint = checkpoint
        self.checkpoint_seconds = checkpoint_seconds
        self.comm = comm

    def _method(self, n_alphas: int) -> Solve:
        """What _start() is to other solvers."""
        return self._solve

    @contextmanager
    def _ranks(self) -> Iterator[MPIRanks]:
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
        snapshot, run.on_record = checkpoint.resume(problem, snapshot), checkpoint.note
    snapshot = solve(problem, snapshot, run)
    support = np.flatnonzero(snapshot.coef != 0)
    ranks_of(problem).require_in_step(np.append(support, snapshot.coef.flat[support]))
    return snapshot
