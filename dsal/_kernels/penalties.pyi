from dsal._types import Array, Numbers
from dsal.problem.penalty import Penalty

def change(penalty: Penalty, before: Array | None, after: Array, threads: int) -> float: ...
def dual(penalty: Penalty, gradient: Array, scale: float, threads: int) -> tuple[float, float]: ...
def slack(
    penalty: Penalty, gradient: Array, scale: float, block_squares: Array, threads: int
) -> Array: ...
def screen(
    penalty: Penalty,
    gradient: Array,
    scale: float,
    block_squares: Array,
    radius: float,
    mask: Array,
    threads: int,
) -> None: ...
def prox(penalty: Penalty, coef: Array, block_steps: Numbers, threads: int) -> Array: ...
