"""The processes that hold the rows of a problem."""

from typing import Any

from dsal._types import Array


class Ranks:
    """One process with every row. Under MPI or Dask, a subclass makes these calls collective.

    Every rank makes the same calls in the same order, and gets the same bits back.
    """

    rank = 0
    size = 1
    on_this_host = 1  # the processes that share this one's cores

    def sum(self, values: Array) -> Array:
        """The elementwise sum over ranks of a float64 array, which may be overwritten."""
        return values

    def sum_at_once(self, values: Array) -> Array:
        """The same in a single round, where leaving out zeros would not be worth another."""
        return values

    def reduce(self, values: Array) -> Array:
        """The sum, on rank 0 alone; the others get an empty array."""
        return values

    def share(self, values: Array) -> Array:
        """Rank 0's float64 array; the other ranks pass one of the same shape."""
        return values

    def gather(self, value: Any) -> list[Any]:
        """Every rank's value, which must be small and fit for JSON."""
        return [value]

    def union(self, values: Array) -> Array:
        """The integers that any rank has, from each rank's sorted and distinct int64 array."""
        return values

    def agree(self, chosen: Array) -> Array:
        """Rank 0's integers or flags, where rounding may have led another rank to other ones."""
        return chosen

    def require_same(self, settings: dict[str, Any]) -> None:
        """Raises a ValueError on every rank if they were given different settings."""

    def traffic(self) -> dict[str, int]:
        """What has been sent so far."""
        return {}
