from dsal._kernels.layout import Matrix
from dsal._types import Array, Numbers

lanes: int
widest: int

def multiply(design: Matrix, coef: Array, threads: int) -> Array: ...
def correlate(
    design: Matrix, u: Numbers | None, v: Numbers | None, columns: Array | None, threads: int
) -> Array: ...
def combine(a: Numbers, x: Array, b: Numbers, y: Numbers, result: Array, threads: int) -> Array: ...
