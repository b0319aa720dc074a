"""The cells of one column of one file: what each looks like, and its value."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.io._tables.arrow import pa, pc
from dsal.io._tables.names import tidy
from dsal.tables.levels import spelled


class Form(IntEnum):
    BLANK = 0
    MARKER = 1  # NA, which is missing among numbers and a level among words
    WHOLE = 2  # 12, or any number that its file has typed
    PADDED = 3  # 012
    POINT = 4  # 1.5
    COMMA = 5  # 1,5
    POINT_OR_THOUSANDS = 6  # 1.234
    COMMA_OR_THOUSANDS = 7  # 1,234
    DATE = 8
    TRUTH = 9
    WORD = 10


MISSING = [Form.BLANK, Form.MARKER]
NUMBERS = [form for form in Form if Form.WHOLE <= form <= Form.COMMA_OR_THOUSANDS]

_SIGN, _EXPONENT, _GAP = "[-+\u2212]?", r"([eE][-+]?\d+)?", "[ '\u00a0\u2009\u202f\u2019]"
_ZONE = r"(Z| ?[-+]\d\d(:?\d\d)?| UTC)"


def _decimal(mark: str, thousands: str) -> str:
    whole = rf"(\d+|[1-9]\d?\d?(({_GAP}\d{{3}})+|([{thousands}]\d{{3}})+))"
    return rf"{_SIGN}({whole}([{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"


_PATTERNS = {  # the first that fits
    Form.PADDED: r"0\d+",
    Form.WHOLE: rf"{_SIGN}((\d+|[1-9]\d?\d?({_GAP}\d{{3}})+){_EXPONENT}|(?i:inf|infinity))",
    Form.POINT_OR_THOUSANDS: rf"{_SIGN}[1-9]\d?\d?\.\d{{3}}",
    Form.COMMA_OR_THOUSANDS: rf"{_SIGN}[1-9]\d?\d?,\d{{3}}",
    Form.POINT: _decimal(".", ","),
    Form.COMMA: _decimal(",", "."),
    Form.BLANK: "",
    Form.MARKER: r"(?i:#?n/?a|<na>|-?nan|nat|null|none|\\N|[-.?])",
    Form.DATE: rf"\d{{4}}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?{_ZONE}?)?",
    Form.TRUTH: "(?i:true|false)",
}
_TO_UTC = {  # rewritings, after which every date has a time and a zone that Arrow takes
    "^(.{10})$": r"\1 00:00",
    r"(\.\d{6})\d+": r"\1",
    " UTC$": "",
    " ([-+])": r"\1",
    r"^(.{11}[\d:.]+)$": r"\1Z",
}


@dataclass(frozen=True)
class Cells:
    """Each distinct text is looked at once."""

    values: Any  # an Arrow array
    forms: Array  # of the values
    codes: Array  # each row's position among them
    written: Any  # the values before they were tidied

    @classmethod
    def of(cls, column: Any) -> "Cells":
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_duration(column.type):
            column = pc.divide(column, pa.scalar(1, pa.duration("s")))
        if pa.types.is_decimal(column.type):  # by way of text, to get the nearest double
            column = column.cast(pa.string()).cast(pa.float64())
        if pa.types.is_float16(column.type):
            column = column.cast(pa.float32())
        if form := _typed_form(column.type):
            values = column.combine_chunks()
            is_blank = _flat(pc.is_null(values, nan_is_null=True))
            forms = np.where(is_blank, Form.BLANK, form).astype(np.int8)
            return cls(values, forms, np.arange(len(values)), values)
        encoded = column.cast(pa.large_string()).fill_null("").combine_chunks().dictionary_encode()
        values = _tidied(encoded.dictionary)
        return cls(values, _forms(values), encoded.indices.to_numpy(), encoded.dictionary)

    @property
    def is_text(self) -> bool:
        return pa.types.is_large_string(self.values.type)

    def only(self, rows: Array) -> "Cells":
        return replace(self, codes=self.codes[rows])

    def counts(self) -> Array:
        """Of rows, by form."""
        return np.bincount(self.forms[self.codes], minlength=len(Form))

    def have(self, forms: list[Form]) -> Array:
        return np.isin(self.forms, forms)[self.codes]

    def match(self, pattern: str) -> Array:
        return _fits(self.values.cast(pa.large_string()).fill_null(""), pattern)[self.codes]

    def distinct(self, most: int) -> list[str]:
        used = np.flatnonzero(np.bincount(self.codes))
        return self.values.take(used).unique()[:most].to_pylist() if self.is_text else []

    def text_at(self, row: int) -> str:
        value = self.values[int(self.codes[row])].as_py()
        return spelled(value) or ""

    def numbers(self, mark: str | None) -> Array:
        """NaN for whatever is no number."""
        is_number = np.isin(self.forms, [*NUMBERS, Form.TRUTH])
        values = self._with_points(mark) if self.is_text else self.values
        values = values.filter(pa.array(is_number))
        if (self.forms == Form.TRUTH).any():
            values = _replaced(_replaced(values, "(?i)true", "1"), "(?i)false", "0")
        numbers = np.full(len(is_number), np.nan)
        if len(values):
            numbers[is_number] = values.cast(pa.float64(), safe=False).to_numpy()
        return numbers[self.codes]

    def dates(self) -> Array:
        """In UTC, if they have a zone. NaT for whatever is no date."""
        is_date = self.forms == Form.DATE
        dates = np.full(len(is_date), "NaT", "datetime64[us]")
        if len(values := self.values.filter(pa.array(is_date))):
            dates[is_date] = _parsed_dates(values) if self.is_text else _flat(values)
        return dates[self.codes]

    def texts(self) -> Array:
        levels = self.levels()
        return np.array(levels.dictionary.to_pylist(), str)[levels.indices.to_numpy()]

    def levels(self, as_written: bool = False) -> Any:
        """An Arrow dictionary of text."""
        values = self.written if as_written else self.values
        return self._by_row(values if self.is_text else _spelled(values), [Form.BLANK])

    def numeric_levels(self, mark: str | None) -> Any:
        """The same, but numbers and dates go by value, and NA is missing. Digits stay as spelt."""
        if not self.is_text:
            return self.levels()
        values = self._with_points(mark)
        is_odd = np.isin(self.forms, NUMBERS) & ~_fits(values, r"-?\d+")
        if is_odd.any():
            plain = _spelled(values.filter(pa.array(is_odd)).cast(pa.float64()))
            values = pc.replace_with_mask(values, is_odd, plain)
        if (is_date := self.forms == Form.DATE).any():
            plain = _spelled(pa.array(_parsed_dates(texts := values.filter(pa.array(is_date)))))
            values = pc.replace_with_mask(
                values, is_date, pc.if_else(pc.equal(plain, ""), texts, plain)
            )
        return self._by_row(values, MISSING)

    def _by_row(self, texts: Any, missing: list[Form]) -> Any:
        distinct = texts.dictionary_encode()
        codes = pa.array(distinct.indices.to_numpy()[self.codes], mask=self.have(missing))
        return pa.DictionaryArray.from_arrays(codes, distinct.dictionary)

    def _with_points(self, mark: str | None) -> Any:
        """The values, with numbers written as programs write them."""
        is_odd = np.isin(self.forms, NUMBERS) & ~_fits(
            self.values, r"[-+\w]*" if mark == "," else r"[-+.\w]*"
        )
        if not is_odd.any():
            return self.values
        doubtful = [Form.POINT_OR_THOUSANDS, Form.COMMA_OR_THOUSANDS] * (mark == ",")
        has_comma = np.isin(self.forms[is_odd], [Form.COMMA, *doubtful])
        odd = _replaced(_replaced(self.values.filter(pa.array(is_odd)), _GAP, ""), "\u2212", "-")
        with_comma = _replaced(_replaced(odd, r"\.", ""), ",", ".")
        plain = pc.if_else(has_comma, with_comma, _replaced(odd, ",", ""))
        return pc.replace_with_mask(self.values, is_odd, plain)


def _typed_form(kind: Any) -> Form | None:
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return Form.WHOLE
    return Form.DATE if pa.types.is_date(kind) or pa.types.is_timestamp(kind) else None


def _tidied(texts: Any) -> Any:
    is_odd = ~_fits(texts, "([!-~]([ -~]*[!-~])?)?")
    tidied = pa.array(map(tidy, texts.filter(pa.array(is_odd)).to_pylist()), texts.type)
    return pc.replace_with_mask(texts, is_odd, tidied) if len(tidied) else texts


def _forms(texts: Any) -> Array:
    forms, left = np.full(len(texts), Form.WORD, np.int8), np.arange(len(texts))
    for form, pattern in _PATTERNS.items():
        if not len(left):
            break
        fits = _fits(texts, pattern)
        if fits.any():
            forms[left[fits]] = form
            texts, left = texts.filter(pa.array(~fits)), left[~fits]
    return forms


def _fits(texts: Any, pattern: str) -> Array:
    return _flat(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def _flat(values: Any) -> Array:
    return values.to_numpy(zero_copy_only=False)


def _replaced(texts: Any, pattern: str, by: str) -> Any:
    return pc.replace_substring_regex(texts, pattern, by)


def _spelled(values: Any) -> Any:
    """Typed values as the encoder would spell them, and missing ones as no text."""
    distinct = values.dictionary_encode()
    texts = pa.array([spelled(x) for x in _flat(distinct.dictionary)], pa.large_string())
    return texts.take(distinct.indices).fill_null("")


def _parsed_dates(texts: Any) -> Array:
    for pattern, by in _TO_UTC.items():
        texts = _replaced(texts, pattern, by)
    return _dates_or_nat(texts)


def _dates_or_nat(texts: Any) -> Array:
    """Arrow refuses all for one such as 30 February. Halving finds it."""
    try:
        return _flat(texts.cast(pa.timestamp("us", "UTC")))
    except pa.ArrowInvalid:
        if len(texts) == 1:
            return np.full(1, "NaT", "datetime64[us]")
    half = len(texts) // 2
    return np.concatenate([_dates_or_nat(texts[:half]), _dates_or_nat(texts[half:])])
