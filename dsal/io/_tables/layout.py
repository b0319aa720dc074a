"""Finds the delimiter and the header among the first lines of a text table."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import Any, NamedTuple

from dsal.io._tables.names import folded
from dsal.io._tables.options import Options
from dsal.tables.text import ISO_DATE, PLAIN_NUMBER, is_marker

DELIMITERS = ",;\t|"
# More rows find a header below a longer preamble, and more columns tell it from data more surely.
SAMPLE_ROWS, SAMPLE_COLUMNS = 100, 200

_VALUE = re.compile(rf"\s*({PLAIN_NUMBER}|-?\d+,\d+|{ISO_DATE})\s*")
_NAMES_OF_R = re.compile(r'"[^"]*"( "[^"]*")+\s*')  # whose write.table parts cells by a space


class Record(NamedTuple):
    line: int  # on which it starts
    last_line: int
    cells: list[str]


class Layout(NamedTuple):
    delimiter: str
    first: Record  # the header, or the row that would be
    rows: list[list[str]]  # a sample of those below it
    has_title: bool

    @property
    def lacks_header(self) -> bool:
        """Whether the first row is like the others: numbers above numbers, or the same levels."""
        cells = self.first.cells
        rows = [
            row[:SAMPLE_COLUMNS] for row in self.rows if len(row) == len(cells) and row != cells
        ]
        columns = [
            (name, [cell for cell in below if not is_marker(cell)])
            for name, *below in zip(cells, *rows, strict=False)
            if not is_marker(name)
        ]
        numeric = [
            (x, below) for x, below in columns if below and all(map(_VALUE.fullmatch, below))
        ]
        if not numeric:
            return len(rows) > 1 and 2 * sum(x in below for x, below in columns) > len(cells) > 1
        return all(_VALUE.fullmatch(x) for x, _ in numeric) and not _are_a_scale(numeric)

    def names(self) -> list[str]:
        """R gives no name to its column of row names, nor do some writers to a last, empty one."""
        cells, rows = self.first.cells, self.rows
        if not rows or any(len(row) != len(cells) + 1 for row in rows):
            return cells
        if not any(row[-1].strip() for row in rows):
            return [*cells, ""]
        return ["", *cells] if len({row[0] for row in rows}) == len(rows) > 1 else cells


def find_layout(lines: list[str], expected: list[str], options: Options) -> Layout | None:
    """The header has the most `expected` names and then, unlike a title, the shape of the rows."""
    wanted, text = set(map(folded, expected)), "".join(lines)
    delimiters = options.delimiter or [x for x in DELIMITERS if x in text or x == ","]
    if not options.delimiter and lines and _NAMES_OF_R.fullmatch(lines[0]):
        delimiters = " "
    if options.quotes and re.search(r'\\"[^,;\t|\r\n]', text):  # Spark's way to escape a quote
        lines = [line.replace('\\"', '""') for line in lines]
    best: tuple[tuple[int, ...], Layout | None] = (), None
    for delimiter in delimiters:
        rows = records(lines, delimiter, options.quotes)
        sample = list(islice((row for row in rows if "".join(row.cells).strip()), SAMPLE_ROWS))
        widths = Counter(len(row.cells) for row in sample[::-1])  # a tie goes to the last
        filled = [sum(map(bool, map(str.strip, row.cells))) for row in sample]
        for at, (_, _, cells) in enumerate(sample):
            merit = (
                len(wanted.intersection(map(folded, cells))) if wanted else 0,
                len(cells) > 1,
                len(cells) == widths.most_common(1)[0][0],
                filled[at] >= max(filled) - 1,  # an index column has no name
                -at,
                widths[len(cells)],
            )
            if merit > best[0]:
                best = merit, _layout(delimiter, sample, at)
    return best[1]


def _layout(delimiter: str, sample: list[Record], at: int) -> Layout:
    """What looks like data is no reason to take the rows above it for a title."""
    own, first = (
        Layout(delimiter, sample[k], [row.cells for row in sample[k + 1 :]], k > 0) for k in (at, 0)
    )
    return first if at and len(first.names()) == len(own.first.cells) and own.lacks_header else own


def _are_a_scale(columns: list[tuple[str, list[str]]]) -> bool:
    """Numbers may be names: 0, 1, 2, or years or wavelengths that are unlike the cells below."""
    if any(re.fullmatch(ISO_DATE, x) and not re.fullmatch(ISO_DATE, y[0]) for x, y in columns):
        return True
    try:
        names = [float(name) for name, _ in columns]
        ranges = [sorted(map(float, below)) for _, below in columns]
    except ValueError:
        return False
    if len(names) > 2 and all(b == a + 1 for a, b in pairwise(names)):
        return True
    are_far = [
        not 2 * own[0] - own[-1] <= x <= 2 * own[-1] - own[0]  # a running id is just outside
        for x, own in zip(names, ranges, strict=True)
    ]
    is_telling = sum(map(len, ranges)) > 5  # few cells leave much outside their range
    return is_telling and all(are_far) and all(a < b for a, b in pairwise(names))


def records(lines: Iterable[str], delimiter: str, quotes: bool = True) -> Iterator[Record]:
    """Arrow does not count lines."""
    csv.field_size_limit(2**31 - 1)
    quoting: Any = csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE
    reader = csv.reader((x.replace("\0", " ") for x in lines), delimiter=delimiter, quoting=quoting)
    last = 0
    for cells in reader:
        yield Record(last + 1, reader.line_num, cells)
        last = reader.line_num
