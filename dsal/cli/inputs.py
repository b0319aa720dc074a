"""The files that the commands read."""

import math
import re
from argparse import Namespace
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.cli import console
from dsal.io._text import Pipe, Unreadable, line_blocks
from dsal.io.libsvm import _Data, _read_libsvm
from dsal.io.model import _training_file, load_model


def read_model(path: str) -> tuple[Any, Any]:
    """The estimator, and its encoder or None."""
    model = load_model(path)
    if hasattr(model, "steps"):
        return model[1], model[0]
    return model, getattr(model, "_encoder", None)


def read_rows(paths: list[str], arguments: Namespace, **options: Any) -> _Data:
    for path in paths:
        if isinstance(path, Pipe):
            path.keeps = False
    base = arguments.index_base
    zero_based: Any = "auto" if base is None else base == 0
    return _read_libsvm(paths, zero_based=zero_based, n_jobs=arguments.n_jobs, **options)


def read_rows_for(model: Any, paths: list[str], arguments: Namespace) -> _Data:
    """The rows in the model's columns. A doubt about the index base is an error or a warning."""
    source = _training_file(model)
    known = source and source.index_base
    data = read_rows(paths, arguments, n_features=model.n_features_in_, model_base=known)
    for note in data.notes:
        console.warn(note)
    if known is None and arguments.index_base is None and data.index_base == 1:
        console.warn(
            f"{arguments.model} was fitted in Python and knows no index base, so index 1 is taken "
            "for its first column; to settle this, set --index-base 1 or --index-base 0"
        )
    return data


def read_numbers(path: str) -> Array:
    """A number on each line is LIBSVM text with labels only."""
    data = _read_libsvm(path, n_jobs=1)
    if data.X.nnz:
        raise ValueError(f"{path} must hold one number a line, but it has index:value pairs")
    return data.y


def read_lines_of_numbers(path: str) -> Array:
    """A matrix. Commas or blanks part a line, never both, lest a decimal comma pass for one."""
    values, width = array("d"), 0
    for number, line in _lines(path):
        words = line.split(b"," if b"," in line else None)
        width = width or len(words)
        if len(words) != width:
            found = console.counted(len(words), "number")
            raise ValueError(f"{path}, line {number}: {found}, but earlier lines have {width}")
        for word in words:
            if not math.isfinite(value := number_or_nan(word)):
                shown = word.strip().decode(errors="replace")[:40]
                raise ValueError(f"{path}, line {number}: {shown!r} is not a finite number")
            values.append(value)
    return np.array(values).reshape(-1, width or 1)


def read_groups(text: str) -> int | list[int] | list[list[int]]:
    """A size, a list of sizes, or the lists of indices in the file of this name."""
    if re.fullmatch("[0-9]+(,[0-9]+)*", text):
        return [int(size) for size in text.split(",")] if "," in text else int(text)
    groups = []
    for number, line in _lines(text):
        words = line.replace(b",", b" ").split()
        if odd := [word.decode(errors="replace") for word in words if not word.isdigit()]:
            raise ValueError(f"{text}, line {number}: {odd[0][:40]!r} is not an index")
        groups.append([int(word) for word in words])
    return [group for group in groups if group]


def _lines(path: str) -> Iterator[tuple[int, bytes]]:
    """Those that hold more than a comment, with their numbers."""
    try:
        content = b"".join(bytes(block) for block in line_blocks(path, 1 << 20))
    except Unreadable as error:
        raise ValueError(f"{path}: {error}") from None
    for number, line in enumerate(content.removeprefix(b"\xef\xbb\xbf").splitlines(), 1):
        if line := line.partition(b"#")[0].strip():
            yield number, line


def number_or_nan(word: bytes | str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan
