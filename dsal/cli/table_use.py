"""The rows of tables as a model wants them, for `dsal predict` and `dsal score`."""

from argparse import Namespace
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from dsal.cli import console
from dsal.cli.per_row import Examples, task_count
from dsal.cli.table_rows import (
    column_options,
    drop_unlabelled,
    marks_for,
    note_empty_rows,
    open_table,
    read_per_row,
    read_targets,
    tell_notes,
)
from dsal.io._tables.arrow import pa
from dsal.io._tables.cells import NUMBERS, Cells, Form
from dsal.io._tables.columns import Column, Kind
from dsal.io._tables.names import quoted, tidy
from dsal.io._tables.table import Table
from dsal.io.libsvm import _Data
from dsal.io.model import _training_file
from dsal.problem.ranks import Ranks


def read_table_for(model: Any, encoder: Any, paths: list[str], arguments: Namespace) -> Examples:
    source = _training_file(model)
    remembered = (source and source.table) or {}
    wanted = encoder._kinds if encoder else dict.fromkeys(model.feature_names_in_, "number")
    targets = _targets(model, remembered, arguments)
    table = open_table(paths, [*wanted, *targets], arguments, Ranks())
    by_option = _remembered_options(table, remembered, arguments) | column_options(table, arguments)
    table.read(list(dict.fromkeys([*wanted, *targets, *by_option.values()])))

    kinds = _kinds(wanted, encoder, remembered)
    levels = [name for name in wanted if wanted[name] == "levels"]
    words = [name for name in levels if kinds[name] in (Kind.WORDS, Kind.VERBATIM)]
    marks = marks_for(table, arguments, levels, remembered.get("marks", {}), words)
    labels = [Column(table, name, marks) for name in targets]
    has_words = is_classifier(model) and model.classes_.dtype.kind in "OU"
    kept = drop_unlabelled(table, labels, has_words)
    if not targets:
        note_empty_rows(table)
    per_row = read_per_row(table, by_option, marks, kept, arguments)
    y = read_targets(labels, has_words, task_count(model) is not None, int(kept.sum()))

    columns = [Column(table, name, marks) for name in wanted]
    if encoder:
        frame = {x.name: x.as_kind(kinds[x.name] or x.kind(is_categorical=True)) for x in columns}
        X = encoder.transform(pa.table(frame))
    else:
        X = np.column_stack([column.numbers(may_be_missing=False) for column in columns])
    if "offset" in remembered or "exposure" in remembered:  # a note has told of any that it lacks
        per_row.numbers.setdefault("offset", np.zeros(len(y)))
    tell_notes(table)
    return Examples(_Data(X, y, 0, {}, []), per_row)


def _targets(model: Any, remembered: dict[str, Any], arguments: Namespace) -> list[str]:
    if arguments.command == "predict" or arguments.targets:
        return []
    if not (targets := arguments.target or remembered.get("target")):
        raise ValueError(f"{arguments.model} does not know its target's column; set --target")
    if len(targets) != (tasks := task_count(model) or 1):
        found = console.counted(len(targets), "column")
        raise ValueError(f"--target names {found}, but {arguments.model} predicts {tasks}")
    return targets


def _remembered_options(
    table: Table, remembered: dict[str, Any], arguments: Namespace
) -> dict[str, str]:
    found = {}
    for option, neutral in ("offset", 0), ("exposure", 1):
        if (name := remembered.get(option)) is not None and getattr(arguments, option) is None:
            if table.has(name):
                found[option] = name
            else:
                table.notes.append(
                    f"{table.name} has no column {quoted(name)}, so the {option} is {neutral}; "
                    f"--{option} names another"
                )
    return found


def _kinds(wanted: dict[str, str], encoder: Any, remembered: dict[str, Any]) -> dict[str, Any]:
    """None for levels that were hashed in Python, of which only the file can tell."""
    kinds: dict[str, Any] = {x: Kind.__members__.get(kind.upper()) for x, kind in wanted.items()}
    if remembered:
        codes = set(remembered["codes"])
        return {x: kind or (Kind.CODES if x in codes else Kind.WORDS) for x, kind in kinds.items()}
    fields = encoder._fields if encoder else []
    for factor in {factor for field in fields for factor in getattr(field, "factors", [])}:
        if kinds[factor.column] is None and factor.levels is not None:
            kinds[factor.column] = _kind_of_levels([x for x in factor.levels if x is not None])
    return kinds


def _kind_of_levels(levels: list[str]) -> Kind:
    """Of a fit in Python: the tidiest reading that leaves all of its levels as they are."""
    if any(level != tidy(level) for level in levels):
        return Kind.VERBATIM
    cells = Cells.of(pa.chunked_array([levels], pa.string()))
    are_codes = (
        cells.have([*NUMBERS, Form.DATE]).all() and cells.numeric_levels(".").to_pylist() == levels
    )
    return Kind.CODES if are_codes else Kind.WORDS
