"""What every command takes from a table beside its features: targets, weights and offsets."""

import os
from argparse import Namespace
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.cli.per_row import PerRow
from dsal.io._tables.convert import as_kind
from dsal.io._tables.files import Files, Piece
from dsal.io._tables.forms import MISSING, Form
from dsal.io._tables.kinds import Kind
from dsal.io._tables.names import quoted
from dsal.io._tables.options import Options
from dsal.io._tables.sheet import Sheet
from dsal.tables.columns import Markers

NEUTRAL = {"sample_weight": 1, "offset": 0, "exposure": 1}  # the options that may name a column


def table_options(arguments: Namespace, missing: Any = (), **known: Any) -> Options:
    return Options(
        arguments.delimiter,
        {"point": ".", "comma": ","}.get(arguments.decimal),
        arguments.encoding,
        False if arguments.no_header else arguments.has_header,
        not arguments.no_quotes,
        Markers([*missing, *(arguments.missing or ())]),
        **known,
    )


def column_options(files: Files, arguments: Namespace) -> dict[str, str]:
    """By option, the column that it names. A file of that name counts only if there is none."""
    given = {x: name for x in NEUTRAL if (name := getattr(arguments, x, None)) is not None}
    return {
        option: files.headers[0].spelling(name)
        for option, name in given.items()
        if files.has(name) or not os.path.exists(name)
    }


def read_other_files(columns: dict[str, str], arguments: Namespace) -> PerRow:
    """Those that options name in place of a column."""
    return PerRow.read(Namespace(**vars(arguments) | dict.fromkeys(columns)))


class Unlabelled:
    """Leaves out the rows that lack a target. Empty rows go without a note."""

    def __init__(self, targets: list[str], has_words: bool) -> None:
        self._targets, self._missing = targets, [Form.BLANK] if has_words else MISSING
        self._first: str | None = None
        self._noted = self._kept = 0

    def drop(self, sheet: Sheet) -> Array:
        """Tells which of this rank's rows are kept."""
        if count := sheet.count(self._are_noted):
            self._first, self._noted = (
                self._first or sheet.first(self._are_noted),
                self._noted + count,
            )
        kept = sheet.drop(self._lack_a_target)
        self._kept += sum(sheet.ranks.gather(int(kept.sum())))
        return kept

    def notes(self, files: Files) -> list[str]:
        """An error if no row was left."""
        names = " or ".join(map(quoted, self._targets))
        if not self._kept:
            cause = f" have a {names}" * bool(self._noted)
            raise ValueError(f"{files.name}: no rows below the header{cause}")
        note = f"{self._first} has no {names}; such rows are left out, {self._noted:,} in all"
        return [note] * bool(self._noted)

    def _lack_a_target(self, piece: Piece) -> Array:
        flags = [piece.columns[name].have(self._missing) for name in self._targets]
        return np.any([np.zeros(len(piece.rows), bool), *flags], axis=0)

    def _are_noted(self, piece: Piece) -> Array:
        return self._lack_a_target(piece) & ~piece.is_empty


def read_targets(
    sheet: Sheet, targets: list[str], has_words: bool, as_matrix: bool, rows: int
) -> Array:
    if not targets:
        return np.zeros(rows)  # as the labels of LIBSVM text, beside --targets
    if has_words:
        labels = as_kind(sheet, targets[0], Kind.WORDS)
        return np.array(labels.dictionary.to_pylist(), str)[labels.indices.to_numpy()]
    numbers = [sheet.numbers(name) for name in targets]
    return np.column_stack(numbers) if as_matrix else numbers[0]


def read_per_row(sheet: Sheet, columns: dict[str, str], others: PerRow, kept: Array) -> PerRow:
    """From these columns, by option, and from the `others` that files hold for the same rows."""
    numbers = {option: own[kept] for option, own in others.numbers.items()}
    for option, name in columns.items():
        numbers[option] = np.nan_to_num(sheet.numbers(name, False), nan=NEUTRAL[option])
        if option == "exposure":
            _refuse(sheet, name, np.less_equal, "but an exposure must be above 0")
        elif option == "sample_weight":
            _refuse(sheet, name, np.less, "but a weight must be 0 or more")
    return PerRow(numbers, others.sources | columns)


def _refuse(sheet: Sheet, name: str, is_bad: np.ufunc, cause: str) -> None:
    if found := sheet.first(lambda piece: is_bad(piece.columns[name].numbers(), 0), name):
        raise ValueError(f"{found}, {cause}")
