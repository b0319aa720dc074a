"""The asynchronous solvers."""

from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from dsal._checks import check_flag, check_number
from dsal._docstrings import documented
from dsal._limits import MOST_COLUMNS, check_limit
from dsal.distributed._shared_docs import COMM, FIT_ON_RANKS, PRECONDITION
from dsal.distributed.first_order.metric import Metric
from dsal.distributed.first_order.shard import Shard
from dsal.distributed.first_order.solver import FirstOrderSolver, Loop
from dsal.distributed.spy import masks, rules
from dsal.distributed.spy.loop import AsynchronousLoop

_COMMON = f"""
    continuation : float, optional
        A factor below 1, such as 0.95. The l1 penalty starts where the first point is optimal and
        falls by this factor in each epoch, which keeps points sparse all the way.
    step : float, optional
        The step size. By default 1.8 / L, for the sum L of the workers' smoothness, and less where
        a proximal term adds curvature. It is halved whenever the fit stops making progress.
    {PRECONDITION.strip()}
    {COMM.strip()}
"""
_WARM_UP = """
    warm_up : float, optional
        The fit runs as DAvePG, without masks, until its relative gap is about this.
"""
_MASK_SIZE = """
    mask_size : int, optional
        About how many zeros a mask holds: the papers' c. By default as many as the support has, and
        at least the square root of the number of features. Groups are drawn whole, and count once.
"""
_SAMPLING = """
    probability : float, optional
        The chance of each zero to be in a mask, in place of `mask_size`.
    fixed_size : bool, default=False
        Whether every mask holds exactly the expected number of zeros.
"""
_documented = documented(
    mask_size=_MASK_SIZE, sampling=_SAMPLING, warm_up=_WARM_UP, common=_COMMON, fit=FIT_ON_RANKS
)


class _Asynchronous(FirstOrderSolver):
    """Each solver lists all its fields, since a dataclass would put inherited ones first."""

    continuation: float | None
    warm_up: float | None = None

    def _check_settings(self) -> None:
        super()._check_settings()
        _check_fraction("continuation", self.continuation, optional=True)
        check_number("warm_up", self.warm_up, Real, above=0, optional=True)

    def _loop(self, shard: Shard, rng: np.random.Generator) -> Loop:
        chosen, rule = self._masks(shard.metric.blocks.count), partial(self._rule, shard.metric)
        return AsynchronousLoop(shard, rng, chosen, rule, self.continuation, self.warm_up)

    def _masks(self, blocks: int) -> masks.Full:
        return masks.Full()

    def _rule(self, metric: Metric, smoothness: float) -> rules.Direct:
        return rules.Direct(metric, smoothness, self.step)


@_documented
@dataclass(kw_only=True, eq=False, repr=False)
class DAvePG(_Asynchronous):
    """`dave-pg`: asynchronous proximal gradient, with sparse points down and whole gradients up.

    Algorithm 2.1 of Grishchenko, Iutzeler, Malick and Amini (2021). The coordinator answers
    whichever worker is ready, so none waits for a slow one, and the step does not depend on the
    delays.

    Parameters
    ----------
    $common

    Examples
    --------
    >>> from dsal.distributed import DAvePG
    >>> solver = DAvePG(continuation=0.95)
    $fit
    """

    continuation: float | None = None
    step: float | None = None
    precondition: bool = True
    comm: Any = None


@_documented
@dataclass(kw_only=True, eq=False, repr=False)
class Spy(_Asynchronous):
    """`spy`: as DAvePG, but workers send a random part of each gradient.

    Algorithm 3.1 of Grishchenko, Iutzeler, Malick and Amini (2021). That part, the mask, is drawn
    without regard to the model. Messages are shorter, and more of them are needed.

    Parameters
    ----------
    probability : float or array-like, default=0.1
        The chance of a feature to be in a mask: one number, or one for each feature (for each
        group, with groups).
    fixed_size : bool, default=False
        Whether every mask holds exactly that share of the features. It needs one `probability`.
    $warm_up
    $common

    Examples
    --------
    >>> from dsal.distributed import Spy
    >>> solver = Spy(probability=0.5)
    $fit
    """

    probability: Any = 0.1
    fixed_size: bool = False
    warm_up: float | None = None
    continuation: float | None = None
    step: float | None = None
    precondition: bool = True
    comm: Any = None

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


@_documented
@dataclass(kw_only=True, eq=False, repr=False)
class SpySupport(_Asynchronous):
    """`spy-support`: as DAvePG, but workers send gradients on the support and on a few zeros.

    Section 3.4 of Grishchenko, Iutzeler, Malick and Amini (2021). Once points are sparse, so are
    the messages in both directions. It has no proof of convergence, but the duality gap certifies
    the result.

    Parameters
    ----------
    $mask_size
    $sampling
    $warm_up
    $common

    Examples
    --------
    >>> from dsal.distributed import SpySupport
    >>> solver = SpySupport(continuation=0.95)
    $fit
    """

    _slowed: ClassVar[bool] = False
    mask_size: int | None = None
    probability: float | None = None
    fixed_size: bool = False
    warm_up: float | None = None
    continuation: float | None = None
    step: float | None = None
    precondition: bool = True
    comm: Any = None

    def _check_settings(self) -> None:
        super()._check_settings()
        check_limit("mask_size", self.mask_size, MOST_COLUMNS, "columns")
        check_number("mask_size", self.mask_size, Integral, least=1, optional=True)
        check_number("probability", self.probability, Real, above=0, most=1, optional=True)
        check_flag("fixed_size", self.fixed_size)
        if self.mask_size and self.probability:
            raise ValueError("Give mask_size or probability, not both.")

    def _masks(self, blocks: int) -> masks.Full:
        return masks.AroundSupport(self.mask_size, self.probability, self.fixed_size, self._slowed)


@_documented
class SpyDR(SpySupport):
    """`spy-dr`: as SpySupport, with the support updated as slowly as the zeros.

    Options III and IV of Grishchenko, Iutzeler, Malick and Amini (2018). Updates of the support are
    scaled by the chance of a zero to be drawn. That gives a proof of convergence, and takes many
    more epochs.

    Parameters
    ----------
    $mask_size
    $sampling
    $warm_up
    $common

    Examples
    --------
    >>> from dsal.distributed import SpyDR
    >>> solver = SpyDR(mask_size=2)
    $fit
    """

    _slowed = True


@_documented
@dataclass(kw_only=True, eq=False, repr=False)
class ReconditionedSpy(_Asynchronous):
    """`reconditioned-spy`: proximal point steps, each solved by SPY around the centre's support.

    Algorithm 4.1 of Grishchenko, Iutzeler, Malick and Amini (2021). Each outer step adds rho / 2
    times the squared distance to a centre, which conditions the problem well enough for sparse
    masks to converge.

    Parameters
    ----------
    $mask_size
    criterion : {"epoch", "budget", "absolute", "relative"}, default="epoch"
        What ends an inner solve: one epoch, or the paper's C1, C2 or C3. The last two cost a dense
        round for each outer step.
    delta : float, default=0.5
        Between 0 and 1. A larger one makes the paper's criteria tighten faster.
    $warm_up
    $common

    Examples
    --------
    >>> from dsal.distributed import ReconditionedSpy
    >>> solver = ReconditionedSpy(criterion="relative")
    $fit
    """

    _criteria: ClassVar[tuple[str, ...]] = "epoch", "budget", "absolute", "relative"
    _outer: ClassVar[type[rules.Reconditioned]] = rules.Reconditioned
    mask_size: int | None = None
    criterion: str = "epoch"
    delta: float = 0.5
    warm_up: float | None = None
    continuation: float | None = None
    step: float | None = None
    precondition: bool = True
    comm: Any = None

    def _check_settings(self) -> None:
        super()._check_settings()
        check_limit("mask_size", self.mask_size, MOST_COLUMNS, "columns")
        check_number("mask_size", self.mask_size, Integral, least=1, optional=True)
        _check_fraction("delta", self.delta)
        if not isinstance(self.criterion, str) or self.criterion not in self._criteria:
            raise ValueError(f"criterion must be one of {self._criteria}, not {self.criterion!r}")

    def _masks(self, blocks: int) -> masks.Full:
        return masks.AroundSupport(self.mask_size)

    def _rule(self, metric: Metric, smoothness: float) -> rules.Direct:
        around = masks.AroundSupport(self.mask_size)
        return self._outer(metric, smoothness, self.step, around, self.criterion, self.delta)


@_documented
class CatalystSpy(ReconditionedSpy):
    """`catalyst-spy`: ReconditionedSpy with momentum between outer steps.

    Algorithm SM5.1 of Grishchenko, Iutzeler, Malick and Amini (2021). The centre is extrapolated by
    Nesterov's rule, which restarts when it overshoots.

    Parameters
    ----------
    $mask_size
    criterion : {"epoch", "absolute", "relative"}, default="epoch"
        What ends an inner solve: one epoch, or the paper's C2' or C3'. The last two cost a dense
        round for each outer step.
    delta : float, default=0.5
        Between 0 and 1. A larger one makes "absolute" tighten faster, if there is no l2 penalty.
    $warm_up
    $common

    Examples
    --------
    >>> from dsal.distributed import CatalystSpy
    >>> solver = CatalystSpy()
    $fit
    """

    _criteria = "epoch", "absolute", "relative"
    _outer = rules.Catalyst


def _check_fraction(name: str, value: Any, optional: bool = False) -> None:
    check_number(name, value, Real, above=0, optional=optional)
    if value is not None and value >= 1:
        raise ValueError(f"{name} must be below 1, not {value!r}")
