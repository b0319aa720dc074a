"""dsal against itself and the machine: python -m bench.machine [WORKLOAD ...] [--parts ...]

threads    all threads against one
many       processor seconds on 32 threads against one
gradients  a certified fit, in units of one SciPy X.T @ (X @ w)
tight      tol=1e-10 against the default
memory     the rise in peak resident memory during a fit, in a fresh process (Linux only)
folds      the same during a search for the lasso penalty's alpha, with 5 folds and with 20
search     a search's time in cold fits at its alpha, with standardize, and its bytes for a row
predict    predict against SciPy's X @ w
busy       all threads against one, while other processes keep every core busy
losses     the logistic fit against the squared loss's, at the same share of alpha_max
serial     the share of a fit and of a search outside the threaded kernels, and Amdahl's limit
passes     each kernel's time for an entry, against streaming the matrix bytes that it visits
rows       10 million rows of clicks against 1 million, whatever the workloads
classes    20 classes of wide text against one of them, whatever the workloads
"""

import argparse
import multiprocessing
import pickle
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.model_selection import KFold

from bench import generators, report, workloads
from bench.fitting import best_seconds, fit
from bench.judge import Task
from bench.kernel_calls import Call, recorded_calls
from bench.options import task_parser, tasks
from dsal import LassoCV, SparseLogisticRegressionCV
from dsal._threads import thread_count

CORES = thread_count(None)
Rows = Iterator[dict[str, str]]


def threads(task: Task, repeats: int) -> Rows:
    # In turns, so that a slow spell of the machine falls on both.
    times = [[best_seconds(1, fit, task, n_jobs=n) for n in (1, CORES)] for _ in range(repeats)]
    one, many = np.min(times, axis=0)
    yield {"1 thread": _s(one), f"{CORES} threads": _s(many), "Speed-up": f"{one / many:.2f}x"}


def gradients(task: Task, repeats: int) -> Rows:
    w = np.random.default_rng(0).standard_normal(task.X.shape[1]).astype(task.X.dtype)
    gradient = best_seconds(repeats + 2, lambda: task.X.T @ (task.X @ w))
    ours = best_seconds(repeats, fit, task)
    yield {"Fit": _s(ours), "SciPy gradient": _s(gradient), "Gradients": f"{ours / gradient:.1f}"}


def tight(task: Task, repeats: int) -> Rows:
    usual = best_seconds(repeats, fit, task)
    models = []
    seconds = best_seconds(repeats, lambda: models.append(fit(task, tol=1e-10)))
    gap = max(model.dual_gap_ for model in models) / task.null_objective()
    times = {"Default tol": _s(usual), "tol=1e-10": _s(seconds)}
    yield times | {"Ratio": f"{seconds / usual:.1f}x", "Gap reached": f"{gap:.0e}"}


def memory(task: Task, repeats: int) -> Rows:
    if not Path("/proc/self/status").exists():
        return
    size, extra = _bytes(task.X), _extra_memory(fit, task)
    sizes = {"Matrix": f"{size / 1e6:.0f} MB", "Peak extra": f"{extra / 1e6:.0f} MB"}
    yield sizes | {"Matrices": f"{extra / size:.2f}"}


def folds(task: Task, repeats: int) -> Rows:
    if not Path("/proc/self/status").exists() or task.l2 or task.group_size > 1:
        return
    size = _bytes(task.X)
    extras = {count: _extra_memory(partial(_search, folds=count), task) for count in (5, 20)}
    copies = {f"Matrices, {count} folds": f"{extra / size:.2f}" for count, extra in extras.items()}
    yield {"Matrix": f"{size / 1e6:.0f} MB"} | copies


def search(task: Task, repeats: int) -> Rows:
    for cv in 5, "auto":
        job = partial(_search, folds=cv)
        jobs = job, partial(job, standardize=True), partial(_cold_fit, job(task).alpha_)
        times = [[best_seconds(1, one, task) for one in jobs] for _ in range(repeats)]
        plain, standardised, cold = np.min(times, axis=0)
        row = {"cv": str(cv), "Time": _s(plain), "Cold fits": f"{plain / cold:.1f}"}
        row["With standardize"] = f"{standardised / plain:.1f}x"
        if Path("/proc/self/status").exists():
            row["Extra bytes a row"] = f"{_extra_memory(job, task) / len(task.y):.0f}"
        yield row


def predict(task: Task, repeats: int) -> Rows:
    model = fit(task)
    w = np.ravel(model.coef_).astype(task.X.dtype)
    ways = model.predict, lambda X: X @ w
    times = [[best_seconds(1, way, task.X) for way in ways] for _ in range(5 * repeats)]
    ours, theirs = np.min(times, axis=0)
    yield {"predict": _s(ours), "X @ w": _s(theirs), "Ratio": f"{ours / theirs:.2f}x"}


def busy(task: Task, repeats: int) -> Rows:
    """Medians, since the best time would be that of a fit which the scheduler happened to spare."""
    spin = "import os\nparent = os.getppid()\nprint(flush=True)\nwhile os.getppid() == parent: pass"
    with ExitStack() as stack:
        for _ in range(CORES):
            rival = subprocess.Popen([sys.executable, "-c", spin], stdout=subprocess.PIPE)
            stack.enter_context(rival)
            stack.callback(rival.kill)
            rival.stdout.readline()
        times = [[best_seconds(1, fit, task, n_jobs=n) for n in (1, None)] for _ in range(repeats)]
    one, default = np.median(times, axis=0)
    yield {"1 thread": _s(one), "Default threads": _s(default), "Ratio": f"{default / one:.2f}x"}


def losses(task: Task, repeats: int) -> Rows:
    if set(np.unique(task.y)) != {-1, 1}:
        return
    ratio = task.alpha / task.at_ratio(1).alpha
    pair = [replace(task, loss=loss).at_ratio(ratio) for loss in ("squared", "logistic")]
    times = [[best_seconds(1, fit, one) for one in pair] for _ in range(repeats)]
    squared, logistic = np.min(times, axis=0)
    yield {"Squared": _s(squared), "Logistic": _s(logistic), "Ratio": f"{logistic / squared:.1f}x"}


def serial(task: Task, repeats: int) -> Rows:
    """A kernel that ran on one thread counts as serial; serial code inside the others does not."""
    for name, job in ("fit", fit), ("search", partial(_search, folds=5)):
        seconds, calls = _profile(task, repeats, job)
        threaded = [call for call in calls if call.threads > 1]
        alone = seconds - sum(call.seconds for call in threaded)
        work = sum(call.seconds * call.threads for call in threaded)
        row = {"Job": name, "Time": _s(seconds), "Serial share": f"{alone / seconds:.0%}"}
        row["Share of the work"] = f"{alone / (alone + work):.0%}"
        for cores in 8, 64:
            limit = (alone + work) / (alone + work / cores)
            row[f"Projected limit, {cores} cores"] = f"{limit:.1f}x"
        yield row


def many(task: Task, repeats: int) -> Rows:
    """Run it with OMP_WAIT_POLICY=passive, or threads that have no core spin."""

    def spent(threads: int) -> float:
        start = time.process_time()
        fit(task, n_jobs=threads)
        return time.process_time() - start

    one, all_ = np.min([[spent(1), spent(32)] for _ in range(repeats)], axis=0)
    yield {"1 thread": _s(one), "32 threads": _s(all_), "Processor time": f"{all_ / one:.2f}x"}


def passes(task: Task, repeats: int) -> Rows:
    seconds, calls = _profile(task, repeats)
    kinds = defaultdict(list)
    for call in calls:
        if call.entries:
            kinds[call.kernel, "whole" if call.width == task.X.shape[1] else "compact"].append(call)
    for (kernel, matrix), group in sorted(kinds.items()):
        spent, entries = sum(c.seconds for c in group), sum(c.entries for c in group)
        size = sum(c.matrix_bytes for c in group)
        streamed = len(group) * _streaming_seconds(size / len(group))
        yield {
            "Kernel": kernel,
            "Matrix": matrix,
            "Calls": str(len(group)),
            "Share of the fit": f"{spent / seconds:.0%}",
            "ns an entry": f"{1e9 * spent / entries:.2f}",
            "Streaming": f"{1e9 * streamed / entries:.2f} at {size / streamed / 1e9:.0f} GB/s",
            "Ratio": f"{spent / streamed:.1f}x",
        }


def rows(options: argparse.Namespace) -> Rows:
    sizes, times = [], defaultdict(list)
    for scale in 0.5, 5:
        request = vars(options) | {"workloads": ["clicks"], "scale": scale * options.scale}
        for label, task in tasks(argparse.Namespace(**request)):
            times[re.sub(", scale .*", "", label)].append(best_seconds(options.repeats, fit, task))
        sizes.append(f"{len(task.y):,} rows")
    for label, (few, many) in times.items():
        yield {"Task": label, sizes[0]: _s(few), sizes[1]: _s(many), "Ratio": f"{many / few:.1f}x"}


def classes(options: argparse.Namespace) -> Rows:
    """One class's time is the mean over a few, each against the rest and at the same alpha."""
    X, y = generators.newsgroups(options.scale)
    singles = [Task(X, np.where(y == label, 1.0, -1.0), "logistic") for label in np.unique(y)]
    ratio = options.alpha_ratio or workloads.NAMED["wide-text"][1]
    alpha = ratio * max(task.alpha_max() for task in singles)
    timed = partial(best_seconds, options.repeats, fit)
    one = np.mean([timed(replace(task, alpha=alpha)) for task in singles[::4]])
    many = timed(Task(X, y, "logistic", alpha=alpha))
    times = {"1 class": _s(one), f"{len(singles)} classes": _s(many)}
    yield {"Task": f"newsgroups, alpha ratio {ratio:g}"} | times | {"Ratio": f"{many / one:.1f}x"}


def _profile(
    task: Task, repeats: int, job: Callable[[Task], Any] = fit
) -> tuple[float, list[Call]]:
    profiles = []
    for _ in range(repeats):
        with recorded_calls() as calls:
            profiles.append((best_seconds(1, job, task), calls))
    return min(profiles)


def _streaming_seconds(size: float) -> float:
    """The time to read this many bytes on all threads, often enough to hide their start-up."""
    parts = [np.ones(int(size / CORES) + 1, np.uint8) for _ in range(CORES)]
    laps = int(min(1000, 1 + 2e8 // size))
    with ThreadPoolExecutor(CORES) as pool:
        views = [np.broadcast_to(part, (laps, len(part))) for part in parts]
        return best_seconds(3, lambda: list(pool.map(np.max, views))) / laps


def _search(task: Task, folds: int | str, **settings: Any) -> Any:
    kind = LassoCV if task.loss == "squared" else SparseLogisticRegressionCV
    cv = folds if folds == "auto" else KFold(folds, shuffle=True, random_state=0)
    return kind(alphas="auto", cv=cv, fit_intercept=task.intercept, **settings).fit(task.X, task.y)


def _cold_fit(alpha: float, task: Task) -> None:
    fit(replace(task, alpha=alpha))


def _bytes(X: Any) -> int:
    return sum(a.nbytes for a in ((X.data, X.indices, X.indptr) if sparse.issparse(X) else (X,)))


def _extra_memory(job: Callable[[Task], Any], task: Task) -> int:
    spawn = multiprocessing.get_context("spawn")
    with tempfile.NamedTemporaryFile() as file, ProcessPoolExecutor(1, spawn) as fresh:
        pickle.dump(task, file, protocol=5)  # which loads arrays without a second copy
        file.flush()
        return fresh.submit(_peak_rise, job, file.name).result()


def _peak_rise(job: Callable[[Task], Any], path: str) -> int:
    with open(path, "rb") as file:
        task = pickle.load(file)
    fit(replace(task, X=np.eye(2), y=np.array([-1.0, 1.0])))  # loads the code
    before = _resident("VmRSS")
    job(task)
    return _resident("VmHWM") - before


def _resident(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition(f"{field}:")[2].split()[0])


def _s(seconds: float) -> str:
    return f"{seconds:.3g} s"


PARTS = {
    part.__name__: part
    for part in (
        *(threads, many, gradients, tight, memory, folds, search),
        *(predict, busy, losses, serial, passes),
    )
}
PARTS_WITH_OWN_DATA = {"rows": rows, "classes": classes}


def main() -> None:
    parser, names = task_parser(__doc__, "clicks flights"), [*PARTS, *PARTS_WITH_OWN_DATA]
    parser.add_argument("--parts", nargs="+", choices=names, default=names)
    parser.add_argument("--repeats", type=int, default=3, help="times are the best of these")
    options = parser.parse_args()

    results: dict[str, list[dict[str, str]]] = {name: [] for name in options.parts}
    chosen = [name for name in results if name in PARTS]
    for label, task in tasks(options) if chosen else ():
        for name in chosen:
            print(f"{label}: {name}", flush=True)
            results[name] += [{"Task": label} | row for row in PARTS[name](task, options.repeats)]
    for name, part in PARTS_WITH_OWN_DATA.items():
        if name in results:
            print(name, flush=True)
            results[name] = list(part(options))
    for name, found in results.items():
        if found:
            table = report.table(list(found[0]), [list(row.values()) for row in found])
            report.publish(table, f"machine-{name}")


if __name__ == "__main__":
    main()
