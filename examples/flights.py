"""Finds what delays a flight, choosing alpha too, then gives scikit-learn one fit: make demo"""

import argparse
import multiprocessing
import time
import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split

from dsal import LassoCV
from dsal.datasets import load_flights


class Split(NamedTuple):
    X: Any
    y: np.ndarray  # the delay on arrival, in minutes
    X_test: Any
    y_test: np.ndarray
    names: np.ndarray


def prepare(rows: int | None = None) -> Split:
    """A random fifth of the flights held out, and `rows` of the rest (or all) to fit."""
    flights = load_flights()
    X, X_test, y, y_test = train_test_split(
        flights.data, flights.delay, train_size=rows, test_size=0.2, random_state=0
    )
    return Split(X, y, X_test, y_test, flights.feature_names)


def make_model(split: Split, **options: Any) -> LassoCV:
    # Each one-hot field can stand in for an intercept, which would slow scikit-learn a great deal.
    return LassoCV(alphas="auto", fit_intercept=False, verbose=1, **options)


def report(model: LassoCV, split: Split, seconds: float) -> None:
    gap = model.dual_gap_ / null_objective(split)
    late = roc_auc_score(split.y_test > 15, model.predict(split.X_test))
    print(f"\nTime       {seconds:.2f} s, from the data to the chosen model")
    print(f"Alpha      {model.alpha_:.3g}, the best of {len(model.alphas_)} tried on five folds")
    print(f"Gap        {gap:.1e} of the empty model's objective: the optimum is no further away")
    print(f"Non-zeros  {np.count_nonzero(model.coef_):,} of {len(model.coef_):,}")
    print(f"Held out   R^2 {model.score(split.X_test, split.y_test):.3f}", end=", ")
    print(f"AUC {late:.3f} for arriving over 15 minutes late")
    print("\nStrongest features, in minutes of delay:")
    for column in np.argsort(-abs(model.coef_))[:10]:
        print(f"  {model.coef_[column]:+7.1f}  {split.names[column]}")


def run_scikit_learn(ours: LassoCV, split: Split, our_seconds: float, limit: float) -> None:
    """Runs it in a process of its own, which can be stopped in the middle of a sweep."""
    print(f"\nscikit-learn's Lasso at that alpha alone, to the same gap, for up to {limit:g} s:")
    print("  seconds  sweeps      gap  objective - dsal's  non-zeros  held-out R^2", flush=True)
    unit, goal = null_objective(split), objective(ours, split, ours.alpha_)
    context = multiprocessing.get_context("spawn")
    inbox, outbox = context.Pipe(duplex=False)
    problem = split.X, split.y, ours.alpha_, ours.tol * unit
    child = context.Process(target=descend, args=(outbox, *problem, limit), daemon=True)
    child.start()
    outbox.close()
    inbox.recv()  # its imports are done
    seconds, gap = 0.0, 1.0
    while gap > ours.tol and inbox.poll(max(limit - seconds, 0)):
        seconds, sweeps, theirs = inbox.recv()
        gap, excess = theirs.dual_gap_ / unit, (objective(theirs, split, ours.alpha_) - goal) / unit
        print(
            f"  {seconds:7.1f} {sweeps:7} {gap:8.1e} {excess:19.1e}"
            f" {np.count_nonzero(theirs.coef_):10,}"
            f" {theirs.score(split.X_test, split.y_test):13.3f}",
            flush=True,
        )
    child.kill()
    child.join()
    outcome, seconds = ("reached", seconds) if gap <= ours.tol else ("had not reached", limit)
    print(f"\nscikit-learn {outcome} a gap of {ours.tol:g} after {seconds:.1f} s,", end=" ")
    print(
        f"{seconds / our_seconds:.1f} times what dsal took for the whole search. It uses one core."
    )
    print("`make bench` races dsal against five more libraries.")


def descend(outbox: Any, X: Any, y: np.ndarray, alpha: float, gap: float, limit: float) -> None:
    """Coordinate descent in a few long stretches, each from where the last ended."""
    warnings.simplefilter("ignore", ConvergenceWarning)
    tol = gap / np.mean(y**2)
    model = linear_model.Lasso(alpha, fit_intercept=False, tol=tol, warm_start=True, copy_X=False)
    outbox.send("ready")
    start = time.perf_counter()
    X = X.tocsc()
    seconds, sweeps, stretch = time.perf_counter() - start, 0, 10
    while True:
        start = time.perf_counter()
        model.set_params(max_iter=stretch).fit(X, y)
        seconds, sweeps = seconds + time.perf_counter() - start, sweeps + model.n_iter_
        outbox.send((seconds, sweeps, model))
        stretch = max(10, min(2 * sweeps, int(0.9 * (limit - seconds) * sweeps / seconds)))


def objective(model: Any, split: Split, alpha: float) -> float:
    errors = split.y - model.predict(split.X)
    return np.mean(errors**2) / 2 + alpha * abs(model.coef_).sum()


def null_objective(split: Split) -> float:
    return np.mean(split.y**2) / 2


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, help="flights to fit (default: four fifths of all)")
    parser.add_argument("--seconds", type=float, default=20, help="scikit-learn's time")
    options = parser.parse_args(arguments)

    print("Encoding the flights that left New York in 2013...", flush=True)
    split = prepare(options.rows)
    rows, width = split.X.shape
    print(f"A lasso for the delay: {rows:,} flights, {width:,} one-hot features", flush=True)
    model, start = make_model(split), time.perf_counter()
    model.fit(split.X, split.y)
    seconds = time.perf_counter() - start
    report(model, split, seconds)
    run_scikit_learn(model, split, seconds, options.seconds)


if __name__ == "__main__":
    main()
