"""Vectors in messages: the non-zero values, and their places in the shorter of two forms."""

import numpy as np

from dsal._types import Array
from dsal.distributed.packets import Message

NO_FLAGS = np.empty(0, bool)


def encode(vector: Array, flags: Array = NO_FLAGS) -> tuple[Array, Array]:
    """The values and the integers of a message. Bytes are a bitmap; wider integers are indices."""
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
