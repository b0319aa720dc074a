"""The container of models and checkpoints: a ZIP of one JSON header and NumPy arrays."""

import io
import json
import math
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from dsal.storage.atomic import Path, replacing

HEADER = "dsal.json"


def write_archive(path: Path, kind: str, version: int, content: Any) -> None:
    """Stores JSON-like `content`, in which arrays and any floats may stand. The write is atomic."""
    arrays: dict[str, np.ndarray] = {}
    header = {"kind": kind, "format": version, "content": _flattened(content, arrays)}
    text = json.dumps(header, allow_nan=False)
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        with archive.open(HEADER, "w") as member:
            member.write(text.encode())
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                npy.write_array(member, array, allow_pickle=False)


def read_archive(path: Path, kind: str, newest: int) -> tuple[int, Any]:
    """The format version and the content of a file of this kind, once its checksums hold."""
    name = os.fsdecode(path)
    with open(path, "rb") as file:
        source = file if file.seekable() else io.BytesIO(file.read())
        if HEADER.encode() not in source.read(64):
            raise ValueError(f"{name} is not a dsal {kind} file, or its start is damaged")
        with blaming_damage(path):
            archive = zipfile.ZipFile(source)
            if broken := archive.testzip():
                raise ValueError(f"the checksum of {broken} is wrong")
            header = json.loads(archive.read(HEADER))
            found, version = header["kind"], int(header["format"])
        if found != kind:
            raise ValueError(f"{name} is a dsal {found} file, not a {kind} file")
        if version > newest:
            raise ValueError(
                f"{name} is a {kind} in format {version}, but this release of dsal reads formats "
                f"up to {newest}; install a newer release"
            )
        with blaming_damage(path):
            return version, _restored(header["content"], archive)


@contextmanager
def blaming_damage(path: Path) -> Iterator[None]:
    """Whatever goes wrong in making sense of a file becomes one kind of error."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{os.fsdecode(path)} is damaged or cut off: {cause}") from error


def _flattened(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(value, np.ndarray):
        name = f"{len(arrays)}.npy"
        arrays[name] = value
        return {"$array": name}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if isinstance(value, list | tuple):
        return [_flattened(item, arrays) for item in value]
    if isinstance(value, dict):
        if not all(isinstance(key, str) and not key.startswith("$") for key in value):
            raise TypeError(f"keys must be text that does not start with '$', not {list(value)}")
        return {key: _flattened(item, arrays) for key, item in value.items()}
    return value


def _check_size(member: IO[bytes], info: zipfile.ZipInfo) -> None:
    """NumPy would ask for the memory that the header names before it found the data short."""
    is_first = npy.read_magic(member) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
    shape, _, dtype = read_header(member)
    if math.prod(shape) * dtype.itemsize > info.file_size:
        raise ValueError(f"{info.filename} is too short for its shape {shape}")


def _restored(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_restored(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        with archive.open(value["$array"]) as member:
            _check_size(member, archive.getinfo(value["$array"]))
        with archive.open(value["$array"]) as member:
            return npy.read_array(member, allow_pickle=False)
    if "$float" in value:
        return float(value["$float"])
    return {key: _restored(item, archive) for key, item in value.items()}
