"""What several ranks combine in rounds, whatever carries those."""

import json
import zlib
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.distributed.checkpoints import Checkpoint
from dsal.distributed.fingerprints import fingerprint
from dsal.distributed.packets import MIN_BITMAP_VALUES
from dsal.distributed.rounds import EITHER, REDUCE, SHARE, SUM
from dsal.problem.design import distinct
from dsal.problem.ranks import Ranks


class JoinedRanks(Ranks, ABC):
    """A subclass carries the rounds, and gives every rank the same bits from each."""

    def __init__(self) -> None:
        self.checkpoint: Checkpoint | None = None  # it lasts as long as the ranks do: one fit
        self._was_dense: dict[tuple[int, int], bool] = {}  # by a round's kind and length

    @abstractmethod
    def round(self, kind: int, data: Array, purpose: object = None) -> None:
        """A collective in place. Ranks in step give the same `purpose`."""

    @abstractmethod
    def _join(self, text: bytes) -> list[bytes]:
        """Every rank's text."""

    @abstractmethod
    def _out_of_step(self) -> Exception:
        """The error for ranks that have not done the same."""

    def _follow(self, kind: int, data: Array) -> None:
        """A round straight after another, from which no rank can have strayed."""
        self.round(kind, data)

    def sum(self, values: Array) -> Array:
        return self._combine(SUM, values)

    def sum_at_once(self, values: Array) -> Array:
        result = np.array(values, np.float64, order="C")
        self.round(SUM, result.reshape(-1))
        return result

    def reduce(self, values: Array) -> Array:
        total = self._combine(REDUCE, values)
        return np.empty(0) if self.rank else total

    def share(self, values: Array) -> Array:
        return self._combine(SHARE, np.zeros(np.shape(values)) if self.rank else values)

    def gather(self, value: Any) -> list[Any]:
        text = json.dumps(value, separators=(",", ":"), default=_plain).encode()
        return json.loads(b"[" + b",".join(self._join(text)) + b"]")

    def agree(self, chosen: Array) -> Array:
        """Rank 0's integers or flags. They travel only if another rank holds different ones."""
        if len(set(self.gather(zlib.crc32(np.ascontiguousarray(chosen).data)))) == 1:
            return chosen
        first = self._join(b"" if self.rank else chosen.tobytes())[0]
        return np.frombuffer(first, chosen.dtype).copy()

    def union(self, values: Array) -> Array:
        own = len(values), values.min(initial=0), values.max(initial=0)
        lengths, lowest, highest = zip(*self.gather(own), strict=True)
        if min(lowest) < 0 or max(highest) > 8 * sum(lengths):  # flags would take more memory
            return distinct(np.frombuffer(b"".join(self._join(values.tobytes())), np.int64)).copy()
        flags = np.zeros(max(highest) + 1, bool)
        flags[values] = True
        return self._flagged_by_any(flags)

    def require_in_step(self, result: Array) -> None:
        """Ends the fit unless every rank holds the same bits."""
        if len(set(self.gather(zlib.crc32(result.data)))) > 1:
            raise self._out_of_step()

    def require_same(self, settings: dict[str, Any]) -> None:
        own = {name: fingerprint(value) for name, value in settings.items()}
        if len(set(self.gather(zlib.crc32(json.dumps(own, sort_keys=True).encode())))) == 1:
            return
        views = self.gather(own)
        for name in dict.fromkeys(name for view in views for name in view):
            for rank, view in enumerate(views):
                if view.get(name) != views[0].get(name):
                    raise ValueError(
                        f"Every rank must be given the same {name}, but rank 0 has "
                        f"{views[0].get(name)} and rank {rank} has {view.get(name)}."
                    )

    def _combine(self, kind: int, values: Array) -> Array:
        """Leaving out zeros takes a round more, so it is skipped where it last saved little."""
        result = np.array(values, np.float64, order="C")
        data, key = result.reshape(-1), (kind, result.size)
        bits, is_long = data.view(np.int64), len(data) >= MIN_BITMAP_VALUES  # -0.0 is no zero
        if not is_long or self._was_dense.get(key):
            self.round(kind, data)
        else:
            places = self._flagged_by_any(bits != 0, purpose=key)
            kept = data[places]
            self._follow(kind, kept)
            data[places] = kept
        if is_long and kind != REDUCE:  # whose result the other ranks do not know
            self._was_dense[key] = bool(2 * np.count_nonzero(bits) >= len(data))
        return result

    def _flagged_by_any(self, flags: Array, purpose: object = None) -> Array:
        bitmap = np.packbits(flags)
        self.round(EITHER, bitmap, purpose)
        return np.flatnonzero(np.unpackbits(bitmap).view(bool))


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{value!r} cannot be sent to other ranks: use numbers or strings.")
