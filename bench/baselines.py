"""Sha-DSAL against its three baselines, and one thread against several, by pytest-benchmark.

python -m bench.baselines [WORKLOAD ...]

Each fit runs to the default tol, or for --epochs. The ratios are of the best times.
"""

import argparse
import sys
from typing import Any

import pytest

from bench import report
from bench.fitting import BASELINES, bounded_fit
from bench.judge import Task
from bench.options import task_parser, tasks
from dsal._threads import thread_count


def test_fit(benchmark: Any, suite: "Suite", label: str, solver: str, threads: int) -> None:
    task, options = suite.tasks[label], suite.options
    benchmark.group, benchmark.name = label, f"{solver} on {threads}"
    settings = {"solver": solver, "n_jobs": threads}
    model = benchmark.pedantic(bounded_fit, (task, options.epochs), settings, rounds=options.rounds)
    objective = task.objective(model.coef_.ravel(), model.intercept_)
    assert objective == pytest.approx(model.history_["objective"][-1])
    gap = model.dual_gap_ / task.null_objective()
    suite.results[label, solver, threads] = benchmark.stats["min"], gap, gap <= model.tol


class Suite:
    """The pytest plugin that supplies the cases and collects their results."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options, self.cores = options, thread_count(None)
        self.tasks: dict[str, Task] = dict(tasks(options))
        self.results: dict[tuple[str, str, int], tuple[float, float, bool]] = {}

    @pytest.fixture
    def suite(self) -> "Suite":
        return self

    def pytest_generate_tests(self, metafunc: Any) -> None:
        runs = [(solver, self.cores) for solver in ["sha-dsal", *BASELINES, "auto"]]
        if self.cores > 1:
            runs += [("sha-dsal", 1), ("auto", 1)]
        cases = [(label, *run) for label in self.tasks for run in runs]
        metafunc.parametrize("label, solver, threads", cases)

    def ratios(self) -> str:
        rows = []
        for (label, solver, threads), (seconds, gap, converged) in self.results.items():
            against = "sha-dsal" if threads == self.cores else solver
            base_seconds, _, base_converged = self.results[label, against, self.cores]
            bound = "" if converged else "> "
            ratio = f"{bound}{seconds / base_seconds:.3g}x {against} on {self.cores}"
            cells = f"{bound}{seconds:.3g}", f"{gap:.0e}", ratio if base_converged else "-"
            rows.append([label, solver, threads, *cells])
        return report.table(["Task", "Solver", "Threads", "Seconds", "Gap", "Time taken"], rows)


def main() -> int:
    parser = task_parser(__doc__, "text@0.1 flights@0.1")
    parser.add_argument("--epochs", type=int, default=60, help="the most for each fit")
    parser.add_argument("--rounds", type=int, default=2)
    suite = Suite(parser.parse_args())
    flags = ["-q", "--benchmark-columns=min,max,rounds", "--benchmark-disable-gc"]
    if status := pytest.main([__file__, *flags], [suite]):
        return int(status)
    report.publish(
        f'">": out of epochs before the gap reached tol.\n\n{suite.ratios()}', "baselines"
    )
    return 0


if __name__ == "__main__":
    sys.exit(main())
