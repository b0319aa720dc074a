"""What makes a flight late? From a table to a model, beside two boosted ones: make demo"""

import argparse
import time
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import train_test_split

import dsal
from dsal.datasets import load_flights
from examples.boosting import PEERS


def main(rows: int, plot: str) -> None:
    flights = load_flights(as_frame=True)  # date, hour, carrier, flight, tailnum, origin, dest
    X, X_test, y, y_test = train_test_split(flights.data, flights.target, random_state=0)
    X, y = X[:rows], y[:rows]
    print(f"Which of {len(X):,} flights from New York in 2013 arrived over 15 minutes late?\n")
    print(X.head(3).to_string(index=False), flush=True)

    start = time.perf_counter()
    model = dsal.TableClassifier().fit(X, y)
    report(model, X_test, y_test, time.perf_counter() - start)

    print("\nThe strongest fields, each with the level that moves the most flights furthest:")
    for row in strongest_levels(model.effects()).itertuples():
        what = f"{row.field:32.32} {row.level:32.32}"
        print(f"  {what} odds x {row.factor:4.2f} on {row.rows:,} flights")
    dsal.plot.effects(model)[0].figure.savefig(plot, dpi=90)
    print(f"\nDrew {plot}. The same rows by boosting, which takes a minute or two:\n", flush=True)
    for name, fit in PEERS.items():
        try:
            print(outcome(name, *fit("logistic", X, 1.0 * (y > 0), X_test), y_test), flush=True)
        except ImportError:
            print(f"{name:12} is not installed")


def outcome(name: str, seconds: float, chances: Any, y: Any) -> str:
    explained = 1 - log_loss(y, chances) / log_loss(y, np.full(len(y), np.mean(y > 0)))
    auc = roc_auc_score(y, chances)
    return f"{name:12} {seconds:.1f} s, AUC {auc:.3f}, {explained:.1%} of the log loss explained"


def report(model: Any, X_test: Any, y_test: Any, seconds: float) -> None:
    print("\n" + outcome("dsal", seconds, model.predict_proba(X_test)[:, 1], y_test))
    print("Held out     are other flights of the same days, so this is not a forecast")
    print(f"Features     {model.sparse_coef_.nnz:,} used of {model.coef_.size:,}")
    print(f"Alpha        {model.alpha_:.3g}, the best of {len(model.alphas_)}")
    print(f"Gap          {model.dual_gap_:.1e}: the optimum is no further away")


def strongest_levels(effects: pd.DataFrame, top: int = 10) -> pd.DataFrame:
    strengths = (effects.rows * effects.effect**2)[effects.field != "intercept"]
    return effects.loc[strengths.groupby(effects.field, sort=False).idxmax()[:top]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000, help="flights to fit, of 245,509")
    parser.add_argument("--plot", default="flights.png", help="where to save the picture")
    main(**vars(parser.parse_args()))
