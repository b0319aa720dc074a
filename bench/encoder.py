"""TableEncoder against OneHotEncoder, on fields and all their pairs: python -m bench.encoder

Without a file it generates eight fields like those of motor claims. Each is given once as integer
codes and once as text. OneHotEncoder gets the codes of the pairs ready made, but joins their text
on the clock. Each contestant runs in a new process: its memory is that of its first run, and its
time the best of the repeats. Linux only.
"""

import argparse
import hashlib
import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn.preprocessing import OneHotEncoder

from bench import report
from dsal import TableEncoder

LEVELS = 6, 12, 78, 83, 115, 11, 2, 22  # of the generated fields
GROWTH = 10
PEER = "OneHotEncoder"
LIBRARIES: dict[str, Callable[[pa.Table], Any]] = {
    "pandas": lambda table: table.to_pandas(),
    "polars": lambda table: import_module("polars").from_arrow(table),
    "pyarrow": lambda table: table,
}


class Run(NamedTuple):
    seconds: float
    memory: float  # the rise in peak resident memory, over the size of the result
    shape: tuple[int, int]
    digest: str


def generated(rows: int) -> pd.DataFrame:
    random, fields = np.random.default_rng(0), {}
    for name, levels in zip("ABCDEFGH", LEVELS, strict=True):
        shares = np.arange(1.0, levels + 1) ** -1.2
        words = np.array([f"{name}{level}" for level in range(levels)], object)
        fields[name] = random.choice(words, rows, p=shares / shares.sum())
    return pd.DataFrame(fields)


def with_pairs(frame: pd.DataFrame, join: Callable[[Any, Any], Any]) -> pd.DataFrame:
    pairs = combinations(frame, 2)
    return frame.assign(**{f"{a} & {b}": join(frame[a], frame[b]) for a, b in pairs})


def prepared(table: pa.Table, name: str) -> tuple[Callable[[Any], Any], Any]:
    """A contestant's job, and the input that it takes."""
    if name != PEER:
        return TableEncoder("all", "pairs").fit_transform, LIBRARIES[name](table)
    frame, encode = table.to_pandas(), OneHotEncoder().fit_transform
    if pa.types.is_integer(table[0].type):
        return encode, with_pairs(frame, lambda a, b: a * (b.max() + 1) + b)
    return lambda text: encode(with_pairs(text, lambda a, b: a + " & " + b)), frame


def run(table: pa.Table, name: str, repeats: int, copies: int = 1) -> Run:
    encode, few = prepared(table.slice(0, 20), name)
    encode(few)  # loads the code
    table = pa.concat_tables([table] * copies).combine_chunks()
    encode, data = prepared(table, name)
    before, start = resident("VmRSS"), time.perf_counter()
    X = encode(data)
    seconds, rise = time.perf_counter() - start, resident("VmHWM") - before
    memory, shape = rise / (X.data.nbytes + X.indices.nbytes + X.indptr.nbytes), X.shape
    # Whole numbers that do not depend on the order of the columns.
    digest = hashlib.sha256(X @ (X.T @ (np.arange(shape[0]) % 101.0))).hexdigest()
    del X
    for _ in range(repeats - 1):
        start = time.perf_counter()
        encode(data)
        seconds = min(seconds, time.perf_counter() - start)
    return Run(seconds, memory, shape, digest)


def run_apart(*arguments: Any) -> Run:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(run, *arguments).result()


def resident(field: str) -> int:
    return 1024 * int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0])


def compare(text: pd.DataFrame, repeats: int) -> str:
    forms = {"codes": text.apply(lambda column: column.factorize(sort=True)[0]), "text": text}
    rows, results = [], set()
    for form, frame in forms.items():
        table = pa.Table.from_pandas(frame, preserve_index=False)
        peer = run_apart(table, PEER, repeats)
        rows.append([form, PEER, f"{peer.seconds:.2f} s", "", f"{peer.memory:.2f}", ""])
        for name in filter(find_spec, LIBRARIES):
            ours, grown = (run_apart(table, name, repeats, copies) for copies in (1, GROWTH))
            results |= {(one.shape, one.digest) for one in (peer, ours)}
            times = f"{ours.seconds:.3f} s", f"{peer.seconds / ours.seconds:.1f}x"
            growth = f"{grown.seconds / ours.seconds:.1f}x"
            rows.append([form, f"TableEncoder, {name}", *times, f"{ours.memory:.2f}", growth])
    if len(results) > 1:
        sys.exit("The encoders disagree.")
    (height, width), fields = peer.shape, text.shape[1]
    title = f"{height:,} rows of {fields} fields and their pairs: {width:,} columns from all"
    header = "Input", "Encoder", "Time", "Lead", "Peak rise / result", f"Time at {GROWTH}x rows"
    return f"{title}\n\n{report.table(header, rows)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, help="a CSV file, plain or compressed")
    parser.add_argument("--columns", type=lambda names: names.split(","), help="A,B,C of the file")
    parser.add_argument("--rows", type=int, help="default: all of the file, or 680,000")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if options.file:
        reading = {"usecols": options.columns, "nrows": options.rows}
        text = pd.read_csv(options.file, dtype=str, keep_default_na=False, **reading)
    else:
        text = generated(options.rows or 680_000)
    report.publish(compare(text, options.repeats), "encoder")


if __name__ == "__main__":
    main()
