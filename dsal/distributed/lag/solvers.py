"""The lazy solvers, and their baselines."""

from functools import partial
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from dsal._checks import check_number
from dsal.distributed.first_order.shard import Shard
from dsal.distributed.first_order.solver import FirstOrderSolver, Loop
from dsal.distributed.lag import rules
from dsal.distributed.lag.loop import LazyLoop


class GradientDescent(FirstOrderSolver):
    """`gd`: proximal gradient descent, in which every worker uploads in every iteration.

    `step` is 1 / L by default, for the smoothness L of the whole loss. It is halved if the fit
    stops making progress. With `precondition`, steps are those of standardised columns; the
    problem and its solution stay the same. `comm` is an mpi4py communicator.
    """

    def _loop(self, shard: Shard, rng: np.random.Generator) -> Loop:
        return LazyLoop(shard, rng, self.step, rules.AllWorkers)


class CyclicIAG(FirstOrderSolver):
    """`cyclic-iag`: the M workers upload in turn, one to an iteration, with a step of 1 / (M L).

    Settings as for GradientDescent.
    """

    _default_max_iter = 1_000_000

    def _loop(self, shard: Shard, rng: np.random.Generator) -> Loop:
        return LazyLoop(shard, rng, self.step, rules.Cyclic)


class WeightedIAG(CyclicIAG):
    """`weighted-iag`: as CyclicIAG, with the worker drawn in proportion to its smoothness."""

    def _loop(self, shard: Shard, rng: np.random.Generator) -> Loop:
        draws = np.random.default_rng(rng.integers(2**63))  # rank 0 alone uses them
        return LazyLoop(shard, rng, self.step, partial(rules.ImportanceSampling, rng=draws))


class _LAG(FirstOrderSolver):
    _rule: ClassVar[type[rules.WorkersDecide]]

    def __init__(
        self,
        *,
        memory: int = 10,
        xi: float | None = None,
        step: float | None = None,
        precondition: bool = True,
        comm: Any = None,
    ) -> None:
        super().__init__(step=step, precondition=precondition, comm=comm)
        self.memory = memory
        self.xi = xi

    def _check_settings(self) -> None:
        super()._check_settings()
        check_number("memory", self.memory, Integral, least=1)
        check_number("xi", self.xi, Real, least=0, optional=True)

    def _loop(self, shard: Shard, rng: np.random.Generator) -> Loop:
        xi = 1 / self.memory if self.xi is None else self.xi
        rule = partial(self._rule, metric=shard.metric, memory=int(self.memory), xi=xi)
        return LazyLoop(shard, rng, self.step, rule)


class LagWK(_LAG):
    """`lag-wk`: every worker gets each point, and uploads only if its gradient changed enough.

    The change is compared with the last `memory` moves (the paper's D), each with a weight of
    `xi`, by default 1 / memory. A larger `xi` is lazier. Other settings as for GradientDescent.
    """

    _rule = rules.WorkersDecide


class LagPS(_LAG):
    """`lag-ps`: the coordinator writes only to workers whose gradients may have changed enough.

    Settings as for LagWK. The paper's xi = 10 / memory is unstable on evenly mixed shards.
    """

    _rule = rules.ServerDecides
