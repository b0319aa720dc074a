"""A message as bytes: a header, float64 values, and integers.

The header's eight bytes hold the tag, the integers' type, and the number of values that travel.
Long values that are mostly zeros travel as their length, a bitmap and the others.
"""

from typing import NamedTuple

import numpy as np

from dsal._types import Array

TRAFFIC = "messages", "bytes", "values", "uploads"
PIECE_BYTES = 2**30  # before MPI 4, a count is a 32-bit integer
INTEGERS = [np.dtype(kind + size) for kind in "ui" for size in "1248"]
HAS_BITMAP = 1 << 15  # the header's flag for a bitmap
MIN_BITMAP_VALUES = 4096  # shorter vectors save too few bytes to pay for the search for zeros
NO_FLAGS = np.empty(0, bool)


class Message(NamedTuple):
    source: int
    tag: int
    values: Array  # float64
    integers: Array  # of the type that was sent


def encode(vector: Array, flags: Array = NO_FLAGS) -> tuple[Array, Array]:
    """The values and the integers of a message: the non-zeros, and their places in the shorter of
    two forms. Bytes are a bitmap; wider integers are indices."""
    nonzero = vector != 0
    marks = np.concatenate([nonzero, flags])
    index_type = np.promote_types(np.min_scalar_type(len(marks)), np.uint16)
    if 8 * index_type.itemsize * np.count_nonzero(marks) > len(marks):
        return vector[nonzero], np.packbits(marks)
    return vector[nonzero], np.flatnonzero(marks).astype(index_type)


def decode(message: Message, size: int, flags: int = 0) -> tuple[Array, Array]:
    """The vector of this size, and this many flags."""
    if message.integers.dtype == np.uint8:
        marks = np.unpackbits(message.integers, count=size + flags).view(bool)
    else:
        marks = np.zeros(size + flags, bool)
        marks[message.integers] = True
    vector = np.zeros(size)
    vector[marks[:size]] = message.values
    return vector, marks[size:]


def pack(tag: int, values: Array | None, integers: Array | None) -> Array:
    values = np.ascontiguousarray(() if values is None else values, np.float64).ravel()
    integers = np.empty(0, np.uint8) if integers is None else np.ravel(integers)
    header = tag | INTEGERS.index(integers.dtype) << 8
    places: list[Array] = []
    if len(values) >= MIN_BITMAP_VALUES:
        kept = values.view(np.int64) != 0  # -0.0 is kept, so that all ranks hold the same bits
        if 2 * np.count_nonzero(kept) < len(values):
            bitmap = np.packbits(kept)
            places = [np.array([len(values)], np.int64), bitmap, np.zeros(-len(bitmap) % 8, "u1")]
            header, values = header | HAS_BITMAP, values[np.flatnonzero(kept)]
    parts = [np.array([header | len(values) << 16], np.int64), values, *places, integers]
    return np.concatenate([part.view(np.uint8) for part in parts])


def unpack(source: int, packet: Array) -> Message:
    header = _leading_integer(packet)
    end = 8 + 8 * (header >> 16)
    values, rest = packet[8:end].view(np.float64), packet[end:]
    if header & HAS_BITMAP:
        whole = np.zeros(_leading_integer(rest))
        whole[np.flatnonzero(np.unpackbits(rest[8:], count=len(whole)).view(bool))] = values
        values, rest = whole, rest[8 + 8 * -(-len(whole) // 64) :]
    return Message(source, header & 255, values, rest.view(INTEGERS[header >> 8 & 7]))


def cut(packet: Array) -> list[Array]:
    """Pieces that MPI can count. The last is short, even if that makes it empty."""
    return [packet[start : start + PIECE_BYTES] for start in range(0, len(packet) + 1, PIECE_BYTES)]


def cost(packet: Array, upload: bool) -> Array:
    """What sending a packet adds to each count of TRAFFIC."""
    values = _leading_integer(packet) >> 16
    return np.array([len(packet) // PIECE_BYTES + 1, len(packet), values, upload], np.int64)


def _leading_integer(data: Array) -> int:
    return int(data[:8].view(np.int64)[0])
