"""The rows of tables as a model wants them, piece by piece, for `dsal predict` and `dsal score`."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier

from dsal._types import Array
from dsal.cli import console
from dsal.cli.per_row import Examples, task_count
from dsal.cli.table_rows import (
    NEUTRAL,
    Unlabelled,
    column_options,
    read_other_files,
    read_per_row,
    read_targets,
    table_options,
)
from dsal.io._tables.arrow import pa
from dsal.io._tables.cells import TextCells, ValueCells
from dsal.io._tables.convert import as_kind
from dsal.io._tables.files import Files
from dsal.io._tables.forms import NUMBERS, Form
from dsal.io._tables.kinds import Kind, kinds_of
from dsal.io._tables.marks import Marks
from dsal.io._tables.names import quoted
from dsal.io._tables.paths import Source
from dsal.io._tables.sheet import Sheet
from dsal.io.libsvm import _Data
from dsal.io.model import _training_file
from dsal.problem.ranks import Ranks
from dsal.tables.columns import LEVELS, NUMBER, Markers
from dsal.tables.encoder import TableEncoder
from dsal.tables.fields import factors_of
from dsal.tables.text import tidy
from dsal.tables.unseen import Unseen


class TableReader:
    """Only the columns that have a coefficient are read. `inputs` is the model's encoder, or else
    the names of its columns."""

    def __init__(
        self, model: Any, inputs: Any, sources: list[Source], arguments: Namespace
    ) -> None:
        self._model, self._arguments, self._unseen = model, arguments, Unseen()
        self._encoder = inputs if isinstance(inputs, TableEncoder) else None
        self._used = np.unique(model.sparse_coef_.indices)
        self._known = ((source := _training_file(model)) and source.table) or {}
        if self._encoder:
            self._fields = inputs._fields_with(self._used)
            self._wanted = {x: inputs._kinds[x] for field in self._fields for x in field.columns}
        else:
            self._wanted = dict.fromkeys(inputs[self._used].tolist(), NUMBER)
        self._kinds, self._targets = self._kinds_of_fit(), self._target_names()
        missing = () if getattr(inputs, "missing", None) is None else inputs.missing
        layout = {"places": self._known.get("places"), "targets": self._known.get("target")}
        expected = [*(inputs._kinds if self._encoder else inputs), *self._targets]
        options = table_options(arguments, missing, casts="casts" in self._known, **layout)
        self._files = Files(sources, expected, options, Ranks(), arguments.n_jobs)

    def __iter__(self) -> Iterator[Examples]:
        files, arguments, model = self._files, self._arguments, self._model
        by_option = self._remembered_options() | column_options(files, arguments)
        others, ids = read_other_files(by_option, arguments), getattr(arguments, "id", None) or []
        names = list(dict.fromkeys([*self._wanted, *self._targets, *by_option.values()]))
        same = {files.headers[0].position(name): name for name in names}
        ids = [same.get(files.headers[0].position(name), name) for name in ids]
        files.check(names := list(dict.fromkeys(names + ids)))
        levels = [name for name, kind in self._wanted.items() if kind == LEVELS]
        words = [x for x in levels if self._kinds[x] in (Kind.WORDS, Kind.VERBATIM)]
        words += [name for name in ids if name not in same.values()]
        marks = Marks(files.options.mark, levels, words, self._known.get("marks", {}))
        has_words = is_classifier(model) and model.classes_.dtype.kind in "OU"
        unlabelled, rows, empty, first_empty = Unlabelled(self._targets, has_words), 0, 0, None

        notes: dict[str, str] = {}
        for piece in files.pieces(names, levels + ids):
            first, rows = rows, rows + len(piece.rows)
            if any(len(numbers) < rows for numbers in others.numbers.values()):
                continue  # to count the rest, for the error
            marks.apply(sheet := Sheet([piece], names, files.ranks))
            if not (kept := unlabelled.drop(sheet)).any():
                continue
            first_empty = first_empty or sheet.first(lambda piece: piece.is_empty)
            empty, notes = empty + int(piece.is_empty.sum()), sheet.notes | notes
            per_row = read_per_row(sheet, by_option, others.part(first, len(kept)), kept)
            has_tasks = task_count(model) is not None
            y = read_targets(sheet, self._targets, has_words, has_tasks, int(kept.sum()))
            if "offset" in self._known or "exposure" in self._known:  # a note tells of any it lacks
                per_row.numbers.setdefault("offset", np.zeros(len(y)))
            copied = [_as_written(sheet, name) for name in ids]
            margins = self._margins(sheet, len(y))
            yield Examples(_Data(None, y, 0, {}, []), per_row, ids=copied, margins=margins)

        others.check_length(rows)
        if empty:
            count = console.counted(empty, "such row")
            notes["empty"] = (
                f"{first_empty} is empty; {count} will be predicted from missing values"
            )
        for note in [*files.notes(), *unlabelled.notes(files), *notes.values()]:
            console.warn(note)
        self._unseen.warn()

    def _margins(self, sheet: Sheet, rows: int) -> Array:
        model, encoder, kinds = self._model, self._encoder, self._kinds
        if not self._wanted:
            return np.zeros((rows, model.sparse_coef_.shape[0])) + model.intercept_
        if encoder is None:
            values = np.column_stack([_complete(sheet, name) for name in self._wanted])
            arrays = (
                values.ravel(),
                np.tile(self._used, rows),
                np.arange(rows + 1) * len(self._used),
            )
            return model._margins(sparse.csr_matrix(arrays, (rows, model.n_features_in_)))
        for name, kind in kinds.items():  # the first rows that tell decide for all
            if kind is None and any(sheet.counts[name][Form.WHOLE :]):
                kinds[name] = kinds_of(sheet, [name], {name})[name]
        table = pa.table({x: as_kind(sheet, x, kind or Kind.CODES) for x, kind in kinds.items()})
        table = encoder._table(table)
        if encoder._has_steps:
            return encoder._times(table, model.coef_, self._unseen, model.n_jobs) + model.intercept_
        return model._margins(encoder._encoded(table, self._fields, self._unseen))

    def _target_names(self) -> list[str]:
        arguments = self._arguments
        if arguments.command == "predict" or arguments.targets:
            return []
        if not (targets := arguments.target or self._known.get("target")):
            raise ValueError(f"{arguments.model} does not know its target's column; set --target")
        if len(targets) != (tasks := task_count(self._model) or 1):
            found = console.counted(len(targets), "column")
            raise ValueError(f"--target names {found}, but {arguments.model} predicts {tasks}")
        return targets

    def _remembered_options(self) -> dict[str, str]:
        arguments, files, found = self._arguments, self._files, {}
        for option, neutral in NEUTRAL.items():
            name = self._known.get(option)
            if name is None or getattr(arguments, option, "") is not None:
                continue
            if option == "sample_weight" and arguments.unweighted:
                continue
            if files.has(name):
                found[option] = name
                if option == "sample_weight":
                    console.tell(f"rows are weighted by {quoted(name)}, as in the fit")
            else:
                say = console.tell if option == "sample_weight" else console.warn
                say(
                    f"{files.name} has no column {quoted(name)}, so the {option.replace('_', ' ')} "
                    f"is {neutral}; --{option.replace('_', '-')} names another"
                )
        return found

    def _kinds_of_fit(self) -> dict[str, Kind | None]:
        """None for levels that were hashed in Python, of which only the file can tell."""
        kinds = {name: Kind.__members__.get(kind.upper()) for name, kind in self._wanted.items()}
        if self._known:
            codes = set(self._known["codes"])
            return {
                x: kind or (Kind.CODES if x in codes else Kind.WORDS) for x, kind in kinds.items()
            }
        for factor in factors_of(list(self._fields)) if self._encoder else []:
            if kinds[factor.column] is None and factor.levels is not None:
                kinds[factor.column] = _kind_of_levels([x for x in factor.levels if x is not None])
        return kinds


def _as_written(sheet: Sheet, name: str) -> Any:
    """Arrow spells a decimal with all its digits, and a time with its offset."""
    if isinstance(cells := sheet.pieces[0].columns[name], ValueCells):
        return cells.source.cast(pa.string()).dictionary_encode()
    return as_kind(sheet, name, Kind.VERBATIM)


def _complete(sheet: Sheet, name: str) -> Any:
    """A model without an encoder has no use for a missing value, even in an empty row."""
    if np.isnan(numbers := sheet.numbers(name)).any():
        sheet.refuse(name, lambda _: np.isnan(numbers), "is not a number")
    return numbers


def _kind_of_levels(levels: list[str]) -> Kind:
    """Of a fit in Python: the tidiest reading that leaves all of its levels as they are."""
    if any(level != tidy(level) for level in levels):
        return Kind.VERBATIM
    cells = TextCells.of(pa.array(levels, pa.string()), Markers())
    are_codes = cells.have([*NUMBERS, Form.DATE]).all()
    return Kind.CODES if are_codes and cells.levels_by_value().to_pylist() == levels else Kind.WORDS
