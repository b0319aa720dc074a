"""Reading on several ranks: who reads what, and how all of them fail together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from dsal.problem.ranks import Ranks


class Share(NamedTuple):
    """One of `parts` byte ranges of the file with this number."""

    file: int
    part: int = 0
    parts: int = 1

    def rows_of(self, sizes: list[int]) -> Iterator[slice]:
        """Where the parts are equal runs of rows: its own among each of these runs."""
        start, stop = (sum(sizes) * part // self.parts for part in (self.part, self.part + 1))
        for size in sizes:
            yield slice(min(max(start, 0), size), min(max(stop, 0), size))
            start, stop = start - size, stop - size


def shares_of(rank: int, size: int, files: int) -> list[Share]:
    """A run of whole files or, with too few, part of one. Rank order is the order of the rows."""
    if files >= size:
        return [Share(file) for file in range(files * rank // size, files * (rank + 1) // size)]
    file = rank * files // size
    readers = [other for other in range(size) if other * files // size == file]
    return [Share(file, readers.index(rank), len(readers))]


@contextmanager
def failing_together(ranks: Ranks) -> Iterator[None]:
    """If the block raises on one rank, it raises on all."""
    try:
        yield
    except BaseException as error:
        ranks.gather(_packed(error, ranks.rank))
        raise
    for kind, arguments in filter(None, ranks.gather(None)):
        raise _KINDS.get(kind, RuntimeError)(*arguments)


def together(ranks: Ranks, step: Callable[[], Any]) -> list[Any]:
    """Gathers what `step` returns on each rank. If it raises on one, this raises on all."""
    with failing_together(ranks):
        result = step()
    return ranks.gather(result)


_KINDS = {kind.__name__: kind for kind in (OSError, ValueError, TypeError, MemoryError)}


def _packed(error: BaseException, rank: int) -> tuple[str, list[Any]]:
    if isinstance(error, OSError) and error.errno:  # the number brings the subclass back
        return "OSError", [error.errno, f"{error.strerror} on rank {rank}", error.filename]
    kind = type(error).__name__
    return kind, [f"rank {rank}: {error if kind in _KINDS else repr(error)}"]
