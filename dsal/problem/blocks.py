"""A division of the columns into runs that the penalty treats as units."""

from dataclasses import dataclass

import numpy as np

from dsal._lazy import lazy
from dsal._types import Array
from dsal.problem.outputs import nonzeros


@dataclass(frozen=True, eq=False)
class Blocks:
    width: int
    starts: Array | None = None  # None if every column is its own block

    @classmethod
    def of_sizes(cls, sizes: Array) -> "Blocks":
        starts = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
        return cls(int(starts[-1]), None if starts[-1] == len(sizes) else starts)

    @property
    def count(self) -> int:
        return self.width if self.starts is None else len(self.starts) - 1

    @lazy
    def sizes(self) -> Array:
        return np.broadcast_to(1, self.width) if self.starts is None else np.diff(self.starts)

    @lazy
    def of_column(self) -> Array | None:
        return None if self.starts is None else self.spread(np.arange(self.count, dtype=np.int64))

    def sum(self, by_column: Array) -> Array:
        return by_column if self.starts is None else np.add.reduceat(by_column, self.starts[:-1])

    def largest(self, by_column: Array) -> Array:
        if self.starts is None:
            return by_column
        return np.maximum.reduceat(by_column, self.starts[:-1])

    def norms(self, by_column: Array) -> Array:
        return np.abs(by_column) if self.starts is None else np.sqrt(self.sum(by_column**2))

    def nonzero(self, by_column: Array) -> Array:
        """A mask of the blocks that are not all zero, in any output."""
        columns, mask = nonzeros(by_column)[0], np.zeros(self.count, bool)
        mask[columns if self.of_column is None else self.of_column[columns]] = True
        return mask

    def spread(self, by_block: Array) -> Array:
        """Each block's value, repeated for its columns."""
        return by_block if self.starts is None else np.repeat(by_block, self.sizes, axis=0)

    def select(self, chosen: Array) -> tuple["Blocks", Array]:
        """The chosen blocks side by side, and the columns that they come from."""
        if self.starts is None:
            return Blocks(len(chosen)), chosen
        sizes = self.sizes[chosen]
        offsets = self.starts[chosen] - (np.cumsum(sizes) - sizes)
        blocks = Blocks.of_sizes(sizes)
        return blocks, np.repeat(offsets, sizes) + np.arange(blocks.width)
