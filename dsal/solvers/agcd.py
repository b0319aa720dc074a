"""PE-AGCD (Li et al., 2016), as Bao, Wu, Xian and Huang (2022) describe it: one loop, two rules."""

from abc import abstractmethod
from numbers import Integral

import numpy as np

from dsal._checks import check_number
from dsal._docstrings import documented
from dsal._kernels import column_sweep
from dsal._types import Array
from dsal.problem.descent import objective_change
from dsal.problem.duality import certify
from dsal.problem.loss import Squared
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers._shared_docs import FIT
from dsal.solvers.base import ModelKind, Solver
from dsal.solvers.run import Run

SWEEPS = 5  # in an iteration: more spread the cost of the gap, but check it less often
MIN_STEP_SCALE = 1e-6  # the run stalls below this: less rescues worse collisions, but ends later
CONSTANT = 1e-13  # a variance below this share of the mean square is rounding error

_GROUP_SIZE = """
    group_size : int, optional
        The adjacent columns that a thread takes at a time. By default, about 32,000 entries' worth.
"""
_documented = documented(group_size=_GROUP_SIZE, fit=FIT)


class _AGCD(Solver):
    _default_max_iter = 10_000

    _scope = "solves only the lasso, and "

    def __init__(self, group_size: int | None = None) -> None:
        self.group_size = group_size

    def _check_settings(self) -> None:
        check_number("group_size", self.group_size, Integral, above=0, optional=True)

    def _refusals(self, model: ModelKind) -> dict[str, bool]:
        return super()._refusals(model) | {
            f"the {model.loss.name} loss": model.loss is not Squared,
            "an l1_ratio below 1": any(ratio < 1 for ratio in model.l1_ratios),
            "groups": model.has_groups,
        }

    @abstractmethod
    def _survivors(self, problem: Problem, start: Snapshot) -> Array:
        """A mask of the columns that the rule keeps."""

    def _solve(self, problem: Problem, snapshot: Snapshot, run: Run) -> Snapshot:
        if run.check(problem, snapshot, screen=False):
            return snapshot
        kept, target = self._survivors(problem, snapshot) | (snapshot.coef != 0), run.tol
        while True:
            run.n_active = int(np.count_nonzero(kept))
            part = problem.restrict(np.flatnonzero(kept))
            solved, error = self._descend(part, part.lower(snapshot), target, run)
            snapshot = problem.lift(solved, part.columns)
            missed = ~kept & (_pull(problem, snapshot) > problem.penalty.thresholds)
            if missed.any():
                kept, run.stalled = kept | missed, False
            else:
                target = error / 2
            if run.check(problem, snapshot, screen=False):
                return snapshot

    def _descend(
        self, part: Problem, snapshot: Snapshot, target: float, run: Run
    ) -> tuple[Snapshot, float]:
        """Sweeps until the error on these columns alone meets `target`, and gives that error."""
        if not part.width:
            run.stalled = True
            return snapshot, target
        means = part.column_sums(part.loss.weights) * part.fit_intercept
        variances = part.squares - means**2
        steps = 1 / np.where(variances > CONSTANT * part.squares, variances, np.inf)
        scale, group_size = 1.0, min(self.group_size or 0, part.width)
        while True:
            coef, slopes = snapshot.coef.copy(), np.append(snapshot.rows.slopes(), 0.0)
            for _ in range(SWEEPS):
                column_sweep.run(part, means, scale * steps, coef, slopes, group_size)
            after = part.evaluate(coef, snapshot.intercept - slopes[-1])
            if objective_change(part, snapshot, after) < 0:
                # Faster growth recovers sooner, but undoes more sweeps.
                snapshot, scale = after, min(1.0, 1.1 * scale)
            else:  # threads that move correlated columns at once overshoot
                scale /= 2
            run.n_iter += 1
            run.stalled = scale < MIN_STEP_SCALE
            error = float(certify(part, snapshot).error)
            if error <= target or run.spent:
                return snapshot, error
            run.record(part, snapshot, error)  # this gap is no bound if a live column is missing


def _pull(problem: Problem, snapshot: Snapshot) -> Array:
    """What each column's threshold must reach for zero to be its best value."""
    return np.abs(problem.penalty.bounds.unblocked(snapshot.gradient))


@_documented
class PESafeAGCD(_AGCD):
    """`pe-safe-agcd`: the static safe rule, then asynchronous grouped coordinate descent.

    A baseline of Bao, Wu, Xian and Huang (2022), for the lasso only. The rule of El Ghaoui et al.
    (2010) screens once, from the empty model, so it drops little unless alpha is near its largest.
    Threads then take groups of columns and update shared residuals without locks. An iteration is
    five sweeps. If it does not lower the objective it is undone, and the steps are halved.

    Parameters
    ----------
    $group_size

    Examples
    --------
    >>> from dsal.solvers import PESafeAGCD
    >>> solver = PESafeAGCD()
    $fit
    """

    def _survivors(self, problem: Problem, start: Snapshot) -> Array:
        # The dual optimum is the feasible point nearest to the empty model's slopes, and the gap
        # there is half the squared distance to another feasible point.
        empty = problem.empty_snapshot() if start.coef.any() else start
        radius = np.sqrt(2 * np.fmin(certify(problem, empty).gap, np.inf))
        return problem.penalty.slack(empty.gradient, 1.0, problem.squares, radius) <= 1


@_documented
class PEStrongAGCD(_AGCD):
    """`pe-strong-agcd`: the strong rule, then asynchronous grouped coordinate descent.

    PESafeAGCD with the rule of Tibshirani et al. (2012), which along a path starts from the last
    alpha. It drops more, and can be wrong. The gap on all columns decides, and a column that was
    wrongly dropped comes back.

    Parameters
    ----------
    $group_size

    Examples
    --------
    >>> from dsal.solvers import PEStrongAGCD
    >>> solver = PEStrongAGCD()
    $fit
    """

    def _survivors(self, problem: Problem, start: Snapshot) -> Array:
        pull, thresholds = _pull(problem, start), problem.penalty.thresholds
        penalised = thresholds > 0
        last_over_this_alpha = np.max(pull[penalised] / thresholds[penalised], initial=1.0)
        return ~penalised | (pull >= (2 - last_over_this_alpha) * thresholds)
