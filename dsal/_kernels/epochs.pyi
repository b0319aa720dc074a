from typing import Any

from dsal._types import Array

def run(
    problem: Any, snapshot: Any, slopes: Array, plan: Any, seed: int, threads: int
) -> Array: ...
