from dsal._types import Array
from dsal.problem.penalty import Penalty
from dsal.solvers.auto.hessians import Hessian

class Sweeper:
    def __init__(self, hessian: Hessian, gradient: Array, penalty: Penalty) -> None: ...
    def sweep(self, coef: Array, image: Array, blocks: Array, repeats: int, seed: int) -> float: ...
