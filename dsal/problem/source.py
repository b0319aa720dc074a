"""What a problem needs of its matrix, however that is held."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from dsal._threads import Threads
from dsal._types import Array, Numbers
from dsal.problem.outputs import nonzeros

if TYPE_CHECKING:
    from dsal.problem.design import Design


class Source(Protocol):
    """This process's rows of X. Solvers step on the compact copies that it selects."""

    shape: tuple[int, int]
    budget: Threads

    @property
    def counts(self) -> Array:
        """The number of entries in each column."""
        ...

    def select(self, columns: Array) -> "Design":
        """A compact copy of these columns, in this order."""
        ...

    def sums(self, u: Numbers | None, v: Numbers | None, columns: Array | None = None) -> Array:
        """A row for X.T @ u and one for (X * X).T @ v, where given, on these columns or on all."""
        ...

    def multiply(self, coef: Array) -> Array:
        """X @ coef"""
        used = np.unique(nonzeros(coef)[0])
        return self.select(used).multiply(coef[used])

    def correlate(self, u: Numbers) -> Array:
        """X.T @ u"""
        return self.sums(u, None)[0]

    def squares(self, v: Numbers) -> Array:
        """(X * X).T @ v"""
        return self.sums(None, v)[0]
