"""The files of a table: those named, those in folders, and the columns that their paths hold."""

import os
import re
from collections.abc import Iterator
from pathlib import PurePath
from typing import NamedTuple
from urllib.parse import unquote

from dsal.io._text import Pipe

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


class Source(NamedTuple):
    path: str
    partitions: dict[str, str]  # as in region=eu/, by name
    hidden: set[str]  # those of them that are columns only if they are asked for


def sources_of(paths: list[str]) -> list[Source]:
    """A partition above what was named, and the same for all, may be just a folder's name."""
    found = [(file, _partitions(path, file == path)) for path in paths for file in _files(path)]
    above = [own for _, own in found]
    same = {key for key in above[0] if all(own.get(key) == above[0][key] for own in above)}
    return [Source(_rereadable(file), _partitions(file, True), same) for file, _ in found]


def _files(path: str) -> list[str]:
    if not os.path.isdir(path):
        return [path]
    if not (files := list(_walk(path))):
        raise ValueError(f"{path} is a folder with no data file in it")
    return files


def _walk(folder: str) -> Iterator[str]:
    """Writers keep their own records under names such as _SUCCESS and .crc."""
    names = sorted(os.listdir(folder), key=_with_numbers_by_value)
    if "_delta_log" in names:
        raise ValueError(
            f"{folder} is a Delta table, whose files also hold deleted rows; export it"
        )
    for name in names:
        if not name.startswith(("_", ".")) or "=" in name:
            path = os.path.join(folder, name)
            yield from _walk(path) if os.path.isdir(path) else [path]


def _with_numbers_by_value(name: str) -> list[str | int]:
    return [int(x) if k % 2 else x for k, x in enumerate(re.split("([0-9]+)", name))]


def _partitions(path: str, is_file: bool) -> dict[str, str]:
    folders = PurePath(path).parts[: -1 if is_file else None]
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder[1:])
    return {unquote(key): unquote(value) * (value != _NO_VALUE) for key, value in pairs}


def _rereadable(path: str) -> str:
    is_pipe = path == "/dev/stdin" or (os.path.exists(path) and not os.path.isfile(path))
    return Pipe(path) if is_pipe else path
