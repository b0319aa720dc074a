"""Times one library to the finish line, in a process that can be stopped at any moment."""

import math
import multiprocessing
import os
import signal
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from bench.contestants import Answer, Solve, is_dense
from bench.judge import Task

LINE = 1e-6
TOLERANCES = np.logspace(-0.5, -8.5, 17).tolist()
REPEATS = 3
LONG_SECONDS = 3.0  # a run this long is steady enough without repeats
GRACE_SECONDS = 0.2  # for sending the answer


class Failed(Exception):
    """The library raised an error, crashed, or never reached the line."""


class Runner:
    """A forked process, which shares the matrix at no cost and cannot change the judge's copy."""

    def __init__(self, solve: Solve, task: Task) -> None:
        self.solve, self.task = solve, task
        self._process: Any = None

    def run(self, tol: float, limit: float | None) -> tuple[float, Answer] | None:
        """The seconds taken and the answer, or None if it was stopped at the limit."""
        if self._process is None:
            self._start()
        self._pipe.send(tol)
        if self._pipe.poll(None if limit is None else limit + GRACE_SECONDS):
            return self._receive()
        self.close()
        return None

    def close(self) -> None:
        if self._process is not None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
            self._process.join()
            self._process = None

    def _start(self) -> None:
        context = multiprocessing.get_context("fork")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=self._serve, args=(far_end,))
        self._process.start()
        far_end.close()
        self._receive()

    def _receive(self) -> Any:
        try:
            message = self._pipe.recv()
        except EOFError:
            raise Failed("it crashed") from None
        if isinstance(message, Failed):
            raise message
        return message

    def _serve(self, pipe: Any) -> None:
        os.setpgrp()  # a library's own workers must end with it, or they would slow the next one
        self._pipe.close()
        warnings.simplefilter("ignore")
        try:
            warm_up(self.solve, self.task)
            pipe.send("ready")
            while True:
                tol, start = pipe.recv(), time.perf_counter()
                answer = self.solve(self.task, tol)
                pipe.send((time.perf_counter() - start, answer))
        except Exception as error:
            pipe.send(Failed(repr(error)))


def warm_up(solve: Solve, task: Task) -> None:
    """Keeps imports and compilation off the clock, with a tiny task of the same kind."""
    X = np.random.default_rng(0).standard_normal((80, 20)).astype(task.X.dtype)
    y = np.sign(X[:, :8].sum(axis=1), dtype=np.float64)
    tiny = task.like(X if is_dense(task) else sparse.csr_matrix(X), y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solve(tiny.at_ratio(0.05), 1e-5)


def time_to_line(runner: Runner, error: Callable[[Answer], float], limit: float) -> float:
    """The best time at the loosest tolerance that crosses the line; infinite beyond the limit.

    It tightens by two rungs at a time, and then goes back for the rung that it skipped last.
    """

    def attempt(tol: float) -> float | None:
        """None if the answer falls short while there is time for a tighter one."""
        result = runner.run(tol, limit)
        if result is None or result[0] > limit:
            return math.inf
        return result[0] if error(result[1]) <= LINE else None

    for rung in range(0, len(TOLERANCES), 2):
        if (seconds := attempt(TOLERANCES[rung])) is not None:
            break
    else:
        raise Failed("none of its tolerances crosses the line")
    if rung and (looser := attempt(TOLERANCES[rung - 1])) is not None:
        rung, seconds = rung - 1, min(seconds, looser)
    for _ in range(REPEATS - 1 if seconds < LONG_SECONDS else 0):
        seconds = min(seconds, attempt(TOLERANCES[rung]) or math.inf)
    return seconds
