"""Waiting without holding a core, and without blocking Ctrl-C."""

import time
from collections.abc import Callable
from typing import Any

SPIN_SECONDS = 1e-4  # polling without sleep answers sooner, but holds a core
BACKOFF = 1 / 32  # a sleep over the time waited so far: more saves CPU and adds latency
MAX_SLEEP_SECONDS = 2e-3  # the same trade, for long waits


def poll(ready: Callable[[], Any], timeout: float = float("inf")) -> Any:
    """The first true value of `ready`. After `timeout` seconds, its latest false one."""
    started = time.perf_counter()
    while not (result := ready()) and (waited := time.perf_counter() - started) < timeout:
        if waited > SPIN_SECONDS:
            time.sleep(min(BACKOFF * waited, MAX_SLEEP_SECONDS))
    return result
