"""Repeats the SPY and LAG papers' experiments: python -m bench.traffic [EXPERIMENT ...]

Each starts its own MPI job. Counts are of whole fits, with their set-up and stopping tests.
"""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from bench import report
from bench.traffic import plots
from bench.traffic.experiments import EXPERIMENTS, Experiment

Fits = dict[str, dict[str, Any]]  # by solver


def launch(name: str, seed: int, labels: list[str], reuse: bool) -> Fits:
    file = report.result_file(f"traffic-{name}-seed{seed}.json")
    if not (reuse and file.exists()):
        file.write_text("{}")
    if missing := [label for label in labels if label not in json.loads(file.read_text())]:
        mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
        ranks = str(EXPERIMENTS[name].workers + 1)
        program = [sys.executable, "-m", "bench.traffic.fits", name, str(seed), str(file)]
        subprocess.run([mpiexec, "-n", ranks, *program, *missing], check=True)
    fits = json.loads(file.read_text())
    return {label: fits[label] for label in labels}


def summary(experiment: Experiment, seeds: list[Fits]) -> str:
    cost, baseline, rows = experiment.cost, next(iter(experiment.solvers)), []
    for label in seeds[0]:
        counts = ["messages", "bytes", "values", "uploads", "iterations", "tests"]
        medians = [f"{np.median([fits[label][count] for fits in seeds]):,.0f}" for count in counts]
        shares = sorted(fits[label][cost] / fits[baseline][cost] for fits in seeds)
        spread = " to ".join(dict.fromkeys(f"{share:.3g}" for share in (shares[0], shares[-1])))
        target, paper = (experiment.targets or {}).get(label), (experiment.paper or {}).get(label)
        verdict = f"{target:g}, {'met' if shares[-1] <= target else 'MISSED'}" if target else ""
        rows.append([label, *medians, spread, verdict, f"{paper:.3g}" if paper else ""])
    header = ["solver", *counts, f"share of {cost}", "target", "paper"]
    return f"{experiment.title}\n\n{report.table(header, rows)}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.traffic", description=__doc__)
    parser.add_argument(
        "experiments", nargs="*", help=f"of {', '.join(EXPERIMENTS)} (default: all)"
    )
    parser.add_argument("--solvers", nargs="+", help="only these, and the baseline")
    parser.add_argument("--seeds", type=int, default=1, help="draws of each problem")
    parser.add_argument("--reuse", action="store_true", help="keep the fits of an earlier run")
    arguments = parser.parse_args()
    if unknown := set(arguments.experiments) - set(EXPERIMENTS):
        parser.error(f"no such experiment: {', '.join(sorted(unknown))}")
    known = {label for experiment in EXPERIMENTS.values() for label in experiment.solvers}
    if unknown := set(arguments.solvers or []) - known:
        parser.error(f"no such solver: {', '.join(sorted(unknown))}")
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")

    drawn: dict[str, plots.Results] = {"values": {}, "uploads": {}}
    for name in arguments.experiments or EXPERIMENTS:
        experiment = EXPERIMENTS[name]
        baseline, *others = experiment.solvers
        labels = [baseline, *(label for label in others if label in (arguments.solvers or others))]
        seeds = [launch(name, seed, labels, arguments.reuse) for seed in range(arguments.seeds)]
        report.publish(summary(experiment, seeds), f"traffic-{name}")
        if experiment.workers <= 10:
            drawn[experiment.cost][name] = seeds[0]
    if drawn["values"]:
        plots.draw_asynchronous(drawn["values"])
    if drawn["uploads"]:
        plots.draw_lazy(drawn["uploads"])


if __name__ == "__main__":
    main()
