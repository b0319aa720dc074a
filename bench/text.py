"""Words against tf-idf, in time and in accuracy: python -m bench.text

Without a file it generates reviews. The peer is a TfidfVectorizer for each column of text, and then
scikit-learn's L1 logistic regression at the C that scores best on the held-out quarter itself.
"""

import argparse
import timeit
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import train_test_split

import dsal
from bench import report

CS = 0.5, 1, 2, 4, 8


def generated(rows: int) -> pd.DataFrame:
    rng, size = np.random.default_rng(0), 20_000
    shares, effects = (
        1 / np.arange(10.0, size + 10),
        rng.normal(size=size) * (rng.random(size) < 0.1),
    )
    words = np.array(["".join(rng.choice([*"etaoinshr"], 2 + k % 7)) for k in range(size)])
    ends = rng.integers(10, 110, rows).cumsum()
    texts = np.split(rng.choice(size, ends[-1], p=shares / shares.sum()), ends[:-1])
    margins = np.array([8 * effects[text].sum() / len(text) ** 0.5 for text in texts])
    y = rng.logistic(size=rows) < margins - np.median(margins)
    return pd.DataFrame({"review": [" ".join(words[text]) for text in texts], "y": y})


def tf_idf(table: pd.DataFrame, columns: list[str]) -> tuple[list[Any], Any]:
    peers = [TfidfVectorizer() for _ in columns]
    parts = [
        x.fit_transform(table[name].fillna("")) for x, name in zip(peers, columns, strict=True)
    ]
    return peers, sparse.hstack(parts, "csr")


def compare(table: pd.DataFrame, target: str, columns: list[str]) -> str:
    X, X_test, y, y_test = train_test_split(
        table.drop(columns=target), table[target], random_state=0
    )
    jobs = (
        lambda: dsal.TableEncoder(text=columns).fit_transform(X[columns]),
        lambda: tf_idf(X, columns),
    )
    ours, theirs = (min(timeit.repeat(job, number=1, repeat=3)) for job in jobs)
    peers, matrix = tf_idf(X, columns)
    new = [x.transform(X_test[name].fillna("")) for x, name in zip(peers, columns, strict=True)]
    fits = (LogisticRegression(C=C, l1_ratio=1, solver="liblinear").fit(matrix, y) for C in CS)
    tried = (fit.predict_proba(sparse.hstack(new, "csr"))[:, 1] for fit in fits)
    chances = {
        f"dsal, {ours:.3f} s, {theirs / ours:.1f}x": dsal.TableClassifier()
        .fit(X, y)
        .predict_proba(X_test)[:, 1],
        f"tf-idf, {theirs:.3f} s": min(tried, key=lambda p: log_loss(y_test, p)),
    }
    rows = (
        [x, f"{log_loss(y_test, p):.4f}", f"{roc_auc_score(y_test, p):.4f}"]
        for x, p in chances.items()
    )
    return report.table(["Coding", "Log loss", "AUC"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", help="a table with two classes")
    parser.add_argument("--target", default="y")
    parser.add_argument("--text", nargs="+", default=["review"], help="the peer's columns")
    parser.add_argument("--ignore", nargs="+", default=[])
    parser.add_argument("--rows", type=int, default=25_000, help="to generate")
    options = parser.parse_args()
    table = dsal.read_table(options.file).to_pandas() if options.file else generated(options.rows)
    table = table.astype(dict.fromkeys(options.text, object)).drop(columns=options.ignore)
    report.publish(compare(table, options.target, options.text), "text")


if __name__ == "__main__":
    main()
