from typing import Any

from dsal._types import Array

def run(problem: Any, snapshot: Any, plan: Any, seed: int, threads: int) -> Array: ...
