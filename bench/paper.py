"""The experiments of Bao, Wu, Xian and Huang (2022), as plots: python -m bench.paper [WORKLOAD ...]

For each task, on threads and on ranks: the objective against time, the active features against
epochs, and the speed-up against workers. The speed-up is in the time to reach one objective, so
lost progress counts. More ranks than cores are not timed: they give only their costs.
"""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from bench import report
from bench.fitting import bounded_fit, fit
from bench.judge import Task
from bench.options import task_parser, tasks
from bench.paper_ranks import fit_on_ranks
from dsal._threads import thread_count

COLOURS = "#0b63b6", "#d55e00", "#e6b000", "#009e73", "#777777", "#cc79a7", "#56b4e9"
ON_THREADS = ["auto", "sha-dsal", "sha-dsal-naive", "prox-svrg", "prox-saga"]
LASSO_ONLY = ["pe-safe-agcd", "pe-strong-agcd"]
ON_RANKS = ["mpi", "dis-dsal", "dis-dsal-naive", "dis-prox-svrg", "dis-prox-saga"]
TOL = 1e-7
FLOOR = 1e-11  # smaller errors are drawn here, as the optimum is known no better
LINE = 1e-6
History = dict[str, Any]
Runs = dict[str, dict[int, History]]  # by solver, and then by the number of workers


def timed_counts() -> list[int]:
    cores = thread_count(None)
    return sorted({cores, *(2**power for power in range(cores.bit_length()))})


def solvers_at(count: int, solvers: list[str]) -> list[str]:
    """The naive ones come nowhere near the line, so they have no speed-up to measure."""
    return [name for name in solvers if count >= timed_counts()[-1] or "naive" not in name]


def on_threads(task: Task, epochs: int) -> Runs:
    is_lasso = task.loss == "squared" and task.l1_ratio == 1 and task.group_size == 1
    runs: Runs = {solver: {} for solver in ON_THREADS + LASSO_ONLY * is_lasso}
    for count in timed_counts():
        for solver in solvers_at(count, list(runs)):
            model = bounded_fit(task, epochs, solver=solver, n_jobs=count, tol=TOL)
            runs[solver][count] = model.history_
    return runs


def on_ranks(task: Task, epochs: int, untimed_counts: list[int]) -> Runs:
    runs: Runs = {solver: {} for solver in ON_RANKS}
    for count in sorted({*timed_counts(), *untimed_counts}):
        found = fit_on_ranks(task, count, solvers_at(count, ON_RANKS), max_iter=epochs, tol=TOL)
        for solver, history in found.items():
            runs[solver][count] = history
    return runs


def add_errors(runs: Runs, optimum: float, unit: float) -> Runs:
    for histories in runs.values():
        for history in histories.values():
            history["error"] = np.maximum((history["objective"] - optimum) / unit, FLOOR)
    return runs


def speed_ups(histories: dict[int, History]) -> list[float]:
    """To the line, or to the lowest error that all the timed runs reached."""
    timed = [histories[count] for count in timed_counts()]
    line = max(LINE, *(history["error"].min() for history in timed))
    times = [h["seconds"][np.argmax(h["error"] <= line)] for h in timed]
    return [times[0] / seconds for seconds in times]


def draw(row: Any, label: str, runs: Runs, workers: str) -> None:
    objective, active, scaling = row
    counts = timed_counts()
    scaling.plot(counts, counts, ":", color="0.6", label="linear speed-up")
    for (solver, histories), colour in zip(runs.items(), COLOURS, strict=False):
        history, style = histories[counts[-1]], {"color": colour, "label": solver}
        objective.semilogy(history["seconds"], history["error"], **style)
        if "dsal" in solver or solver in LASSO_ONLY:
            features = np.maximum(history["n_active"], 1)
            active.semilogy(history["iteration"], features, drawstyle="steps-post", **style)
        if 1 in histories:
            scaling.plot(counts, speed_ups(histories), "o-", markersize=4, **style)
    support = max(next(iter(runs.values()))[counts[-1]]["n_nonzero"][-1], 1)
    active.axhline(support, linestyle="--", color="black", linewidth=0.8, label="final support")
    objective.set(xlabel="seconds", ylabel="objective above optimum")
    objective.set_title(label, loc="left", fontsize=10)
    active.set(xlabel="epochs", ylabel="active features")
    active.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    scaling.set(xlabel=workers, ylabel="speed-up", xticks=counts, ylim=(0, None))


def summary(label: str, runs: Runs) -> list[list[Any]]:
    rows, cores = [], timed_counts()[-1]
    for solver, histories in runs.items():
        history = histories[cores]
        crossed = history["seconds"][history["error"] <= LINE]
        seconds = f"{crossed[0]:.3g}" if len(crossed) else f"> {history['seconds'][-1]:.3g}"
        speed_up = f"{speed_ups(histories)[-1]:.2f}x" if cores > 1 and 1 in histories else "-"
        active = f"{history['n_active'][-1]:,}"
        rows.append([label, solver, seconds, history["iteration"][-1], active, speed_up])
    return rows


def publish(results: dict[str, Runs], name: str, workers: str) -> None:
    header = ["Task", "Solver", f"Seconds to {LINE:g}", "Steps run", "Active at end", "Speed-up"]
    rows = [row for label, runs in results.items() for row in summary(label, runs)]
    report.publish(report.table(header, rows), name)
    figure, grid = report.subplots(len(results), 3, (9.5, 0.6 + 2.5 * len(results)))
    for row, (label, runs) in zip(grid, results.items(), strict=True):
        draw(row, label, runs, workers)
    lines = {line.get_label(): line for axes in grid.flat for line in axes.get_lines()}
    figure.legend(
        lines.values(), lines, loc="outside upper center", ncols=5, frameon=False, fontsize=8.5
    )
    report.save(figure, name)


def publish_costs(results: dict[str, Runs]) -> None:
    rows = [
        {"task": label, "solver": solver, "ranks": count, "error at end": history["error"][-1]}
        | history["costs"]
        for label, runs in results.items()
        for solver, histories in runs.items()
        for count, history in histories.items()
    ]
    cells = [[f"{v:.3g}" if isinstance(v, float) else v for v in row.values()] for row in rows]
    table = report.table([name.capitalize() for name in rows[0]], cells)
    report.publish(f"Costs of whole fits. None is an elapsed time.\n\n{table}", "paper-costs")


def main() -> None:
    parser = task_parser(__doc__, "text@0.1 text flights@0.1")
    add, both = parser.add_argument, ["threads", "ranks"]
    add("--epochs", type=int, default=40, help="the most for each fit")
    add("--on", nargs="+", choices=both, default=both, help="which comparisons to run")
    add("--more-ranks", type=int, nargs="+", default=[], help="counts to run for their costs only")
    options = parser.parse_args()
    threads, ranks = {}, {}
    for label, task in tasks(options):
        print(label, flush=True)
        scale = fit(task, tol=1e-10).history_["objective"][-1], task.null_objective()
        if "threads" in options.on:
            threads[label] = add_errors(on_threads(task, options.epochs), *scale)
        if "ranks" in options.on:
            ranks[label] = add_errors(on_ranks(task, options.epochs, options.more_ranks), *scale)
    if threads:
        publish(threads, "paper", "threads")
    if ranks:
        publish(ranks, "paper-ranks", "ranks")
        publish_costs(ranks)


if __name__ == "__main__":
    main()
