"""The Gram matrix of a dense X, by BLAS, which a fit holds to one thread for each call."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from dsal._types import Array, Numbers

BAND_ENTRIES = 2**19  # are weighted at a time: more make fewer calls, and larger copies


def dense_gram(X: Array, v: Numbers, columns: Array | None, threads: int) -> Array:
    """X.T @ diag(v) @ X, or these rows of it. Each thread sums its own bands of X."""
    (rows, width), weights = X.shape, np.broadcast_to(v, len(X))[:, None]
    band = max(256, BAND_ENTRIES // max(width, 1))
    threads = min(threads, rows // (2 * band))

    def summed(starts: range) -> Array:
        product = np.zeros((width if columns is None else len(columns), width))
        for part in (slice(start, start + band) for start in starts):
            if columns is None:  # BLAS halves the work on a matrix and its own transpose
                weighted = X[part] * np.sqrt(weights[part])
                product += weighted.T @ weighted
            else:
                product += (X[part].take(columns, axis=1) * weights[part]).T @ X[part]
        return product

    if threads < 2:
        return summed(range(0, rows, band))
    with ThreadPoolExecutor(threads) as pool:
        first, *others = pool.map(
            summed, (range(0, rows, band)[k::threads] for k in range(threads))
        )
    return sum(others, first)
