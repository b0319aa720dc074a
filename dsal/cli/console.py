"""What the commands print: results on stdout, and everything else on stderr."""

import json
import math
import os
import re
import sys
from collections.abc import Iterable
from typing import Any

quiet = False

# The library's messages name arguments of functions.
_AS_OPTIONS = {
    "zero_based=True": "--index-base 0",
    "zero_based=False": "--index-base 1",
    "n_jobs=1": "--n-jobs 1",
    "the squared loss, as in Lasso": "--loss squared",
    "Raise max_iter or tol": "Raise --max-iter or --tol",
    'use alphas="auto"': "leave out --n-alphas and --eps",
    "Use solver='auto', or 'mpi' on ranks": "Leave out --solver",
    "Use hash_bits": "Use --hash-bits",
    "new rows: leave it out": "new rows: leave it out with --ignore",
    "Raise tol": "Raise --tol",
    "pass header=False": "pass --no-header",
    "pass header=True": "pass --has-header",
    "pass quotes=False": "pass --no-quotes",
    "decimal='.' or ','": "--decimal point or comma",
    "; delimiter= sets": "; --delimiter sets",
    "; encoding= names": "; --encoding names",
    "name them in missing=": "name them in --missing",
    "confirm this with categorical": "confirm this with --categorical",
    ", or pass offset=0 if that is meant": "",
    "name it in text": "name it in --text",
    "Cut it with bins": "Cut it with --bins",
    "; leave it out": "; leave it out with --ignore",
    "leave both out": "leave both out with --ignore",
}
# Where a spreadsheet would start a cell that is a formula, or whose quote hides one. A sign is
# harmless alone, or before a number that ends the cell or an interval.
_FORMULA = re.compile(
    r"""(^|[,;])(?=[ "]*([=@]|[-+](?!([\d.]+(e[-+]?\d+)?|inf)?([]),;]|$)))|(?<!.)")""", re.I
)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")


def tell(progress: str) -> None:
    if not quiet:
        _say(progress)


def warn(warning: str) -> None:
    _say(f"warning: {warning}")


def fail(error: Exception) -> None:
    cause = str(error)
    if isinstance(error, MemoryError):
        is_bare = "alloc" in cause.lower() or not cause  # it says at most how many bytes
        cure = " Try fewer rows, columns or crosses, or more machines under mpiexec." * is_bare
        cause = f"out of memory. {cause.rstrip('.')}{'.' * bool(cause)}{cure}"
    elif isinstance(error, OSError) and error.strerror:
        cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    _say(f"error: {cause}")
    try:
        flush()
    except OSError:  # or a stdout that is full fails once more, at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def flush() -> None:
    if sys.stdout:
        sys.stdout.flush()


def print_json(report: dict[str, Any]) -> None:
    print(json.dumps(_finite(report), indent=2))


def print_table(rows: Iterable[Iterable[Any]], indent: str = "") -> None:
    cells = [[shown(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(indent + "  ".join(map(str.ljust, row, widths)).rstrip())


def shown(value: Any) -> str:
    if isinstance(value, list):
        return " ".join(map(shown, value))
    if isinstance(value, dict):
        return " ".join(f"{key}={shown(item)}" for key, item in value.items())
    if isinstance(value, float):
        return f"{value:.6g}"
    return _FORMULA.sub(r"\1'", on_one_line(str(value)))


def as_cell(text: str) -> str:
    """For CSV that joins back to its input, and in which a spreadsheet finds no formula."""
    if text.isalnum():
        return text
    text = _FORMULA.sub(r"\1'", repr(text) if _CONTROL.search(text) else text)
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def on_one_line(text: str) -> str:
    return text if text.isprintable() else repr(text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _say(text: str) -> None:
    for argument, option in _AS_OPTIONS.items():
        text = text.replace(argument, option)
    if sys.stderr:
        text = "".join(
            x if x.isprintable() else ascii(x)[1:-1] for x in " ".join(text.splitlines())
        )
        print("dsal:", text, file=sys.stderr, flush=True)


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
