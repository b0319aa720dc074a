"""Checks of single arguments, with errors that name them."""

import math
from collections.abc import Collection, Mapping
from numbers import Integral
from typing import Any

import numpy as np


def check_number(
    name: str,
    value: Any,
    kind: type,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    most: float = math.inf,
    optional: bool = False,
) -> None:
    if value is None and optional:
        return
    number: Any = value if isinstance(value, kind) and not isinstance(value, bool) else math.nan
    if not (_is_finite(number) and number > above and least <= number <= most):
        limits = {"above": above, "at least": least, "at most": most}
        wanted = "an integer" if kind is Integral else "a finite number"
        bounds = " and ".join(f"{word} {x:g}" for word, x in limits.items() if math.isfinite(x))
        raise ValueError(f"{name} must be {wanted} {bounds}".rstrip() + f", not {value!r}")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")


def check_list(name: str, value: Any) -> None:
    if isinstance(value, str | bytes) or not isinstance(value, Collection | None):
        raise ValueError(f"{name} must be a list or None, not {value!r}")


def check_mapping(name: str, value: Any) -> None:
    if not isinstance(value, Mapping | None):
        raise ValueError(f"{name} must be a dict by the names of columns, or None, not {value!r}")


def _is_finite(number: Any) -> bool:
    try:
        return math.isfinite(number)
    except OverflowError:  # an integer that no float can hold
        return False


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        *others, last = map(repr, choices)
        raise ValueError(f"{name} must be {', '.join(others)} or {last}, not {value!r}")
