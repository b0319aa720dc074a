from typing import Any

from dsal._types import Array

class Sweeper:
    stiffness: Array
    best: Array
    def __init__(
        self,
        hessian: Any,
        start: Array,
        gradient: Array,
        penalty: Any,
        tolerance: Array,
        forcing: float,
        least: int,
        seed: int,
    ) -> None: ...
    def descend(self, sweeps: int, threads: int) -> dict[int, int]: ...
    def try_point(self, k: int, coef: Array) -> bool: ...
    def use_axes(self, axes: Array, axes_at: Array, is_exact: Array) -> None: ...
    def lower_triangles(self, k: int, groups: Array) -> Array: ...
