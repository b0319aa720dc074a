"""Solves folds together, as outputs with their own row weights. No row is copied, and a pass over
the matrix gives the held-out margins along with the others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dsal._kernels.products import lanes
from dsal._types import Array
from dsal.estimators.cv.fold import Fold
from dsal.estimators.cv.interpolation import along
from dsal.estimators.job import Job, in_even_parts
from dsal.estimators.solve import PathSolver, Solution
from dsal.problem.loss import Loss
from dsal.problem.sparse_model import SparseModel

NEVER = -36.0  # log-odds that round to a probability of zero
# Folds are solved together for as long as their arrays fit in so many copies of the matrix, and
# SPARE_BYTES. The rest of two copies is for the working set.
COPIES, SPARE_BYTES = 1.5, 1e6
USUAL_FOLDS = 5  # more take turns, so that they need no more memory
# On so few entries, Python's share of the time outweighs the passes, so batches are larger.
FEW_ENTRIES, MOST_OUTPUTS = 1_000_000, 48
# The best alpha falls as this power of the rows: 0.5 if noise alone set it, and 1 if a prior did.
ALPHA_BY_ROWS = 0.7

Models = list[SparseModel]  # one for each target


@dataclass(frozen=True, eq=False)
class FoldFit:
    """A fold's model at one alpha. Its two functions hold until the next alpha is solved."""

    fold: Fold
    alpha: float
    l1_ratio: float
    loss: float  # the mean on the held-out rows of all ranks, summed over the targets
    models: Callable[[], Models]
    margins: Callable[[Array], Array]  # on these rows, with a column for each target


class Validation:
    """Folds that are in memory at the same time."""

    def __init__(self, job: Job, folds: list[Fold], n_alphas: int, rough_tol: float) -> None:
        self.job, self.folds = job, folds
        self.paths: list[tuple[PathSolver, list[int]]] = []  # with the fold of each output
        most = MOST_OUTPUTS if job.data.total_entries < FEW_ENTRIES else lanes
        is_apart = job.builder.scales_columns or job.data.targets.is_coupled
        for members in in_even_parts(range(len(folds)), 1 if is_apart else len(folds)):
            outputs = [(k, target) for k in members for target in folds[k].targets]
            for batch in job.batches(outputs, most):
                owners, targets = map(list, zip(*batch, strict=True))
                own = owners[:1] if len(set(owners)) == 1 else owners
                path = PathSolver(job, targets, np.stack([folds[k].train for k in own]), rough_tol)
                path.expect(n_alphas)
                self.paths.append((path, owners))

    def fits(self, alpha: float, l1_ratio: float, guesses: Sequence[Models] = ()) -> list[FoldFit]:
        alphas, converged = self._alphas(alpha), True
        for path, owners in self.paths:
            first = [guesses[k][t] for k, t in zip(owners, path.targets, strict=True) if guesses]
            converged &= path.solve(alphas[owners].squeeze(), l1_ratio, first).converged
        return self._fits([path.solution for path, _ in self.paths], converged, alpha, l1_ratio)

    def fits_along(self, grid: Array, l1_ratio: float) -> Iterator[list[FoldFit]]:
        alphas = np.array([self._alphas(alpha) for alpha in grid])
        walks = [
            along(path, alphas[:, owners if len(owners) > 1 else owners[0]], l1_ratio)
            for path, owners in self.paths
        ]
        for alpha in grid:
            solutions, flags = zip(*map(next, walks), strict=True)
            yield self._fits(solutions, all(flags), alpha, l1_ratio)
            del solutions  # so that their margins are freed

    def training_losses(self) -> Array:
        """After `fits`."""
        losses = np.zeros(len(self.folds))
        for path, owners in self.paths:
            np.add.at(losses, owners[: np.size(path.snapshot.loss)], path.snapshot.loss)
        return losses

    def _alphas(self, alpha: float) -> Array:
        """Each fold's. C weighs a sum over rows, and cv="auto" allows for the final fit's rows."""
        spec, total = self.job.spec, self.job.builder.total_weight
        power = 1.0 if spec.Cs is not None else ALPHA_BY_ROWS * spec.chooses_folds
        return alpha * np.array([total / fold.total_weight for fold in self.folds]) ** power

    def _on_held_out_rows(self, loss: Loss, owners: list[int]) -> Loss:
        data, uses = self.job.data, np.stack([self.folds[k].test for k in owners])
        if uses.dtype == np.uint8:
            return replace(loss, row_weights=data.targets.sample_weight).on_folds(uses, data.ranks)
        weights = uses * data.targets.sample_weight
        weights = np.ascontiguousarray(weights.T / data.ranks.sum(weights.sum(axis=1)))
        return replace(loss, row_weights=weights, uses=None, scales=1.0)

    def _fits(
        self, solutions: Sequence[Solution], converged: bool, alpha: float, l1_ratio: float
    ) -> list[FoldFit]:
        losses = np.zeros(len(self.folds))
        for (path, owners), at in zip(self.paths, solutions, strict=True):
            loss = self._on_held_out_rows(path.problem.loss, owners)
            np.add.at(losses, owners, loss.sums(at.margins, at.intercept)[0])
        losses, alphas = self.job.data.ranks.sum(losses), self._alphas(alpha)
        known: list[Models] = []
        assert self.job.bar
        for _ in self.folds:
            self.job.bar.finish_part(converged, f"alpha {alpha:.3g}")
        return [
            FoldFit(
                fold,
                float(alphas[k]),
                l1_ratio,
                losses[k],
                partial(self._models, solutions, known, k),
                partial(self._margins, solutions, k),
            )
            for k, fold in enumerate(self.folds)
        ]

    def _models(self, solutions: Sequence[Solution], known: list[Models], fold: int) -> Models:
        if not known:
            never = SparseModel.of(np.empty(0), NEVER)
            known += ([never] * len(self.job.data.targets) for _ in self.folds)
            for (path, owners), at in zip(self.paths, solutions, strict=True):
                for k, target, model in zip(owners, path.targets, path.models(at), strict=True):
                    known[k][target] = model
        return known[fold]

    def _margins(self, solutions: Sequence[Solution], fold: int, rows: Array) -> Array:
        margins = np.full((len(rows), len(self.job.data.targets)), NEVER)
        for (path, owners), at in zip(self.paths, solutions, strict=True):
            intercepts = np.ravel(at.intercept + path.y_shift)
            for output in np.flatnonzero(np.equal(owners, fold)):
                own = at.margins.reshape(-1, len(owners))[rows, output]
                margins[:, path.targets[output]] = own + intercepts[output]
        return margins


def in_groups(job: Job, folds: list[Fold]) -> list[list[Fold]]:
    """The folds, in as few groups as memory allows."""
    data, (rows, width) = job.data, job.builder.source.shape
    size = 8 * data.design.entries if data.design.is_dense else 12 * data.design.entries + 4 * rows
    # An output keeps its margins, and three arrays for the columns, of which about half are too
    # small to need them. One that is solved apart also has its own y, weights and working set.
    own = len(data.targets) * (8 * rows + 12 * width)
    if job.builder.scales_columns or data.targets.is_coupled or not job.solver._takes_outputs:
        own += len(data.targets) * 32 * rows + size * job.builder.scales_columns
    size, for_a_fold = data.ranks.sum(np.array([size, own], float))
    most = MOST_OUTPUTS // len(data.targets) if data.total_entries < FEW_ENTRIES else USUAL_FOLDS
    return in_even_parts(folds, max(1, min(most, int((COPIES * size + SPARE_BYTES) / for_a_fold))))
