"""Finds the delimiter and the header among the first lines of a text table."""

import csv
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from dsal.io._tables.names import folded

DELIMITERS = ",;\t|"
SAMPLE_ROWS = 100  # more finds a header below a longer preamble, and takes longer on wide tables


class Layout(NamedTuple):
    delimiter: str
    cells: list[str]  # of the header
    line: int  # on which it starts
    last_line: int
    has_title: bool


def find_layout(lines: list[str], expected: list[str], delimiters: str) -> Layout | None:
    """The header has the most `expected` names and then, unlike a title, the shape of the rows."""
    wanted = set(map(folded, expected))
    best: tuple[tuple[int, ...], Layout | None] = (), None
    for delimiter in delimiters:
        rows = records(lines, delimiter)
        sample = list(islice((row for row in rows if "".join(row[2]).strip()), SAMPLE_ROWS))
        widths = Counter(len(cells) for _, _, cells in sample[::-1])  # a tie goes to the last
        filled = [sum(bool(cell.strip()) for cell in cells) for _, _, cells in sample]
        for at, (line, last_line, cells) in enumerate(sample):
            merit = (
                len(wanted.intersection(map(folded, cells))),
                len(cells) > 1,
                len(cells) == widths.most_common(1)[0][0],
                filled[at] >= max(filled) - 1,  # an index column has no name
                -at,
                widths[len(cells)],
            )
            if merit > best[0]:
                best = merit, Layout(delimiter, cells, line, last_line, at > 0)
    return best[1]


def records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, int, list[str]]]:
    """The first line, the last line and the cells of each row. Arrow does not count lines."""
    csv.field_size_limit(2**31 - 1)
    reader = csv.reader((line.replace("\0", " ") for line in lines), delimiter=delimiter)
    last = 0
    for cells in reader:
        yield last + 1, reader.line_num, cells
        last = reader.line_num
