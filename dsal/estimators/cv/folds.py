"""Folds as outputs with their own row weights, so that no row is copied."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.estimators.build import Data, ProblemBuilder
from dsal.estimators.solve import Job, PathSolver
from dsal.inputs.labels import find_classes
from dsal.inputs.matrices import as_matrix
from dsal.problem.coordinates import SparseModel

NEVER = -36.0  # log-odds that round to a probability of zero


@dataclass(eq=False)
class Fold:
    """One fold of this rank's rows, at one alpha after another."""

    data: Data
    model: Any
    name: str
    train: Array  # how often each row trains
    test: Array

    def start(self, job: Job, builder: ProblemBuilder, n_alphas: int) -> None:
        whole, ranks = self.data.targets, self.data.ranks
        self.rows = np.flatnonzero(self.test)
        self.held_out = whole.of_rows(
            self.rows, self.test[self.rows] if self.test.max(initial=0) > 1 else 1.0
        )
        weights, targets = whole.weights * self.train, list(range(len(whole)))
        if whole.classes is not None:
            try:
                seen = np.isin(whole.classes, find_classes(whole.y, weights, ranks))
            except ValueError as error:
                raise ValueError(
                    f"cv leaves too little to train on in {self.name}. {error}"
                ) from None
            targets = np.flatnonzero(seen[-len(whole) :]).tolist()
        own = ProblemBuilder(
            replace(self.data, targets=replace(whole, weights=weights)), self.model
        )
        self.share = own.total_weight / builder.total_weight
        self.paths = [PathSolver(job, own, batch) for batch in job.batches(targets)]
        for path in self.paths:
            path.expect(n_alphas)

    def margins(self) -> Array:
        """On the held-out rows, with a column for each target."""
        if self.paths[0].builder.coordinates.shift is not None:  # centred on training rows alone
            width = self.data.design.shape[1]
            return np.column_stack([self.X @ m.dense(width) + m.intercept for m in self.models()])
        margins = np.full((len(self.rows), len(self.held_out)), NEVER)
        for path in self.paths:
            for k, target in enumerate(path.targets):
                margins[:, target] = path.predictions(self.rows, k)
        return margins

    def models(self) -> list[SparseModel]:
        models = [SparseModel.of(np.empty(0), NEVER)] * len(self.held_out)
        for path in self.paths:
            for target, model in zip(path.targets, path.models(), strict=True):
                models[target] = model
        return models

    @cached_property
    def X(self) -> Any:
        return as_matrix(self.data.design)[self.rows]

    def mean(self, by_row: Array) -> float:
        weights = np.broadcast_to(self.held_out.sample_weight, by_row.shape)
        total, weight = self.data.ranks.sum(np.array([(weights * by_row).sum(), weights.sum()]))
        return float(total / weight)
