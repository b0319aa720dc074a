"""The papers' figures, from the results of the first seed."""

from typing import Any

import numpy as np

from bench import report
from bench.traffic.experiments import ASYNCHRONOUS, EXPERIMENTS, LAZY

Results = dict[str, dict[str, Any]]  # by experiment, then by solver


def draw_asynchronous(results: Results) -> None:
    size = (4 * len(results) + 2, 6)
    figure, grid = report.subplots(2, len(results), size)
    for (top, bottom), (name, fits) in zip(grid.T, results.items(), strict=True):
        _errors(top, name, fits, list(ASYNCHRONOUS))
        top.set(xscale="log", xlabel="values sent")
        for label, fit in fits.items():
            curve, style = fit["curve"], _style(label, list(ASYNCHRONOUS))
            bottom.plot(curve["seconds"][1:], curve["support"][1:], **style)
        bottom.set(xscale="log", yscale="log", xlabel="seconds", ylabel="non-zero coefficients")
    _finish(figure, grid, "traffic-spy")


def draw_lazy(results: Results) -> None:
    figure, grid = report.subplots(2, len(results), (4 * len(results) + 2, 6))
    for (top, bottom), (name, fits) in zip(grid.T, results.items(), strict=True):
        _errors(top, name, fits, list(LAZY))
        top.set(xscale="log", xlabel="uploads")
        if "lag-wk" in fits:
            _uploads(bottom, fits["lag-wk"]["events"], EXPERIMENTS[name].workers)
    _finish(figure, grid, "traffic-lag")


def _errors(axes: Any, name: str, fits: dict[str, Any], labels: list[str]) -> None:
    for label, fit in fits.items():
        curve = fit["curve"]
        errors = np.maximum(curve["error"], 1e-15)
        axes.plot(curve[EXPERIMENTS[name].cost], errors, label=label, **_style(label, labels))
    axes.set(title=EXPERIMENTS[name].title, yscale="log", ylabel="objective error, relative")


def _uploads(axes: Any, events: list[list[int]], workers: int) -> None:
    ranks = range(1, workers + 1)
    times = [[k for k, sender in events if sender == rank and 0 < k <= 200] for rank in ranks]
    axes.eventplot(times, lineoffsets=list(ranks), linelengths=0.7, linewidths=0.8, colors="C1")
    axes.set(xlabel="iteration", ylabel="worker", yticks=ranks, title="Each upload of lag-wk")
    axes.grid(False)


def _style(label: str, labels: list[str]) -> dict[str, Any]:
    """A variant is dashed, in the colour of its solver."""
    solver = label.split(",")[0]
    colour = "black" if solver == "mpi" else f"C{labels.index(solver)}"
    return {"color": colour, "linestyle": "-" if solver == label else "--", "linewidth": 1.3}


def _finish(figure: Any, grid: Any, name: str) -> None:
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper", frameon=False)
    report.save(figure, name)
