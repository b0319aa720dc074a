"""Bytes that come in chunks, from a pipe or an archive, as files."""

import io
import sys
import threading
import weakref
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

CHUNK_BYTES = 64 << 10  # in one read: more takes fewer calls, but reads further past a share
SPOOL_BYTES = 1 << 20  # of a pipe, before it goes to disk: more spares small ones a file


class Unreadable(Exception):
    """Why the next line cannot be read. Whoever counts the lines says where."""


class Chunks(io.BufferedIOBase):
    """Chunks, none empty, as a file. Unlike BufferedReader, it loses no bytes before an error."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = b""

    def readable(self) -> bool:
        return True

    def peek(self) -> bytes:
        self._rest = self._rest or next(self._chunks, b"")
        return self._rest

    def read1(self, size: int = sys.maxsize) -> bytes:
        chunk = self.peek()[:size]
        self._rest = self._rest[len(chunk) :]
        return chunk

    def read(self, size: int | None = -1) -> bytes:
        left, chunks = sys.maxsize if size is None or size < 0 else size, []
        while left and (chunk := self.read1(left)):
            chunks.append(chunk)
            left -= len(chunk)
        return b"".join(chunks)


Stream = io.BufferedReader | Chunks


class Pipe(str):
    """The path of a file that gives its bytes only once. They are kept, to be read again."""

    def __init__(self, path: str) -> None:
        self.keeps = True  # switch it off before the last reading
        self._source = self._read(path)
        self._taken = 0  # bytes, from the source
        self._lock = threading.Lock()
        self._kept = SpooledTemporaryFile(SPOOL_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._kept.close)

    def chunks(self) -> Iterator[bytes]:
        """From the start. Each reader has a place of its own."""
        position = 0
        while chunk := self._chunk_at(position):
            position += len(chunk)
            yield chunk

    def _chunk_at(self, position: int) -> bytes:
        with self._lock:
            if position < self._taken:
                self._kept.seek(position)
                if chunk := self._kept.read(CHUNK_BYTES):
                    return chunk
                raise Unreadable("the pipe has been read, and cannot be read again")
            chunk = next(self._source, b"")
            self._taken += len(chunk)
            if self.keeps and self._kept.seek(0, io.SEEK_END) == position:
                self._kept.write(chunk)
            return chunk

    @staticmethod
    def _read(path: str) -> Iterator[bytes]:
        with open(path, "rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                yield chunk
