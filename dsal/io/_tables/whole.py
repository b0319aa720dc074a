"""Reads all rows of a table, and gives its columns their kinds."""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from dsal.io._ranks import failing_together
from dsal.io._tables.arrow import pa, pc
from dsal.io._tables.convert import as_kind
from dsal.io._tables.files import Files
from dsal.io._tables.kinds import Kind
from dsal.io._tables.marks import Marks
from dsal.io._tables.sheet import Sheet
from dsal.tables.fields import ROWS_FOR_THREADS


def read_sheet(files: Files, names: list[str], categorical: Collection[str]) -> tuple[Sheet, Marks]:
    files.check(names)
    with failing_together(files.ranks), naming_the_size(files):
        sheet = Sheet(list(files.pieces(names, categorical)), names, files.ranks)
    sheet.notes |= {note: note for own in files.ranks.gather(files.notes()) for note in own}
    (marks := Marks(files.options.mark, categorical)).apply(sheet)
    return sheet, marks


def as_table(sheet: Sheet, kinds: dict[str, Kind], threads: int = 1) -> Any:
    """It takes the cells out of the sheet as it goes, to make room."""

    def taken(name: str) -> Any:
        column = as_kind(sheet, name, kinds[name])
        if sheet.pieces and all(piece.types.get(name) == pa.bool_() for piece in sheet.pieces):
            column = pc.equal(column.dictionary_decode(), "True")
        for piece in sheet.pieces:
            del piece.columns[name]
        return column

    # Ranks must keep their collectives in order, and short columns would only wait for the GIL.
    if sheet.ranks.size > 1 or sum(len(piece.rows) for piece in sheet.pieces) < ROWS_FOR_THREADS:
        return pa.Table.from_arrays(list(map(taken, kinds)), list(kinds))
    with ThreadPoolExecutor(threads) as pool:
        return pa.Table.from_arrays(list(pool.map(taken, kinds)), list(kinds))


@contextmanager
def naming_the_size(files: Files) -> Iterator[None]:
    """Arrow says only that malloc failed."""
    try:
        yield
    except MemoryError as error:
        raise MemoryError(
            f"The table in {files.name} is too large for the memory here. Leave out columns, "
            "use fewer rows or crosses, or share its files among the ranks of several machines."
        ) from error
