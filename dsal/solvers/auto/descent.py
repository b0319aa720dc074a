"""How long to go on stepping on one working set."""

import numpy as np

from dsal._types import Array, PerOutput
from dsal.problem.descent import kkt_violation
from dsal.problem.duality import estimate_error
from dsal.problem.problem import Problem, Snapshot
from dsal.solvers.auto.newton import Newton
from dsal.solvers.run import Run

# The excess objective is taken for the last step's gain, or for so many times the KKT violation if
# that is less. Correlated columns hide some of it from the violation, and noise inflates that.
EXCESS_FOR_A_VIOLATION = 5


class Descent:
    """Newton steps from `snapshot`, which always holds the latest."""

    def __init__(self, newton: Newton, problem: Problem, snapshot: Snapshot, run: Run) -> None:
        self.newton, self.problem, self.run = newton, problem, run
        self._arrive(snapshot, np.inf)

    def finish(self, gain_outside: float, guess: Array | None) -> None:
        """Steps until the run's tolerance is met, or what is left is likely to lie outside."""
        problem, run, total = self.problem, self.run, self.problem.total
        first = total(self.snapshot.objective)
        target = min(0.9 * run.tol, self.error.max() / 2)  # the estimate may be ahead of the gap
        floor = gain_outside * np.minimum(self.violation, self.snapshot.objective) / 10
        while True:
            # The error is about the root of the violation.
            enough = self.violation * (target / np.maximum(self.error, target / 3 + 1e-300)) ** 2
            better = self.newton.step(problem, self.snapshot, np.maximum(floor, enough / 30), guess)
            if better is None:
                return
            gain, guess = self.snapshot.objective - better.objective, None
            self._arrive(better, abs(gain) if self.newton.took_full_step else np.inf)
            run.n_iter += 1
            if run.rough_tol is None or run.on_record:
                run.record(problem, better, self.error)
            settled = total(self.violation) <= total(floor)
            settled |= 0 < total(gain) < gain_outside * (first - total(better.objective))
            error = self.error.max()
            if run.spent or error <= target or (settled and error > 4 * target):
                return
            if settled:  # so near the end, finishing here costs less than another round
                floor = 0 * floor

    def _arrive(self, snapshot: Snapshot, gain: PerOutput) -> None:
        self.snapshot, self.violation = snapshot, kkt_violation(self.problem, snapshot)
        self.excess = np.minimum(EXCESS_FOR_A_VIOLATION * self.violation, gain)
        if self.run.rough_tol is None:
            self.error = estimate_error(self.problem, snapshot)
        else:
            self.error = self.run.rough_error(snapshot, self.excess)
