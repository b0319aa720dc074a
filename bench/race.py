"""dsal against its peers, to the same accuracy: python -m bench.race [WORKLOAD ...]

The line is an objective within 1e-6 of the optimum, in units of the empty model's, as bench.judge
finds it. Each library's whole fit is timed at the loosest of its tolerances that crosses the line.
A peer is stopped after --patience times dsal's time, or once it is slower than another peer.
"""

import argparse
import json
import math
from collections.abc import Iterable
from contextlib import closing, suppress
from importlib.util import find_spec
from types import ModuleType
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from bench import contestants, report
from bench.contestants import Answer, Solve
from bench.judge import Task
from bench.options import positive, task_parser, tasks
from bench.stopwatch import LINE, Failed, Runner, time_to_line, warm_up
from dsal._threads import thread_count

LIBRARIES = ["adelie", "celer", "cyanure", "liblinear", "matplotlib", "skglm"]
OUR_LIMIT = 600.0


class Time(NamedTuple):
    seconds: float  # NaN if it failed
    finished: bool  # otherwise it was stopped after that long

    def __str__(self) -> str:
        if math.isnan(self.seconds):
            return "failed"
        return f"{'' if self.finished else '> '}{self.seconds:.3g}"


Times = dict[str, Time]


def race(
    task: Task, field: ModuleType, patience: float, every_peer: bool, only: list[str] | None = None
) -> Times:
    """`field` has `dsal` and `peers`. A peer is a Solve, or a class that stands for a Runner."""
    optimum, unit = reference_objective(task, field.dsal), task.null_objective()

    def error(answer: Answer) -> float:
        with threadpool_limits(1):  # idle BLAS threads would spin during the next run
            excess = (task.objective(*answer) - optimum) / unit
        if excess < -LINE / 10:
            raise SystemExit(f"dsal's optimum is wrong: an answer lies {-excess:.1e} below it")
        return excess

    def clock(name: str, solve: Solve, limit: float) -> Time:
        try:
            with closing(solve(task) if isinstance(solve, type) else Runner(solve, task)) as runner:
                seconds = time_to_line(runner, error, limit)
        except Failed as cause:
            print(f"  {name} failed: {cause}", flush=True)
            return Time(math.nan, False)
        result = Time(min(seconds, limit), seconds <= limit)
        print(f"  {name} {result} s", flush=True)
        return result

    times = {"dsal": clock("dsal", field.dsal, OUR_LIMIT)}
    if not times["dsal"].finished:
        raise SystemExit("dsal did not cross the line")
    limit, peers = patience * times["dsal"].seconds, field.peers(task)
    peers = {name: peers[name] for name in peers if not only or name.split()[0] in only}
    contestants.alpha_max(task)
    if "skglm" in peers:
        with suppress(Exception):  # its own turn reports a failure
            warm_up(peers["skglm"], task)  # compiled here once, and inherited by every fork
    for name, solve in peers.items():
        times[name] = clock(name, solve, limit)
        if times[name].finished and not every_peer:
            limit = times[name].seconds
    return times


def race_all(
    labelled: Iterable[tuple[str, Any]], field: ModuleType, options: argparse.Namespace, name: str
) -> dict[str, Times]:
    """The times are kept under this name after each task."""
    record, results = report.result_file(f"{name}.json"), {}
    if options.append and record.exists():
        for label, times in json.loads(record.read_text()).items():
            results[label] = {library: Time(*time) for library, time in times.items()}
    for label, task in labelled:
        print(f"{label}: {task.X.shape[0]:,} x {task.X.shape[1]:,}", flush=True)
        results[label] = race(task, field, options.patience, options.every_peer, options.peers)
        record.write_text(json.dumps(results, indent=1))
    return results


def reference_objective(task: Task, solve: Solve) -> float:
    """From dsal at tol=1e-10. The judge's gap checks it here, and each peer's answer later."""
    with closing(Runner(solve, task)) as runner:
        result = runner.run(1e-10, None)
    assert result is not None
    seconds, answer = result
    gap = task.gap(*answer) / task.null_objective()
    size = (answer[0] != 0).sum()
    print(f"  optimum: {size:,} non-zeros, a judged gap of {gap:.0e}, in {seconds:.3g} s")
    if not gap < 1e-4:
        raise SystemExit("The judge does not accept dsal's answer at tol=1e-10 as the optimum")
    return task.objective(*answer)


def fastest_peer(times: Times) -> tuple[str, Time]:
    ran = {name: t for name, t in times.items() if name != "dsal" and not math.isnan(t.seconds)}
    if not ran:
        return "all failed", Time(math.nan, False)
    name = min(ran, key=lambda name: (not ran[name].finished, ran[name].seconds))
    return name if ran[name].finished else "none finished", ran[name]


def lead(times: Times) -> str:
    name, peer = fastest_peer(times)
    if math.isnan(peer.seconds):
        return name
    ratio = peer.seconds / times["dsal"].seconds
    return f"{'' if peer.finished else '> '}{ratio:.{1 if ratio >= 1 else 2}f}x"


def tabulate(results: dict[str, Times]) -> str:
    names = list(dict.fromkeys(name for times in results.values() for name in times))
    rows = [
        [label, lead(times), *(times.get(name, "-") for name in names)]
        for label, times in results.items()
    ]
    caption = f"Seconds to within {LINE:g} of the optimum on {thread_count(None)} cores."
    legend = '">": stopped then. "-": it has no such model, or was not asked.'
    return f"{caption} {legend}\n\n{report.table(['Task', 'Lead', *names], rows)}"


def draw(results: dict[str, Times]) -> None:
    figure, grid = report.subplots(1, 1, (8, 1.1 + 0.42 * len(results)))
    axes = grid[0, 0]
    for row, times in enumerate(results.values()):
        ours, (name, peer) = times["dsal"], fastest_peer(times)
        longest = max(ours.seconds, peer.seconds)
        bar = axes.barh(row - 0.19, ours.seconds / longest, 0.36, color="#0b63b6")
        axes.bar_label(bar, [f"dsal {ours} s: {lead(times)}"], padding=4, fontsize=8.5)
        _draw_peer(axes, row + 0.19, name, peer, peer.seconds / longest)
    axes.set_yticks(range(len(results)), list(results), fontsize=9)
    axes.set(xlim=(0, 1.42), ylim=(len(results) - 0.5, -0.5), xticks=[])
    axes.spines["bottom"].set_visible(False)
    axes.grid(False)
    title = f"Time to within 1e-6 of the optimum: dsal and the fastest peer, {thread_count(None)}"
    figure.suptitle(f"{title} cores", fontsize=11)
    note = "Each pair has its own scale. A dotted arrow is a time limit, not a measured time."
    figure.supxlabel(note, fontsize=8.5, color="0.4")
    report.save(figure, "race")


def _draw_peer(axes: Any, y: float, name: str, time: Time, length: float) -> None:
    """Only a measured time gets a bar."""
    if time.finished:
        axes.barh(y, length, 0.36, color="0.72")
        text, colour = f"{name} {time} s", "black"
    elif math.isnan(time.seconds):
        text, colour, length = "every peer failed", "0.4", 0.0
    else:
        text, colour = f"no peer done in {time.seconds:.3g} s", "0.4"
        axes.plot([0, length], [y, y], ":", color=colour, marker=">", markevery=[1], markersize=5)
    offset = {"xytext": (6, 0), "textcoords": "offset points"}
    axes.annotate(text, (length, y), va="center", fontsize=8.5, color=colour, **offset)


def add_rules(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--patience", type=positive, default=25, help="in multiples of dsal's time (default: 25)")
    add("--every-peer", action="store_true", help="give each peer the whole patience")
    add("--peers", nargs="+", help="race only these, such as adelie LIBLINEAR")
    add("--append", action="store_true", help="keep the other rows of the last table and plot")


def main() -> None:
    names = "clicks tutoring flights text wide-text small-dense"
    parser = task_parser(__doc__, names, losses="squared logistic")
    add_rules(parser)
    options = parser.parse_args()
    if missing := [name for name in LIBRARIES if find_spec(name) is None]:
        parser.error(f'{", ".join(missing)} not found: use make bench, or pip install ".[bench]"')

    if results := race_all(tasks(options), contestants, options, "race"):
        report.publish(tabulate(results), "race")
        draw(results)


if __name__ == "__main__":
    main()
