"""Progress: one line that is redrawn in a terminal or a notebook, and a few lines in a log."""

import math
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from dsal.solvers.run import Run

REDRAW_SECONDS = 0.1
LOG_SECONDS = 30.0  # a log gets a line for each fifth of the work, and at least this often

Draw = Callable[[int, str, bool], None]  # takes the percentage, a note, and whether it is the last


class Progress:
    """Follows a job of equal parts. If their count is an estimate, it ends only with the job."""

    def __init__(self, parts: int, draw: Draw, is_estimate: bool, classes: int) -> None:
        self._is_estimate, self._classes, self._place = is_estimate, classes, ""
        self._parts, self._draw, self._lock = parts, draw, threading.Lock()
        self._finished, self._percent, self._most, self._note = 0, 0, 100, ""

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        is_complete = self._is_estimate and failure is None
        self._draw(self._most if is_complete else self._percent, self._place + self._note, True)

    def show_targets(self, targets: list[int]) -> None:
        """Reports which targets are solved next."""
        if self._classes > 2:
            self._place = f"class {max(targets) + 1:,} of {self._classes:,} "
            self._move(0.0)

    def show_run(self, run: Run, error: float) -> None:
        """Counts decades from the empty model's error down to the tolerance."""
        decades = math.log(min(max(error, 1e-300), 1)) / math.log(min(max(run.tol, 1e-16), 0.5))
        self._note = f"step {run.n_iter}, gap {error:.1e} (tol {float(run.tol):g})"
        self._move(min(decades, 0.99) if math.isfinite(decades) else 0.0)

    def finish_part(self, done: bool = True, note: str | None = None) -> None:
        """Counts a part as over; one that is not `done` keeps the bar short of its end."""
        with self._lock:
            self._finished += 1
            self._note = note or self._note
            if not done:
                self._most = 99
            elif self._finished >= self._parts and not self._is_estimate:
                self._percent = self._most
            else:
                self._move(0.0)

    def _move(self, share_of_part: float) -> None:
        percent = int(100 * (self._finished + share_of_part) / self._parts)
        self._percent = max(self._percent, min(percent, 99))
        self._draw(self._percent, self._place + self._note, False)


def display(title: str, is_shown: bool) -> Draw:
    if not is_shown or sys.stderr is None:
        return lambda percent, note, last: None
    if any(kind.__module__.startswith("ipykernel") for kind in type(sys.stdout).__mro__):
        return _live_line(title, sys.stdout)  # a notebook paints stderr as an error
    return (_live_line if sys.stderr.isatty() else _log_lines)(title, sys.stderr)


def _live_line(title: str, stream: Any) -> Draw:
    from tqdm import tqdm

    layout = f"dsal {title} {{percentage:3.0f}}% |{{bar:16}}| {{elapsed}} {{desc}}"
    bar = tqdm(total=100, bar_format=layout, file=stream, mininterval=REDRAW_SECONDS, miniters=0)

    def draw(percent: int, note: str, last: bool) -> None:
        bar.set_description_str(note, refresh=False)
        bar.update(percent - bar.n)
        if last:
            bar.close()

    return draw


def _log_lines(title: str, stream: Any) -> Draw:
    started = written = time.perf_counter()
    fifth = -1

    def draw(percent: int, note: str, last: bool) -> None:
        nonlocal written, fifth
        now = time.perf_counter()
        if last or percent // 20 > fifth or now - written >= LOG_SECONDS:
            written, fifth = now, percent // 20
            print(f"dsal {title} {percent:3d}% {now - started:6.1f}s {note}", file=stream)
            stream.flush()

    return draw
