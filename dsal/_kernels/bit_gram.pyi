from dsal._types import Array

word: int
block: int

def gram(
    ranges: Array, present: Array, weights: Array, old: Array, places: Array, threads: int
) -> Array: ...
