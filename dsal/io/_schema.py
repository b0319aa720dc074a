"""What may stand at each place of a model file, so that a fault shows when it is loaded."""

from collections.abc import Callable
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from dsal.estimators.cv.base import CrossValidated
from dsal.estimators.cv.regression import RegressorCV
from dsal.estimators.glm import GLM
from dsal.estimators.solver_names import as_solver
from dsal.io._values import SPLITTERS
from dsal.table_models.base import TableModel


def check(value: Any, form: Any, place: str = "") -> None:
    """Raises a ValueError that names the first place at which `value` is not of this form.

    A form is a type, a predicate, ``[form]`` for a list of those, ``(None, form)`` for that or
    None, or a dict with a form for each key. A key that ends in "?" may be absent.
    """
    if isinstance(form, tuple):
        return None if value is None else check(value, form[1], place)
    if not _fits(value, type(form) if isinstance(form, list | dict) else form):
        raise ValueError(f"its {place or 'content'} is not valid")
    if isinstance(form, list):
        for at, item in enumerate(value):
            check(item, form[0], f"{place}[{at}]")
    elif isinstance(form, dict):
        check(list(value), [str], f"{place}.keys".removeprefix("."))
        for key, part in form.items():
            inner = f"{place}.{(name := key.removesuffix('?'))}".removeprefix(".")
            if name in value:
                check(value[name], part, inner)
            elif name == key:
                raise ValueError(f"its {inner} is missing")


def _fits(value: Any, form: Any) -> bool:
    if not isinstance(form, type | UnionType):
        return form(value)
    return form in (bool, object) if isinstance(value, bool) else isinstance(value, form)


def _numbers(*dimensions: int) -> Callable[[Any], bool]:
    return lambda x: isinstance(x, np.ndarray) and x.dtype.kind in "fiu" and x.ndim in dimensions


def _vector_of(form: Any) -> Callable[[Any], bool]:
    return lambda x: isinstance(x, np.ndarray) and x.ndim == 1 and all(_fits(k, form) for k in x)


def _mapping(keys: Any, values: Any) -> Callable[[Any], bool]:
    return lambda x: isinstance(x, dict) and all(_fits(k, keys) and _fits(x[k], values) for k in x)


_SEQUENCE = list | tuple | range | np.ndarray
_CONTENT = {
    "estimator": str,
    "settings": dict,
    "left_out": [str],
    "boolean_columns?": [str],
    "results": {"coef_": {"shape": [Integral], "indices": _numbers(1), "values": _numbers(1)}},
    "certificate": {"relative_gap": Real, "converged": bool},
}
_ENCODER = {"steps": [str], "settings": dict, "state": dict}
COUNTS = {"rows": Real, "support": _numbers(1), "cells": _numbers(1)}
_TABLE = {
    "target": [str],
    "codes": [str],
    "marks": _mapping(str, str | None),
    **dict.fromkeys(["sample_weight?", "offset?", "exposure?"], str),
    **dict.fromkeys(["cv_time?", "cv_group?"], str),
    "places?": [str],
    "casts?": bool,
}
_TRAINING_FILE = {
    "index_base": (None, lambda x: type(x) is int and x in (0, 1)),
    "spellings": _mapping(Real | str, str),
    "table?": (None, _TABLE),
}

# The settings of which a fit checks the types only once it has data, if it needs them at all.
_SETTINGS = {
    "n_jobs": (None, Integral),
    "weights?": lambda x: not isinstance(x, str | dict),
    "bounds?": (None, _SEQUENCE),
    "groups?": (None, Integral | _SEQUENCE),
    "class_weight?": (None, str | dict),
    "eps?": (None, Real),
    "n_alphas?": (None, Integral),
    "alphas?": (None, Real | str | _SEQUENCE),
    "Cs?": (None, Real | str | _SEQUENCE),
    "cv?": (None, lambda x: _fits(x, Integral | str | _SEQUENCE) or type(x) in SPLITTERS.values()),
    "scoring?": (None, str),
}
_SOLVER = {"checkpoint?": (None, str | bytes), "checkpoint_seconds?": Real, "comm?": NoneType}
# The first format with each setting that format 1 lacks. Older files get the default.
_ADDED_IN = {"missing": 3, "multi_class": 2, "within_groups": 2, "sync_rows": 2}

_HISTORY = "seconds", "iteration", "objective", "dual_gap", "n_active", "n_nonzero"
_RESULTS = {
    "n_features_in_": Integral,
    "feature_names_in_?": _vector_of(str),
    "intercept_": lambda x: _numbers(0, 1)(np.asarray(x)),
    "dual_gap_": Real,
    "n_iter_": Integral,
    "history_": dict.fromkeys(_HISTORY, _numbers(1)) | {"target?": _numbers(1)},
    "communication_?": _mapping(str, Real),
}


def check_content(content: Any, version: int) -> None:
    """The outline, before anything is decoded."""
    source = {"index_base": object, "spellings": object} | (
        {"table": object} if version > 1 else {}
    )
    encoder = {"encoder" if version > 1 else "encoder?": (None, _ENCODER)}
    check(content, _CONTENT | encoder | {"training_file": (None, source)})


def check_complete(owner: Any, stored: Any, left_out: list[str], version: int, prefix: str) -> None:
    """A default in place of a lost setting, such as the loss, would change the predictions."""
    for name in owner.get_params(deep=False):
        if name in stored:
            if hasattr(value := getattr(owner, name), "get_params"):
                check_complete(value, stored[name]["settings"], left_out, version, f"{name}.")
        elif name in ("steps", "cuts", "text", "bounds"):  # no prediction depends on these
            continue
        elif prefix + name not in left_out and _ADDED_IN.get(name, 1) <= version:
            raise ValueError(f"its setting {prefix}{name} is missing")


def check_settings(model: Any) -> None:
    check(vars(model), _SETTINGS, "settings")
    model._spec().check()
    check(vars(solver := as_solver(model.solver)), _SOLVER, "settings.solver")
    solver._check_settings()
    if isinstance(model, TableModel):
        model._new_encoder()._check_settings()


def check_results(model: Any) -> None:
    form: dict[str, Any] = dict(_RESULTS)
    if is_classifier(model):
        form["classes_"] = _vector_of(
            lambda x: not isinstance(x, NoneType | dict | list | np.ndarray)
        )
    if isinstance(model, GLM):
        form["has_offset_"] = bool
    if isinstance(model, TableModel):
        form |= {
            "alpha_": Real,
            "l1_ratio_": Real,
            "alphas_?": _numbers(1),
            "scores_?": _numbers(2),
        }
    elif isinstance(model, CrossValidated):
        form |= {"alpha_": Real, "alphas_": _numbers(1, 2)}
        form["mse_path_" if isinstance(model, RegressorCV) else "scores_"] = _numbers(2, 3)
        form |= {"l1_ratio_": Real} if hasattr(model, "l1_ratio") else {}
        form |= {"C_": Real, "Cs_": _numbers(1, 2)} if is_classifier(model) else {}
    check(vars(model), form, "results")
    rows = len(model.history_["seconds"])
    check(model.history_, _mapping(str, lambda x: rows and np.shape(x) == (rows,)), "history_")


def check_training_file(source: dict[str, Any], model: Any) -> None:
    check(source, _TRAINING_FILE, "training_file")
    count = 1 if is_classifier(model) or len(model._coef_shape) == 1 else model._coef_shape[0]
    if source.get("table") and len(source["table"]["target"]) not in (0, count):
        raise ValueError("its training_file.table.target does not agree with its coef_")
