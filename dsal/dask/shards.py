"""Which rows each worker holds. X stays where it is, and the other arguments come to it."""

from operator import getitem
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import collections_to_expr, is_dask_collection
from dask.core import flatten

from dsal._types import Array
from dsal.dask import blocks
from dsal.dask.tasks import Tasks


class Part(NamedTuple):
    """A partition with rows, in a worker's memory."""

    future: Any
    address: str
    start: int
    stop: int


class Shards:
    """Ranks are the workers that hold rows of X, in the order of their first."""

    def __init__(self, tasks: Tasks, X: Any, arguments: dict[str, Any]) -> None:
        self._tasks = tasks
        self.columns = {name: x for name, x in arguments.items() if blocks.is_column(name, x, X)}
        self.per_row = {name: x for name, x in arguments.items() if blocks.has_rows(x)}
        lazy = {
            name: blocks.in_row_blocks(name, values)
            for name, values in self.per_row.items()
            if is_dask_collection(values)
        }
        self.X, *others = self._locate([X, *lazy.values()])
        if not self.X:
            raise ValueError("X has no rows.")
        self.rows = self.X[-1].stop
        self.addresses = list(dict.fromkeys(part.address for part in self.X))
        self._parts = dict(zip(lazy, others, strict=True))
        for name, parts in self._parts.items():
            blocks.check_length(name, parts[-1].stop if parts else 0, self.rows)
        for name in self.per_row.keys() - lazy.keys():
            self.per_row[name] = blocks.in_memory(self.per_row[name])
            blocks.check_length(name, blocks.length(self.per_row[name]), self.rows)

    @property
    def are_in_order(self) -> bool:
        """Whether the ranks' rows, one rank after another, are in the order of X."""
        ranks = [self.addresses.index(part.address) for part in self.X]
        return ranks == sorted(ranks)

    def parts_at(self, address: str) -> list[Part]:
        return [part for part in self.X if part.address == address]

    def places(self, address: str) -> Array:
        """Those of a worker's rows among all."""
        return np.concatenate([np.arange(x.start, x.stop) for x in self.parts_at(address)])

    def pieces(self, name: str, address: str) -> list[Any]:
        """Futures that together hold an argument's values for a worker's rows."""
        if name not in self._parts:
            own = blocks.take(self.per_row[name], self.places(address))
            return [self._tasks.scatter(address, own)]
        parts, pieces = self._parts[name], []
        starts = np.array([part.start for part in parts])
        for own in self.parts_at(address):
            first, last = np.searchsorted(starts, [own.start, own.stop - 1], "right") - 1
            pieces += [self._cut(part, own.start, own.stop) for part in parts[first : last + 1]]
        return pieces

    def whole(self, name: str) -> Array | None:
        """An argument's values for all rows, on the client."""
        if name in self.columns:
            column = self.columns[name]
            futures = [self._tasks.submit(x.address, getitem, x.future, column) for x in self.X]
        elif name in self._parts:
            futures = [part.future for part in self._parts[name]]
        else:
            return np.asarray(self.per_row[name]) if name in self.per_row else None
        return np.asarray(blocks.stacked(self._tasks.results(futures)))

    def _cut(self, part: Part, start: int, stop: int) -> Any:
        if start <= part.start and part.stop <= stop:
            return part.future
        rows = slice(max(start - part.start, 0), stop - part.start)
        return self._tasks.submit(part.address, blocks.take, part.future, rows)

    def _locate(self, collections: list[Any]) -> list[list[Part]]:
        tasks, futures = self._tasks, _computed(self._tasks, collections)
        every = [future for own in futures for future in own]
        holders: dict[Any, Any] = {}
        while not all(holders.get(future.key) for future in every):  # Dask remakes what it loses
            tasks.wait(every)
            holders = tasks.client.who_has(every)
        return [self._measure(own, holders) for own in futures]

    def _measure(self, futures: list[Any], holders: dict[Any, Any]) -> list[Part]:
        homes, counts = [], []
        for k, future in enumerate(futures):
            copies = sorted(holders[future.key])  # replicas are dealt out evenly, and in order
            homes.append(copies[k * len(copies) // len(futures)])
            counts.append(self._tasks.submit(homes[-1], blocks.length, future))
        ends = np.cumsum([0, *self._tasks.results(counts)]).tolist()
        return [
            part for part in map(Part, futures, homes, ends, ends[1:]) if part.start < part.stop
        ]


def _computed(tasks: Tasks, collections: list[Any]) -> list[list[Any]]:
    """The futures of each one's blocks. Frames are optimised together, so that a shuffle which they
    share gives them one order. Dask cannot do that for a mix of frames and arrays."""
    futures: dict[int, list[Any]] = {}
    for are_arrays in False, True:
        if alike := [x for x in collections if isinstance(x, da.Array) == are_arrays]:
            expression = collections_to_expr(alike).optimize()
            graph = dict(expression.__dask_graph__())
            keys = [[_origin(key, graph) for key in flatten(x)] for x in expression.__dask_keys__()]
            for x, own in zip(alike, tasks.client.get(expression, keys, sync=False), strict=True):
                futures[id(x)] = [tasks.keep(future) for future in own]
    return [futures[id(x)] for x in collections]


def _origin(key: Any, graph: dict[Any, Any]) -> Any:
    """A persisted frame renames its partitions in tasks, which idle workers could take over."""
    target = getattr(graph.get(key), "target", key)
    return key if target == key else _origin(target, graph)
