"""The data that speed is measured on, by name or from a file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bench import generators
from dsal import load_libsvm
from dsal._types import Array
from dsal.datasets import load_flights


class Workload(NamedTuple):
    name: str
    X: Any  # CSR or dense, in float64
    y: Array  # -1 and 1, unless a file has more than two values
    alpha_ratio: float  # a share of alpha_max that gives a model of a useful size


def flights(scale: float = 1.0) -> generators.Data:
    """Real data, so a scale can only thin its rows."""
    bunch, stride = load_flights(), max(1, round(1 / scale))
    return bunch.data[::stride], bunch.target[::stride].copy()


NAMED: dict[str, tuple[Callable[[float], generators.Data], float]] = {
    "clicks": (generators.clicks, 0.0002),
    "tutoring": (generators.tutoring, 0.0002),
    "flights": (flights, 0.002),
    "insurance": (generators.insurance, 0.003),
    "text": (generators.text, 0.01),
    "wide-text": (generators.wide_text, 0.005),
    "small-dense": (generators.small_dense, 0.01),
    "unscaled-dense": (generators.unscaled_dense, 0.01),
    "correlated-dense": (generators.correlated_dense, 0.02),
    "few-columns": (generators.few_columns, 0.001),
}
FILE_ALPHA_RATIO = 0.01
DENSE_SHARE = 0.9  # a file with this share of its entries stored becomes a dense array


def load(name: str, scale: float = 1.0) -> Workload:
    """One of NAMED, a LIBSVM file, or an .npz file of data, indices, indptr, shape and y.

    A suffix such as "@0.005" sets the alpha ratio. Files ignore `scale`.
    """
    if "@" in name and not Path(name).exists():
        name, ratio = name.rsplit("@", 1)
        return load(name, scale)._replace(alpha_ratio=float(ratio))
    if name in NAMED:
        make, alpha_ratio = NAMED[name]
        return Workload(name, *make(scale), alpha_ratio)
    path = Path(name)
    if not path.is_file():
        raise ValueError(f"{name!r} is neither a file nor one of {', '.join(NAMED)}")
    X, y = read(path)
    if len(np.unique(y)) == 2:
        y = np.where(y == y.max(), 1.0, -1.0)
    return Workload(path.stem, X, y, FILE_ALPHA_RATIO)


def read(path: Path) -> generators.Data:
    X, y = _read_npz(path) if path.suffix == ".npz" else load_libsvm(path)
    X, dense = X.astype(np.float64), X.nnz >= DENSE_SHARE * X.shape[0] * X.shape[1]
    return X.toarray() if dense else X, y.astype(np.float64)


def _read_npz(path: Path) -> generators.Data:
    with np.load(path) as file:
        parts = file["data"], file["indices"], file["indptr"]
        return sparse.csr_matrix(parts, tuple(file["shape"])), file["y"]
