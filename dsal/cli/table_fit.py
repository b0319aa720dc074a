"""From the tables and options of `dsal fit` to an encoder and its matrix."""

from argparse import Namespace
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.cli import console
from dsal.cli.folds import Folds, by_group, by_time, from_files
from dsal.cli.labels import matched
from dsal.cli.losses import OF_CLASSES
from dsal.cli.per_row import Examples, PerRow
from dsal.cli.table_rows import (
    Unlabelled,
    column_options,
    read_other_files,
    read_per_row,
    read_targets,
    table_options,
)
from dsal.distributed.link import world
from dsal.io._rows import MAX_SPELLINGS
from dsal.io._tables.arrow import pa
from dsal.io._tables.convert import as_kind
from dsal.io._tables.files import Files
from dsal.io._tables.forms import MISSING, NUMBERS, Form
from dsal.io._tables.kinds import Kind, kinds_of, note_twins, typed_as_levels
from dsal.io._tables.names import quoted
from dsal.io._tables.paths import Source
from dsal.io._tables.sheet import Sheet
from dsal.io._tables.whole import as_table, naming_the_size, read_sheet
from dsal.io.libsvm import _Data
from dsal.problem.ranks import Ranks
from dsal.tables.columns import DATE, NUMBER
from dsal.tables.encoder import TableEncoder
from dsal.tables.factors import CALENDAR
from dsal.tables.levels import hashed, value_of
from dsal.tables.libraries import arrow_column


def read_training_table(
    sources: list[Source], held_out: list[str], arguments: Namespace, ranks: Ranks
) -> Examples:
    """With --auto, X is the table itself, and the encoder only holds settings."""
    files = Files(
        sources, arguments.target or [], table_options(arguments), ranks, arguments.n_jobs
    )
    header = files.headers[0]
    if not (arguments.target or arguments.targets):
        raise ValueError(
            f"{files.name} looks like CSV or another table, so --target must name the column to "
            f"predict; there are {header.listed()}"
        )
    targets = [header.spelling(name) for name in arguments.target or []]
    by_option = column_options(files, arguments)
    taken = [*targets, *by_option.values()]
    features = _features(files, taken, arguments.ignore or [])
    encoder = _encoder(files, features, arguments)
    categorical = features if encoder.categorical == "all" else encoder.categorical or []
    categorical = [*categorical, *(encoder.text or [])]

    given = {x: getattr(arguments, x) for x in ("cv_time", "cv_group")}
    for_folds = {x: header.spelling(name) for x, name in given.items() if name is not None}
    names = list(dict.fromkeys([*features, *taken, *for_folds.values()]))
    sheet, marks = read_sheet(files, names, categorical)
    has_words = len(targets) == 1 and _has_words(sheet, targets[0], arguments.loss)
    kept = (unlabelled := Unlabelled(targets, has_words)).drop(sheet)
    notes = _unnamed(files) + unlabelled.notes(files)
    others = read_other_files(by_option, arguments).own_part(len(kept), ranks)
    per_row = read_per_row(sheet, by_option, others, kept)
    y = read_targets(sheet, targets, has_words, arguments.loss == "multitask", int(kept.sum()))
    spellings: dict[Any, str] = {}
    if has_words:
        spellings = {label: label for label in _text_classes(sheet, targets[0], y)}
        y = matched(y, list(spellings))
    elif len(targets) == 1 and arguments.loss in (None, *OF_CLASSES):
        spellings = _spellings(sheet, targets[0])

    folds = _folds(sheet, for_folds, held_out, arguments)
    with naming_the_size(files):
        table = as_table(sheet, kinds := kinds_of(sheet, features, set(categorical)), files.threads)
        repeats = _repeats(per_row, sheet) if encoder.min_count > 1 else None
        for note in [*notes, *sheet.notes.values()] if ranks.rank == 0 else []:
            console.warn(note)
        sheet.pieces.clear()  # to make room for the matrix
        pa.default_memory_pool().release_unused()
        dtype = np.float32 if arguments.float32 else np.float64
        X = table if arguments.auto else encoder._fit(table, dtype, repeats, True)
    del table
    pa.default_memory_pool().release_unused()
    remembered = {
        "target": targets,
        **by_option,
        **for_folds,
        "codes": [name for name, kind in kinds.items() if kind == Kind.CODES],
        "marks": marks.found,
        **({"places": [x for x in header.names if x.isdigit()]} if header.are_places else {}),
    }
    data = _Data(X, y, 0, spellings, [])
    return Examples(data, per_row, encoder.set_params(comm=None), remembered, folds=folds)


def _folds(
    sheet: Sheet, columns: dict[str, str], held_out: list[str], arguments: Namespace
) -> Folds | None:
    if held_out:
        flags = [np.full(len(x.rows), x.file.path in held_out) for x in sheet.pieces]
        return from_files(np.concatenate([np.zeros(0, bool), *flags]), sheet.ranks)
    for option, name in columns.items():
        kind = kinds_of(sheet, [name], {name} if option == "cv_group" else set())[name]
        column = arrow_column(name, as_kind(sheet, name, kind))
        if option == "cv_group":  # as numbers that all ranks agree on
            codes, levels = column.coded()
            hashes = np.array([hashed("", level) for level in [*levels, None]], np.int64)
            return by_group(hashes[codes], arguments, sheet.ranks)
        if column.declared_kind not in (NUMBER, DATE):
            raise ValueError(f"--cv-time needs dates or numbers, but {quoted(name)} holds text")
        return by_time(column.floats(column.declared_kind), arguments, sheet.ranks)
    return None


def _features(files: Files, taken: list[str], ignored: list[str]) -> list[str]:
    for name in ignored:
        if not files.has(name):
            files.headers[0].position(name)  # it raises
    if not (features := files.names(taken + ignored)):
        raise ValueError(
            f"{files.headers[0].where}: no column is left to be a feature. If the header has "
            "several names, --delimiter sets what parts them"
        )
    return features


def _unnamed(files: Files) -> list[str]:
    """A first one is an index, and a last one follows a final delimiter."""
    return [
        f"{header.where}: column {at + 1} has no name, so it is left out"
        for header in files.headers
        if ", line " in header.where and "" in (names := header.names)[1:]
        if any(names[(at := names.index("", 1)) :])
    ]


def _repeats(per_row: PerRow, sheet: Sheet) -> Array | None:
    """The weights, if they can be counts of rows."""
    if (weights := per_row.numbers.get("sample_weight")) is None:
        return None
    if all(sheet.ranks.gather(bool(np.all(weights % 1 == 0)))):
        return weights
    sheet.notes["weights"] = "--min-count counts rows, since the weights are not whole numbers"
    return None


def _encoder(files: Files, features: list[str], arguments: Namespace) -> TableEncoder:
    def spelt(names: list[str], option: str) -> list[str]:
        names = [files.headers[0].spelling(name) for name in names]
        if others := [name for name in names if name not in features]:
            raise ValueError(f"{option} names {quoted(others[0])}, which is not a feature")
        return names

    def by_column(pairs: list[tuple[str, Any]], option: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, own in pairs:
            if found.setdefault(spelt([name], option)[0], own) != own:
                raise ValueError(f"{option} gives {quoted(name)} two different settings")
        return found

    def factor(name: str) -> str:
        """A column, or a part of one such as day.month, which the encoder checks."""
        column, dot, part = name.rpartition(".")
        if files.has(name) or part not in (*CALENDAR, "level") or not files.has(column):
            return spelt([name], "--cross")[0]
        return spelt([column], "--cross")[0] + dot + part

    categorical, crosses = arguments.categorical, arguments.cross
    if categorical:
        categorical = "all" if categorical == ["all"] else spelt(categorical, "--categorical")
    if crosses == [["pairs"]]:
        crosses = "pairs"
    elif crosses == [["none"]]:
        crosses = []
    elif crosses:
        crosses = [tuple(map(factor, names)) for names in crosses]
    comm = world() if files.ranks.size > 1 else None
    settings = arguments.min_count or 1, arguments.bins, arguments.hash_bits
    text = arguments.text and spelt(arguments.text, "--text")
    cuts = arguments.cuts and by_column(arguments.cuts, "--cuts")
    if arguments.unpenalized:  # these two are the estimator's
        arguments.unpenalized = spelt(arguments.unpenalized, "--unpenalized")
    if arguments.monotone:
        arguments.monotone = by_column(arguments.monotone, "--monotone")
    return TableEncoder(categorical, crosses, *settings, comm, arguments.missing, False, cuts, text)


def _has_words(sheet: Sheet, target: str, loss: str | None) -> bool:
    """Whether the labels are text. Without a loss, a few words among numbers are faults."""
    if loss not in (None, *OF_CLASSES):
        return False
    if any(target in names for names in typed_as_levels(sheet)):
        return True
    counts = sheet.counts[target]
    numbers = sum(counts[form] for form in NUMBERS)
    words = sum(counts[form] for form in Form if form not in NUMBERS + MISSING)
    return words > numbers if loss is None else words + counts[Form.PADDED] > 0


def _text_classes(sheet: Sheet, target: str, y: Array) -> list[str]:
    """One spelling for each value, since files may differ in how they write True."""
    own = np.unique(y)[: MAX_SPELLINGS + 1].tolist()
    found = sorted({label for some in sheet.ranks.gather(own) for label in some})
    if len(found) > MAX_SPELLINGS:
        raise ValueError(
            f"column {quoted(target)} has more than {MAX_SPELLINGS:,} different texts, "
            "which are too many for classes"
        )
    classes = sorted({value_of(label): label for label in found[::-1]}.values())
    note_twins(sheet, target, classes, "classes")
    if marker := sheet.first_of(target, [Form.MARKER]):
        sheet.notes["marker"] = f"{marker}, which counts as a class; --missing names other blanks"
    return classes


def _spellings(sheet: Sheet, target: str) -> dict[float, str]:
    """Each number as first written; none if there are too many for classes."""
    own: dict[float, str] = {}
    for piece in sheet.pieces:
        cells = piece.columns[target]
        numbers, rows = np.unique(cells.numbers() + 0.0, return_index=True)
        if len(own) > MAX_SPELLINGS or len(numbers) > MAX_SPELLINGS:
            own = dict.fromkeys(range(MAX_SPELLINGS + 1), "")
            break
        new = (pair for pair in zip(numbers.tolist(), rows, strict=True) if pair[0] not in own)
        own |= {number: cells.text_at(row) for number, row in new}
    found = {x: text for some in sheet.ranks.gather(list(own.items()))[::-1] for x, text in some}
    return dict(sorted(found.items())) if len(found) <= MAX_SPELLINGS else {}
