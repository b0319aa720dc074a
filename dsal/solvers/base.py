"""What every solver offers to the estimators."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import ClassVar, NamedTuple, TypeAlias

from sklearn.base import BaseEstimator

from dsal.problem.loss import Loss
from dsal.problem.problem import Problem, Snapshot
from dsal.problem.ranks import Ranks
from dsal.solvers.run import Run

Solve: TypeAlias = Callable[[Problem, Snapshot, Run], Snapshot]


class ModelKind(NamedTuple):
    loss: type[Loss]
    l1_ratios: Sequence[float]
    has_groups: bool
    is_coupled: bool


class Solver(BaseEstimator):
    """A method with its own settings. It keeps no state, so one object can serve many fits."""

    _default_max_iter: ClassVar[int] = 1000
    _takes_outputs: ClassVar[bool] = False  # if not, it gets problems of one output
    _takes_any_model: ClassVar[bool] = False  # also coupled outputs, and curvature without a bound
    _scope: ClassVar[str] = ""  # what it does solve, for the message of a refusal

    @property
    def _needs_plain_columns(self) -> bool:
        """If not, it may get a view of them, with their scales in the penalty and without those
        that are too small to enter the model."""
        return True

    def _ranks(self) -> AbstractContextManager[Ranks]:
        """Surrounds a whole fit, from the checks of its input onwards."""
        return nullcontext(Ranks())

    def _check_settings(self) -> None:
        """Raises a ValueError that names a bad setting."""

    def _check_model(self, model: ModelKind) -> None:
        """Raises a ValueError that names what this solver cannot take."""
        if names := [name for name, is_asked in self._refusals(model).items() if is_asked]:
            raise ValueError(
                f"{type(self).__name__} {self._scope}cannot take {' or '.join(names)}. "
                "Use solver='auto', or 'mpi' on ranks."
            )

    def _refusals(self, model: ModelKind) -> dict[str, bool]:
        """What it cannot take, each with whether the model has it."""
        if self._takes_any_model:
            return {}
        is_hard = model.loss.couples_outputs or not math.isfinite(model.loss.smoothness)
        return {
            f"the {model.loss.name} loss": is_hard,
            "the multitask penalty": model.is_coupled and not model.loss.couples_outputs,
        }

    def _start(self, n_alphas: int) -> Solve:
        """A _solve for one problem under about so many penalties in turn. It may keep state."""
        return self._solve

    def _solve(self, problem: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        """Steps on from `snapshot` until run.check() ends the run, and returns the one checked."""
        raise NotImplementedError
