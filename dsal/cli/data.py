"""Hands a command's files to the reader of LIBSVM text, or to that of tables."""

import os
from argparse import Namespace
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from dsal.cli import console
from dsal.cli.arguments import LIBSVM_OPTIONS, TABLE_OPTIONS
from dsal.cli.folds import from_files
from dsal.cli.inputs import read_rows, read_rows_for
from dsal.cli.per_row import Examples, PerRow
from dsal.io._ranks import failing_together
from dsal.io._tables.detect import are_tables
from dsal.io._tables.paths import Source, sources_of
from dsal.io._text import Pipe
from dsal.problem.ranks import Ranks

SLOW_BYTES = 100e6  # reading more is announced


def read_for_fit(arguments: Namespace, ranks: Ranks) -> Examples:
    with failing_together(ranks):
        held_out = sources_of(arguments.validation) if arguments.validation else []
        sources = _sources(arguments) + held_out
    paths = [source.path for source in sources]
    real = list(map(os.path.realpath, paths))
    if held_out and not set(real[: -len(held_out)]).isdisjoint(real[-len(held_out) :]):
        raise ValueError("--validation must name other files than those to train on")
    if any(isinstance(source.path, Pipe) for source in held_out):
        raise ValueError("--validation needs files, not a pipe")
    size = sum(os.path.getsize(path) for path in paths if os.path.isfile(path))
    if size > SLOW_BYTES:
        console.tell(f"reading {size / 1e6:,.0f} MB")
    if are_tables(paths, arguments.target is not None, ranks):
        _refuse(LIBSVM_OPTIONS, arguments, f"LIBSVM text, but {paths[0]} is a table")
        read = import_module("dsal.cli.table_fit").read_training_table
        return read(sources, paths[len(paths) - len(held_out) :], arguments, ranks)
    _refuse(TABLE_OPTIONS, arguments, f"tables, but {paths[0]} is LIBSVM text")
    per_row, dtype = PerRow.read(arguments), np.float32 if arguments.float32 else np.float64
    data = read_rows(paths, arguments, n_features=arguments.n_features, dtype=dtype, ranks=ranks)
    if not data.X.shape[1]:
        raise ValueError(f"{arguments.files[0]} has labels, but no index:value pair")
    for note in data.notes if ranks.rank == 0 else []:
        console.warn(note)
    folds = None
    if held_out:  # their rows come last
        counts = ranks.gather(len(data.y))
        first = sum(counts) - len(read_rows(paths[-len(held_out) :], arguments).y)
        folds = from_files(np.arange(len(data.y)) + sum(counts[: ranks.rank]) >= first, ranks)
    return Examples(data, per_row.own_part(len(data.y), ranks), folds=folds)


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
        per_row = per_row.own_part(len(data.y), Ranks())
        yield Examples(data, per_row, margins=model._margins(data.X))


def _sources(arguments: Namespace) -> list[Source]:
    return sources_of(["/dev/stdin" if path == "-" else path for path in arguments.files])


def _refuse(options: tuple[str, ...], arguments: Namespace, use: str) -> None:
    for name in options:
        if getattr(arguments, name, None) is not None:
            raise ValueError(f"--{name.replace('_', '-')} is for {use}")
