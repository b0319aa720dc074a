"""The coefficients in a model file: only those that are not zero, however wide the model is."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier


def encoded_coefs(model: Any) -> dict[str, Any]:
    if model._is_unexpanded:
        rows = model._unexpanded[0].tocoo()
        indices, values = rows.row.astype(np.int64) * rows.shape[1] + rows.col, rows.data
    else:
        flat = np.ravel(model.coef_)
        indices = np.flatnonzero((flat != 0) | np.signbit(flat)).astype(np.int64)
        values = flat[indices]
    return {"type": "sparse", "shape": model._coef_shape, "indices": indices, "values": values}


def restore_coefs(model: Any, stored: dict[str, Any]) -> None:
    """Gives them to a model that has its other results, if all their shapes agree."""
    shape, indices, values = tuple(stored["shape"]), stored["indices"], stored["values"]
    count, width = shape if len(shape) == 2 else (1, *shape)
    agreements = {
        "n_features_in_": model.n_features_in_ == width,
        "feature_names_in_": len(getattr(model, "feature_names_in_", range(width))) == width,
        "intercept_": np.shape(model.intercept_) in [(), (count,)],
    }
    if is_classifier(model):
        (classes,) = np.shape(model.classes_)
        agreements["classes_"] = classes > 1 and shape == (1 if classes == 2 else classes, width)
    for name, agrees in agreements.items():
        if not agrees:
            raise ValueError(f"its {name} does not agree with the shape {shape} of its coef_")
    is_inside = indices.dtype.kind in "iu" and np.all((indices >= 0) & (indices < math.prod(shape)))
    if not (is_inside and values.dtype.kind in "fiu" and indices.shape == values.shape):
        raise ValueError(f"the indices and values of its coef_ do not fit its shape {shape}")
    if len(np.unique(indices)) < len(indices):
        raise ValueError("its coef_ has an index twice")
    model._keep_coefs(sparse.csr_matrix((values, np.divmod(indices, width)), (count, width)), shape)
