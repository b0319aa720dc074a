"""Reads LIBSVM text into a CSR matrix, on threads and on one rank or many."""

import hashlib
import os
import stat
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse import csr_matrix

from dsal._limits import MOST_COLUMNS
from dsal._threads import Threads
from dsal._warnings import warn
from dsal.distributed.ranks import connect
from dsal.io._ranks import failing_together
from dsal.io._reading import read_shares
from dsal.io._rows import MAX_SPELLINGS, Rows
from dsal.problem.ranks import Ranks
from dsal.storage.atomic import Path


def load_libsvm(
    path: Path | Iterable[Path],
    *,
    n_features: int | None = None,
    zero_based: bool | Literal["auto"] = "auto",
    dtype: DTypeLike = np.float64,
    n_jobs: int | None = None,
    comm: Any = None,
) -> tuple[csr_matrix, np.ndarray]:
    """Reads a LIBSVM (SVMlight) file: plain, gzip, bzip2 or xz.

    Parameters
    ----------
    path : path or list of paths
        The rows of several files are concatenated.
    n_features : int, optional
        The width of X; by default the largest index decides. A narrower file is padded, and the
        further columns of a wider one are ignored with a warning.
    zero_based : bool or "auto"
        Whether indices count from 0 or from 1. "auto" takes 0 if any file holds an index 0. A test
        file may lack that index by chance, so give True or False for one.
    dtype : float64 or float32
        The type of X's values.
    n_jobs : int, optional
        Threads; by default every usable core.
    comm : mpi4py communicator, optional
        All its ranks make the same call, and each gets its own share of the rows, in rank order.

    Returns
    -------
    X : scipy.sparse.csr_matrix
        With sorted indices, which are int64 only if int32 cannot hold them.
    y : ndarray of float64
        The label of each row.

    Raises
    ------
    ValueError
        With the file, the line and the cause, for text that cannot be read.

    Examples
    --------
    >>> import dsal
    >>> with open("train.txt", "w") as file:
    ...     print("+1 1:0.5 3:2", file=file)
    ...     print("-1 2:1", file=file)
    >>> X, y = dsal.load_libsvm("train.txt", zero_based=False)
    >>> X.toarray().tolist(), y.tolist()
    ([[0.5, 0.0, 2.0], [0.0, 1.0, 0.0]], [1.0, -1.0])
    """
    options: dict[str, Any] = {"n_features": n_features, "zero_based": zero_based, "dtype": dtype}
    with nullcontext() if comm is None else connect(comm) as ranks:
        data = _read_libsvm(path, n_jobs=n_jobs, ranks=ranks, **options)
    for note in data.notes:
        warn(note)
    return data.X, data.y


@dataclass(frozen=True)
class _Data:
    """X and y are this rank's rows. The rest is about all rows, and the same on every rank."""

    X: csr_matrix
    y: np.ndarray
    index_base: int
    spellings: dict[float, str]  # each label as first written; empty past MAX_SPELLINGS labels
    notes: list[str]  # to be shown to the user


def _read_libsvm(
    path: Path | Iterable[Path],
    *,
    n_features: int | None = None,
    zero_based: bool | Literal["auto"] = "auto",
    dtype: DTypeLike = np.float64,
    n_jobs: int | None = None,
    model_base: int | None = None,
    ranks: Ranks | None = None,
) -> _Data:
    """`load_libsvm`, with what it learnt about the file. All `ranks` pass the same arguments.

    To read a file for a model, pass its width as `n_features` and its index base as `model_base`.
    "auto" then means that base, and signs of the other one are an error or a note. True or False
    is the user's choice for this file, and overrides the model.
    """
    ranks = ranks or Ranks()
    with failing_together(ranks):
        paths = _checked_paths(path)
        _check_options(n_features, zero_based, dtype)
        given_base = model_base if zero_based == "auto" else int(not zero_based)
        rows = Rows(np.dtype(dtype), int(Threads(n_jobs, ranks.on_this_host)), given_base == 1)
        sizes = [_shared_size(name) for name in paths] if len(paths) < ranks.size else []
    options = [str(option) for option in (n_features, zero_based, np.dtype(dtype), model_base)]
    digest = hashlib.sha256(ascii([paths, sizes, options]).encode()).hexdigest()
    if len(set(ranks.gather(digest))) > 1:
        raise ValueError("every rank must be given the same files, of the same sizes, and options")
    read_shares(rows, paths, ranks)
    reports = ranks.gather(rows.report())
    name = paths[0] + (f" (first of {len(paths)} files)" if len(paths) > 1 else "")
    if not any(report["rows"] for report in reports):
        raise ValueError(f"{name}, line 1: no rows; the file is empty or holds only comments")

    least = min(report["least_index"] for report in reports)
    most = max(report["most_index"] for report in reports)
    base = min(least, 1) if given_base is None else given_base
    file_width = max(most + 1 - base, 0)
    width = file_width if n_features is None else int(n_features)

    notes = []
    if zero_based == "auto" and model_base == 0 and 0 < least <= most:
        notes.append(_base_zero_note(name, most, n_features))
    if file_width > width:
        notes.append(f"{name} has {file_width:,} columns; all but the first {width:,} are ignored")
    with failing_together(ranks):
        X, y = rows.finish(base, width)
    return _Data(X, y, base, _first_spellings(reports), notes)


def _checked_paths(path: Path | Iterable[Path]) -> list[str]:
    if hasattr(path, "read") or not isinstance(path, Path | Iterable):
        raise TypeError(f"path must be a path or a list of paths, not {type(path).__name__}")
    paths = [os.fsdecode(one) for one in ([path] if isinstance(path, Path) else path)]
    if not paths:
        raise ValueError("the list of paths is empty")
    return paths


def _check_options(n_features: Any, zero_based: Any, dtype: DTypeLike) -> None:
    if n_features is not None and not (
        isinstance(n_features, Integral) and 0 <= int(n_features) <= MOST_COLUMNS
    ):
        raise ValueError(
            f"n_features must be None or an integer from 0 to {MOST_COLUMNS:,}, not {n_features!r}"
        )
    if zero_based not in ("auto", True, False):
        raise ValueError(f"zero_based must be 'auto', True or False, not {zero_based!r}")
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise ValueError(f"dtype must be float32 or float64, not {np.dtype(dtype)}")


def _shared_size(path: str) -> int:
    status = os.stat(path)
    if not stat.S_ISREG(status.st_mode):
        raise ValueError(f"{path} is not a regular file, so ranks cannot share it")
    return status.st_size


def _base_zero_note(name: str, most: int, width: int | None) -> str:
    """A note on a file without index 0, whose model counts from 0. A second sign is an error."""
    finding = f"{name} has no index 0, though the model's training file counts from 0"
    remedy = "set zero_based=False if it counts from 1, or zero_based=True if it counts from 0"
    if most == width:
        raise ValueError(
            f"{finding}, and it ends at {most}, one past the model's last index, so columns may "
            f"be shifted; {remedy}"
        )
    return f"{finding}. It is read as counting from 0; to settle this, {remedy}"


def _first_spellings(reports: list[dict[str, Any]]) -> dict[float, str]:
    if any(report["spellings"] is None for report in reports):
        return {}
    spellings = {label: text for report in reversed(reports) for label, text in report["spellings"]}
    return dict(sorted(spellings.items())) if len(spellings) <= MAX_SPELLINGS else {}
