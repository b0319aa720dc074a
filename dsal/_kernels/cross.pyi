from dsal._kernels.layout import Matrix
from dsal._types import Array, Numbers

def cross(transposed: Matrix, v: Numbers, design: Matrix, threads: int) -> Array: ...
def correlate_lanes(design: Matrix, vectors: list[Array], threads: int) -> list[Array]: ...

LANES: int
