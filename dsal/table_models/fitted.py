"""What a table model does once it is fitted: it predicts, and can be read."""

from copy import deepcopy
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.validation import check_is_fitted

from dsal._threads import Threads
from dsal._types import Array
from dsal.estimators.base import SparseLinearModel
from dsal.estimators.cv.base import CrossValidated
from dsal.inputs.frames import is_row
from dsal.table_models.bands import Counts
from dsal.table_models.effects import INTERCEPT, as_columns, effects_of, name_of
from dsal.table_models.frames import as_frame
from dsal.table_models.objective import Objective
from dsal.table_models.terms import Terms
from dsal.tables.encoder import TableEncoder
from dsal.tables.fields import Batch
from dsal.tables.matching import Features
from dsal.tables.plan import check_ordered
from dsal.tables.row import RowModel
from dsal.tables.unseen import Unseen

SEARCH_RESULTS = "alphas_", "scores_"

_ROW_MODELS: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()  # apart, so that no pickle has one


class FittedTableModel(CrossValidated):
    alpha: float | str
    l1_ratio: float | str
    crosses: Any
    categorical: Any
    missing: Any
    cuts: Any
    monotone: Any
    unpenalized: Any
    text: Any
    _encoder: TableEncoder
    _counts: Counts
    _fit_objective: Objective | None = None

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
        objective, fields = self._objective(), self._encoder._fields
        last.set_params(weights=objective.weights(fields), bounds=objective.bounds(fields))
        last.set_params(alpha=self.alpha_, l1_ratio=self.l1_ratio_)
        own = *self.get_params(), "_encoder", "_source", "feature_names_in_", *SEARCH_RESULTS
        own += "alpha_", "l1_ratio_", "_counts", "_features", "_fit_objective"
        results = {name: x for name, x in vars(self).items() if name not in own}
        last.__dict__.update(deepcopy(results), n_features_in_=self._encoder._width)
        last._features = Features((encoder := deepcopy(self._encoder))._fields)
        return make_pipeline(encoder, last)

    def effects(self) -> Any:
        """The model as a table, with the strongest field first and the intercept last.

        A margin is the sum of the intercept and of one effect from each field, or from each word.
        The part of a cross that belongs to single columns is shown with those, and every field but
        words has a mean of zero on the fit's rows. A word's effect is that of using it once in a
        text of usual length.

        Returns
        -------
        DataFrame
            Of pandas, or an Arrow table where that is not installed. `field` is a column, a part of
            a date, or a cross such as ``age & city``. `level` is a band such as ``[25, 65)``, or
            the levels that share an effect; ``<other>`` is all that are not listed. `effect` adds
            to the margin, and under a log or logit link `factor` multiplies the mean or the odds.
            Where whole numbers or dates have levels too, a band holds for the values of the fit.
            `rows` counts the fit's rows, by their weights if those are whole numbers. Beyond two
            classes there is a row for each, and a column `class`.
        """
        return as_frame(self._effect_columns())

    def explain(self, X: Any, label: Any = None) -> Any:
        """Splits each row's margin, without any offset, among the fields of `effects`.

        Parameters
        ----------
        X : table of pandas, polars or Arrow, array-like or dict
            The rows, as for `predict`.
        label : object, default=None
            Beyond two classes, the one to explain. By default it is each row's predicted class.

        Returns
        -------
        DataFrame
            Of the same library as `X`, if that is a table. It has a column for each field in use,
            the strongest first, and then `intercept`. A row adds up to its margin.
        """
        terms, table = self._terms(), self._encoder._new_table(X, type(self).__name__)
        parts: dict[str, Any] = {effect.field: 0.0 for effect in effects_of(terms)}
        for term, values in terms.of_rows(batch := Batch(table, Threads(self.n_jobs))).items():
            parts[name_of(term)] += values
        (unseen := Unseen()).add(list(terms.fields), batch)
        unseen.warn()
        parts[INTERCEPT] = np.tile(terms.intercepts, (table.rows, 1))
        target = np.argmax(sum(parts.values()), axis=1) if label is None else self._target(label)
        return as_frame({x: own[np.arange(table.rows), target] for x, own in parts.items()}, X)

    def _plain_model(self) -> SparseLinearModel:
        raise NotImplementedError

    def _objective(self) -> Objective:
        """The fit's, whatever was set since. A model from a file has it from its settings."""
        if self._fit_objective is None:
            kinds = self._encoder._kinds
            self._fit_objective = Objective.of(self, kinds, hasattr(self, "feature_names_in_"))
            for name in self._fit_objective.directions:
                check_ordered(name, kinds[name])
        return self._fit_objective

    def _check_constraints_are_the_fits(self) -> None:
        current = Objective.of(self, self._encoder._kinds, hasattr(self, "feature_names_in_"))
        if current != self._objective():
            raise ValueError("monotone, cuts or unpenalized has changed since the fit. Fit again.")

    def _terms(self) -> Terms:
        check_is_fitted(self)
        model = np.ascontiguousarray(np.atleast_2d(self.coef_).T), self.intercept_
        return Terms(self._encoder, *model, self._counts, self._objective().directions)

    def _target(self, label: Any) -> int:
        if len(classes := list(getattr(self, "classes_", ()))) < 3:
            raise ValueError("label is for a model of more than two classes.")
        if label not in classes:
            listed = repr(np.asarray(classes).tolist())
            raise ValueError(f"label must be one of the classes {listed:.80}, not {label!r}")
        return classes.index(label)

    def _effect_columns(self) -> dict[str, Any]:
        return as_columns(self._terms(), getattr(self, "classes_", None), self._has_factors)

    @property
    def _has_factors(self) -> bool:
        return getattr(self, "loss", None) not in ("squared", "huber")

    def _margins(self, X: Any) -> Array:
        if is_row(X) and self.__sklearn_is_fitted__():
            return self._row_model().margins(self._encoder._row(X))[None] + self.intercept_
        check_is_fitted(self)
        table, unseen = self._encoder._new_table(X, type(self).__name__), Unseen()
        margins = self._encoder._times(table, self.coef_, unseen, self.n_jobs)
        unseen.warn()
        return margins + self.intercept_

    def _row_model(self) -> RowModel:
        """It is kept for as long as `coef_` is, which can then be replaced but not changed."""
        coef, model = _ROW_MODELS.get(self, (None, None))
        if model is None or coef is not self.coef_ or coef.flags.writeable:
            coef = self.coef_ = np.array(self.coef_)
            coefs, coef.flags.writeable = np.atleast_2d(coef).T, False
            model = RowModel(self._encoder._fields_with(np.flatnonzero(coefs.any(axis=1))), coefs)
            _ROW_MODELS[self] = coef, model
        return model
