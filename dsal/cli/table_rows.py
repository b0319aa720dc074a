"""What every command takes from a table beside its features: targets, weights and offsets."""

import os
from argparse import Namespace

import numpy as np

from dsal._types import Array
from dsal.cli import console
from dsal.cli.console import counted
from dsal.cli.per_row import PerRow
from dsal.io._tables.cells import MISSING, Form
from dsal.io._tables.columns import Column
from dsal.io._tables.marks import Marks, decimal_marks
from dsal.io._tables.names import quoted
from dsal.io._tables.table import Part, Table
from dsal.problem.ranks import Ranks

COLUMN_OPTIONS = "sample_weight", "offset", "exposure"


def open_table(paths: list[str], expected: list[str], arguments: Namespace, ranks: Ranks) -> Table:
    return Table(paths, expected, ranks, arguments.delimiter, arguments.encoding)


def marks_for(
    table: Table, arguments: Namespace, categorical: list[str], known: Marks, words: list[str]
) -> Marks:
    if arguments.decimal:
        mark = "." if arguments.decimal == "point" else ","
        delimiters = table.ranks.gather([part.file.delimiter for part in table.parts])
        return {delimiter: mark for own in delimiters for delimiter in own}
    return decimal_marks(table, categorical, known, words)


def column_options(table: Table, arguments: Namespace) -> dict[str, str]:
    """By option, the column that it names. A file of that name counts only if there is none."""
    given = {x: name for x in COLUMN_OPTIONS if (name := getattr(arguments, x, None)) is not None}
    return {
        option: table.headers[0].spelling(name)
        for option, name in given.items()
        if table.has(name) or not os.path.exists(name)
    }


def drop_unlabelled(table: Table, targets: list[Column], has_words: bool) -> Array:
    """Tells which of this rank's rows are kept. Empty rows go without a note."""
    missing = [Form.BLANK] if has_words else MISSING

    def lacks_target(part: Part) -> Array:
        flags = [part.columns[target.name].have(missing) for target in targets]
        return np.any([np.zeros(len(part.rows), bool), *flags], axis=0)

    def is_noted(part: Part) -> Array:
        return lacks_target(part) & ~part.is_empty

    names = " or ".join(quoted(target.name) for target in targets)
    if count := table.count(is_noted):
        table.notes.append(
            f"{table.first(is_noted)} has no {names}; such rows are left out, {count:,} in all"
        )
    kept = table.drop(lacks_target)
    if not sum(table.ranks.gather(int(kept.sum()))):
        raise ValueError(
            f"{table.name}: no rows below the header" + f" have a {names}" * (count > 0)
        )
    return kept


def read_targets(targets: list[Column], has_words: bool, as_matrix: bool, rows: int) -> Array:
    if not targets:
        return np.zeros(rows)  # as the labels of LIBSVM text, beside --targets
    if has_words:
        return targets[0].texts()
    numbers = [target.numbers() for target in targets]
    return np.column_stack(numbers) if as_matrix else numbers[0]


def read_per_row(
    table: Table, columns: dict[str, str], marks: Marks, kept: Array, arguments: Namespace
) -> PerRow:
    """From these columns, by option, and from the files that other options name."""
    files = PerRow.read(Namespace(**vars(arguments) | dict.fromkeys(columns)))
    numbers = {x: own[kept] for x, own in files.own_part(len(kept), table.ranks).numbers.items()}
    for option, name in columns.items():
        column = Column(table, name, marks)
        numbers[option] = column.numbers(may_be_missing=False)
        if option == "exposure":
            column.require(lambda x: x > 0, "but an exposure must be above 0")
        elif option == "sample_weight":
            column.require(lambda x: x >= 0, "but a weight must be 0 or more")
    return PerRow(numbers, files.sources | columns)


def note_empty_rows(table: Table) -> None:
    if count := table.count(lambda part: part.is_empty):
        table.notes.append(
            f"{table.first(lambda part: part.is_empty)} has nothing in the model's columns; "
            f"{counted(count, 'such row')} will be predicted from missing values"
        )


def tell_notes(table: Table) -> None:
    for note in table.notes if table.ranks.rank == 0 else []:
        console.warn(note)
