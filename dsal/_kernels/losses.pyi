from typing import Protocol

from dsal._types import Array, Numbers

class Targets(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def y(self) -> Array: ...
    @property
    def weights(self) -> Numbers: ...

def expand(
    loss: Targets,
    margins: Array,
    intercept: float,
    slopes: Array,
    curvatures: Array | None,
    threads: int,
) -> Array: ...
def conjugate(loss: Targets, slopes: Array, scale: float, threads: int) -> float: ...
