"""The asynchronous solvers."""

from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from dsal._checks import check_flag, check_number
from dsal.distributed.first_order.metric import Metric
from dsal.distributed.first_order.shard import Shard
from dsal.distributed.first_order.solver import FirstOrderSolver, Loop
from dsal.distributed.spy import masks, rules
from dsal.distributed.spy.loop import AsynchronousLoop


class DAvePG(FirstOrderSolver):
    """`dave-pg`: asynchronous proximal gradient, with sparse points down and whole gradients up.

    With a `continuation` such as 0.95, the l1 penalty starts where the first point is optimal and
    falls by that factor in each epoch, which keeps points sparse all the way. `step` is 1.8 / L by
    default, for the sum L of the workers' smoothness. It is halved if the fit stops making
    progress. With `precondition`, steps are those of standardised columns; the problem and its
    solution stay the same. `comm` is an mpi4py communicator.
    """

    continuation: float | None

    def __init__(
        self,
        *,
        continuation: float | None = None,
        step: float | None = None,
        precondition: bool = True,
        comm: Any = None,
    ) -> None:
        self._keep(locals())

    def _keep(self, arguments: dict[str, Any]) -> None:
        self.__dict__.update((name, arguments[name]) for name in arguments if name != "self")

    def _check_settings(self) -> None:
        super()._check_settings()
        _check_fraction("continuation", self.continuation, optional=True)
        check_number("warm_up", getattr(self, "warm_up", None), Real, above=0, optional=True)

    def _loop(self, shard: Shard, rng: np.random.Generator) -> Loop:
        chosen, rule = self._masks(shard.metric.blocks.count), partial(self._rule, shard.metric)
        warm_up = getattr(self, "warm_up", None)
        return AsynchronousLoop(shard, rng, chosen, rule, self.continuation, warm_up)

    def _masks(self, blocks: int) -> masks.Full:
        return masks.Full()

    def _rule(self, metric: Metric, smoothness: float) -> rules.Direct:
        return rules.Direct(metric, smoothness, self.step)


class Spy(DAvePG):
    """`spy`: workers send a random part of each gradient, blind to the model.

    `probability` is one number, or one for each feature (for each group, with groups). With
    `fixed_size`, every mask holds exactly that share. With a `warm_up`, the fit runs as DAvePG
    until its relative gap is about that. Other settings as for DAvePG.
    """

    probability: Any
    fixed_size: bool

    def __init__(
        self,
        *,
        probability: Any = 0.1,
        fixed_size: bool = False,
        warm_up: float | None = None,
        continuation: float | None = None,
        step: float | None = None,
        precondition: bool = True,
        comm: Any = None,
    ) -> None:
        self._keep(locals())

    def _check_settings(self) -> None:
        super()._check_settings()
        check_flag("fixed_size", self.fixed_size)
        chances = np.asarray(self.probability)
        if chances.ndim == 0:
            check_number("probability", self.probability, Real, above=0, most=1)
        elif self.fixed_size:
            raise ValueError("fixed_size needs one probability for all features, not an array.")
        elif chances.dtype.kind not in "fiu" or not np.all((chances > 0) & (chances <= 1)):
            raise ValueError("probability must hold only numbers above 0 and at most 1.")

    def _masks(self, blocks: int) -> masks.Full:
        chances = np.asarray(self.probability, np.float64)
        if chances.shape not in [(), (blocks,)]:
            raise ValueError(
                f"probability must be one number, or one for each of the {blocks} features or "
                f"groups, not an array of shape {chances.shape}."
            )
        return masks.Random(chances, self.fixed_size)


class SpySupport(DAvePG):
    """`spy-support`: workers send the gradient on the point's support, and on a few of its zeros.

    About `mask_size` zeros are drawn (the papers' c), or each with `probability`; exactly so many
    with `fixed_size`. By default they are as many as the support has, and at least the square root
    of the number of features. Groups are drawn whole. Other settings as for Spy.
    """

    _slowed: ClassVar[bool] = False
    mask_size: int | None
    probability: float | None
    fixed_size: bool

    def __init__(
        self,
        *,
        mask_size: int | None = None,
        probability: float | None = None,
        fixed_size: bool = False,
        warm_up: float | None = None,
        continuation: float | None = None,
        step: float | None = None,
        precondition: bool = True,
        comm: Any = None,
    ) -> None:
        self._keep(locals())

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("mask_size", self.mask_size, Integral, least=1, optional=True)
        check_number("probability", self.probability, Real, above=0, most=1, optional=True)
        check_flag("fixed_size", self.fixed_size)
        if self.mask_size and self.probability:
            raise ValueError("Give mask_size or probability, not both.")

    def _masks(self, blocks: int) -> masks.Full:
        return masks.AroundSupport(self.mask_size, self.probability, self.fixed_size, self._slowed)


class SpyDR(SpySupport):
    """`spy-dr`: as SpySupport, with the support updated as slowly as the zeros."""

    _slowed = True


class ReconditionedSpy(DAvePG):
    """`reconditioned-spy`: proximal point steps, each solved by SPY around the centre's support.

    `criterion` ends an inner solve: "epoch" after one epoch, or the paper's "budget" (C1),
    "absolute" (C2) or "relative" (C3), whose parameter is `delta`. The last two cost a dense round
    for each outer step. The default `step` allows for rho. Other settings as for SpySupport.
    """

    _criteria: ClassVar[tuple[str, ...]] = "epoch", "budget", "absolute", "relative"
    _outer: ClassVar[type[rules.Reconditioned]] = rules.Reconditioned
    mask_size: int | None
    criterion: str
    delta: float

    def __init__(
        self,
        *,
        mask_size: int | None = None,
        criterion: str = "epoch",
        delta: float = 0.5,
        warm_up: float | None = None,
        continuation: float | None = None,
        step: float | None = None,
        precondition: bool = True,
        comm: Any = None,
    ) -> None:
        self._keep(locals())

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("mask_size", self.mask_size, Integral, least=1, optional=True)
        _check_fraction("delta", self.delta)
        if not isinstance(self.criterion, str) or self.criterion not in self._criteria:
            raise ValueError(f"criterion must be one of {self._criteria}, not {self.criterion!r}")

    def _masks(self, blocks: int) -> masks.Full:
        return masks.AroundSupport(self.mask_size)

    def _rule(self, metric: Metric, smoothness: float) -> rules.Direct:
        around = masks.AroundSupport(self.mask_size)
        return self._outer(metric, smoothness, self.step, around, self.criterion, self.delta)


class CatalystSpy(ReconditionedSpy):
    """`catalyst-spy`: ReconditionedSpy with momentum between outer steps.

    `criterion` is "epoch", or the paper's "absolute" (C2') or "relative" (C3').
    """

    _criteria = "epoch", "absolute", "relative"
    _outer = rules.Catalyst


def _check_fraction(name: str, value: Any, optional: bool = False) -> None:
    check_number(name, value, Real, above=0, optional=optional)
    if value is not None and value >= 1:
        raise ValueError(f"{name} must be below 1, not {value!r}")
