"""From data to a model whose alpha five folds chose: python -m bench.choose [WORKLOAD ...]

search  dsal finds its own alphas. The peers get 100, from alpha_max to half of dsal's choice.
grid    All get the same 100 alphas, from alpha_max to a thousandth of it.

The folds are the same for all, every core is on offer, and tolerances are the defaults. The peers
get these concessions:

- In a search they are told how far down to go, which a user would have to find by trial.
- They get X by columns, as they prefer, for free. dsal starts from rows.
- adelie cross-validates one fold after another. So it walks just one path on all rows, scores
  nothing, and is charged that time multiplied by the folds and divided by the cores (five at most).
- glmnet runs its folds in parallel and is timed inside R, once the data has arrived.
- Their answers are not checked. dsal's is: see bench/choice_judge.py.

scikit-learn races with LassoCV, so on the squared loss only. A peer is stopped after --patience
times dsal's time, or once it is slower than another peer.
"""

import argparse
import math
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from bench import choosers, glmnet, report, workloads
from bench.choice_judge import Verdict, judge
from bench.contestants import alpha_max, is_dense
from bench.judge import Task
from bench.options import positive, tasks
from bench.race import OUR_LIMIT, Time, Times, lead
from bench.stopwatch import LONG_SECONDS, REPEATS, Failed, Runner
from dsal._threads import thread_count

PEERS = ["adelie", "glmnet", "scikit-learn"]
GRID_END = 1e-3
Run = Callable[[float], tuple[float, Any] | None]


@contextmanager
def forked_runs(choose: Callable[[Task], Any], task: Task) -> Iterator[Run]:
    alpha_max(task), choosers.splits(len(task.y))  # cached before the clock starts
    with closing(Runner(lambda task, _: choose(task), task)) as runner:
        yield partial(runner.run, math.nan)  # no tolerance is passed on


def best_run(run: Run, limit: float, charge: float = 1.0) -> tuple[Time, Any]:
    """The best time, multiplied by `charge`, and the answer of that run."""
    found = []
    while len(found) < REPEATS and (result := run(limit / charge)):
        found.append(result)
        if result[0] > LONG_SECONDS:
            break
    seconds, answer = min(found, key=lambda result: result[0], default=(math.inf, None))
    return Time(min(charge * seconds, limit), charge * seconds <= limit), answer


def time_peer(name: str, task: Task, limit: float) -> Time:
    if name == "glmnet":
        runs = glmnet.runs(task, choosers.fold_numbers(len(task.y)), choosers.grid(task))
    else:
        runs = forked_runs(choosers.adelie if name == "adelie" else choosers.scikit_learn, task)
    try:
        with runs as run:
            return best_run(run, limit, choosers.adelie_paths() if name == "adelie" else 1.0)[0]
    except Failed as cause:
        print(f"  {name} failed: {cause}", flush=True)
        return Time(math.nan, False)


def race(task: Task, options: argparse.Namespace) -> tuple[Times, float, Verdict]:
    """The times, dsal's choice as a share of alpha_max, and the verdict on it."""
    search, task = options.mode == "search", task.at_ratio(GRID_END)
    with forked_runs(partial(choosers.dsal, search=search), task) as run:
        ours, answer = best_run(run, OUR_LIMIT)
    if not ours.finished:
        raise SystemExit(f"dsal did not finish in {OUR_LIMIT:g} s")
    print(f"  dsal {ours} s", flush=True)
    alpha, model = answer[0], answer[1:]

    by_columns = np.asfortranarray(task.X) if is_dense(task) else task.X.tocsc()
    theirs = replace(task, X=by_columns, alpha=alpha / 2 if search else task.alpha)
    times, limit = {"dsal": ours}, options.patience * ours.seconds
    for name in options.peers:
        if name != "scikit-learn" or task.loss == "squared":
            times[name] = time_peer(name, theirs, limit)
            print(f"  {name} {times[name]} s", flush=True)
            if times[name].finished and not options.every_peer:
                limit = times[name].seconds

    # Apart, since a process that has used OpenMP cannot hand it on to the next race's forks.
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as process:
        case = replace(task, alpha=alpha), model, choosers.splits(len(task.y))
        verdict = process.submit(judge, *case, 0.0 if search else task.alpha).result()
    return times, alpha / alpha_max(task), verdict


def cells(times: Times, choice: float, verdict: Verdict, peers: list[str]) -> dict[str, str]:
    def ratio(name: str) -> str:
        if name not in times:
            return "-"
        if math.isnan(times[name].seconds):
            return "failed"
        return lead({key: times[key] for key in ("dsal", name)})

    return {
        "dsal": f"{times['dsal']} s",
        "Lead": lead(times) if len(times) > 1 else "-",
        **{name: ratio(name) for name in peers},
        "alpha / alpha_max": f"{choice:.2g}",
        "Regret": f"{verdict.regret:.3%}",
        "Noise": f"{verdict.noise:.2%}",
        "Gap": f"{verdict.gap:.0e}",
        "Check": ", ".join(verdict.faults).upper() or "passed",
    }


def tabulate(rows: list[dict[str, str]], mode: str) -> str:
    caption = (
        f"Cross-validation ({mode}) and the final fit on {thread_count(None)} cores. Peers' times "
        'are multiples of dsal\'s; ">": stopped then.\nRegret: how much lower the held-out loss is '
        "at the best alpha nearby. Noise: its standard error over the folds.\nGap: the final "
        "model's. All three are shares of the empty model's loss."
    )
    return f"{caption}\n\n{report.table(list(rows[0]), [list(row.values()) for row in rows])}"


def installed(peers: list[str]) -> Iterator[str]:
    for name in peers:
        if name == "glmnet" and not glmnet.is_installed():
            print("Skipping glmnet: it needs R, with the packages glmnet and doMC.")
        elif name == "adelie" and not find_spec(name):
            print('Skipping adelie: use make bench, or pip install ".[bench]".')
        else:
            yield name


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, losses = parser.add_argument, ["squared", "logistic"]
    kinds = f"{', '.join(workloads.NAMED)}, or an .npz or LIBSVM file"
    add("workloads", nargs="*", default=["flights", "text", "small-dense"], help=kinds)
    add("--mode", choices=["search", "grid"], default="search")
    add("--loss", dest="losses", nargs="+", choices=losses, default=losses)
    add("--scale", type=positive, default=1.0, help="the size of the named workloads")
    add("--peers", nargs="*", choices=PEERS, default=PEERS)
    add("--patience", type=positive, default=25, help="in multiples of dsal's time (default: 25)")
    add("--every-peer", action="store_true", help="give each peer the whole patience")
    parser.set_defaults(penalties=["lasso"], intercept="yes", alpha_ratio=None, alpha_times=[1])
    parser.set_defaults(float32=False, sorted=False)
    options = parser.parse_args()
    options.peers = list(installed(options.peers))

    rows = []
    for label, task in tasks(options):
        print(f"{label}: {task.X.shape[0]:,} x {task.X.shape[1]:,}", flush=True)
        rows.append({"Task": label} | cells(*race(task, options), options.peers))
    if rows:
        report.publish(tabulate(rows, options.mode), f"choose-{options.mode}")
    if any(row["Check"] != "passed" for row in rows):
        raise SystemExit("An answer of dsal's failed its check, so that lead does not count.")


if __name__ == "__main__":
    main()
