from typing import Any

from dsal._kernels.layout import Matrix
from dsal._types import Array, PerOutput

def sums(
    loss: Any, margins: Array, intercept: PerOutput, threads: int, *by_row: Array
) -> Array: ...
def slopes(
    loss: Any, margins: Array, intercept: PerOutput, step: PerOutput, scale: PerOutput, threads: int
) -> Array: ...
def curvatures(loss: Any, margins: Array, intercept: PerOutput, threads: int) -> Array: ...
def evaluate(
    design: Matrix,
    loss: Any,
    margins: Array,
    intercept: PerOutput,
    threads: int,
    *product: Array | None,
) -> tuple[Array, Array]: ...
def conjugate(
    loss: Any, given: Array, scale: PerOutput, margins: Array, intercept: PerOutput, threads: int
) -> PerOutput: ...
def log_softmax(loss: Any, margins: Array, intercept: PerOutput, threads: int) -> Array: ...
