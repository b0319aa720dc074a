from typing import Any

from dsal._types import Array

def run(
    problem: Any, means: Array, steps: Array, coef: Array, slopes: Array, group_size: int
) -> None: ...
