"""The demo's job with pandas and scikit-learn alone, in a process that can be stopped."""

import multiprocessing
import time
import warnings
from itertools import combinations
from typing import Any

import pandas as pd
from joblib import parallel_config
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder


def race(ours: Pipeline, our_seconds: float, train: Any, test: Any, limit: float) -> None:
    print(f"\nscikit-learn, on every core and for up to {limit:g} s: OneHotEncoder on the same")
    print("fields, then LogisticRegressionCV with liblinear. Its job is easier: it tries only")
    print("dsal's alpha, half of it and twice it, and certifies nothing.", flush=True)
    Cs = [ours[-1].C_ * factor for factor in (0.5, 1, 2)]
    with multiprocessing.get_context("spawn").Pool(1) as process:
        process.apply(int)  # keeps its imports off the clock
        try:
            seconds, theirs = process.apply_async(fit, (*train, ours[0].min_count, Cs)).get(limit)
        except multiprocessing.TimeoutError:
            seconds, outcome = limit, f"Stopped at {limit:g} s with no model yet: more than"
        else:
            auc = roc_auc_score(test[1], theirs.decision_function(test[0]))
            outcome = f"Finished in {seconds:.1f} s with a held-out AUC of {auc:.3f}:"
    print(f"  {outcome} {seconds / our_seconds:.1f} times dsal's {our_seconds:.1f} s")


def fit(X: pd.DataFrame, y: Any, min_count: int, Cs: list[float]) -> tuple[float, Pipeline]:
    warnings.simplefilter("ignore", FutureWarning)  # of defaults that its next release changes
    multiprocessing.set_start_method("fork", force=True)  # or being stopped leaks joblib's locks
    start = time.perf_counter()
    one_hot = OneHotEncoder(min_frequency=min_count, handle_unknown="infrequent_if_exist")
    encoder = make_pipeline(FunctionTransformer(with_pairs), one_hot)
    matrix, seconds = encoder.fit_transform(X), time.perf_counter() - start
    print(f"  Encoded {matrix.shape[1]:,} features in {seconds:.1f} s", flush=True)

    classifier = LogisticRegressionCV(Cs=Cs, solver="liblinear", scoring="neg_log_loss", n_jobs=-1)
    is_before_1_8 = classifier.get_params().get("penalty") == "l2"
    classifier.set_params(**{"penalty": "l1"} if is_before_1_8 else {"l1_ratios": [1]})
    with parallel_config("threading"):  # worker processes would outlive this one
        classifier.fit(matrix, y)
    return time.perf_counter() - start, make_pipeline(encoder, classifier)


def with_pairs(X: pd.DataFrame) -> pd.DataFrame:
    text = X.astype(str)
    return text.assign(**{f"{a} & {b}": text[a] + " & " + text[b] for a, b in combinations(X, 2)})
