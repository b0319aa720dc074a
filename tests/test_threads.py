"""How many threads a fit takes."""

from types import SimpleNamespace

from dsal import _threads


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
