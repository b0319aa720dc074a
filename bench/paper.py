"""The experiments of Bao, Wu, Xian and Huang (2022), as plots: python -m bench.paper [WORKLOAD ...]

For each task: the objective against time, the active features against epochs, and the speed-up
against threads. The speed-up is in the time to reach one objective, so lost progress counts.
"""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from bench import report
from bench.fitting import BASELINES, bounded_fit, fit
from bench.judge import Task
from bench.options import task_parser, tasks
from dsal._threads import thread_count
from dsal._types import Array

COLOURS = dict(
    zip(
        ["auto", "sha-dsal", *BASELINES],
        ["#0b63b6", "#d55e00", "#e6b000", "#009e73", "#777777"],
        strict=True,
    )
)
TOL = 1e-7
FLOOR = 1e-11  # smaller errors are drawn here, as the optimum is known no better
LINE = 1e-6
History = dict[str, Array]


def thread_counts() -> list[int]:
    cores = thread_count(None)
    return sorted({cores, *(2**power for power in range(cores.bit_length()))})


def measure(task: Task, epochs: int) -> dict[str, dict[int, History]]:
    """Each solver's history, with its distance from the optimum, on each number of threads."""
    optimum, unit = fit(task, tol=1e-10).history_["objective"][-1], task.null_objective()
    runs: dict[str, dict[int, History]] = {solver: {} for solver in COLOURS}
    for solver, histories in runs.items():
        for threads in thread_counts()[-1:] if solver == "sha-dsal-naive" else thread_counts():
            history = bounded_fit(task, epochs, solver=solver, n_jobs=threads, tol=TOL).history_
            error = np.maximum((history["objective"] - optimum) / unit, FLOOR)
            histories[threads] = history | {"error": error}
    return runs


def speed_ups(histories: dict[int, History]) -> list[float]:
    """To the line, or to the lowest error that all the runs reached."""
    line = max(LINE, *(history["error"].min() for history in histories.values()))
    times = [h["seconds"][np.argmax(h["error"] <= line)] for h in histories.values()]
    return [times[0] / seconds for seconds in times]


def draw(row: Any, label: str, runs: dict[str, dict[int, History]]) -> None:
    objective, active, scaling = row
    counts = thread_counts()
    scaling.plot(counts, counts, ":", color="0.6", label="linear speed-up")
    for solver, histories in runs.items():
        history, style = histories[counts[-1]], {"color": COLOURS[solver], "label": solver}
        objective.semilogy(history["seconds"], history["error"], **style)
        if solver.startswith("sha-dsal"):
            features = np.maximum(history["n_active"], 1)
            active.semilogy(history["iteration"], features, drawstyle="steps-post", **style)
        if len(histories) == len(counts):
            scaling.plot(counts, speed_ups(histories), "o-", markersize=4, **style)
    support = max(runs["auto"][counts[-1]]["n_nonzero"][-1], 1)
    active.axhline(support, linestyle="--", color="black", linewidth=0.8, label="final support")
    objective.set(xlabel="seconds", ylabel="objective above optimum")
    objective.set_title(label, loc="left", fontsize=10)
    active.set(xlabel="epochs", ylabel="active features")
    active.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    scaling.set(xlabel="threads", ylabel="speed-up", xticks=counts, ylim=(0, None))


def summary(label: str, runs: dict[str, dict[int, History]]) -> list[list[Any]]:
    rows = []
    for solver, histories in runs.items():
        history = histories[thread_counts()[-1]]
        crossed = history["seconds"][history["error"] <= LINE]
        seconds = f"{crossed[0]:.3g}" if len(crossed) else f"> {history['seconds'][-1]:.3g}"
        speed_up = f"{speed_ups(histories)[-1]:.2f}x" if len(histories) > 1 else "-"
        active = f"{history['n_active'][-1]:,}"
        rows.append([label, solver, seconds, history["iteration"][-1], active, speed_up])
    return rows


def main() -> None:
    parser = task_parser(__doc__, "text@0.1 text flights@0.1")
    parser.add_argument("--epochs", type=int, default=40, help="the most for each fit")
    options = parser.parse_args()
    results = {}
    for label, task in tasks(options):
        print(label, flush=True)
        results[label] = measure(task, options.epochs)

    header = ["Task", "Solver", f"Seconds to {LINE:g}", "Steps run", "Active at end", "Speed-up"]
    rows = [row for label, runs in results.items() for row in summary(label, runs)]
    report.publish(report.table(header, rows), "paper")
    figure, grid = report.subplots(len(results), 3, (9.5, 0.4 + 2.5 * len(results)))
    for row, (label, runs) in zip(grid, results.items(), strict=True):
        draw(row, label, runs)
    lines = {line.get_label(): line for axes in grid[0] for line in axes.get_lines()}
    figure.legend(
        lines.values(), lines, loc="outside upper center", ncols=7, frameon=False, fontsize=8.5
    )
    report.save(figure, "paper")


if __name__ == "__main__":
    main()
