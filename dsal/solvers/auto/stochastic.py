"""Sha-DSAL epochs on the quadratic model, with a step for each column and no shared writes."""

import math
from dataclasses import dataclass, field

import numpy as np

from dsal._kernels import replicas
from dsal._types import Array, Numbers, PerOutput
from dsal.problem.descent import kkt_violation
from dsal.problem.outputs import dot, stacked
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.quadratic import Quadratic
from dsal.solvers.auto.trend import extrapolated
from dsal.solvers.auto.visits import Visits

# Each of these buys progress in an epoch with noise, or with time.
STEP_SIZE = 0.6  # the share of its own error that a step removes from the mean row
LARGEST_STEP, GROWTH = 2.0, 1.2  # it may grow to so many times that, by so much in a slow epoch
EXPONENT = 0.58  # 0 would step every column alike, 1 by the inverse of its frequency
ROWS_FOR_A_BLOCK = 70  # in an epoch, which visits from a quarter of the rows to all of them
LAZINESS = 0.1  # the share of its error that a group may work off between two prox steps
ROUNDS = 24  # in an epoch, after each of which the threads' replicas are averaged
# A rare column's steps aim at most 1 / CAUTION of a margin's unit away, or further if that is
# needed to go REACH units in an epoch.
CAUTION, REACH = 4.0, 10.0
MOST_MOMENTUM = 0.9  # between rounds
# What an epoch leaves of the slope along its step: above SLOW the next one starts further along
# that line, and under NOISY the slope has turned, so the step size falls.
SLOW, NOISY = 0.15, -0.1


@dataclass(frozen=True, eq=False)
class ModelPlan:
    """The fields of the same names in src_c/replicas.h."""

    start: Array
    gradient: Array
    steps: Array
    spreads: Array
    periods: Array
    length: int
    row_scale: float
    replicas: int
    rounds: int = 1
    momentum: Numbers = 0.0
    visits: Visits = field(default_factory=Visits)


def run_model_epoch(model: Quadratic, plan: ModelPlan, rng: np.random.Generator) -> Array:
    """The coefficients, and then the intercept, after an epoch on this process's rows."""
    threads = min(model.problem.design.threads, plan.replicas)  # more would only be woken in vain
    return replicas.run(model, plan, int(rng.integers(2**63)), threads)


class Epochs:
    """`shares` of the rows touch each column. Within `most_slow_epochs`, the KKT violation must
    fall to a quarter."""

    @staticmethod
    def can_take(problem: Problem) -> bool:
        """Coupled outputs may have a plain penalty on each coefficient, or on each column."""
        penalty = problem.penalty
        is_plain = not (penalty.within or (penalty.bounds.any and penalty.joins_outputs))
        return not problem.is_coupled or (is_plain and penalty.blocks.starts is None)

    def __init__(
        self, problem: Problem, shares: Array, rng: np.random.Generator, most_slow_epochs: int = 15
    ) -> None:
        self.problem, self.shares, self.rng = problem, shares, rng
        self.most_slow_epochs = most_slow_epochs
        # Lazy updates of groups add noise, and each round ends with one more, at a cost.
        ease = 1 if problem.penalty.blocks.starts is None else 2
        self._size = self._first_size = STEP_SIZE / ease
        self._rounds = ROUNDS // ease
        self._share_out(1 / shares)
        self._extrapolation: Array | None = None
        self._diagonal: Array | None = None
        self._streak = self._overshoots = self._slow_epochs = 0
        self._violation = np.inf

    def propose(self, model: Quadratic, tolerance: PerOutput, guess: Array | None) -> Array:
        problem, rows = self.problem, self.problem.design.shape[0]
        length = self._length(rows)
        # More replicas need more rounds, and each must meet more entries in a round than it copies.
        most = math.isqrt(problem.design.entries * length // (4 * rows * problem.width))
        count = min(problem.design.threads, max(most, 2))
        rounds = max(self._rounds, 2 * count)
        if self._diagonal is None:
            self._plan_visits(model, rows)
        start, gradient = self._start(model, guess), stacked(model.gradient, 0.0)
        by_column = start, gradient, self._steps(model), self._spreads
        momentum = self._momentum(length / rounds / count)
        plan = ModelPlan(
            *by_column, self._periods(), length, rows, count, rounds, momentum, self._visits
        )
        return run_model_epoch(model, plan, self.rng)

    def learn(
        self, before: Snapshot, after: Snapshot | None, is_full_step: bool, is_excused: bool
    ) -> bool:
        """Adapts to how the last proposal fared. False once epochs have stopped paying.

        A step that went too far `is_excused` if the model may have been at fault.
        """
        if after and is_full_step:
            self._adapt(before, after)
        else:
            if self._extrapolation is None and not is_excused:
                self._size, self._overshoots = self._size / 2, self._overshoots + 1
            self._extrapolation, self._streak = None, 0
        if not (after and is_full_step and np.all(after.objective > 0.997 * before.objective)):
            self._diagonal = None  # a small step leaves it good enough for step sizes
        self._slow_epochs += 1
        violation = self.problem.total(kkt_violation(self.problem, after)) if after else np.inf
        if violation < self._violation / 4:
            self._violation, self._slow_epochs = violation, 0
        return self._slow_epochs < self.most_slow_epochs and self._overshoots < 5

    def _plan_visits(self, model: Quadratic, rows: int) -> None:
        own, total = self.problem.loss.diagonal(model.curvatures), model.total_curvature
        total = np.max(total) if self.problem.penalty.joins_outputs else total
        self._visits = Visits()  # frees the last
        self._visits = Visits.for_curvatures(own, total, self.rng)
        if len(self._visits.repeats):
            touches = self.problem.design.pattern.correlate(1 / self._visits.parts)
            self._share_out(rows / np.maximum(touches, 1))
        else:
            self._share_out(1 / self.shares)

    def _share_out(self, spreads: Array) -> None:
        """`spreads` are the rows gone by between two visits to each column."""
        parts = np.append(spreads**-EXPONENT, self.problem.fit_intercept)
        self._spreads, self._parts = spreads, parts / parts.sum()

    @property
    def _sizes(self) -> Array:
        """Each column's part of the step size."""
        return self._size * self._parts

    def _start(self, model: Quadratic, guess: Array | None) -> Array:
        if guess is not None:
            self._extrapolation = guess
        return model.snapshot.point if self._extrapolation is None else self._extrapolation

    def _length(self, rows: int) -> int:
        return min(rows, max(ROWS_FOR_A_BLOCK * self.problem.penalty.blocks.count, rows // 4))

    def _steps(self, model: Quadratic) -> Array:
        if self._diagonal is None:
            self._diagonal = stacked(model.diagonal(), model.total_curvature)
            if self.problem.penalty.joins_outputs:  # the prox of a norm needs one step size
                self._diagonal[:-1] = self._diagonal[:-1].max(axis=1, keepdims=True)
        sizes, curvatures = self.problem.for_all_outputs(self._sizes), self._diagonal
        if not (self.problem.loss.is_quadratic or self.problem.loss.has_kinks):
            curvatures = np.maximum(curvatures, stacked(self._least_curvatures(model), 0.0))
        return sizes / np.where(curvatures > 0, curvatures, np.inf)

    def _least_curvatures(self, model: Quadratic) -> Array:
        """A rare column may lie where its rows' loss is nearly straight, and Newton's model would
        send it thousands of times too far. Near the optimum these vanish."""
        problem = self.problem
        pulls = np.abs(problem.penalty.least_subgradient(model.coef, model.gradient))
        if problem.penalty.joins_outputs:
            pulls = pulls.max(axis=1, keepdims=True)
        entries = np.sqrt(problem.squares / problem.for_all_outputs(self.shares))
        cautions = np.minimum(CAUTION, self._sizes[:-1] * np.max(problem.n_samples) / REACH)
        return problem.for_all_outputs(cautions) * pulls * entries

    def _periods(self) -> Array:
        return LAZINESS / self.problem.penalty.blocks.largest(self._sizes[:-1])

    def _momentum(self, rows_in_a_round: float) -> Array:
        """Frequent columns converge within a round, so momentum adds little noise to them. It
        carries them along the directions that no row sees, as when one-hot fields cancel."""
        progress = self._sizes * rows_in_a_round
        return MOST_MOMENTUM * progress / (progress + 1)

    def _adapt(self, before: Snapshot, after: Snapshot) -> None:
        """Sets the step size and the next start: momentum at no cost, as the snapshot stays."""
        penalty, total, step = self.problem.penalty, self.problem.total, after.coef - before.coef
        first, last = total(dot(before.gradient, step)), total(dot(after.gradient, step))
        rise = total(penalty.change(before.coef, after.coef))
        slow = last + rise < SLOW * (first + rise)
        if last + rise > NOISY * (first + rise) and self._extrapolation is None:
            self._size *= 0.7
        elif slow and not self._overshoots and self._size < LARGEST_STEP * self._first_size:
            self._size *= GROWTH
        self._streak = self._streak + 1 if slow else self._streak // 2
        reach, lowest = self._streak / (self._streak + 2), 0.0
        for length in (0.5, 1.0, 2.0, 4.0, 8.0) if slow else ():  # a line search on the model
            value = length * last + length**2 * (last - first) / 2
            value += total(penalty.change(after.coef, after.coef + length * step))
            if value >= lowest:
                break
            reach, lowest = max(reach, length), value
        self._extrapolation = None
        if reach:
            ahead = extrapolated(penalty, after.coef, reach * step)
            intercept = after.intercept + reach * (after.intercept - before.intercept)
            self._extrapolation = stacked(ahead, intercept)
