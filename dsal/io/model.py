"""Saves and loads fitted estimators. docs/formats.md describes the file."""

import math
import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from dsal._warnings import warn
from dsal.distributed.link import is_world
from dsal.estimators.cv.glm import SparseGLMCV
from dsal.estimators.cv.logistic import SparseLogisticRegressionCV
from dsal.estimators.cv.multitask import MultiTaskElasticNetCV, MultiTaskLassoCV
from dsal.estimators.cv.regression import ElasticNetCV, GroupLassoCV, LassoCV
from dsal.estimators.glm import SparseGLM
from dsal.estimators.logistic import SparseLogisticRegression
from dsal.estimators.multitask import MultiTaskElasticNet, MultiTaskLasso
from dsal.estimators.regression import ElasticNet, GroupLasso, Lasso
from dsal.estimators.solver_names import SOLVERS
from dsal.io import _schema
from dsal.io._encoder import encoder_state, from_format_2, restore_encoder
from dsal.io._values import Unstorable, decoded, encoded
from dsal.solvers.base import Solver
from dsal.storage.archive import blaming_damage, read_archive, write_archive
from dsal.storage.atomic import Path
from dsal.table_models.bands import Counts
from dsal.table_models.base import TableModel
from dsal.table_models.estimators import TableClassifier, TableRegressor
from dsal.tables.encoder import TableEncoder
from dsal.tables.fields import placed
from dsal.tables.matching import Features

FORMAT = 3
ESTIMATORS = {
    kind.__name__: kind
    for kind in (
        *(Lasso, ElasticNet, GroupLasso, LassoCV, ElasticNetCV, GroupLassoCV),
        *(MultiTaskLasso, MultiTaskElasticNet, MultiTaskLassoCV, MultiTaskElasticNetCV),
        *(SparseLogisticRegression, SparseLogisticRegressionCV, SparseGLM, SparseGLMCV),
        *(TableRegressor, TableClassifier),
    )
}


def save_model(model: Any, path: Path) -> None:
    """Writes a fitted dsal estimator, with its settings and results, without pickle.

    A setting that only code could rebuild, such as a function or a communicator, is left out with
    a warning. Under MPI, save on one rank.

    Parameters
    ----------
    model : fitted estimator
        One of dsal's own, and not a subclass; or a pipeline of a `TableEncoder` and one of those.
    path : str or path-like
        The file to write. One that is already there stays whole until the new one is.

    Raises
    ------
    TypeError
        If `model` is of another class, or its labels are of a type that cannot be stored.
    ValueError
        If a setting or a result was changed after the fit to one that is not valid.

    Examples
    --------
    >>> import dsal
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> dsal.save_model(dsal.Lasso(alpha=0.5).fit(X, y), "model.dsal")
    """
    steps = model.steps if type(model) is Pipeline else []
    has_encoder = len(steps) == 2 and type(steps[0][1]) is TableEncoder
    model = steps[1][1] if has_encoder else model
    name, kind = type(model).__name__, type(model)
    if ESTIMATORS.get(name) is not kind or (has_encoder and isinstance(model, TableModel)):
        raise TypeError(
            "save_model takes one of dsal's own estimators, alone or in a pipeline after a "
            f"TableEncoder, not a {name}"
        )
    check_is_fitted(model)
    results = {key: x for key, x in vars(model).items() if _result(key)}
    if isinstance(model, TableModel):  # saved as a pipeline is, with its names in the encoder
        steps, has_encoder = [("tableencoder", model._encoder), (name.lower(), model)], True
        results.pop("feature_names_in_", None)
    left_out: list[str] = []
    source = _training_file(model)
    content: dict[str, Any] = {
        "estimator": name,
        "settings": _encoded_settings(model, left_out),
        "left_out": left_out,
        "results": {key: _encoded_result(key, x) for key, x in results.items()}
        | {"coef_": _encoded_coefs(model), "n_features_in_": model._coef_shape[-1]},
        "certificate": {"relative_gap": model._relative_gap, "converged": model._converged},
        "boolean_columns": getattr(model, "_boolean_columns", []),
        "training_file": source and {key: encoded(x) for key, x in asdict(source).items()},
        "encoder": _encoded_encoder(steps, left_out) if has_encoder else None,
    }
    if isinstance(model, TableModel):
        content["counts"] = asdict(model._counts)
    try:  # now, while it can be mended, and not when the file is loaded
        _schema.check_settings(_with_settings(kind, content["settings"]))
        _schema.check_results(model)
        if isinstance(model, TableModel):
            model._check_constraints_are_the_fits()
        if has_encoder:
            _with_settings(TableEncoder, content["encoder"]["settings"])._check_settings()
    except ValueError as error:
        raise ValueError(f"The model cannot be saved: {error}") from None
    if left_out:
        warn(_left_out_warning(path, left_out))
    write_archive(path, "model", FORMAT, content)


def load_model(path: Path) -> Any:
    """Reads the estimator that `save_model` or ``dsal fit`` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        The model file.

    Returns
    -------
    estimator or Pipeline
        Fitted, with the settings and attributes that it was saved with, numbers to the bit.

    Raises
    ------
    ValueError
        If the file is damaged, is not a model or is in a newer format.

    Examples
    --------
    >>> import dsal
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> dsal.save_model(dsal.Lasso(alpha=0.5).fit(X, y), "model.dsal")
    >>> model = dsal.load_model("model.dsal")
    >>> model, model.predict(X).shape
    (Lasso(alpha=0.5), (442,))
    """
    version, content = read_archive(path, "model", FORMAT)
    with blaming_damage(path):
        _schema.check_content(content, version)
        left_out = content["left_out"]
        kind = ESTIMATORS.get(content["estimator"])
        if kind is None:
            raise ValueError(f"{content['estimator']!r} is not an estimator of this release")
        model = _with_settings(kind, content["settings"])
        _schema.check_complete(model, content["settings"], left_out, version, "")
        _schema.check_settings(model)
        vars(model).update(
            {key: decoded(x) for key, x in content["results"].items() if _result(key)}
        )
        _schema.check_results(model)
        model._features, model._boolean_columns = None, content.get("boolean_columns", [])
        _restore_coefs(model, content["results"]["coef_"])
        model._relative_gap = float(content["certificate"]["relative_gap"])
        model._converged = content["certificate"]["converged"]
        if source := content["training_file"]:
            source = {key: decoded(x) for key, x in source.items()}
            _schema.check_training_file(source, model)
            if version < 3 and source.get("table"):
                source["table"] |= {"casts": True}
            _remember(model, _TrainingFile(**source))
        if (stored := content.get("encoder")) is not None:
            model = _with_encoder(model, stored, version)
            prefix = f"{stored['steps'][0]}."
            _schema.check_complete(model[0], stored["settings"], left_out, version, prefix)
            model[0]._check_settings()
        if issubclass(kind, TableModel):
            if stored is None or "grids" not in stored["state"]:
                raise ValueError("its encoder is missing, or has no steps")
            model[1]._keep_encoder(model[0])
            model = model[1]
            model._counts = _restored_counts(content.get("counts"), model)
            model._objective()  # it refuses settings that name no column
    if left_out:
        warn(_left_out_warning(path, left_out))
    return model


@dataclass(frozen=True)
class _TrainingFile:
    """What a model must know of the file that it was fitted to, to serve other files."""

    index_base: int | None  # of LIBSVM text
    spellings: dict[float, str]
    table: dict[str, Any] | None = None  # what the command line knows of a table's columns


def _remember(model: Any, source: _TrainingFile) -> None:
    model._source = source, getattr(model, "history_", None)


def _training_file(model: Any) -> _TrainingFile | None:
    """None once the model has been fitted again, since that was to other data."""
    source, history = getattr(model, "_source", (None, None))
    return source if history is getattr(model, "history_", None) else None


def _encoded_encoder(steps: list[tuple[str, Any]], left_out: list[str]) -> dict[str, Any]:
    (first, encoder), (last, model) = steps
    check_is_fitted(encoder)
    if encoder._width != model._coef_shape[-1]:
        raise ValueError(
            f"The encoder makes {encoder._width:,} columns, but the model was fitted to "
            f"{model._coef_shape[-1]:,}. Fit the pipeline again."
        )
    settings = _encoded_settings(encoder, left_out, f"{first}.")
    return {"steps": [first, last], "settings": settings, "state": encoder_state(encoder)}


def _with_encoder(model: Any, stored: dict[str, Any], version: int) -> Pipeline:
    encoder = _with_settings(TableEncoder, stored["settings"])
    state = stored["state"]
    restore_encoder(encoder, state if version > 2 else from_format_2(state, encoder.min_count))
    if encoder._width != model.n_features_in_:
        raise ValueError("its encoder does not agree with the width of its coef_")
    model._features = None if encoder._hash_bits else Features(encoder._fields)
    return Pipeline(list(zip(map(str, stored["steps"]), [encoder, model], strict=True)))


def _restored_counts(stored: Any, model: TableModel) -> Counts:
    _schema.check(stored, _schema.COUNTS, "counts")
    counts, width = Counts(**stored), model._encoder._width
    is_valid = counts.support.dtype.kind == "i" and counts.rows > 0 and np.all(counts.cells >= 0)
    if not (is_valid and np.all(np.diff(counts.support, prepend=-1, append=width) > 0)):
        raise ValueError("its counts are not valid")
    counts.by_cross(placed(model._encoder._fields))  # it refuses too few
    return counts


def _result(attribute: str) -> bool:
    """The coefficients have a form of their own."""
    return attribute.endswith("_") and not attribute.startswith("_") and attribute != "coef_"


def _encoded_result(name: str, value: Any) -> Any:
    try:
        return encoded(value)
    except Unstorable as error:
        raise TypeError(f"The model cannot be saved because of its {name}: {error}") from None


def _encoded_settings(owner: Any, left_out: list[str], prefix: str = "") -> dict[str, Any]:
    names = {kind: name for name, kind in SOLVERS.items()}
    settings: dict[str, Any] = {}
    for key, value in owner.get_params(deep=False).items():
        try:
            if isinstance(value, Solver) and type(value) in names:
                own = _encoded_settings(value, left_out, f"{key}.")
                settings[key] = {"type": "solver", "name": names[type(value)], "settings": own}
            elif isinstance(value, os.PathLike):
                settings[key] = os.fsdecode(value)
            else:
                settings[key] = encoded(None if is_world(value) else value)
        except Unstorable:
            left_out.append(prefix + key)
    return settings


def _with_settings(kind: type, settings: dict[str, Any]) -> Any:
    def built(value: Any) -> Any:
        if isinstance(value, dict) and value["type"] == "solver":
            return _with_settings(SOLVERS[value["name"]], value["settings"])
        return decoded(value)

    return kind(**{key: built(value) for key, value in settings.items()})


def _left_out_warning(path: Path, names: list[str]) -> str:
    return (
        f"{os.fsdecode(path)} goes without {' and '.join(names)}, which only code could rebuild. "
        "Predictions are the same, but a new fit of the loaded model uses the default instead."
    )


def _encoded_coefs(model: Any) -> dict[str, Any]:
    """Only those that are not zero, however wide the model is."""
    if model._is_unexpanded:
        rows = model._unexpanded[0].tocoo()
        indices, values = rows.row.astype(np.int64) * rows.shape[1] + rows.col, rows.data
    else:
        flat = np.ravel(model.coef_)
        indices = np.flatnonzero((flat != 0) | np.signbit(flat)).astype(np.int64)
        values = flat[indices]
    return {"type": "sparse", "shape": model._coef_shape, "indices": indices, "values": values}


def _restore_coefs(model: Any, stored: dict[str, Any]) -> None:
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
