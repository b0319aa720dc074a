"""A column's kind, which all of its cells decide, and its values as that kind."""

import unicodedata
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.io._tables.arrow import pa
from dsal.io._tables.cells import MISSING, NUMBERS, Cells, Form
from dsal.io._tables.marks import FORM_OF, Marks, doubtful
from dsal.io._tables.names import quoted
from dsal.io._tables.table import Part, Table

MOST_TWINS = 1000  # levels searched for near twins: among more, they are likely to be meant

# Text that was hardly meant as levels. Unicode classes would take milliseconds for each column.
_OTHER_DATE = r"\d\d?[-./]\d\d?[-./]\d{2,4}|\d{4}[./]\d\d?[./]\d\d?|\d\d?[- ][A-Za-z]+[- ]\d{4}"
_WITH_UNIT = r"[-+]?([$€£¥₹] ?-?[\d., ]+|\d[\d.,]*( ?[%$€£¥₹]| [A-Za-z°µ/²³]{1,4}))"
_LOOKALIKES = {
    f"({_OTHER_DATE})( .*)?": "Dates are read only if written like 2024-01-31",
    _WITH_UNIT: "Numbers are read only without a unit",
}


class Kind(Enum):
    NUMBER = auto()
    DATE = auto()
    CODES = auto()  # levels that are numbers or dates, among which NA is missing
    WORDS = auto()  # levels as spelt, but for the spaces around them
    VERBATIM = auto()


class Column:
    """One column over all files and ranks. Every method is collective."""

    def __init__(self, table: Table, name: str, marks: Marks) -> None:
        self.table, self.name, self._marks = table, name, marks

    def kind(self, is_categorical: bool = False) -> Kind:
        """A note says if a few cells, or their spelling, make levels of numbers or dates."""
        parts = self.table.parts
        own = sum((self._counts(part) for part in parts), np.zeros(len(Form), int))
        is_typed = any(self._is_categorical(part) for part in parts)
        everywhere = self.table.ranks.gather([own.tolist(), is_typed])
        counts = np.sum([own for own, _ in everywhere], axis=0)
        numbers, dates = counts[NUMBERS].sum(), counts[Form.DATE]
        filled = counts.sum() - counts[MISSING].sum()
        if any(is_typed for _, is_typed in everywhere) or (not filled and counts[Form.MARKER]):
            return Kind.WORDS
        if numbers == filled:
            return Kind.CODES if is_categorical or counts[Form.PADDED] else Kind.NUMBER
        if dates == filled:
            return Kind.CODES if is_categorical else Kind.DATE
        if is_categorical:
            return Kind.WORDS
        self._note_words(numbers, dates, filled)
        self._note_twins()
        return Kind.WORDS

    def as_kind(self, kind: Kind) -> Any:
        """An Arrow column."""
        if kind in (Kind.NUMBER, Kind.DATE):
            values = self.numbers() if kind == Kind.NUMBER else self._dates()
            return pa.array(values, from_pandas=True)
        if kind == Kind.CODES:
            self._refuse_doubts()
            chunks = [self._cells(x).numeric_levels(self._mark(x)) for x in self.table.parts]
        else:
            chunks = [self._cells(x).levels(kind == Kind.VERBATIM) for x in self.table.parts]
        return pa.chunked_array(chunks, pa.dictionary(pa.int32(), pa.large_string()))

    def numbers(self, may_be_missing: bool = True) -> Array:
        """NaN where missing."""
        allowed = [Form.TRUTH, *MISSING * may_be_missing]
        self.refuse(
            lambda x: ~self._cells(x).have(self._numbers(x) + allowed), "which is not a number"
        )
        self._refuse_doubts()
        numbers = {x: self._cells(x).numbers(self._mark(x)) for x in self.table.parts}
        self.refuse(lambda part: np.isinf(numbers[part]), "which is not a finite number")
        return np.concatenate([np.empty(0), *numbers.values()])

    def require(self, holds: Callable[[Array], Array], cause: str) -> None:
        """Of the numbers."""
        self.refuse(lambda part: ~holds(self._cells(part).numbers(self._mark(part))), cause)

    def texts(self) -> Array:
        return np.concatenate(
            [np.empty(0, str), *(self._cells(x).texts() for x in self.table.parts)]
        )

    def spellings(self, most: int) -> dict[float, str]:
        """Each number as first written; none if there are more than `most`."""
        own: list[tuple[float, str]] = []
        for part in self.table.parts:
            cells = self._cells(part)
            numbers, rows = np.unique(cells.numbers(self._mark(part)), return_index=True)
            texts = map(cells.text_at, rows[: most + 1])
            own += zip(numbers.tolist(), texts, strict=False)
        found = {x: text for xs in self.table.ranks.gather(own)[::-1] for x, text in xs[::-1]}
        return dict(sorted(found.items())) if len(found) <= most else {}

    def count(self, forms: list[Form]) -> int:
        return self.table.count(lambda part: self._cells(part).have(forms))

    def refuse(self, flags: Callable[[Part], Array], cause: str) -> None:
        if found := self.table.first(flags, self.name):
            raise ValueError(f"{found}, {cause}")

    def _dates(self) -> Array:
        dates = {part: self._cells(part).dates() for part in self.table.parts}
        self.refuse(
            lambda part: np.isnat(dates[part]) & ~self._cells(part).have(MISSING),
            "which is not a date like 2024-01-31",
        )
        return np.concatenate([np.empty(0, "datetime64[us]"), *dates.values()])

    def _refuse_doubts(self) -> None:
        self.refuse(
            lambda part: self._cells(part).have(doubtful(part.file.delimiter, self._mark(part))),
            "which may be a decimal or thousands. Say which marks decimals, with --decimal point "
            "or comma",
        )

    def _note_words(self, numbers: int, dates: int, filled: int) -> None:
        verdict = "so each of its values is a level"
        if 2 * (most := max(numbers, dates)) > filled:
            what = "numbers" if numbers > dates else "dates"
            usual = self._numbers if numbers > dates else lambda _: [Form.DATE]
            found = self.table.first(lambda x: ~self._cells(x).have(usual(x) + MISSING), self.name)
            self.table.notes.append(
                f"{found} among {most:,} {what}, {verdict}. Correct or empty such cells "
                f"({filled - most:,} in all), or confirm this with --categorical"
            )
            return
        for pattern, cure in _LOOKALIKES.items():

            def fits(part: Part, pattern: str = pattern) -> Array:
                return self._cells(part).match(pattern)

            if 2 * self.table.count(fits) > filled:
                self.table.notes.append(f"{self.table.first(fits, self.name)}, {verdict}. {cure}")

    def _note_twins(self) -> None:
        own = {x for part in self.table.parts for x in self._cells(part).distinct(MOST_TWINS + 1)}
        levels = sorted({x for some in self.table.ranks.gather(list(own)) for x in some})
        seen: dict[str, str] = {}
        for level in levels if len(levels) <= MOST_TWINS else []:
            plain = unicodedata.normalize("NFKC", level).casefold().removesuffix(".")
            if plain and (twin := seen.setdefault(plain, level)) != level:
                self.table.notes.append(
                    f"{self.table.name}: column {quoted(self.name)} has both {quoted(twin)} and "
                    f"{quoted(level)}, which count as different levels"
                )
                return

    def _cells(self, part: Part) -> Cells:
        return part.columns[self.name]

    def _mark(self, part: Part) -> str | None:
        return self._marks.get(part.file.delimiter)

    def _numbers(self, part: Part) -> list[Form]:
        """The forms that are numbers in this file."""
        others = [form for mark, form in FORM_OF.items() if self._mark(part) not in (mark, None)]
        return [form for form in NUMBERS if form not in others]

    def _counts(self, part: Part) -> Array:
        counts = self._cells(part).counts()
        for form in set(NUMBERS) - set(self._numbers(part)):
            counts[Form.WORD], counts[form] = counts[Form.WORD] + counts[form], 0
        return counts

    def _is_categorical(self, part: Part) -> bool:
        """By the type that its file gives it."""
        cells, file = self._cells(part), part.file
        is_text = file.has_types and cells.is_text and not cells.have([Form.BLANK]).all()
        return is_text or file.header.position(self.name) in file.categories
