"""The lazy solvers, and their baselines."""

from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from dsal._checks import check_number
from dsal._docstrings import documented
from dsal._limits import MOST_REMEMBERED_MOVES, check_limit
from dsal.distributed._shared_docs import COMM, FIT_ON_RANKS, PRECONDITION
from dsal.distributed.first_order.shard import Shard
from dsal.distributed.first_order.solver import FirstOrderSolver, Loop
from dsal.distributed.lag import rules
from dsal.distributed.lag.loop import LazyLoop

_STEP = """
    step : float, optional
        The step size. By default 1 / L, for the smoothness L of the whole loss, or 1 / (M L) in the
        IAG solvers on M workers. It is halved whenever the fit stops making progress.
"""
_LAZINESS = """
    memory : int, default=10
        How many of the latest moves a gradient's change is compared with: the paper's D.
    xi : float, optional
        The weight of each of those moves, by default 1 / `memory`. A larger one is lazier.
"""
_documented = documented(
    laziness=_LAZINESS, step=_STEP, precondition=PRECONDITION, comm=COMM, fit=FIT_ON_RANKS
)


@_documented
class GradientDescent(FirstOrderSolver):
    """`gd`: proximal gradient descent across ranks.

    Every worker uploads its gradient in every iteration. It is the baseline for LagWK and LagPS.

    Parameters
    ----------
    $step
    $precondition
    $comm

    Examples
    --------
    >>> from dsal.distributed import GradientDescent
    >>> solver = GradientDescent()
    $fit
    """

    def _loop(self, shard: Shard, rng: np.random.Generator) -> Loop:
        return LazyLoop(shard, rng, self.step, rules.AllWorkers)


@_documented
class CyclicIAG(FirstOrderSolver):
    """`cyclic-iag`: incremental aggregated gradients, from the workers in a fixed cycle.

    One worker uploads in each iteration, and the step uses the latest gradient of each.

    Parameters
    ----------
    $step
    $precondition
    $comm

    Examples
    --------
    >>> from dsal.distributed import CyclicIAG
    >>> solver = CyclicIAG()
    $fit
    """

    _default_max_iter = 1_000_000

    def _loop(self, shard: Shard, rng: np.random.Generator) -> Loop:
        return LazyLoop(shard, rng, self.step, rules.OneWorker)


@_documented
class WeightedIAG(CyclicIAG):
    """`weighted-iag`: incremental aggregated gradients, from workers drawn at random.

    As CyclicIAG, with each worker drawn in proportion to the smoothness constant of its loss.

    Parameters
    ----------
    $step
    $precondition
    $comm

    Examples
    --------
    >>> from dsal.distributed import WeightedIAG
    >>> solver = WeightedIAG()
    $fit
    """

    def _loop(self, shard: Shard, rng: np.random.Generator) -> Loop:
        draws = np.random.default_rng(rng.integers(2**63))  # rank 0 alone uses them
        return LazyLoop(shard, rng, self.step, partial(rules.OneWorker, rng=draws))


@dataclass(kw_only=True, eq=False, repr=False)
class _LAG(FirstOrderSolver):
    _rule: ClassVar[type[rules.WorkersDecide]]
    memory: int = 10
    xi: float | None = None
    step: float | None = None
    precondition: bool = True
    comm: Any = None

    def _check_settings(self) -> None:
        super()._check_settings()
        check_limit("memory", self.memory, MOST_REMEMBERED_MOVES, "moves")
        check_number("memory", self.memory, Integral, least=1)
        check_number("xi", self.xi, Real, least=0, optional=True)

    def _loop(self, shard: Shard, rng: np.random.Generator) -> Loop:
        xi = 1 / self.memory if self.xi is None else self.xi
        rule = partial(self._rule, metric=shard.metric, memory=int(self.memory), xi=xi)
        return LazyLoop(shard, rng, self.step, rule)


@_documented
class LagWK(_LAG):
    """`lag-wk`: lazily aggregated gradients, where the workers decide who uploads.

    Every worker gets each point, and uploads only if its gradient changed enough beside the latest
    moves (Chen, Giannakis, Sun and Yin, 2018). That saves uploads, but no broadcasts.

    Parameters
    ----------
    $laziness
    $step
    $precondition
    $comm

    Examples
    --------
    >>> from dsal.distributed import LagWK
    >>> solver = LagWK(memory=5)
    $fit
    """

    _rule = rules.WorkersDecide


@_documented
class LagPS(_LAG):
    """`lag-ps`: lazily aggregated gradients, where the coordinator decides who uploads.

    A point goes only to the workers whose gradients may have changed enough, by a bound from their
    smoothness (Chen, Giannakis, Sun and Yin, 2018). That saves messages in both directions. The
    paper's ``xi = 10 / memory`` can be unstable on evenly mixed shards.

    Parameters
    ----------
    $laziness
    $step
    $precondition
    $comm

    Examples
    --------
    >>> from dsal.distributed import LagPS
    >>> solver = LagPS(memory=5)
    $fit
    """

    _rule = rules.ServerDecides
