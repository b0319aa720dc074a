"""What makes a flight late? From a table to a model, then the same in scikit-learn: make demo"""

import argparse
import time
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import Pipeline, make_pipeline

import dsal
from dsal.datasets import load_flights
from examples import usual_pipeline


def main(rows: int | None, seconds: float, plot: str) -> None:
    flights = load_flights(as_frame=True)  # date, hour, carrier, flight, tailnum, origin, dest
    X, X_test, y, y_test = train_test_split(flights.data, flights.target, random_state=0)
    X, y = X[:rows], y[:rows]
    print(f"Which of {len(X):,} flights from New York in 2013 arrived over 15 minutes late?\n")
    print(X.head(3).to_string(index=False), flush=True)

    start = time.perf_counter()
    encoder = dsal.TableEncoder(categorical="all", crosses="pairs", min_count=20)
    model = make_pipeline(encoder, dsal.SparseLogisticRegressionCV(alphas="auto")).fit(X, y)
    our_seconds = time.perf_counter() - start

    report(model, X_test, y_test, our_seconds)
    effects = strongest_effects(model, X)
    print("\nStrongest effects, by coefficient times the column's standard deviation:")
    for name, effect in effects.iterrows():
        print(f"  {name:28} odds x {np.exp(effect.coef):5.2f} on {effect.share:5.1%} of flights")
    draw(model, effects).savefig(plot, dpi=110)
    print(f"\nDrew {plot}")
    usual_pipeline.race(model, our_seconds, (X, y), (X_test, y_test), limit=seconds)


def report(model: Pipeline, X_test: Any, y_test: Any, seconds: float) -> None:
    encoder, classifier = model
    auc = roc_auc_score(y_test, model.decision_function(X_test))
    used, width = classifier.sparse_coef_.nnz, classifier.n_features_in_
    print(f"\nTime      {seconds:.1f} s, from the table to the chosen model")
    print(f"Features  {used:,} used of {width:,}, in {len(encoder.groups_)} columns and pairs")
    print(f"Alpha     {classifier.alpha_:.3g}, the best of {len(classifier.alphas_)} on five folds")
    print(f"Gap       {classifier.dual_gap_:.1e}: the optimum is no further away")
    print(f"Held out  AUC {auc:.3f}, on other flights of the same days, so not a forecast")


def strongest_effects(model: Pipeline, X: Any, top: int = 12) -> pd.DataFrame:
    """By the coefficient alone, levels that touch a few flights would come first."""
    encoder, classifier = model
    coef, share = classifier.coef_[0], encoder.transform(X).getnnz(axis=0) / len(X)
    columns = {"coef": coef, "share": share, "strength": coef * np.sqrt(share * (1 - share))}
    effects = pd.DataFrame(columns, encoder.get_feature_names_out())[coef != 0]
    return effects.sort_values("strength", key=abs, ascending=False).head(top)


def draw(model: Pipeline, effects: pd.DataFrame) -> Figure:
    figure = Figure((11, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    dsal.plot.cross_validation(model, ax=left).set_title("Choosing alpha")
    strength = effects.strength.sort_values()
    right.barh(strength.index, strength, color=np.where(strength > 0, "tab:red", "tab:blue"))
    right.set_title("On time (blue) or late (red)")
    right.set_xlabel("coefficient times the column's standard deviation")
    right.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, help="flights to fit (default: three quarters of all)")
    parser.add_argument("--seconds", type=float, default=45, help="scikit-learn's time limit")
    parser.add_argument("--plot", default="flights.png", help="where to save the picture")
    main(**vars(parser.parse_args()))
