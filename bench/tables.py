"""Reading tables, against Arrow and pandas; and the memory of predictions: python -m bench.tables

Times are the best of three, with the file in the page cache.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import dsal
from bench import report
from bench.fitting import best_seconds


def write_tall(path: Path, rows: int, levels: list[int]) -> None:
    rng = np.random.default_rng(0)
    numbers = {"y": rng.integers(2, size=rows), "x": rng.normal(size=rows).round(4)}
    words = {
        f"c{k}": pa.array([f"v{code:x}" for code in range(count)]).take(
            (count * rng.random(rows) ** 3).astype(int)
        )
        for k, count in enumerate(levels)
    }
    table = pa.table(numbers | {"age": rng.integers(18, 99, rows)} | words)
    csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))


def command(*words: object) -> tuple[float, int]:
    """Its seconds, and its peak memory (Linux only). A child's ru_maxrss would be its parent's."""
    program = "import sys, dsal.cli; assert not dsal.cli.main(); "
    program += "print(open('/proc/self/status').read(), file=sys.stderr)"
    start, line = time.perf_counter(), [sys.executable, "-c", program, *map(str, words)]
    done = subprocess.run(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
    return time.perf_counter() - start, int(done.stderr.partition(b"VmHWM:")[2].split()[0])


def measures(folder: Path, rows: int, width: int) -> Iterator[tuple[str, str]]:
    tall, tenth, ids, wide, model = (folder / x for x in ("tall", "tenth", "ids", "wide", "model"))
    write_tall(tall, rows, [5, 50, 1000, 30_000])
    write_tall(tenth, rows // 10, [5, 50, 1000, 30_000])
    write_tall(ids, rows, [5, 50, 1000, 30_000, rows // 5])
    genes = pd.DataFrame(np.random.default_rng(0).lognormal(size=(200, width)).round(4)).add_prefix(
        "g"
    )
    genes.rename(columns={"g0": "y"}).to_csv(wide, index=False)
    for name, path, peer in (
        (f"{rows:,} rows, against pyarrow.csv.read_csv", tall, csv.read_csv),
        (f"The same with a column of {rows // 5:,} ids", ids, csv.read_csv),
        (f"200 rows of {width:,} columns, against pandas", wide, pd.read_csv),
    ):
        times = [
            [best_seconds(1, read, path) for read in (dsal.read_table, peer)] for _ in range(3)
        ]
        ours, theirs = np.min(times, axis=0)
        yield name, f"{ours:.2f} s, {ours / theirs:.1f}x"

    fit, one_row = partial(command, "fit", "--target", "y", "-q", "-o", model), []
    for path in wide, tenth:
        fit(path, "--alpha-ratio", 0.1)
        with path.open() as file:
            (folder / "row").write_text(next(file) + next(file))
        one_row.append(min(command("predict", model, folder / "row")[0] for _ in range(3)))
    yield "predict on one wide row, and on a narrow one", "{:.1f} s, {:.1f} s".format(*one_row)
    for name in "predict", "score":
        ratio = command(name, model, tall)[1] / command(name, model, tenth)[1]
        yield f"Peak memory of {name} for ten times the rows", f"{ratio:.2f}x"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--width", type=int, default=20_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        found = list(measures(Path(folder), options.rows, options.width))
    report.publish(report.table(["Measure", "dsal"], found), "tables")


if __name__ == "__main__":
    main()
