"""Short texts that are equal on two ranks if their settings are."""

import hashlib
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

MAX_LENGTH = 60  # characters: more shows a differing setting in full, in a longer error message


def fingerprint(value: Any) -> str:
    text = _describe(value)
    return text if len(text) <= MAX_LENGTH else f"{text[:30]}... ({_digest(text.encode())})"


def _describe(value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bool):
        return repr(value)
    if isinstance(value, Real):
        return repr(value).removesuffix(".0")
    if isinstance(value, Mapping):
        pairs = sorted(f"{_describe(key)}: {_describe(item)}" for key, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if not isinstance(value, list | tuple | range) and not hasattr(value, "__array__"):
        return type(value).__name__
    try:
        numbers = np.asarray(value, np.float64)
    except (TypeError, ValueError):
        return "[" + ", ".join(map(_describe, value)) + "]"
    return f"an array of shape {numbers.shape} ({_digest(numbers.tobytes())})"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
