"""The principal axes of groups, along which a sweep minimises over a whole group at once.

Most groups do well with the diagonal of the Hessian, so only those that sweeps find stiff get axes.
"""

import numpy as np

from dsal._kernels.sweeps import Sweeper
from dsal._types import Array
from dsal.problem.penalty import Penalty
from dsal.solvers.auto.hessians import Hessian

LARGEST = 1000  # columns in a group: its axes cost the cube of that
CUBES_IN_A_BATCH = 10**8  # of the groups' sizes, so that Ctrl-C is soon heard
WIDEST_SPREAD = 1e8  # of a group's diagonal: beyond it, rounding would hide its small columns
ROUNDING = 1e-12  # of the sum of the eigenvalues, added to each


class GroupAxes:
    """Holds the axes of src_c/sweeps.h. They serve for the later Hessians of a problem too, until
    a group is found stiff again."""

    def __init__(self, penalty: Penalty) -> None:
        self.penalty = penalty
        self._axes, self._at = (
            np.empty(0),
            np.full((np.size(penalty.l1), penalty.blocks.count), -1, np.int64),
        )
        self._hessian: Hessian | None = None

    def supply(self, sweeper: Sweeper, hessian: Hessian) -> None:
        """Gives the sweeper the axes known so far, with new ones for the groups it found stiff."""
        depends_on_axes = self.penalty.bounds.any or self.penalty.within
        if self.penalty.blocks.starts is None or depends_on_axes:
            return
        if hessian is not self._hessian:
            self._hessian, self._may_rotate = hessian, self._eligible(hessian)
            self._is_exact = np.zeros(self._at.shape, bool)
        stiff = self._may_rotate & (sweeper.stiffness > 1)
        self._is_exact[stiff], sweeper.stiffness[stiff] = True, 1
        self._make_room(stiff & (self._at < 0))
        sizes = self.penalty.blocks.sizes
        for k, of_output in enumerate(stiff):
            for size in np.unique(sizes[of_output]).tolist():
                alike = np.flatnonzero(of_output & (sizes == size))
                batch = max(1, CUBES_IN_A_BATCH // size**3)
                for groups in np.split(alike, range(batch, len(alike), batch)):
                    places = self._at[k, groups, None] + np.arange(size * (size + 1))
                    self._axes[places] = _axes(self._triangles(sweeper, hessian, k, groups))
        sweeper.use_axes(self._axes, self._at, self._is_exact)

    def _triangles(self, sweeper: Sweeper, hessian: Hessian, k: int, groups: Array) -> Array:
        """The Hessians of groups of one size. On dense columns, BLAS is six times as fast."""
        blocks, X, own = self.penalty.blocks, hessian.columns, k % len(hessian.sums)
        if hessian.grams or not X.is_dense:
            return sweeper.lower_triangles(k, groups)
        columns = blocks.select(groups)[1].reshape(len(groups), -1)
        values, roots = np.reshape(X.values, X.shape), np.sqrt(hessian.curvatures[own])
        weighted = (values[group[0] : group[-1] + 1] * np.atleast_1d(roots) for group in columns)
        products = np.array([rows @ rows.T for rows in weighted])
        sums, varies = hessian.sums[own][columns], hessian.diagonal[own][columns] > 0
        products -= hessian.inverse_totals[own] * sums[:, :, None] * sums[:, None]
        return products * (varies[:, :, None] & varies[:, None])

    def _eligible(self, hessian: Hessian) -> Array:
        blocks, diagonal = self.penalty.blocks, hessian.diagonal.T
        least = -blocks.largest(np.where(diagonal > 0, -diagonal, -np.inf))
        even = blocks.largest(diagonal) / WIDEST_SPREAD <= least
        # Rotating a group must cost no more than a pass over its columns.
        affordable = blocks.sizes <= min(LARGEST, 2 * hessian.columns.entries // blocks.width)
        return even.T & affordable & (self.penalty.thresholds.T > 0)

    def _make_room(self, groups: Array) -> None:
        if groups.any():
            sizes = self.penalty.blocks.sizes[groups.nonzero()[1]]
            rooms = sizes * (sizes + 1)
            self._at[groups] = len(self._axes) + np.cumsum(rooms) - rooms
            self._axes = np.append(self._axes, np.empty(rooms.sum()))


def _axes(triangles: Array) -> Array:
    """A row for each matrix: its eigenvalues as shares of their sum, and then its eigenvectors."""
    values, vectors = np.linalg.eigh(triangles)
    shares = np.maximum(values / values.sum(axis=1, keepdims=True), 0) + ROUNDING
    return np.hstack([shares, vectors.transpose(0, 2, 1).reshape(len(shares), -1)])
