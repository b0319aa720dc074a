"""Writes a file whole or not at all."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

Path = str | bytes | os.PathLike


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` if the block ends without an error."""
    with _blaming(path):
        if _is_stream(path):
            with open(path, "wb") as file:
                yield file
            return
        with _draft_beside(path) as (file, target):
            yield file
            file.flush()
            os.fsync(file.fileno())
            with suppress(OSError):  # there is no old file, or the disk keeps no modes
                shutil.copymode(target, file.name)
            os.replace(file.name, target)


def check_writable(path: Path) -> None:
    """Raises the OSError that `replacing` would, so that no long job ends with it."""
    if not _is_stream(path):
        with _blaming(path), _draft_beside(path):
            pass


def _is_stream(path: Path) -> bool:
    """A pipe or a device, such as /dev/null, is written to and never replaced."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


@contextmanager
def _draft_beside(path: Path) -> Iterator[tuple[BinaryIO, str]]:
    name = os.fsdecode(path)
    target = os.path.realpath(name)
    if os.path.isdir(target) or name.endswith(os.sep):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    with suppress(FileNotFoundError):  # a read-only file is not to be replaced
        os.close(os.open(target, os.O_WRONLY))
    draft = os.path.join(os.path.dirname(target), f".dsal-{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb") as file:
            yield file, target
    finally:
        with suppress(OSError):
            os.remove(draft)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Errors name the user's file and not the draft."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fsdecode(path)) from None
