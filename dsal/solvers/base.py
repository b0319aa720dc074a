"""What every solver offers to the estimators."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import ClassVar, TypeAlias

from sklearn.base import BaseEstimator

from dsal.problem.problem import Problem, Snapshot
from dsal.problem.ranks import Ranks
from dsal.solvers.run import Run

Solve: TypeAlias = Callable[[Problem, Snapshot, Run], Snapshot]
Strength: TypeAlias = tuple[float, float]  # l1 and l2


class Solver(BaseEstimator, ABC):
    """A method with its own settings. It keeps no state, so one object can serve many fits."""

    _default_max_iter: ClassVar[int] = 1000

    def _ranks(self) -> AbstractContextManager[Ranks]:
        """Surrounds a whole fit, from the checks of its input onwards."""
        return nullcontext(Ranks())

    def _check_settings(self) -> None:
        """Raises a ValueError that names a bad setting."""

    def _follower(self, strengths: list[Strength]) -> Solve:
        """A _solve for one problem under each of these penalties in turn. It may keep state."""
        return self._solve

    @abstractmethod
    def _solve(self, problem: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        """Steps on from `snapshot` until run.check() ends the run, and returns the one checked."""
