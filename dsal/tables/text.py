"""What text may stand for. The reader of files and the encoder both go by these patterns, which
suit Python's `re` and Arrow's RE2 alike."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal

from dsal.tables.levels import Level, spelled

NO_VALUE = "(?i:#?n/?a|<na>|-?nan|nat|null|none)"  # pandas takes these for missing in any column
MARKER = rf"{NO_VALUE}|(?i:\\N)|[-.?]"  # all are missing among numbers, and levels among words
ZONE = r"(Z| ?[-+]\d\d(:?\d\d)?| UTC)"
ISO_DATE = rf"\d{{4}}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?{ZONE}?)?"
PLAIN_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,9})?"

FEW_LEVELS = 31  # so many are likely to be meant, whatever they look like
SAMPLED_LEVELS = 1000  # are looked at for a note: more find rarer twins, and take longer

_TIME_OF_DAY = re.compile(r"(\d\d?):(\d\d)(?::(\d\d)(\.\d*?)?0*)?")
_EXACT = Context(prec=10_000, Emax=MAX_EMAX, Emin=MIN_EMIN)
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\\.?"
_OTHER_DATE = (
    r"(\d\d?[-./]\d\d?[-./]\d{2,4}|\d{4}[./]\d\d?[./]\d\d?"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /]?\d{{2,4}}"
    rf"|([A-Za-z]+,? )?{_MONTH} \d\d?[a-z]*,? \d{{4}})(,? .*)?"
)
_WITH_UNIT = r"[-+]?([$€£¥₹] ?-?[\d., ]+|\d[\d.,]*( ?[%$€£¥₹]| [A-Za-z°µ/²³]{1,4}))"
_UNREAD = {
    _OTHER_DATE: "Dates are read only if written like 2024-01-31",
    _WITH_UNIT: "Numbers are read only without a unit",
}
_UNCONVERTED = {
    rf"{PLAIN_NUMBER}|[-+]?\d[\d.,' ]*": "Convert it to numbers, or confirm this with categorical",
    ISO_DATE: "Convert it to dates, or confirm this with categorical",
}


def tidy(text: str) -> str:
    """Without the spaces around it, or the quotes that such a space hid from a parser."""
    if text.startswith(" ") and (found := re.fullmatch(r'(?s) +"(.*)" *', text)):
        text = found[1].replace('""', '"')
    return unicodedata.normalize("NFC", text.strip())


def is_marker(text: str) -> bool:
    return bool(re.fullmatch(f"{MARKER}|", text.strip()))


def moment(text: str) -> datetime.datetime:
    """Of an ISO date. Python 3.10 takes only the forms that it writes itself."""
    text = re.sub(r"\.(\d+)", lambda x: "." + x[1].ljust(6, "0")[:6], text.strip())
    text = re.sub(r"(?<=:\d\d)([.\d]*) ?([-+]\d\d):?(\d\d)?$", _with_colon, text)
    return datetime.datetime.fromisoformat(re.sub("(Z| UTC)$", "+00:00", text))


def _with_colon(offset: re.Match[str]) -> str:
    return f"{offset[1]}{offset[2]}:{offset[3] or '00'}"


def meaning(level: Level) -> Level:
    """The same for all that another reader may have made of one cell, as 1234 of 01234."""
    text = tidy(level or "")
    if not text or re.fullmatch(NO_VALUE, text):
        return None
    if re.fullmatch(PLAIN_NUMBER, text):
        return str(_EXACT.normalize(_EXACT.plus(Decimal(text))))
    if time := _TIME_OF_DAY.fullmatch(text):
        return f"{time[1]:0>2}:{time[2]}:{time[3] or '00'}{(time[4] or '').rstrip('.')}"
    if re.fullmatch(ISO_DATE, text):
        with suppress(ValueError):
            return spelled(moment(text))
    return {"true": "1", "false": "0"}.get(text.lower(), text)


def lookalike(levels: Sequence[str]) -> tuple[str, str] | None:
    """If most levels look like numbers or dates: one of them, and what the user can do."""
    texts = [level for level in levels[:SAMPLED_LEVELS] if not is_marker(level)]
    are_codes = len(set(map(len, texts))) == 1 and "".join(texts).isdigit()  # as postcodes are
    cures = _UNREAD | ({} if len(texts) <= FEW_LEVELS or are_codes else _UNCONVERTED)
    for pattern, cure in cures.items():
        fitting = list(filter(re.compile(rf"\s*(?:{pattern})\s*").fullmatch, texts))
        if 2 * len(fitting) > len(texts):
            return fitting[0], cure
    return None


def twins(levels: Sequence[str]) -> tuple[str, str] | None:
    """Two levels that differ only in case or by a final point. Among many, that is likely meant."""
    seen: dict[str, str] = {}
    for level in levels if len(levels) <= SAMPLED_LEVELS else []:
        plain = unicodedata.normalize("NFKC", level).casefold().removesuffix(".")
        if plain and (twin := seen.setdefault(plain, level)) != level:
            return twin, level
    return None
