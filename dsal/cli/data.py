"""Hands a command's files to the reader of LIBSVM text, or to that of tables."""

import os
from argparse import Namespace
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from dsal.cli import console
from dsal.cli.arguments import LIBSVM_OPTIONS, TABLE_OPTIONS
from dsal.cli.inputs import read_rows, read_rows_for
from dsal.cli.per_row import Examples, PerRow
from dsal.io._ranks import failing_together
from dsal.io._tables.detect import are_tables
from dsal.io._tables.paths import Source, sources_of
from dsal.problem.ranks import Ranks

SLOW_BYTES = 100e6  # reading more is announced


def read_for_fit(arguments: Namespace, ranks: Ranks) -> Examples:
    with failing_together(ranks):
        sources = _sources(arguments)
    paths = [source.path for source in sources]
    size = sum(os.path.getsize(path) for path in paths if os.path.isfile(path))
    if size > SLOW_BYTES:
        console.tell(f"reading {size / 1e6:,.0f} MB")
    if are_tables(paths, arguments.target is not None, ranks):
        _refuse(LIBSVM_OPTIONS, arguments, f"LIBSVM text, but {paths[0]} is a table")
        return import_module("dsal.cli.table_fit").read_training_table(sources, arguments, ranks)
    _refuse(TABLE_OPTIONS, arguments, f"tables, but {paths[0]} is LIBSVM text")
    per_row, dtype = PerRow.read(arguments), np.float32 if arguments.float32 else np.float64
    data = read_rows(paths, arguments, n_features=arguments.n_features, dtype=dtype, ranks=ranks)
    if not data.X.shape[1]:
        raise ValueError(f"{arguments.files[0]} has labels, but no index:value pair")
    for note in data.notes if ranks.rank == 0 else []:
        console.warn(note)
    return Examples(data, per_row.own_part(len(data.y), ranks))


def read_for_model(model: Any, encoder: Any, arguments: Namespace) -> Iterator[Examples]:
    """A table comes in pieces. LIBSVM text comes whole, since any line may show its index base."""
    sources = _sources(arguments)
    paths = [source.path for source in sources]
    names = vars(model).pop("feature_names_in_", None)  # the matrix has no names to check
    expected = encoder is not None or getattr(arguments, "target", None) is not None
    if are_tables(paths, expected, Ranks()):
        if encoder is None and names is None:
            raise ValueError(
                f"{paths[0]} looks like CSV or another table, but {arguments.model} was fitted "
                "to columns without names, so it reads LIBSVM text"
            )
        _refuse(LIBSVM_OPTIONS, arguments, f"LIBSVM text, but {paths[0]} is a table")
        reader = import_module("dsal.cli.table_use").TableReader
        yield from reader(model, names if encoder is None else encoder, sources, arguments)
    elif encoder is not None:
        raise ValueError(f"{paths[0]} is LIBSVM text, but {arguments.model} was fitted to a table")
    else:
        _refuse(TABLE_OPTIONS, arguments, f"tables, but {paths[0]} is LIBSVM text")
        per_row, data = PerRow.read(arguments), read_rows_for(model, paths, arguments)
        yield Examples(data, per_row.own_part(len(data.y), Ranks()))


def _sources(arguments: Namespace) -> list[Source]:
    return sources_of(["/dev/stdin" if path == "-" else path for path in arguments.files])


def _refuse(options: tuple[str, ...], arguments: Namespace, use: str) -> None:
    for name in options:
        if getattr(arguments, name, None) is not None:
            raise ValueError(f"--{name.replace('_', '-')} is for {use}")
