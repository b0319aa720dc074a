from typing import Any

from dsal._types import Array, PerOutput

def expand(
    loss: Any, margins: Array, intercept: PerOutput, slopes: Array, curvatures: Any, threads: int
) -> Array: ...
def conjugate(
    loss: Any, slopes: Array, scale: PerOutput, margins: Array, intercept: PerOutput, threads: int
) -> PerOutput: ...
def log_softmax(loss: Any, margins: Array, intercept: PerOutput, threads: int) -> Array: ...
