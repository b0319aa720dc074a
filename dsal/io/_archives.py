"""The bytes inside a compressed file or a zip archive."""

import re
import shutil
import zipfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from importlib import import_module
from tempfile import SpooledTemporaryFile
from typing import Any

from dsal.io._streams import CHUNK_BYTES, SPOOL_BYTES, Chunks, Pipe, Stream, Unreadable

_ZIP = rb"PK\x03\x04|PK\x05\x06"  # the second is an empty one
_ZSTANDARD = rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"  # pzstd starts with a frame to skip
_NOT_DATA = re.compile(r"(^|/)(__MACOSX/|\.DS_Store$)|[/\\]$")
_DAMAGED = "the archive is damaged at or after this line"
_CUT_OFF = "the archive is cut off; copy or download it again"


@contextmanager
def open_unpacked(path: str) -> Iterator[Stream]:
    """Goes by the first bytes, not by the name. Only a plain file gives a seekable stream."""
    with ExitStack() as stack:

        def opened(chunks: Generator[bytes, None, None]) -> Chunks:
            return Chunks(stack.enter_context(closing(chunks)))

        file: Stream
        file = (
            Chunks(path.chunks())
            if isinstance(path, Pipe)
            else stack.enter_context(open(path, "rb"))
        )
        if re.match(_ZIP, file.peek()):
            file = opened(_unzipped(file))
        if re.match(_ZSTANDARD, file.peek()):
            file = opened(_from_zstandard(file))
        elif decompressor := _decompressor(file.peek()):
            file = opened(_decompressed(file, decompressor))
        yield file


@contextmanager
def _blaming(fault: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, Unreadable):
        raise
    except Exception as error:  # each module has classes of its own
        raise Unreadable(f"{fault}: {error}") from None


def _decompressor(head: bytes) -> Callable[[], Any] | None:
    """Imports late, because Python can be built without these modules."""
    if head.startswith(b"\x1f\x8b"):
        return lambda: import_module("zlib").decompressobj(wbits=31)
    if head.startswith(b"BZh"):
        return import_module("bz2").BZ2Decompressor
    if head.startswith(b"\xfd7zXZ"):
        return import_module("lzma").LZMADecompressor
    return None


def _decompressed(file: Stream, decompressor: Callable[[], Any]) -> Generator[bytes, None, None]:
    """Unlike bz2.open and lzma.open, does not take a damaged later stream for the end."""
    data = b""
    while data or (data := file.read1(CHUNK_BYTES)):
        if not (data := data.lstrip(b"\0")):  # padding between streams
            continue
        stream = decompressor()
        while not stream.eof:
            with _blaming(_DAMAGED):
                chunk = stream.decompress(data, 4 * CHUNK_BYTES)
            data = getattr(stream, "unconsumed_tail", b"")  # only zlib hands input back
            if chunk:
                yield chunk
            elif not (stream.eof or data or (data := file.read1(CHUNK_BYTES))):
                raise Unreadable(_CUT_OFF)
        data = stream.unused_data


def _from_zstandard(file: Stream) -> Generator[bytes, None, None]:
    with _blaming("Zstandard is read by pyarrow, which cannot be used"):
        pa = import_module("pyarrow")
        stream = pa.CompressedInputStream(pa.PythonFile(file, mode="r"), "zstd")
    with stream, _blaming("the Zstandard archive is damaged or cut off at or after this line"):
        while chunk := stream.read(CHUNK_BYTES):
            yield chunk


def _unzipped(file: Stream) -> Generator[bytes, None, None]:
    with SpooledTemporaryFile(SPOOL_BYTES) as copy:
        source: Any = file
        if not file.seekable():  # the list of members is at the end
            shutil.copyfileobj(file, copy)
            source = copy._file  # before Python 3.11, the wrapper lacks `seekable`
        with _blaming("the zip archive is damaged or cut off"), zipfile.ZipFile(source) as archive:
            try:
                member = archive.open(_only_member(archive))
            except NotImplementedError as error:
                raise Unreadable(f"the zip archive must be unpacked first: {error}") from None
            with member:
                while chunk := member.read(CHUNK_BYTES):
                    yield chunk


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    if min((x.header_offset for x in archive.infolist()), default=0):
        # Of archives that were joined end to end, zipfile sees only the last.
        raise Unreadable("the zip archive is damaged, or is several joined into one file")
    members = [x for x in archive.infolist() if not _NOT_DATA.search(x.filename)]
    names = [x.filename for x in members]
    if "[Content_Types].xml" in names or "META-INF/manifest.xml" in names:
        raise Unreadable("this zip archive is a document such as .xlsx; save its table as CSV")
    if names and all(name.endswith(".npy") for name in names):
        raise Unreadable("this zip archive is an .npz file of NumPy arrays, not text or a table")
    if not names:
        raise Unreadable("the zip archive holds no file")
    if len(names) > 1:
        raise Unreadable(
            f"the zip archive holds {len(names):,} files, such as {names[0]!r} and {names[1]!r}, "
            "but only one can be read; unpack it first"
        )
    if members[0].flag_bits & 1:
        raise Unreadable("the zip archive is encrypted; unpack it first")
    return members[0]
