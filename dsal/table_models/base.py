"""The fit that the table estimators share."""

import math
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from dsal._checks import check_number
from dsal._threads import Threads
from dsal.estimators.build import Matrix
from dsal.estimators.cv.base import Metadata
from dsal.estimators.cv.fold import Fold, TooFewRows
from dsal.estimators.grid import TINY_ALPHA, first_alpha
from dsal.estimators.job import Job, start_job
from dsal.estimators.solve import paths_of
from dsal.estimators.solver_names import as_solver
from dsal.estimators.spec import ModelSpec
from dsal.inputs.vectors import as_weights
from dsal.problem.design import distinct
from dsal.problem.ranks import Ranks
from dsal.table_models.bands import Counts
from dsal.table_models.crosses import grown_crosses
from dsal.table_models.fitted import SEARCH_RESULTS, FittedTableModel
from dsal.table_models.objective import Objective
from dsal.table_models.pilot import Pilot
from dsal.table_models.repeats import merged, repeats_of
from dsal.table_models.trends import note_trends
from dsal.table_models.trials import TableTrials, with_ridge
from dsal.tables.encoder import TableEncoder
from dsal.tables.fields import Batch, placed
from dsal.tables.grid_plan import GridPlan
from dsal.tables.matching import Features, Label

ENOUGH_ROWS = 1500  # held out by cv="auto": fewer than usual, since the score is flat near its best


class TableModel(FittedTableModel):
    """A linear model on the features of its own `TableEncoder`, which are never formed."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = False
        tags.input_tags.allow_nan = tags.input_tags.categorical = True
        return tags

    def _spec(self) -> ModelSpec:
        Objective.check(self)
        numbers = {}
        for name, most in ("alpha", math.inf), ("l1_ratio", 1):
            if not isinstance(given := getattr(self, name), str):
                # Without an L1 term, every candidate would be in the model.
                check_number(name, given, Real, above=0, most=most)
                numbers[name] = given
            elif given != "auto":
                raise ValueError(f'{name} must be "auto" or a number, not {given!r}')
        if as_solver(self.solver)._needs_plain_columns:
            raise ValueError(
                f'{type(self).__name__} never forms its matrix, so solver must be "auto" or '
                '"mpi", without a checkpoint.'
            )
        return replace(
            super()._spec(),
            alpha=numbers.get("alpha", 1.0),
            alphas=None if "alpha" in numbers else "auto",
            l1_ratios=[numbers.get("l1_ratio", 1.0)],
            enough_rows=ENOUGH_ROWS,
        )

    def _fit_table(self, X: Any, y: Any, sample_weight: Any, offset: Any, params: Metadata) -> Any:
        reader = _Reader(self, encoder := self._new_encoder(), sample_weight)
        with start_job(self._spec(), X, y, sample_weight, offset, reader.read) as job:
            plan, objective, ranks = reader.plan, reader.objective, job.data.ranks
            if objective.directions and len(job.data.targets) > 1:
                raise ValueError(
                    "monotone needs two classes: among more, no order says what rises."
                )
            folds = self._table_folds(job, X, params, sample_weight)
            plan.warn()
            note_trends(job, plan)
            job, folds, counts = merged(job, folds, plan)
            pilot = Pilot(job, counts)
            if self._grows_crosses:
                encoder.crosses = grown_crosses(job, plan, pilot, objective)
            crosses = encoder.crosses if self._grows_crosses else plan.crosses()
            job = objective.on_fields(job, plan, grids := plan.grids(plan.singles() + crosses))
            fields: list[Any] = [*plan.words, *grids]
            self._solve_table(job, SimpleNamespace(_label=Label(Features(fields))), folds, pilot)
            self._counts = Counts.of_fit(plan, placed(fields), distinct(self.sparse_coef_.indices))
            encoder._adopt(plan, fields)
            self._keep_encoder(encoder)
            self._fit_objective = objective
        self._store_traffic(ranks)
        job.warn_unless_converged()
        return self

    def _table_folds(self, job: Job, X: Any, params: Metadata, sample_weight: Any) -> list[Fold]:
        """None for a given alpha, or if there are too few rows for cv="auto"."""
        if not job.spec.searches:
            self._route(1.0, params)  # it refuses unknown keywords
            return []
        try:
            return self._folds(job, X, params, sample_weight)[0]
        except TooFewRows:
            if job.spec.chooses_folds:
                return []
            raise

    def _solve_table(self, job: Job, X: Any, folds: list[Fold], pilot: Pilot) -> None:
        spec, ratio = job.spec, float(job.spec.l1_ratios[0])
        if folds:
            if not pilot.models:
                pilot.fit(job)
            choice = self._choice(job, X, folds, {}, partial(TableTrials, pilot=pilot))
            may_add_ridge = self.l1_ratio == "auto" and np.all(np.asarray(spec.weights))
            self._solve_at(with_ridge(choice) if may_add_ridge else choice, job, X)
            return
        alpha = spec.alpha
        if spec.searches:  # nothing can speak for more than the empty model
            alpha = first_alpha(list(paths_of(job)), ratio) or TINY_ALPHA
        self._solve_and_store(X, job, alpha, ratio)
        self.alpha_, self.l1_ratio_ = float(alpha), ratio
        for name in SEARCH_RESULTS:
            self.__dict__.pop(name, None)

    @property
    def _grows_crosses(self) -> bool:
        return isinstance(self.crosses, str) and self.crosses == "auto"

    def _new_encoder(self) -> TableEncoder:
        if isinstance(self.crosses, str) and self.crosses not in ("auto", "pairs"):
            raise ValueError(f"crosses must be 'auto', 'pairs', a list or None: {self.crosses!r}")
        crosses = None if self._grows_crosses else self.crosses
        settings = {name: getattr(self, name) for name in ("missing", "cuts", "text")}
        return TableEncoder(self.categorical, crosses, steps=True, **settings)

    def _keep_encoder(self, encoder: TableEncoder) -> None:
        self._encoder, self.n_features_in_ = encoder, encoder.n_features_in_
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(encoder, "feature_names_in_"):
            self.feature_names_in_ = encoder.feature_names_in_

    def _record_names(self, X: Any) -> None:
        """They are the encoder's."""


@dataclass
class _Reader:
    """Codes the table, once the job has its ranks."""

    model: TableModel
    encoder: TableEncoder
    sample_weight: Any

    def read(self, X: Any, n_jobs: int | None, ranks: Ranks) -> Matrix:
        table = self.encoder._training_table(X, ranks)
        own = "crosses", "l1_ratio", "monotone", "unpenalized"
        ranks.require_same({name: getattr(self.model, name) for name in own})
        self.objective = Objective.of(self.model, dict.fromkeys(table.names), table.has_names)
        if directions := self.objective.directions:  # levels or a calendar would not keep an order
            self.encoder.cuts = dict.fromkeys(directions) | dict(self.encoder.cuts or {})
        weights = as_weights("sample_weight", self.sample_weight, table.rows, "row")
        batch = Batch(table, Threads(n_jobs, ranks.on_this_host), repeats_of(weights, ranks))
        self.plan = GridPlan(self.encoder, batch, ranks, self.objective.unpenalized)
        return self.plan.matrix_with_words(self.plan.grids(self.plan.singles()))
