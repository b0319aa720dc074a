"""Results as the caller's kind of table."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from dsal.tables.libraries import library_of


def as_frame(columns: dict[str, Any], like: Any = None) -> Any:
    """Of the library of `like`, if that is a table; or else of pandas, and without it of Arrow."""
    library = library_of(like) or ("pandas" if find_spec("pandas") else "pyarrow")
    if library == "pandas":
        return import_module(library).DataFrame(columns, like.index if library_of(like) else None)
    return getattr(import_module(library), "DataFrame" if library == "polars" else "table")(columns)
