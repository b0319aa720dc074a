"""Whether a point or a comma marks decimals. Files with the same delimiter have the same mark."""

from collections.abc import Collection

import numpy as np

from dsal.io._tables.arrow import pa
from dsal.io._tables.forms import Form, forms_of, tidied
from dsal.io._tables.sheet import SAY_THE_MARK, Sheet

FORM_OF = {".": Form.POINT, ",": Form.COMMA}
_DECIMALS = [Form.POINT, Form.COMMA, Form.POINT_OR_THOUSANDS, Form.COMMA_OR_THOUSANDS]


class Marks:
    """By delimiter; None if nothing shows it. Once a sheet has used one, it holds for the next.

    Columns of numbers show it, or else the `categorical` ones of numbers, or else it is as `known`.
    The columns of `words` show nothing, even if these rows of them look like numbers.
    """

    def __init__(
        self,
        given: str | None,
        categorical: Collection[str] = (),
        words: Collection[str] = (),
        known: dict[str, str | None] | None = None,
    ) -> None:
        self._given, self._categorical, self._words = given, set(categorical), set(words)
        self._known = known
        self.found: dict[str, str | None] = {}
        self._settled: set[str] = set()

    def apply(self, sheet: Sheet) -> None:
        """Has the sheet read its numbers by the marks, and note the forms that stay in doubt."""
        names, counts = sheet.names, sheet.counts_by_delimiter()
        is_wordy = np.any([own[:, Form.WORD] for own in counts.values()], axis=0)
        is_numeric = ~(is_wordy | np.array([name in self._words for name in names], bool))
        for delimiter, own in counts.items():
            own = own * is_numeric[:, None]
            shown = {x: [names[k] for k in own[:, y].nonzero()[0]] for x, y in FORM_OF.items()}
            if delimiter in self._settled:
                self._check_unchanged(sheet, delimiter, shown)
            else:
                self.found[delimiter] = self._mark(sheet, delimiter, shown)
                self._settled |= {delimiter} if own[:, _DECIMALS].any() else set()
            mark = self.found[delimiter]
            doubtful = [Form.COMMA_OR_THOUSANDS, *[Form.POINT_OR_THOUSANDS] * (delimiter == ";")]
            if mark == "," and delimiter != ";" and not self._is_told(delimiter):
                self._check_thousands(sheet, delimiter, own)
            others = [form for x, form in FORM_OF.items() if x != (mark or ".")]
            affected = counts[delimiter][:, _DECIMALS if mark == "," else others].any(axis=1)
            sheet.read_with(delimiter, mark, others, [names[k] for k in np.flatnonzero(affected)])
            sheet.doubtful[delimiter] = [] if mark else doubtful

    def _check_unchanged(self, sheet: Sheet, delimiter: str, shown: dict[str, list[str]]) -> None:
        other = "." if self.found[delimiter] == "," else ","
        for name in [] if self._given else shown[other]:
            if name not in self._categorical:
                raise ValueError(
                    f"{_first(sheet, delimiter, name, FORM_OF[other])}, but earlier rows were read "
                    f"with the other mark, so do not use their results. {SAY_THE_MARK}"
                )

    def _is_told(self, delimiter: str) -> bool:
        return bool(self._given or (self._known or {}).get(delimiter) == ",")

    def _mark(self, sheet: Sheet, delimiter: str, shown: dict[str, list[str]]) -> str | None:
        if self._given:
            return self._given
        strong = {
            mark: x for mark in shown for x in shown[mark][::-1] if x not in self._categorical
        }
        if len(strong) > 1:
            point, comma = (_first(sheet, delimiter, strong[x], FORM_OF[x]) for x in FORM_OF)
            raise ValueError(f"{point}, but {comma}. {SAY_THE_MARK}")
        if len(marks := set(strong) or {mark for mark in shown if shown[mark]}) == 1:
            return marks.pop()
        if self._known is None or not delimiter:
            return None
        return self._known.get(delimiter) or _in_other_columns(sheet)

    def _check_thousands(self, sheet: Sheet, delimiter: str, counts: np.ndarray) -> None:
        """Away from semicolons, "1,2" may be a list. It must not make 1.234 of another column
        a thousand times as large, unless that has commas too."""
        has_commas = counts[:, [Form.COMMA, Form.COMMA_OR_THOUSANDS]].any(axis=1)
        for k in np.flatnonzero((counts[:, Form.POINT_OR_THOUSANDS] > 0) & ~has_commas)[:1]:
            found = _first(sheet, delimiter, sheet.names[k], Form.POINT_OR_THOUSANDS)
            doubt = f"{found}, whose point may mark thousands, since other cells have commas. "
            doubt += SAY_THE_MARK
            if delimiter == ",":
                raise ValueError(doubt)
            sheet.notes.setdefault("thousands", f"{doubt}; for now it is a comma")


def _in_other_columns(sheet: Sheet) -> str | None:
    """A model may use only columns that do not show it."""
    cells = [cell for piece in sheet.pieces[:1] for row in piece.file.sample for cell in row]
    forms = set(forms_of(tidied(pa.array(cells, pa.string()))).tolist())
    marks = [mark for mark, form in FORM_OF.items() if form in forms]
    return marks[0] if len(marks) == 1 and marks != [sheet.pieces[0].file.delimiter] else None


def _first(sheet: Sheet, delimiter: str, name: str, form: Form) -> str | None:
    return sheet.first(
        lambda piece: piece.columns[name].have([form]) & (piece.file.delimiter == delimiter), name
    )
