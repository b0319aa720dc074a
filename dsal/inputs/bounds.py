"""Checks of the bounds on coefficients."""

import math
from typing import Any

import numpy as np

from dsal._types import Numbers
from dsal.inputs.vectors import as_numbers, one_for_each
from dsal.problem.bounds import Bounds

NAMES = "bounds[0]", "bounds[1]"


def sides_of(bounds: Any) -> dict[str, Any]:
    """The lower and the upper bounds as they were given, under their names in messages."""
    if bounds is None:
        return dict.fromkeys(NAMES)
    is_array = isinstance(bounds, np.ndarray) and bounds.ndim > 0
    if not (is_array or isinstance(bounds, tuple | list)):
        raise ValueError(f"bounds must be a pair (lower, upper), not a {type(bounds).__name__}.")
    if len(bounds) != 2:
        raise ValueError(
            f"bounds must be a pair (lower, upper), but has length {len(bounds)}. Each of the two "
            "is a number, or one for each feature."
        )
    return dict(zip(NAMES, bounds, strict=True))


def as_bounds(bounds: Any, positive: bool, width: int) -> Bounds:
    lower, upper = sides_of(bounds).items()
    least, most = _side(*lower, -math.inf, width), _side(*upper, math.inf, width)
    return Bounds(0.0 if positive else least, most)


def _side(name: str, given: Any, endless: float, width: int) -> Numbers:
    if given is None:
        return endless
    is_one = not hasattr(given, "__len__") or getattr(given, "shape", None) == ()
    given = [given] if is_one else given
    if isinstance(given, list | tuple) or getattr(given, "dtype", None) is np.dtype(object):
        given = [endless if item is None else item for item in given]
    values = as_numbers(name, given, may_be_infinite=True) + 0.0  # -0.0 would get into coef_
    values = values if is_one else one_for_each(name, values, width, "feature")
    if len(wrong := np.flatnonzero(np.sign(values) == -np.sign(endless))):
        which = "lower bound" if endless < 0 else "upper bound"
        which += "" if is_one else f" of feature {wrong[0]}"
        raise ValueError(f"bounds must hold 0, but the {which} is {values[wrong[0]]:g}.")
    return values.item() if is_one else values
