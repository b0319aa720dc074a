"""The time to predict one flight, as a dict and as a frame: python -m bench.one_row"""

import argparse
import timeit
from functools import partial

from sklearn.pipeline import make_pipeline

import dsal
from bench import report
from dsal.datasets import load_flights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=80_000, help="to fit")
    rows, flights = parser.parse_args().rows, load_flights(as_frame=True)
    X, y = flights.data[:: len(flights.data) // rows], flights.target[:: len(flights.data) // rows]
    encoder, last = dsal.TableEncoder(bins=16, crosses="pairs"), dsal.SparseLogisticRegression(1e-3)
    models = {"TableClassifier": dsal.TableClassifier(), "Pipeline": make_pipeline(encoder, last)}
    lines = []
    for name, model in models.items():
        predict = model.fit(X, y).predict
        calls = (partial(predict, row) for row in (X.iloc[0].to_dict(), X[:1]))
        quick, slow = (min(timeit.repeat(call, number=10, repeat=50)) * 100 for call in calls)
        lines.append([name, f"{quick:.2f} ms", f"{slow:.1f} ms", f"{slow / quick:.0f}x"])
    report.publish(report.table(["Model", "A dict", "A frame", "Ratio"], lines), "one-row")


if __name__ == "__main__":
    main()
