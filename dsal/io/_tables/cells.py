"""The cells of one column in one batch: coded once, and then taken as numbers, times or levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.io._tables.arrow import pa, pc
from dsal.io._tables.forms import (
    MISSING,
    NUMBERS,
    Form,
    fits,
    flat,
    forms_of,
    parsed_times,
    replaced,
    tidied,
    with_points,
)
from dsal.tables.columns import DATE, NUMBER, Markers
from dsal.tables.levels import spelled
from dsal.tables.libraries import arrow_column

_FORM_OF = {NUMBER: Form.WHOLE, DATE: Form.DATE}


@dataclass(frozen=True, eq=False)
class TextCells:
    """Each distinct text is looked at once."""

    texts: Any  # an Arrow array
    forms: Array  # of the texts
    codes: Array  # each row's position among them
    written: Any  # the texts before they were tidied
    mark: str | None = None  # of decimals

    @classmethod
    def of(cls, column: Any, missing: Markers) -> "TextCells":
        encoded = (column.fill_null("") if column.null_count else column).dictionary_encode()
        texts = tidied(encoded.dictionary)
        cells = cls(texts, forms_of(texts), encoded.indices.to_numpy(), encoded.dictionary)
        if missing.texts:
            cells.forms[flat(pc.is_in(texts, pa.array(missing.texts)))] = Form.BLANK
            cells.forms[missing.among(cells._numbers(NUMBERS))] = Form.BLANK
        return cells

    def counts(self) -> Array:
        """Of rows, by form."""
        return _counts(self.forms, len(self.codes), self.codes)

    def have(self, forms: Sequence[Form]) -> Array:
        return np.isin(self.forms, forms)[self.codes]

    def only(self, rows: Array) -> "TextCells":
        return replace(self, codes=self.codes[rows])

    def with_mark(self, mark: str | None, others: list[Form]) -> "TextCells":
        """The `others` are forms that it makes words."""
        forms = (
            np.where(np.isin(self.forms, others), Form.WORD, self.forms) if others else self.forms
        )
        return replace(self, mark=mark, forms=forms)

    def text_at(self, row: int) -> str:
        return str(self.texts[int(self.codes[row])].as_py())

    def as_text(self) -> "TextCells":
        return self

    def numbers(self) -> Array:
        """NaN for whatever is no number."""
        return self._numbers([*NUMBERS, Form.TRUTH])[self.codes]

    def times(self) -> tuple[Array, Array]:
        """As in `parsed_times`."""
        is_date = self.forms == Form.DATE
        times, offsets = np.full(len(is_date), "NaT", "M8[us]"), np.full(len(is_date), np.nan)
        if is_date.any():
            times[is_date], offsets[is_date] = parsed_times(self.texts.filter(pa.array(is_date)))
        return times[self.codes], offsets[self.codes]

    def levels(self, as_written: bool = False) -> Any:
        """An Arrow dictionary, in which a text may occur twice or in no row."""
        return self._by_row(self.written if as_written else self.texts, [Form.BLANK])

    def levels_by_value(self) -> Any:
        """The same, but numbers and dates go by value, and NA is missing. Digits stay as spelt."""
        texts = with_points(self.texts, self.forms, self.mark)
        is_odd = np.isin(self.forms, NUMBERS) & ~fits(texts, r"-?\d+")
        if is_odd.any():
            plain = _spelled(flat(texts.filter(pa.array(is_odd)).cast(pa.float64())))
            texts = pc.replace_with_mask(texts, is_odd, plain)
        if (is_date := self.forms == Form.DATE).any():
            plain = _spelled(parsed_times(dates := texts.filter(pa.array(is_date)))[0])
            texts = pc.replace_with_mask(texts, is_date, pc.coalesce(plain, dates))
        return self._by_row(texts, MISSING)

    def _by_row(self, texts: Any, missing: list[Form]) -> Any:
        has_missing = np.isin(self.forms, missing).any()
        codes = pa.array(self.codes, mask=self.have(missing) if has_missing else None)
        return pa.DictionaryArray.from_arrays(codes, texts, safe=False)

    def _numbers(self, forms: list[Form]) -> Array:
        numbers = np.full(len(self.forms), np.nan)
        if (is_number := np.isin(self.forms, forms)).any():
            texts = with_points(self.texts, self.forms, self.mark).filter(pa.array(is_number))
            if (self.forms == Form.TRUTH).any():
                texts = replaced(replaced(texts, "(?i)true", "1"), "(?i)false", "0")
            numbers[is_number] = flat(texts.cast(pa.float64(), safe=False))
        return numbers


@dataclass(frozen=True, eq=False)
class ValueCells:
    """Numbers or times that a file has typed, or that are written so that Arrow reads them."""

    values: Array  # numbers, or times in UTC
    forms: Array  # of each row
    source: Any  # the Arrow array that they came from
    missing: Markers
    offsets: Array | float = np.nan  # of times, as in `parsed_times`

    @property
    def is_typed(self) -> bool:
        return not pa.types.is_string(self.source.type)

    def counts(self) -> Array:
        return _counts(self.forms, len(self.forms), slice(None))

    def have(self, forms: Sequence[Form]) -> Array:
        return np.isin(self.forms, forms)

    def only(self, rows: Array) -> "ValueCells":
        offsets = self.offsets if isinstance(self.offsets, float) else self.offsets[rows]
        source = self.source.filter(pa.array(rows))
        return ValueCells(self.values[rows], self.forms[rows], source, self.missing, offsets)

    def with_mark(self, mark: str | None, others: list[Form]) -> "Cells":
        is_misread = mark == "," and self.have([Form.POINT, Form.POINT_OR_THOUSANDS]).any()
        return self.as_text().with_mark(mark, others) if is_misread else self

    def text_at(self, row: int) -> str:
        return replace(self, source=self.source[row : row + 1]).as_text().text_at(0)

    def as_text(self) -> TextCells:
        return TextCells.of(_as_text(self.source), self.missing)

    def numbers(self) -> Array:
        is_time = self.values.dtype.kind == "M"
        return np.full(len(self.values), np.nan) if is_time else self.values

    def times(self) -> tuple[Array, Array]:
        is_time = self.values.dtype.kind == "M"
        times = self.values if is_time else np.full(len(self.values), "NaT", "M8[us]")
        return times, np.broadcast_to(self.offsets, len(times))


Cells = TextCells | ValueCells


def typed_cells(name: str, data: Any, missing: Markers) -> Cells:
    """The encoder's own column says what the values are, and spells them."""
    if pa.types.is_dictionary(data.type):
        data = data.dictionary_decode()
    column = arrow_column(name, data)
    if (kind := column.declared_kind) not in _FORM_OF:
        return TextCells.of(_as_text(data), missing)
    column.markers = missing
    values = column.floats(kind, may_be_infinite=True)
    forms = np.where(np.isnan(values), Form.BLANK, _FORM_OF[kind]).astype(np.int8)
    if kind == NUMBER:
        return ValueCells(values, forms, data, missing)
    times = np.where(
        np.isnan(values), np.datetime64("NaT"), np.asarray(column.data).astype("M8[us]")
    )
    return ValueCells(times, forms, data, missing, column.offsets())


def as_cast(data: Any) -> Any:
    """The values that the command took for a typed column's when it wrote format 2."""
    data = data.dictionary_decode() if pa.types.is_dictionary(data.type) else data
    if getattr(data.type, "extension_name", "") == "pandas.period":
        return data.storage
    if pa.types.is_decimal(data.type):
        return data.cast(pa.string()).cast(pa.float64())
    if pa.types.is_float16(data.type):
        return pa.array(flat(data).astype(np.float32))
    return data.cast(pa.string()) if pa.types.is_time(data.type) else data


def _counts(forms: Array, rows: int, codes: Array | slice) -> Array:
    counts = np.zeros(len(Form), np.int64)
    if rows and forms.min() == forms.max():
        counts[forms[0]] = rows
        return counts
    return np.bincount(forms[codes], minlength=len(Form))


def _as_text(data: Any) -> Any:
    if pa.types.is_string(data.type) or pa.types.is_large_string(data.type):
        return data.cast(pa.string())
    codes, levels = arrow_column("", data).coded()
    return pa.array([*levels, None], pa.string()).take(np.where(codes < 0, len(levels), codes))


def _spelled(values: Array) -> Any:
    return pa.array(map(spelled, values), pa.string())
