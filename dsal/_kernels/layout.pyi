from typing import Protocol

from dsal._types import Array, Numbers

class Matrix(Protocol):
    shape: tuple[int, int]
    indptr: Array | None
    indices: Array | None
    values: Numbers
