"""Fast, certified sparse linear models for big sparse data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dsal._cores import load_openmp as _load_openmp
from dsal._launcher import claim_rank as _claim_rank

__version__ = "0.1.0"

if TYPE_CHECKING:
    from dsal._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        """Imports the public names on first use, since `dsal --help` should not wait for SciPy."""
        # The public modules import these themselves, but for dask, which needs an extra.
        if name in ("dask", "distributed", "plot", "solvers"):
            return import_module(f"dsal.{name}")
        if name == "__all__" or not name.startswith("_"):
            public = import_module("dsal._public")
            if name == "__all__" or name in public.__all__:
                return getattr(public, name)
        raise AttributeError(f"module 'dsal' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*globals(), *__getattr__("__all__")]


# What cannot wait: threadpoolctl limits OpenMP only once it is loaded, and a rank that fails
# before its first fit must still end its job.
_load_openmp()
if _claim_rank():
    import_module("dsal.distributed")
