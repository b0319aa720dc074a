"""How many threads a fit takes."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from dsal import _threads
from dsal._cores import usable_cores


def test_default_threads_back_off_while_they_lose_time_and_then_return(monkeypatch):
    machine = SimpleNamespace(saved=0.0, now=0.0)
    team = SimpleNamespace(take_seconds_saved=lambda: machine.saved)
    monkeypatch.setattr(_threads, "_running", _threads._RunningFits())
    monkeypatch.setattr(_threads, "thread_count", lambda n_jobs: 8)
    monkeypatch.setattr(_threads, "time", SimpleNamespace(monotonic=lambda: machine.now))
    monkeypatch.setattr(_threads, "team", team)
    default, named = _threads.Threads(None), _threads.Threads(8)

    def counts(saved, seconds):
        machine.saved = saved
        for _ in range(4):
            machine.now += seconds
            yield int(default)

    assert list(counts(saved=1.0, seconds=0)) == [8, 8, 8, 8]
    assert list(counts(saved=-0.004, seconds=0)) == [8, 8, 8, 8]  # hiccups, within the credit
    assert list(counts(saved=-1.0, seconds=0)) == [4, 2, 1, 1]
    assert int(named) == 8
    assert list(counts(saved=1.0, seconds=2)) == [2, 4, 8, 8]


BOUND = """
import {}, dsal
from dsal._cores import usable_cores
from dsal._threads import thread_count
print(thread_count(None), len(usable_cores()))
"""


@pytest.mark.parametrize(
    ("binding", "first"), [({"OMP_PROC_BIND": "true"}, "os"), ({"OMP_PLACES": "cores"}, "sklearn")]
)
def test_binding_threads_hides_no_core(binding, first):
    command = [sys.executable, "-c", BOUND.format(first)]
    printed = subprocess.check_output(command, env=os.environ | binding, text=True, timeout=60)
    assert printed.split() == [str(_threads.thread_count(None)), str(len(usable_cores()))]
