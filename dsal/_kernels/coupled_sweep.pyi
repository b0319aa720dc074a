from typing import Any

from dsal._types import Array

pack: int

def run(
    hessian: Any,
    penalty: Any,
    gradient: Array,
    stiffness: Array,
    coef: Array,
    image: Array,
    order: Array,
) -> float: ...
