from collections.abc import Callable, Sequence

from dsal._types import Array

def find(
    addresses: Array,
    sizes: Array,
    bounds: Sequence[int],
    low_kinds: Array,
    kind_of: Callable[[int], int],
    merged: Callable[[str], tuple[Array, list[str]]],
) -> tuple[Array, Array, Array, list[str]]: ...
