"""Settings and results as plain data, and back. Only the types listed here are ever built."""

import base64
import datetime
import inspect
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

import numpy as np
from sklearn import model_selection

from dsal._types import Array

SPLITTERS = {
    name: getattr(model_selection, name)
    for name in [
        "GroupKFold",
        "GroupShuffleSplit",
        "KFold",
        "LeaveOneGroupOut",
        "LeaveOneOut",
        "LeavePGroupsOut",
        "LeavePOut",
        "PredefinedSplit",
        "RepeatedKFold",
        "RepeatedStratifiedKFold",
        "ShuffleSplit",
        "StratifiedGroupKFold",
        "StratifiedKFold",
        "StratifiedShuffleSplit",
        "TimeSeriesSplit",
    ]
}

# Labels that are kept as text: their type, and how to write and read one.
_SPELLED: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "bytes": (bytes, lambda value: base64.b64encode(value).decode(), base64.b64decode),
    "datetime": (datetime.datetime, str, datetime.datetime.fromisoformat),
    "date": (datetime.date, str, datetime.date.fromisoformat),
    "time": (datetime.time, str, datetime.time.fromisoformat),
    "decimal": (Decimal, str, Decimal),
    "fraction": (Fraction, str, Fraction),
    "uuid": (UUID, str, UUID),
}


class Unstorable(TypeError):
    """A value that only running code could rebuild."""


def encoded(value: Any) -> Any:
    """`value` as content for an archive. Every dict in the result has a "type"."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.generic):
        exact = value.dtype.kind in "biuf" and value.itemsize <= 8
        return value.item() if exact else {"type": "scalar", "array": np.asarray(value)}
    if isinstance(value, list | tuple):
        items = _encoded_list(value)
        return items if isinstance(value, list) else {"type": "tuple", "items": items}
    if isinstance(value, range):
        return {"type": "range", "arguments": [value.start, value.stop, value.step]}
    if isinstance(value, Mapping):
        return {"type": "dict", "keys": encoded([*value]), "values": encoded([*value.values()])}
    if isinstance(value, np.random.RandomState):
        state = value.get_state(legacy=False)
        if state["bit_generator"] == "MT19937":
            return {"type": "random state", "state": encoded(state)}
    if SPLITTERS.get(type(value).__name__) is type(value):
        arguments = encoded(_splitter_arguments(value))
        return {"type": "splitter", "name": type(value).__name__, "arguments": arguments}
    if hasattr(value, "__array__"):
        return _encoded_array(np.asarray(value))
    for name, (kind, write, read) in _SPELLED.items():
        if isinstance(value, kind) and read(write(value)) == value:
            return {"type": name, "text": write(value)}
    raise Unstorable(f"a value of type {type(value).__name__} cannot be stored")


def decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [decoded(item) for item in value]
    if not isinstance(value, dict):
        return value
    match value["type"]:
        case "scalar":
            return value["array"][()]
        case "tuple":
            return tuple(decoded(value["items"]))
        case "arrays":
            return np.split(value["joined"], value["starts"][1:])
        case "range":
            return range(*value["arguments"])
        case "dict":
            return dict(zip(decoded(value["keys"]), decoded(value["values"]), strict=True))
        case "random state":
            generator = np.random.RandomState()
            generator.set_state(decoded(value["state"]))
            return generator
        case "splitter":
            return SPLITTERS[value["name"]](**decoded(value["arguments"]))
        case "objects":
            return np.fromiter(decoded(value["items"]), object).reshape(value["shape"])
    return _SPELLED[value["type"]][2](value["text"])


def _encoded_list(items: list[Any] | tuple[Any, ...]) -> Any:
    """A million small groups become two arrays, and not a million members of the archive."""
    vectors = all(type(item) is np.ndarray and item.ndim == 1 for item in items)
    if vectors and len({item.dtype for item in items}) == 1 and items[0].dtype.kind in "iu":
        starts = np.cumsum([0, *map(len, items[:-1])], dtype=np.int64)
        return {"type": "arrays", "joined": np.concatenate(items), "starts": starts}
    return [encoded(item) for item in items]


def _encoded_array(array: Array) -> Any:
    if array.dtype.kind in "OT":  # NumPy would pickle objects, and text of any length
        items = [encoded(item) for item in array.ravel()]
        return {"type": "objects", "shape": array.shape, "items": items}
    if array.dtype.hasobject:
        raise Unstorable(f"an array of type {array.dtype} cannot be stored")
    return array


def _splitter_arguments(splitter: Any) -> dict[str, Any]:
    known = vars(splitter) | getattr(splitter, "cvargs", {})  # repeated splitters keep some there
    return {name: known[name] for name in inspect.signature(type(splitter)).parameters}
