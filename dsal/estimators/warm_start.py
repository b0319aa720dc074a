"""The last fit's model on a new fit's columns, which may have moved, come or gone."""

from typing import Any

import numpy as np

from dsal._types import Array
from dsal.estimators.build import Data
from dsal.inputs.frames import column_names
from dsal.problem.sparse_model import SparseModel


def features_of(X: Any) -> Any:
    """What a `TableEncoder` has left on its matrix, or None."""
    return getattr(vars(X).get("_label") if hasattr(X, "__dict__") else None, "features", None)


def last_models(model: Any, X: Any, data: Data) -> list[SparseModel | None]:
    """One for each target."""
    found: list[SparseModel | None] = [None] * len(data.targets)
    if not model._coef_shape:
        return found
    coefs = model.sparse_coef_
    if (places := new_places(model, X, coefs.indices, data.design.shape[1])) is None:
        return found
    intercepts = np.resize(getattr(model, "intercept_", 0.0), coefs.shape[0])
    for k in range(min(len(found), coefs.shape[0])):
        own = slice(*coefs.indptr[k : k + 2])
        is_there = places[own] >= 0
        columns, merged = np.unique(places[own][is_there], return_inverse=True)
        values = np.bincount(merged, coefs.data[own][is_there], len(columns))
        found[k] = SparseModel(columns, values, float(intercepts[k]))
    return found


def new_places(model: Any, X: Any, columns: Array, width: int) -> Array | None:
    """By name, with -1 for a column that has gone; or else by position, if the widths agree."""
    old, new = getattr(model, "_features", None), features_of(X)
    if old is not None and new is not None:
        return new.places_of(old, columns)
    old, new = getattr(model, "feature_names_in_", None), column_names(X)
    if old is not None and new is not None and len(old) == model._coef_shape[-1]:
        places = {name: place for place, name in enumerate(new)}
        if not places.keys().isdisjoint(old):
            return np.array([places.get(name, -1) for name in old[columns]], np.intp)
    return columns if model._coef_shape[-1] == width else None
