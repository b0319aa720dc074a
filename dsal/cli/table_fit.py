"""From the tables and options of `dsal fit` to an encoder and its matrix."""

from argparse import Namespace
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.cli.labels import matched
from dsal.cli.losses import OF_CLASSES
from dsal.cli.per_row import Examples
from dsal.cli.table_rows import (
    column_options,
    drop_unlabelled,
    marks_for,
    open_table,
    read_per_row,
    read_targets,
    tell_notes,
)
from dsal.distributed.link import world
from dsal.io._rows import MAX_SPELLINGS
from dsal.io._tables.arrow import pa
from dsal.io._tables.cells import MISSING, NUMBERS, Form
from dsal.io._tables.columns import Column, Kind
from dsal.io._tables.names import quoted
from dsal.io._tables.table import Table
from dsal.io.libsvm import _Data
from dsal.problem.ranks import Ranks
from dsal.tables.encoder import TableEncoder
from dsal.tables.levels import value_of


def read_training_table(paths: list[str], arguments: Namespace, ranks: Ranks) -> Examples:
    table = open_table(paths, arguments.target or [], arguments, ranks)
    header = table.headers[0]
    if not (arguments.target or arguments.targets):
        raise ValueError(
            f"{table.name} looks like CSV or another table, so --target must name the column to "
            f"predict; there are {header.listed()}"
        )
    targets = [header.spelling(name) for name in arguments.target or []]
    by_option = column_options(table, arguments)
    taken = [*targets, *by_option.values()]
    features = _features(table, taken, arguments.ignore or [])
    encoder = _encoder(table, features, arguments)
    categorical = features if encoder.categorical == "all" else encoder.categorical or []

    table.read(list(dict.fromkeys(features + taken)))
    marks = marks_for(table, arguments, categorical, {}, [])
    labels = [Column(table, name, marks) for name in targets]
    has_words = len(labels) == 1 and _has_words(labels[0], arguments.loss)
    if has_words:
        _note_markers(labels[0])
    kept = drop_unlabelled(table, labels, has_words)
    per_row = read_per_row(table, by_option, marks, kept, arguments)
    y = read_targets(labels, has_words, arguments.loss == "multitask", int(kept.sum()))

    columns = {name: Column(table, name, marks) for name in features}
    kinds = {name: column.kind(name in categorical) for name, column in columns.items()}
    frame = pa.table({name: column.as_kind(kinds[name]) for name, column in columns.items()})
    spellings: dict[Any, str] = {}
    if has_words:
        spellings = {label: label for label in _text_classes(labels[0], y)}
        y = matched(y, list(spellings))
    elif len(labels) == 1 and arguments.loss in (None, *OF_CLASSES):
        spellings = labels[0].spellings(MAX_SPELLINGS)
    tell_notes(table)
    table.parts.clear()  # to make room for the matrix
    X = encoder.fit_transform(frame).astype(np.float32 if arguments.float32 else float, copy=False)
    remembered = {
        "target": targets,
        **by_option,
        "codes": [name for name, kind in kinds.items() if kind == Kind.CODES],
        "marks": marks,
    }
    data = _Data(X, y, 0, spellings, [])
    return Examples(data, per_row, encoder.set_params(comm=None), remembered)


def _features(table: Table, taken: list[str], ignored: list[str]) -> list[str]:
    """All other columns of all files, since a file that lacks one is likely a mistake."""
    for name in ignored:
        if not table.has(name):
            table.headers[0].position(name)  # it raises
    features: list[str] = []
    for header in table.headers:
        known = {header.find(name) for name in taken + ignored + features}
        features += [name for at, name in enumerate(header.names) if name and at not in known]
        if "" in (names := header.names) and any(names[(at := names.index("")) :]):
            table.notes.append(f"{header.where}: column {at + 1} has no name, so it is left out")
    if not features:
        raise ValueError(
            f"{table.headers[0].where}: no column is left to be a feature. If the header has "
            "several names, --delimiter sets what parts them"
        )
    return features


def _encoder(table: Table, features: list[str], arguments: Namespace) -> TableEncoder:
    def spelt(names: list[str], option: str) -> list[str]:
        names = [table.headers[0].spelling(name) for name in names]
        if others := [name for name in names if name not in features]:
            raise ValueError(f"{option} names {quoted(others[0])}, which is not a feature")
        return names

    categorical, crosses = arguments.categorical, arguments.cross
    if categorical:
        categorical = "all" if categorical == ["all"] else spelt(categorical, "--categorical")
    if crosses == [["pairs"]]:
        crosses = "pairs"
    elif crosses:
        crosses = [tuple(spelt(names, "--cross")) for names in crosses]
    comm = world() if table.ranks.size > 1 else None
    settings = arguments.min_count or 1, arguments.bins, arguments.hash_bits
    return TableEncoder(categorical, crosses, *settings, comm=comm)


def _has_words(target: Column, loss: str | None) -> bool:
    """Whether the labels are text. Without a loss, a few words among numbers are faults."""
    if loss not in (None, *OF_CLASSES):
        return False
    numbers = target.count(NUMBERS)
    words = target.count([form for form in Form if form not in NUMBERS + MISSING])
    return words > numbers if loss is None else words + target.count([Form.PADDED]) > 0


def _note_markers(target: Column) -> None:
    table, name = target.table, target.name
    if found := table.first(lambda part: part.columns[name].have([Form.MARKER]), name):
        table.notes.append(f"{found}, which counts as a class; a missing label is an empty cell")


def _text_classes(target: Column, y: Array) -> list[str]:
    """One spelling for each value, since files may differ in how they write True."""
    own = np.unique(y)[: MAX_SPELLINGS + 1].tolist()
    found = sorted({label for some in target.table.ranks.gather(own) for label in some})
    if len(found) > MAX_SPELLINGS:
        raise ValueError(
            f"column {quoted(target.name)} has more than {MAX_SPELLINGS:,} different texts, "
            "which are too many for classes"
        )
    return sorted({value_of(label): label for label in found[::-1]}.values())
