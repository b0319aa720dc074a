"""The rows that a command works on, from LIBSVM text or from tables."""

import os
from argparse import Namespace
from importlib import import_module
from typing import Any

import numpy as np

from dsal.cli import console
from dsal.cli.arguments import LIBSVM_OPTIONS, TABLE_OPTIONS
from dsal.cli.inputs import read_rows, read_rows_for
from dsal.cli.per_row import Examples, PerRow
from dsal.io._tables.detect import are_tables
from dsal.io._text import Pipe
from dsal.problem.ranks import Ranks

SLOW_BYTES = 100e6  # reading more is announced


def read_for_fit(arguments: Namespace, ranks: Ranks) -> Examples:
    paths = _paths(arguments)
    size = sum(os.path.getsize(path) for path in arguments.files if os.path.isfile(path))
    if size > SLOW_BYTES:
        console.tell(f"reading {size / 1e6:,.0f} MB")
    if are_tables(paths, arguments.target is not None, ranks):
        _refuse(LIBSVM_OPTIONS, arguments, f"LIBSVM text, but {paths[0]} is a table")
        return import_module("dsal.cli.table_fit").read_training_table(paths, arguments, ranks)
    _refuse(TABLE_OPTIONS, arguments, f"tables, but {paths[0]} is LIBSVM text")
    per_row, dtype = PerRow.read(arguments), np.float32 if arguments.float32 else np.float64
    data = read_rows(paths, arguments, n_features=arguments.n_features, dtype=dtype, ranks=ranks)
    if not data.X.shape[1]:
        raise ValueError(f"{arguments.files[0]} has labels, but no index:value pair")
    for note in data.notes if ranks.rank == 0 else []:
        console.warn(note)
    return Examples(data, per_row.own_part(len(data.y), ranks))


def read_for_model(model: Any, encoder: Any, arguments: Namespace) -> Examples:
    paths = _paths(arguments)
    expected = encoder is not None or getattr(arguments, "target", None) is not None
    if are_tables(paths, expected, Ranks()):
        if encoder is None and not hasattr(model, "feature_names_in_"):
            raise ValueError(
                f"{paths[0]} looks like CSV or another table, but {arguments.model} was fitted "
                "to columns without names, so it reads LIBSVM text"
            )
        _refuse(LIBSVM_OPTIONS, arguments, f"LIBSVM text, but {paths[0]} is a table")
        found = import_module("dsal.cli.table_use").read_table_for(model, encoder, paths, arguments)
    elif encoder is not None:
        raise ValueError(f"{paths[0]} is LIBSVM text, but {arguments.model} was fitted to a table")
    else:
        _refuse(TABLE_OPTIONS, arguments, f"tables, but {paths[0]} is LIBSVM text")
        per_row, data = PerRow.read(arguments), read_rows_for(model, paths, arguments)
        found = Examples(data, per_row.own_part(len(data.y), Ranks()))
    vars(model).pop("feature_names_in_", None)  # the matrix has no names to check
    return found


def _paths(arguments: Namespace) -> list[str]:
    """A pipe keeps the bytes that show its format."""
    paths = ["/dev/stdin" if path == "-" else path for path in arguments.files]
    return [
        Pipe(x) if x == "/dev/stdin" or (os.path.exists(x) and not os.path.isfile(x)) else x
        for x in paths
    ]


def _refuse(options: tuple[str, ...], arguments: Namespace, use: str) -> None:
    for name in options:
        if getattr(arguments, name, None) is not None:
            raise ValueError(f"--{name.replace('_', '-')} is for {use}")
