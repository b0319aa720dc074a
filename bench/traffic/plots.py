"""The papers' figures, from the results of the first seed. Each experiment gets a row."""

from typing import Any

import numpy as np

from bench import report
from bench.traffic.experiments import EXPERIMENTS

Fits = dict[str, Any]  # by solver
Results = dict[str, Fits]  # by experiment

MOST_LINES = 5  # in a panel; of more solvers, only the main ones are drawn
MAIN_SOLVERS = {
    "values": ["dave-pg", "spy-support", "catalyst-spy", "spy-support, continuation", "mpi"],
    "uploads": ["gd", "lag-wk", "lag-ps"],
}


def draw_asynchronous(results: Results) -> None:
    figure, grid = report.subplots(len(results), 2, (10, 3.8 * len(results)), sharex="row")
    for (left, right), (name, fits) in zip(grid, results.items(), strict=True):
        _errors(left, name, fits)
        for curve, style in _lines(name, fits):
            right.plot(curve["values"][1:], curve["support"][1:], **style)
        right.set(title=f"{EXPERIMENTS[name].title}: support", yscale="log")
        right.set(xlabel="values sent", ylabel="non-zero coefficients")
        right.legend(frameon=False)
    report.save(figure, "traffic-spy")


def draw_lazy(results: Results) -> None:
    figure, grid = report.subplots(len(results), 2, (10, 3.8 * len(results)))
    for (left, right), (name, fits) in zip(grid, results.items(), strict=True):
        _errors(left, name, fits)
        left.legend(frameon=False)
        if "lag-wk" in fits:
            _uploads(right, fits["lag-wk"]["events"], EXPERIMENTS[name].workers)
        else:
            right.set_visible(False)
    report.save(figure, "traffic-lag")


def _errors(axes: Any, name: str, fits: Fits) -> None:
    experiment = EXPERIMENTS[name]
    for curve, style in _lines(name, fits):
        axes.plot(curve[experiment.cost], np.maximum(curve["error"], 1e-15), **style)
    axes.set(title=f"{experiment.title}: error", xscale="log", yscale="log")
    axes.set(xlabel=f"{experiment.cost} sent", ylabel="objective error, relative")


def _uploads(axes: Any, events: list[list[int]], workers: int) -> None:
    ranks = range(1, workers + 1)
    times = [[k for k, sender in events if sender == rank and 0 < k <= 200] for rank in ranks]
    axes.eventplot(times, lineoffsets=list(ranks), linelengths=0.7, linewidths=0.8, colors="C1")
    axes.set(xlabel="iteration", ylabel="worker", yticks=ranks, title="Each upload of lag-wk")
    axes.grid(False)


def _lines(name: str, fits: Fits) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """The curves to draw, each with its style. A variant is dashed, in the colour of its solver."""
    experiment, lines = EXPERIMENTS[name], []
    for label, fit in fits.items():
        if len(fits) <= MOST_LINES or label in MAIN_SOLVERS[experiment.cost]:
            solver = label.split(",")[0]
            colour = "black" if solver == "mpi" else f"C{list(experiment.solvers).index(solver)}"
            style = {"label": label, "color": colour, "linestyle": "-" if solver == label else "--"}
            lines.append((fit["curve"], style))
    return lines
