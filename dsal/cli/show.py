"""`dsal show`."""

from argparse import Namespace
from itertools import groupby, islice
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from dsal.cli import console
from dsal.cli.inputs import read_model
from dsal.cli.labels import spelled_classes
from dsal.io.model import _training_file
from dsal.table_models.base import TableModel
from dsal.table_models.effects import INTERCEPT
from dsal.tables.columns import LEVELS
from dsal.tables.fields import factors_of
from dsal.tables.grids import Steps
from dsal.tables.words import Words

LONGEST_SHOWN = 12  # a longer setting is only counted, but for JSON
MOST_KINDS = 100  # of columns, likewise


def run(arguments: Namespace) -> None:
    model, encoder = read_model(arguments.model)
    settings = model.get_params(deep=False)
    if model._spec().searches and not arguments.json:
        for name in "n_alphas", "eps":  # they describe a grid that was not used
            settings.pop(name, None)
    sections = {
        **({"table": _table(model, encoder, arguments.json)} if encoder else {}),
        **({"kinds": _kinds(encoder, arguments.json)} if encoder else {}),
        "settings": _plain(settings, whole=arguments.json),
        "certificate": _certificate(model),
    }
    if hasattr(model, "communication_"):
        sections["communication"] = model.communication_
    features = _strongest(model, encoder, arguments.top)
    effects = _effects(model, arguments.top) if isinstance(model, TableModel) else None
    if arguments.json:
        listed = {"features": features} | ({} if effects is None else {"effects": effects})
        console.print_json(_summary(model) | sections | listed)
        return
    console.print_table(_summary(model).items())
    for title, section in sections.items():
        print(f"\n{title}")
        console.print_table(section.items(), indent="  ")
    if rows := features if effects is None else _shortened(effects):
        print(f"\nstrongest {'features' if effects is None else 'effects'}")
        console.print_table([rows[0], *(row.values() for row in rows)], indent="  ")


def _summary(model: Any) -> dict[str, Any]:
    source = _training_file(model)
    chosen = {name: getattr(model, f"{name}_", None) for name in ("alpha", "l1_ratio")}
    intercept = np.ravel(model.intercept_).tolist()
    return {
        "estimator": type(model).__name__,
        **({"classes": spelled_classes(model)} if is_classifier(model) else {}),
        **{f"chosen_{name}": value for name, value in chosen.items() if value is not None},
        **({"alphas_tried": model.alphas_.shape[-1]} if hasattr(model, "alphas_") else {}),
        "n_features": model._coef_shape[-1],
        "n_nonzero": model.sparse_coef_.nnz,
        "index_base": source and source.index_base,
        **({"has_offset": model.has_offset_} if hasattr(model, "has_offset_") else {}),
        "intercept": intercept if len(intercept) > 1 else intercept[0],
    }


def _table(model: Any, encoder: Any, whole: bool) -> dict[str, Any]:
    """The columns that the model reads, and the encoder's settings."""
    source = _training_file(model)
    remembered = (source and source.table) or {}
    roles = "target", "sample_weight", "offset", "exposure", "cv_time", "cv_group"
    found = {role: remembered[role] for role in roles if remembered.get(role)}
    settings = {name: x for name, x in encoder.get_params().items() if name != "comm"}
    if isinstance(model, TableModel):  # its own settings tell the rest
        settings = {"crosses_tried": [x.columns for x in encoder._fields if len(x.columns) > 1]}
    return _plain(found | {"columns": list(encoder._kinds)} | settings, whole)


def _kinds(encoder: Any, whole: bool) -> dict[str, str]:
    """How each column was taken, with the number of its levels or bins."""
    kinds = dict(encoder._kinds)
    if encoder._has_steps:
        kinds = _kinds_with_steps(encoder)
    for factor in [] if encoder._has_steps else factors_of(encoder._fields):
        if factor.view == encoder._kinds[factor.column] and factor.levels and not whole:
            count = console.counted(len(factor.levels), "level" if factor.view == LEVELS else "bin")
            kinds[factor.column] = count if factor.view == LEVELS else f"{factor.view}, in {count}"
    for field in (field for field in encoder._fields if isinstance(field, Words)):
        kinds[field.column] = f"text, in {console.counted(field.width, 'word')}"
    if whole or len(kinds) <= MOST_KINDS:
        return kinds
    rest = f"{len(kinds) - MOST_KINDS:,} more, which --json lists"
    return dict(islice(kinds.items(), MOST_KINDS)) | {"...": rest}


def _kinds_with_steps(encoder: Any) -> dict[str, str]:
    parts: dict[str, list[str]] = {name: [] for name in encoder._kinds}
    for factor in (x.factors[0] for x in encoder._fields if len(getattr(x, "factors", ())) == 1):
        if isinstance(factor, Steps):
            text = f"{factor.kind}, in {console.counted(len(factor.cuts), 'step')}"
        else:
            text = console.counted(factor.size, "level") if factor.view == LEVELS else factor.view
        parts[factor.column].append(text)
    return {x: "; ".join(own) or "left out, as an id or a constant" for x, own in parts.items()}


def _certificate(model: Any) -> dict[str, Any]:
    history = model.history_
    ends = np.flatnonzero(np.diff(history.get("target", 0 * history["seconds"]), append=np.inf))
    objectives = history["objective"][ends].tolist()
    return {
        "converged": model._converged,
        "dual_gap": model.dual_gap_,
        "relative_gap": model._relative_gap,
        "objective": objectives if len(objectives) > 1 else objectives[0],
        "n_iter": model.n_iter_,
        "seconds": float(history["seconds"][-1]),
    }


def _strongest(model: Any, encoder: Any, top: int) -> list[dict[str, Any]]:
    """The largest coefficients, each under its index in the training file."""
    coefs, source = model.sparse_coef_.tocoo(), _training_file(model)
    order = np.argsort(-np.abs(coefs.data), kind="stable")[:top]
    classes = spelled_classes(model) if is_classifier(model) else None
    used = np.unique(coefs.col[order])
    names = dict(zip(used.tolist(), encoder._names_of(used), strict=True)) if encoder else {}
    tasks = (source and source.table and source.table["target"]) or range(coefs.shape[0])
    features = []
    entries = (values[order].tolist() for values in (coefs.row, coefs.col, coefs.data))
    for target, column, coef in zip(*entries, strict=True):
        feature = {"index": column + ((source and source.index_base) or 0)}
        if encoder:
            feature["name"] = names[column]
        elif hasattr(model, "feature_names_in_"):
            feature["name"] = model.feature_names_in_[column]
        if coefs.shape[0] > 1:
            feature |= {"class": classes[target]} if classes else {"target": tasks[target]}
        features.append(feature | {"coef": coef})
    return features


def _effects(model: Any, top: int) -> list[dict[str, Any]]:
    """The rows of `effects` for the strongest fields, and the intercept's."""
    columns = model._effect_columns()
    if "class" in columns:
        columns["class"] = np.resize(spelled_classes(model), len(columns["class"]))
    kept = {*list(dict.fromkeys(columns["field"]))[:top], INTERCEPT}
    rows = zip(*(x if isinstance(x, list) else x.tolist() for x in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows if row[0] in kept]


def _shortened(effects: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each field keeps the levels that move the most rows the furthest."""
    found = []
    for field, group in groupby(effects, lambda row: row["field"]):
        rows = list(group)
        strengths = [row["rows"] * row["effect"] ** 2 for row in rows]
        found += [rows[k] for k in sorted(np.argsort(strengths)[-LONGEST_SHOWN:])]
        if rows[LONGEST_SHOWN:]:
            rest = f"{len(rows) - LONGEST_SHOWN:,} more, which --json lists"
            found.append(dict.fromkeys(rows[0], "") | {"field": field, "level": rest})
    return found


def _plain(value: Any, whole: bool) -> Any:
    """A setting in the types of JSON."""
    if _is_list(value):
        if not whole and (len(value) > LONGEST_SHOWN or any(map(_is_list, value))):
            return f"({console.counted(len(value), 'item')})"
        return [_plain(x, whole) for x in (value.tolist() if hasattr(value, "tolist") else value)]
    if isinstance(value, dict):
        return {str(key): _plain(item, whole) for key, item in value.items()}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return " ".join(repr(value).split())


def _is_list(value: Any) -> bool:
    return isinstance(value, np.ndarray | list | tuple | range) and np.iterable(value)
