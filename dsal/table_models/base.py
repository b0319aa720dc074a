"""The fit and the predictions that the table estimators share."""

import math
from copy import deepcopy
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.validation import check_is_fitted

from dsal._checks import check_number
from dsal._threads import Threads
from dsal._types import Array
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.cv.base import CrossValidated, Metadata
from dsal.estimators.job import start_job
from dsal.estimators.solver_names import as_solver
from dsal.estimators.spec import ModelSpec
from dsal.inputs.vectors import as_weights
from dsal.problem.coded import CodedMatrix
from dsal.problem.ranks import Ranks
from dsal.table_models.crosses import grown_crosses, on_matrix, penalty_weights
from dsal.table_models.pilot import Pilot
from dsal.table_models.trends import note_trends
from dsal.table_models.trials import TableTrials, with_ridge
from dsal.tables.encoder import TableEncoder
from dsal.tables.fields import Batch
from dsal.tables.grid_plan import GridPlan
from dsal.tables.unseen import Unseen

ENOUGH_ROWS = 500  # held out by cv="auto": fewer than usual, since the score is flat near its best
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
        thousands of entries a row.

        Returns
        -------
        Pipeline
            A fitted `TableEncoder`, and a fitted estimator at the chosen alpha.
        """
        check_is_fitted(self)
        last, fields = self._plain_model(), self._encoder._fields
        shared = last.get_params().keys() & self.get_params().keys()
        last.set_params(**{name: getattr(self, name) for name in shared})
        orders, widths = np.array([(len(field.columns), field.width) for field in fields]).T
        weights = penalty_weights(orders, widths)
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
        grows, encoder, plans = self._grows_crosses, self._new_encoder(), []

        def read(X: Any, n_jobs: int | None, ranks: Ranks) -> CodedMatrix:
            table = encoder._training_table(X, ranks)
            repeats = _repeats(as_weights("sample_weight", sample_weight, table.rows, "row"), ranks)
            batch = Batch(table, Threads(n_jobs, ranks.on_this_host), repeats)
            plans.append(plan := GridPlan(encoder, batch, ranks))
            return plan.matrix(plan.grids(plan.singles()))

        with start_job(self._spec(), X, y, sample_weight, offset, read) as job:
            (plan,), ranks = plans, job.data.ranks
            ranks.require_same({"crosses": self.crosses, "l1_ratio": self.l1_ratio})
            folds = self._folds(job, X, params, sample_weight) if job.spec.searches else None
            note_trends(job, plan)
            pilot = Pilot(job)
            if grows:
                encoder.crosses = grown_crosses(job, plan, pilot)
            fields = plan.grids(plan.singles() + (encoder.crosses if grows else plan.crosses()))
            job = on_matrix(job, matrix := plan.matrix(fields))
            if folds:
                if not grows:
                    pilot.fit(on_matrix(job, matrix))
                choice = self._choice(job, X, *folds, partial(TableTrials, pilot=pilot))
                self._solve_at(with_ridge(choice) if self.l1_ratio == "auto" else choice, job, X)
            else:
                self._solve_and_store(X, job, job.spec.alpha, job.spec.l1_ratios[0])
                self.alpha_, self.l1_ratio_ = float(job.spec.alpha), float(job.spec.l1_ratios[0])
        for name in () if folds else SEARCH_RESULTS:
            self.__dict__.pop(name, None)
        encoder._adopt(plan, fields)
        self._keep_encoder(encoder)
        self._store_traffic(ranks)
        job.warn_unless_converged(stacklevel=3)
        return self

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
        unseen.warn(stacklevel=3)
        return margins + self.intercept_


def _repeats(weights: Array | float, ranks: Ranks) -> Array | None:
    """How many rows each stands for. Weights that are not whole say only which rows count."""
    are_whole = all(ranks.gather(bool(np.all(weights == np.rint(weights)))))
    if isinstance(weights, float):
        return None
    return weights if are_whole else (weights > 0) * 1.0
