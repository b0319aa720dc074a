"""load_libsvm against scikit-learn's reader: python -m bench.reader [FILE ...]

Without files it generates three. Each read runs in a new process, so that its peak memory is its
own. Times are the best of the repeats, with the file in the page cache.
"""

import argparse
import hashlib
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.datasets import load_svmlight_file

from dsal import load_libsvm
from dsal._threads import thread_count

# Entries a row, the largest step between indices, and how an entry is written.
KINDS = {
    "one-hot": (24, 80_000, "{}:1"),
    "6-digit": (500, 1, "{}:{:.6g}"),
    "17-digit": (100, 20_000, "{}:{:.17g}"),
}


class Reading(NamedTuple):
    seconds: float
    memory: float  # the rise in peak resident memory, over the size of the result
    digest: str


def generated(folder: str, kinds: Iterable[str], entries: int) -> Iterator[Path]:
    for name in kinds:
        per_row, step, form = KINDS[name]
        random = np.random.default_rng(0)
        lines = []
        for _ in range(500_000 // per_row):
            indices = random.integers(1, step + 1, per_row).cumsum().tolist()
            pairs = map(form.format, indices, random.normal(0, 0.1, per_row).tolist())
            lines.append(f"{random.choice(['+1', '-1'])} {' '.join(pairs)}\n")
        path = Path(folder, name)
        path.write_text("".join(lines) * max(1, entries // 500_000))
        yield path
        path.unlink()


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def read(path: Path, threads: int | None) -> Reading:
    """With `threads` None, by scikit-learn."""
    before, start = peak_bytes(), time.perf_counter()
    X, y = load_libsvm(path, n_jobs=threads) if threads else load_svmlight_file(path)
    seconds, rise = time.perf_counter() - start, peak_bytes() - before
    digest = hashlib.sha256()
    for array in (X.data, y, X.indices.astype(np.int64), X.indptr.astype(np.int64)):
        digest.update(array)
    size = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes + y.nbytes
    return Reading(seconds, rise / size, digest.hexdigest())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--entries", type=int, default=10_000_000, help="of a generated file")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--kind", choices=KINDS, action="append", help="generate only this")
    options = parser.parse_args()
    readers = dict.fromkeys([None, 1, thread_count(None)])
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["dsal", "sklearn.datasets"])

    def read_apart(path: Path, threads: int | None) -> Reading:
        with ProcessPoolExecutor(1, context) as process:
            return process.submit(read, path, threads).result()

    with tempfile.TemporaryDirectory() as folder:
        for path in options.files or generated(folder, options.kind or KINDS, options.entries):
            runs = [[read_apart(path, one) for one in readers] for _ in range(options.repeats)]
            if len({reading.digest for run in runs for reading in run}) > 1:
                sys.exit(f"{path}: the readers disagree")
            print(f"{path.name}: {path.stat().st_size / 1e6:.0f} MB, the same bits from all")
            best = [min(readings) for readings in zip(*runs, strict=True)]
            for threads, reading in zip(readers, best, strict=True):
                name = f"dsal, n_jobs={threads}" if threads else "scikit-learn"
                print(
                    f"  {name:16}{reading.seconds:7.3f} s{best[0].seconds / reading.seconds:6.1f}x"
                    f"   peak memory {reading.memory:.2f}x its result",
                    flush=True,
                )


if __name__ == "__main__":
    main()
