"""The one description of what is to be fitted, whichever estimator or function asked for it."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from dsal._checks import check_choice, check_flag, check_number
from dsal._limits import MOST_ALPHAS, check_limit
from dsal._types import Numbers
from dsal.inputs.bounds import sides_of
from dsal.inputs.targets import Targets, class_targets, numeric_targets
from dsal.problem.loss import Gamma, Huber, Loss, Multinomial, Poisson, Squared, Tweedie
from dsal.problem.ranks import Ranks
from dsal.solvers.base import Solver

LOSSES: dict[str, type[Loss]] = {
    loss.name: loss for loss in (Poisson, Gamma, Tweedie, Huber, Squared)
}
# What y holds. Its columns are fitted apart as "numbers", and share their features as "tasks".
Kind = Literal["number", "numbers", "tasks", "number or tasks", "classes"]
FLAGS = "fit_intercept", "positive", "standardize", "warm_start", "return_n_iter", "sparse_output"
OWN_SETTINGS = "solver", "n_jobs", "verbose", "random_state", "cv"  # ranks may differ in these


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelSpec:
    """The arguments under their public names. Their types hold once `check` has passed."""

    estimator: str
    kind: Kind
    loss: str = "squared"  # of numbers
    power: float = 1.5
    delta: float = 1.0
    class_weight: Mapping[Any, float] | str | None = None
    multi_class: str = "ovr"
    fit_intercept: bool = True

    alpha: float = 1.0
    C: float | None = None
    l1_ratios: Sequence[float]
    groups: object = None
    within_groups: float = 0.0
    weights: object = None
    positive: bool = False
    bounds: object = None
    standardize: bool = False

    eps: float = 1e-3
    n_alphas: int = 100
    alphas: object = None
    Cs: object = None
    cv: object = None
    # The effective rows that cv="auto" holds out. The loss from a noisy choice falls with them.
    enough_rows: int = 4000
    rule: str = "min"
    scoring: object = None
    return_n_iter: bool = False
    sparse_output: bool = False

    tol: float = 0.0
    max_iter: int | None = None
    warm_start: bool = False
    solver: str | Solver = "auto"
    n_jobs: int | None = None
    random_state: int | np.random.RandomState | None = 0
    verbose: int = 0

    @classmethod
    def of(cls, estimator: str, kind: Kind, arguments: Mapping[str, Any]) -> "ModelSpec":
        given = {name: x for name, x in arguments.items() if name in cls.__dataclass_fields__}
        given.update(estimator=estimator, kind=kind, l1_ratios=[arguments.get("l1_ratio", 1.0)])
        return cls(**given)

    @property
    def searches(self) -> bool:
        return isinstance(self.alphas, str) and self.alphas == "auto"

    @property
    def chooses_folds(self) -> bool:
        return isinstance(self.cv, str) and self.cv == "auto"

    def common_settings(self) -> dict[str, object]:
        """What all ranks must agree on. The solver compares its own, and rank 0 draws the seed."""
        settings = {name: x for name, x in vars(self).items() if name not in OWN_SETTINGS}
        return settings | {"l1_ratio": settings.pop("l1_ratios")}

    def check(self) -> None:
        """Raises a ValueError that names a bad argument. It needs no data."""
        check_choice("loss", self.loss, LOSSES)
        check_number("power", self.power, Real, least=1, most=2)
        check_number("delta", self.delta, Real, above=0)
        check_choice("multi_class", self.multi_class, ("ovr", "multinomial", "grouped"))
        check_number("alpha", self.alpha, Real, least=0)
        if not (isinstance(self.C, Real) and np.inf == self.C):
            check_number("C", self.C, Real, above=0, optional=True)
        if not self.l1_ratios:
            raise ValueError("l1_ratio must not be an empty list.")
        for ratio in self.l1_ratios:
            check_number("l1_ratio", ratio, Real, least=0, most=1)
        check_number("within_groups", self.within_groups, Real, least=0, most=1)
        sides_of(self.bounds)
        for name, given in ("n_alphas", self.n_alphas), ("alphas", self.alphas), ("Cs", self.Cs):
            if isinstance(given, Sized) and getattr(given, "shape", None) != ():
                given = len(given)
            check_limit(name, given, MOST_ALPHAS, "alphas")
        if self.Cs is not None and self.alphas is not None:
            raise ValueError("Cs replaces alphas: pass only one of them.")
        check_choice("rule", self.rule, ("min", "1se"))
        check_number("tol", self.tol, Real, least=0)
        check_number("max_iter", self.max_iter, Integral, least=1, optional=True)
        if not isinstance(self.verbose, bool):
            check_number("verbose", self.verbose, Integral, least=0)
        if not isinstance(seed := self.random_state, np.random.RandomState):
            check_number("random_state", seed, Integral, least=0, most=2**32 - 1, optional=True)
        for name in FLAGS:
            check_flag(name, vars(self)[name])

    def targets(self, y: object, rows: int, weights: Numbers, ranks: Ranks) -> Targets:
        if self.kind == "classes":
            targets = class_targets(y, rows, weights, ranks, self.class_weight)
            if self.multi_class == "ovr" or len(targets) == 1:
                return targets
            return replace(targets, loss=Multinomial, joins_outputs=self.multi_class == "grouped")
        targets = numeric_targets(y, rows, weights, ranks, several=self.kind != "number")
        if self.kind == "tasks" and not targets.is_2d:
            single = self.estimator.removeprefix("MultiTask").replace("alpha_max", "loss='squared'")
            raise ValueError(
                f"y must have a column for each task. For mono-task outputs, use {single}."
            )
        if self.kind == "tasks" or (self.kind == "number or tasks" and len(targets) > 1):
            return replace(targets, joins_outputs=True)
        parameters = {"poisson": 1, "gamma": 2, "tweedie": self.power, "huber": self.delta}
        loss, parameter = LOSSES[self.loss], float(parameters.get(self.loss, 0))
        loss.check_range(targets.y, parameter)
        return replace(targets, loss=loss, parameter=parameter)
