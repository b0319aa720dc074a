from typing import Any

from dsal._types import Array

def run(model: Any, plan: Any, seed: int, threads: int) -> Array: ...
