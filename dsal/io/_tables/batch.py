"""Some rows of a file, before their cells have been looked at."""

from collections.abc import Callable
from typing import Any, NamedTuple

from dsal._types import Array


class Parsed(NamedTuple):
    columns: list[Any]  # Arrow arrays
    is_empty: Array  # of each row: whether the file has only delimiters there


class Batch(NamedTuple):
    parse: Callable[[], Parsed]  # on any thread
    place: Callable[[int], str]  # of a row, for a message
    rows: slice = slice(None)  # this rank's
