"""Solves folds together, as outputs with their own row weights. No row is copied, and a pass over
the matrix gives the held-out margins along with the others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dsal._kernels.products import lanes
from dsal._types import Array
from dsal.estimators.build import Data, ProblemBuilder
from dsal.estimators.cv.fold import Fold, HeldOut, Means, Measure
from dsal.estimators.cv.interpolation import along
from dsal.estimators.solve import Job, PathSolver, in_even_parts
from dsal.inputs.matrices import as_matrix
from dsal.problem.coordinates import SparseModel

NEVER = -36.0  # log-odds that round to a probability of zero
# Folds are solved together for as long as their arrays fit in so many copies of the matrix, and
# SPARE_BYTES. The rest of two copies is for the working set.
COPIES, SPARE_BYTES = 1.5, 1e6
MOST_FOLDS = 5  # so that more than the usual number take no more memory, on wide data too
BYTES_FOR_A_ROW, BYTES_FOR_A_COLUMN = 56, 12  # of one output; most columns are screened by size
# On so few entries, Python's share of the time outweighs the passes, so batches are larger.
FEW_ENTRIES, MOST_OUTPUTS = 1_000_000, 48

Models = list[SparseModel]  # one for each target


@dataclass(frozen=True, eq=False)
class FoldFit:
    """A fold's model at one alpha. `margins` and `models` hold until the next alpha is solved."""

    held_out: HeldOut
    margins: Array  # on those rows, with a column for each target
    mean: Callable[[Measure], float]  # over those of all ranks
    models: Callable[[], Models]
    training_loss: float
    converged: bool
    alpha: float
    l1_ratio: float

    @property
    def loss(self) -> float:
        return self.mean(HeldOut.loss)


class FoldGroup:
    """Folds that are in memory at the same time."""

    def __init__(
        self, model: Any, job: Job, builder: ProblemBuilder, folds: list[Fold], n_alphas: int
    ) -> None:
        self.folds, self._held_out = folds, [fold.held_out() for fold in folds]
        self.paths: list[tuple[PathSolver, list[int]]] = []  # with the fold of each output
        self._models: list[Models] = []
        data = builder.data
        most = MOST_OUTPUTS if _is_small(data) else lanes
        is_coupled = data.targets.is_coupled
        together = 1 if model.standardize or is_coupled else len(folds)
        for members in in_even_parts(range(len(folds)), together):
            if model.standardize:  # by the fold's own rows
                weights = data.targets.weights * folds[members[0]].train_counts()
                targets = replace(data.targets, weights=weights.astype(np.float64))
                builder = ProblemBuilder(replace(data, targets=targets), model)
            outputs = [(k, target) for k in members for target in folds[k].targets]
            for batch in [outputs] if is_coupled else job.batches(outputs, most):
                owners, counts = [k for k, _ in batch], None
                if not model.standardize:
                    own = members if is_coupled else owners
                    counts = np.column_stack([folds[k].train_counts() for k in own])
                path = PathSolver(job, builder, [target for _, target in batch], counts)
                path.expect(n_alphas)
                self.paths.append((path, owners))
        # Such columns are centred as if held-out rows stored them too.
        self._has_margins = not model.standardize or all(
            path.builder.coordinates.shift is None for path, _ in self.paths
        )

    def fits(
        self, alphas: Array, l1_ratio: float, guesses: list[Models] | None = None
    ) -> Iterator[FoldFit]:
        """Solves each fold at its own alpha."""
        converged = True
        for path, owners in self.paths:
            outputs = zip(owners, path.targets, strict=True)
            first = [guesses[k][target] for k, target in outputs] if guesses else []
            converged &= path.solve(alphas[owners].squeeze(), l1_ratio, first).converged
        return self._current_fits(converged, alphas, l1_ratio)

    def fits_along(self, grid: Array, l1_ratio: float) -> Iterator[Iterator[FoldFit]]:
        """The same for each row of a grid in turn, but without true training losses."""
        walks = [
            along(path, grid[:, owners if len(owners) > 1 else owners[0]], l1_ratio)
            for path, owners in self.paths
        ]
        return (
            self._current_fits(all(flags), alphas, l1_ratio)
            for alphas, *flags in zip(grid, *walks, strict=True)
        )

    def _current_fits(self, converged: bool, alphas: Array, l1_ratio: float) -> Iterator[FoldFit]:
        count = len(self.folds[0].data.targets)
        margins = [np.full((len(fold.rows), count), NEVER) for fold in self.folds]
        losses, self._models = np.zeros(len(self.folds)), []
        for path, owners in self.paths:
            np.add.at(losses, owners[: np.size(path.snapshot.loss)], path.snapshot.loss)
            for output, (k, target) in enumerate(zip(owners, path.targets, strict=True)):
                margins[k][:, target] = path.predictions(self.folds[k].rows, output)
        for k, held_out in enumerate(self._held_out):
            if not self._has_margins:
                for target, found in enumerate(self._models_of(k)):
                    part = as_matrix(held_out.data.design.select(found.columns), held_out.rows)
                    margins[k][:, target] = part @ found.values + found.intercept
                if held_out.targets.offset is not None:
                    margins[k] += held_out.targets.offset[:, None]
        means = Means(self._held_out, margins)
        for k, held_out in enumerate(self._held_out):
            lazy = partial(means.of, k), partial(self._models_of, k)
            strength = float(alphas[k]), l1_ratio
            yield FoldFit(held_out, margins[k], *lazy, losses[k], converged, *strength)

    def _models_of(self, fold: int) -> Models:
        if not self._models:
            never, count = SparseModel.of(np.empty(0), NEVER), len(self.folds[0].data.targets)
            self._models = [[never] * count for _ in self.folds]
            for path, owners in self.paths:
                for k, target, found in zip(owners, path.targets, path.models(), strict=True):
                    self._models[k][target] = found
        return self._models[fold]


def in_groups(model: Any, builder: ProblemBuilder, folds: list[Fold]) -> list[list[Fold]]:
    """The folds, in as few groups as memory allows."""
    data = builder.data
    (rows, width), entries = builder.design.shape, data.design.entries
    size = 8 * entries if data.design.is_dense else 12 * entries + 4 * rows
    for_a_fold = len(data.targets) * (BYTES_FOR_A_ROW * rows + BYTES_FOR_A_COLUMN * width)
    size, for_a_fold = data.ranks.sum(
        np.array([size, for_a_fold + size * model.standardize], float)
    )
    most = int((COPIES * size + SPARE_BYTES) / for_a_fold)
    most = min(most, MOST_OUTPUTS // len(data.targets) if _is_small(data) else MOST_FOLDS)
    return in_even_parts(folds, max(1, most))


def _is_small(data: Data) -> bool:
    return data.total_entries < FEW_ENTRIES
