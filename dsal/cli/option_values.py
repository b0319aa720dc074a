"""Turns an option's text into its value, or says what is wrong with it."""

import argparse
import csv
import math
import re
from collections.abc import Callable
from typing import Any

from dsal import _limits


def _number(kind: type, name: str, least: float, most: float) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if least <= (value := kind(text)) <= most and value != math.inf:
                return value
        except ValueError:
            pass
        bounds = f" of {least} or more" if most == math.inf else f" from {least} to {most}"
        raise argparse.ArgumentTypeError(f"{text!r} is not {name}{bounds * math.isfinite(least)}")

    return convert


def real(least: float, most: float = math.inf) -> Callable[[str], float]:
    return _number(float, "a number", least, most)


def above_zero(text: str) -> float:
    if (value := real(-math.inf)(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return value


def whole(least: float, most: float = math.inf) -> Callable[[str], int]:
    return _number(int, "a whole number", least, most)


def count_of(least: float, most: int, what: str) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if (count := whole(least)(text)) > most:
            raise argparse.ArgumentTypeError(_limits.past_limit(count, most, what))
        return count

    return convert


def groups(text: str) -> str:
    """Sizes are checked here, and a file when it is read."""
    if re.fullmatch("[0-9]+(,[0-9]+)*", text):
        list_of(count_of(1, _limits.MOST_COLUMNS, "columns"))(text)
    return text


def column_names(text: str) -> list[str]:
    """A row of CSV, so that quotes protect a comma in a name."""
    names = [name for row in csv.reader(text.splitlines(), skipinitialspace=True) for name in row]
    if not (names and all(names)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of columns")
    return names


def cuts(text: str) -> tuple[str, list[float | str]]:
    """What is no number is left as text, since it may be a date."""
    name, _, values = text.rpartition("=")
    if not (name and values):
        raise argparse.ArgumentTypeError(f"{text!r} is not COLUMN=CUT,CUT,...")
    is_number = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*").fullmatch
    return name, [float(x) if is_number(x) else x for x in values.split(",")]


def directions(text: str) -> list[tuple[str, int]]:
    found = [re.fullmatch(r"(?s)(.+)[=:]([-+]?1)", item) for item in column_names(text)]
    if not all(found):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not COLUMN=1 or COLUMN=-1, or a list of them"
        )
    return [(match[1], int(match[2])) for match in found if match]


def bounds(text: str) -> tuple[float, float]:
    try:
        lower, upper = map(float, text.split(","))
        if lower <= 0 <= upper:
            return lower, upper
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not LOWER,UPPER with 0 between them")


def delimiter(text: str) -> str:
    text = "\t" if text in ("tab", r"\t") else text
    if len(text) != 1 or not text.isascii() or text in '"\r\n':
        raise argparse.ArgumentTypeError(f"{text!r} is not 'tab' or one ASCII character")
    return text


def encoding(name: str) -> str | None:
    """None for UTF-16 and UTF-32, which the first bytes show."""
    try:
        return None if b"\0" in "1".encode(name) else name
    except LookupError:
        raise argparse.ArgumentTypeError(f"{name!r} is not an encoding") from None


def list_of(convert: Callable[[str], float]) -> Callable[[str], list[float]]:
    return lambda text: [convert(item) for item in text.split(",")]


def class_weight(text: str) -> str | dict[str, float]:
    if text == "balanced":
        return text
    try:
        pairs = (pair.rsplit(":", 1) for pair in text.split(","))
        return {label: real(0)(weight) for label, weight in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not 'balanced' or LABEL:WEIGHT,..."
        ) from None


def setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    name = name.replace("-", "_")
    for kind in int, float:
        try:
            return name, kind(value)
        except ValueError:
            pass
    return name, {"true": True, "false": False, "none": None}.get(value.lower(), value)
