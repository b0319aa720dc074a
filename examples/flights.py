"""What makes a flight late? From a table to a model, beside two boosted ones: make demo"""

import argparse
import time
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import train_test_split

import dsal
from dsal.datasets import load_flights
from examples.boosting import PEERS

SAMPLED_ROWS = 2000  # for the features' shares, since their matrix is large


def main(rows: int, plot: str) -> None:
    flights = load_flights(as_frame=True)  # date, hour, carrier, flight, tailnum, origin, dest
    X, X_test, y, y_test = train_test_split(flights.data, flights.target, random_state=0)
    X, y = X[:rows], y[:rows]
    print(f"Which of {len(X):,} flights from New York in 2013 arrived over 15 minutes late?\n")
    print(X.head(3).to_string(index=False), flush=True)

    start = time.perf_counter()
    model = dsal.TableClassifier().fit(X, y)
    report(model, X_test, y_test, time.perf_counter() - start)

    effects = strongest_effects(model, X[:SAMPLED_ROWS])
    print("\nThe strongest feature of each column or cross, by coefficient times spread:")
    for name, effect in effects.iterrows():
        print(f"  {name:44} odds x {np.exp(effect.coef):5.2f} on {effect.share:5.1%} of flights")
    draw(model, effects).savefig(plot, dpi=110)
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


def strongest_effects(model: Any, X: Any, top: int = 12) -> pd.DataFrame:
    """By the coefficient alone, levels that touch a few flights would come first."""
    encoder, coef = model.to_pipeline()[0], model.coef_[0]
    share = encoder.transform(X).getnnz(axis=0) / len(X)
    columns = {"coef": coef, "share": share, "strength": coef * np.sqrt(share * (1 - share))}
    columns["field"] = np.repeat(range(len(encoder.groups_)), list(map(len, encoder.groups_)))
    effects = pd.DataFrame(columns, encoder.get_feature_names_out())[coef != 0]
    effects = effects.sort_values("strength", key=abs, ascending=False)
    return effects.drop_duplicates("field").head(top)


def draw(model: Any, effects: pd.DataFrame) -> Figure:
    figure = Figure((11, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    dsal.plot.cross_validation(model, ax=left).set_title("Choosing alpha")
    strength = effects.strength.sort_values()
    right.barh(strength.index, strength, color=np.where(strength > 0, "tab:red", "tab:blue"))
    right.set_title("On time (blue) or late (red)")
    right.set_xlabel("coefficient times the feature's standard deviation")
    right.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000, help="flights to fit, of 245,509")
    parser.add_argument("--plot", default="flights.png", help="where to save the picture")
    main(**vars(parser.parse_args()))
