"""Names for the types that every layer uses."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Numbers: TypeAlias = Array | float  # one for each item, or one for all
PerOutput: TypeAlias = Any  # a float, or a vector if the problem has several outputs
