from dsal._kernels.layout import Matrix
from dsal._types import Array, Numbers

def cross(transposed: Matrix, v: Numbers, design: Matrix, threads: int) -> Array: ...
