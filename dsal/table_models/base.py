"""The fit and the predictions that the table estimators share."""

import math
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any, cast

from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.validation import check_is_fitted

from dsal._checks import check_number
from dsal._threads import Threads
from dsal._types import Array
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.cv.base import CrossValidated, Metadata
from dsal.estimators.cv.fold import Fold, TooFewRows
from dsal.estimators.grid import TINY_ALPHA, first_alpha
from dsal.estimators.job import Job, start_job
from dsal.estimators.solve import paths_of
from dsal.estimators.solver_names import as_solver
from dsal.estimators.spec import ModelSpec
from dsal.inputs.vectors import as_weights
from dsal.problem.coded import CodedMatrix
from dsal.problem.ranks import Ranks
from dsal.table_models.crosses import grown_crosses
from dsal.table_models.objective import on_fields, penalty_weights
from dsal.table_models.pilot import Pilot
from dsal.table_models.repeats import merged, repeats_of
from dsal.table_models.trends import note_trends
from dsal.table_models.trials import TableTrials, with_ridge
from dsal.tables.encoder import TableEncoder
from dsal.tables.fields import Batch
from dsal.tables.grid_plan import GridPlan
from dsal.tables.grids import Grid
from dsal.tables.unseen import Unseen

ENOUGH_ROWS = 1500  # held out by cv="auto": fewer than usual, since the score is flat near its best
SEARCH_RESULTS = "alphas_", "scores_"


class TableModel(CrossValidated):
    """A linear model on the features of its own `TableEncoder`, which are never formed."""

    alpha: float | str
    l1_ratio: float | str
    crosses: Any
    categorical: Any
    missing: Any
    _encoder: TableEncoder

    def to_pipeline(self) -> Pipeline:
        """The same fitted model, on the explicit matrix of all its candidate features.

        `dual_gap_` is the gap of that problem, so it can be checked there. The matrix may have
        thousands of entries a row. The last step has a penalty weight for each feature, so fit it
        again only on this encoder's features: other rows or weights would give other cuts.

        Returns
        -------
        Pipeline
            A fitted `TableEncoder`, and a fitted estimator at the chosen alpha.
        """
        check_is_fitted(self)
        last = self._plain_model()
        shared = last.get_params().keys() & self.get_params().keys()
        last.set_params(**{name: getattr(self, name) for name in shared})
        weights = penalty_weights(cast("list[Grid]", self._encoder._fields))
        last.set_params(alpha=self.alpha_, l1_ratio=self.l1_ratio_, weights=weights)
        own = *self.get_params(), "_encoder", "_source", "feature_names_in_", *SEARCH_RESULTS
        own += "alpha_", "l1_ratio_"
        results = {name: x for name, x in vars(self).items() if name not in own}
        last.__dict__.update(deepcopy(results), n_features_in_=self._encoder._width)
        return make_pipeline(deepcopy(self._encoder), last)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = False
        tags.input_tags.allow_nan = tags.input_tags.categorical = True
        return tags

    def _plain_model(self) -> SparseLinearModel:
        raise NotImplementedError

    def _spec(self) -> ModelSpec:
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
        reader = _Reader(encoder := self._new_encoder(), sample_weight)
        with start_job(self._spec(), X, y, sample_weight, offset, reader.read) as job:
            plan, ranks = reader.plan, job.data.ranks
            ranks.require_same({"crosses": self.crosses, "l1_ratio": self.l1_ratio})
            folds = self._table_folds(job, X, params, sample_weight)
            plan.warn()
            note_trends(job, plan)
            job, folds, counts = merged(job, folds, plan)
            pilot = Pilot(job, counts)
            if self._grows_crosses:
                encoder.crosses = grown_crosses(job, plan, pilot)
            crosses = encoder.crosses if self._grows_crosses else plan.crosses()
            fields = plan.grids(plan.singles() + crosses)
            job = on_fields(job, plan, fields)
            self._solve_table(job, X, folds, pilot)
            encoder._adopt(plan, fields)
            self._keep_encoder(encoder)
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
            self._solve_at(with_ridge(choice) if self.l1_ratio == "auto" else choice, job, X)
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
        return TableEncoder(self.categorical, crosses, missing=self.missing, steps=True)

    def _keep_encoder(self, encoder: TableEncoder) -> None:
        self._encoder, self.n_features_in_ = encoder, encoder.n_features_in_
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(encoder, "feature_names_in_"):
            self.feature_names_in_ = encoder.feature_names_in_

    def _record_names(self, X: Any) -> None:
        """They are the encoder's."""

    def _margins(self, X: Any) -> Array:
        check_is_fitted(self)
        table, unseen = self._encoder._new_table(X, type(self).__name__), Unseen()
        margins = self._encoder._times(table, self.coef_, unseen, self.n_jobs)
        unseen.warn()
        return margins + self.intercept_


@dataclass
class _Reader:
    """Codes the table, once the job has its ranks."""

    encoder: TableEncoder
    sample_weight: Any

    def read(self, X: Any, n_jobs: int | None, ranks: Ranks) -> CodedMatrix:
        table = self.encoder._training_table(X, ranks)
        weights = as_weights("sample_weight", self.sample_weight, table.rows, "row")
        batch = Batch(table, Threads(n_jobs, ranks.on_this_host), repeats_of(weights, ranks))
        self.plan = GridPlan(self.encoder, batch, ranks)
        return self.plan.matrix(self.plan.grids(self.plan.singles()))
