"""Reads CSV, TSV, Parquet and Feather files as one Arrow table."""

from collections.abc import Collection, Iterable
from typing import Any, Literal

from dsal._warnings import warn
from dsal.io._tables.options import Options
from dsal.io._tables.paths import sources_of
from dsal.io.libsvm import _checked_paths
from dsal.problem.ranks import Ranks
from dsal.storage.atomic import Path
from dsal.tables.columns import Markers


def read_table(
    path: Path | Iterable[Path],
    *,
    columns: Collection[str] | None = None,
    categorical: Collection[str] | Literal["all"] | None = None,
    missing: Collection[str | float] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    quotes: bool = True,
    n_jobs: int | None = None,
) -> Any:
    """Reads a table as the ``dsal`` command does.

    Parameters
    ----------
    path : path or list of paths
        CSV, TSV, Parquet or Feather files, plain or compressed, or folders of them. Their rows
        are concatenated, and a folder such as ``region=eu`` adds a column.
    columns : list of str, optional
        The columns to read; by default all that have a name.
    categorical : list of str, or "all", optional
        Columns whose numbers or dates are levels.
    missing : list of numbers and texts, optional
        Values that stand for a missing one in any column, such as ``[-200]``.
    header : bool, optional
        False if text files have none: their columns are then named "0", "1" and so on. By default
        they must have one, and a first row that looks like data is an error.
    delimiter : str, optional
        One character; by default the file shows it.
    decimal : "." or ",", optional
        What marks decimals; by default the file shows it.
    encoding : str, optional
        A code page; by default text is Unicode or Latin-1.
    quotes : bool
        False if a double quote is a character like any other.
    n_jobs : int, optional
        Threads; by default every usable core, up to eight.

    Returns
    -------
    pyarrow.Table
        With numbers, times and, for levels, dictionaries of text. Missing values are null.

    Raises
    ------
    ValueError
        With the file, the line and the cause, for what cannot be read.

    Examples
    --------
    >>> import dsal
    >>> with open("trips.csv", "w") as file:
    ...     print("city;km", "Oslo;2,5", "Lima;-200", sep="\\n", file=file)
    >>> dsal.read_table("trips.csv", missing=[-200]).to_pydict()
    {'city': ['Oslo', 'Lima'], 'km': [2.5, None]}
    """
    paths = _checked_paths(path)
    _check_lists(columns=columns, categorical=None if _is_all(categorical) else categorical)
    _check_lists(missing=missing)
    encoding = _checked_text_options(header, delimiter, decimal, encoding)
    markers = Markers(() if missing is None else missing)
    options = Options(delimiter, decimal, encoding, header, bool(quotes), markers)
    # Only now, since pyarrow may be missing or broken where no table is ever read.
    from dsal.io._tables.files import Files
    from dsal.io._tables.kinds import kinds_of
    from dsal.io._tables.whole import as_table, naming_the_size, read_sheet

    asked = [str(name) for name in (() if columns is None else columns)]
    chosen = [] if categorical is None or _is_all(categorical) else list(map(str, categorical))
    files = Files(sources_of(paths), asked + chosen, options, Ranks(), n_jobs)
    first = files.headers[0]
    repeated = sorted({name for each in files.headers for name in each.repeated})
    names = (
        files.names(repeated)
        if columns is None
        else list(dict.fromkeys(map(first.spelling, asked)))
    )
    chosen = names if _is_all(categorical) else list(map(first.spelling, chosen))
    sheet, _ = read_sheet(files, names, chosen)
    with naming_the_size(files):
        table = as_table(sheet, kinds_of(sheet, names, set(chosen)), files.threads)
    if repeated and columns is None:
        sheet.notes["repeated"] = (
            f"{files.name}: the columns named {repeated[0]!r} are left out, "
            "as are any others that share a name"
        )
    for note in sheet.notes.values():
        warn(note)
    return table


def _is_all(categorical: Any) -> bool:
    return isinstance(categorical, str) and categorical == "all"


def _check_lists(**arguments: Any) -> None:
    for name, given in arguments.items():
        if given is not None and (
            isinstance(given, str | bytes) or not isinstance(given, Collection)
        ):
            raise ValueError(f"{name} must be a list or None, not {given!r}")


def _checked_text_options(header: Any, delimiter: Any, decimal: Any, encoding: Any) -> str | None:
    """The encoding, or None for UTF-16 and UTF-32, which the first bytes show."""
    if not isinstance(header, bool | None):
        raise ValueError(f"header must be True, False or None, not {header!r}")
    is_character = isinstance(delimiter, str) and len(delimiter) == 1 and delimiter.isascii()
    if delimiter is not None and (not is_character or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one ASCII character or None, not {delimiter!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.', ',' or None, not {decimal!r}")
    try:
        return None if encoding is None or b"\0" in "1".encode(encoding) else encoding
    except (LookupError, TypeError):
        raise ValueError(f"{encoding!r} is not an encoding") from None
