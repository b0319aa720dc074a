"""The papers' problems, each with the solvers to run on it. The first solver is the baseline."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.datasets import make_classification

from bench.traffic import public_data
from bench.traffic.public_data import Rows
from dsal import distributed

ASYNCHRONOUS = {
    "dave-pg": "dave-pg",
    "spy": "spy",
    "spy-dr": "spy-dr",
    "spy-support": "spy-support",
    "reconditioned-spy": "reconditioned-spy",
    "reconditioned-spy, warm-up": distributed.ReconditionedSpy(warm_up=1e-2),
    "catalyst-spy": "catalyst-spy",
    "dave-pg, continuation": distributed.DAvePG(continuation=0.95),
    "spy-support, continuation": distributed.SpySupport(continuation=0.95),
    "mpi": "mpi",
}
LAZY = {name: name for name in ["gd", "lag-wk", "lag-ps", "cyclic-iag", "weighted-iag"]}
LAZY["lag-ps, xi=1"] = distributed.LagPS(xi=1.0)

# Uploads in Table 3 of Chen, Giannakis, Sun and Yin (2018), for 9, 18 and 27 workers.
TABLE_3 = {
    "squared": {
        "gd": [5283, 10548, 15822],
        "lag-wk": [412, 657, 1058],
        "lag-ps, xi=1": [1756, 3610, 5944],
        "cyclic-iag": [5271, 10522, 15773],
        "weighted-iag": [3466, 5283, 5815],
    },
    "logistic": {
        "gd": [33309, 65322, 97821],
        "lag-wk": [584, 1098, 1723],
        "lag-ps, xi=1": [14423, 29968, 44598],
        "cyclic-iag": [33300, 65287, 97773],
        "weighted-iag": [22113, 30540, 37262],
    },
}


@dataclass(frozen=True)
class Experiment:
    title: str
    workers: int
    shards: Callable[[int, int], list[Rows]]  # from the number of workers and a seed
    solvers: dict[str, object]
    cost: str  # the count that is compared
    loss: str = "squared"
    l1_share: float = 0.0  # of alpha_max
    l2: float = 0.0
    tol: float = 1e-6
    targets: dict[str, float] | None = None  # shares of the baseline's cost
    paper: dict[str, float] | None = None


def split(X: np.ndarray, y: np.ndarray, parts: int) -> list[Rows]:
    return list(zip(np.array_split(X, parts), np.array_split(y, parts), strict=True))


def gaussian_lasso(workers: int, seed: int) -> list[Rows]:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((500, 1000))
    return split(X, X[:, :10] @ rng.standard_normal(10) + rng.normal(0, 0.01, 500), workers)


def like_madelon(workers: int, seed: int) -> list[Rows]:
    """A stand-in, from scikit-learn's version of the generator that made madelon."""
    shape = {"n_informative": 5, "n_redundant": 15, "n_clusters_per_class": 16}
    X, y = make_classification(2000, 500, random_state=seed, **shape)
    return split((X - X.mean(axis=0)) / X.std(axis=0), 2.0 * y - 1, workers)


def rising_smoothness(workers: int, seed: int) -> list[Rows]:
    rng = np.random.default_rng(seed)
    truth, blocks = rng.standard_normal(50), rng.standard_normal((workers, 50, 50))
    shards = [X * (1.3**m + 1) / np.linalg.norm(X, 2) for m, X in enumerate(blocks)]
    return [(X, X @ truth + rng.standard_normal(50)) for X in shards]


def three_sets(load: Callable[[], list[Rows]], workers: int, seed: int) -> list[Rows]:
    return [shard for X, y in load() for shard in split(X, y, workers // 3)]


def table_3(loss: str, workers: int) -> Experiment:
    linear, column = loss == "squared", workers // 9 - 1
    load = public_data.regression_sets if linear else public_data.classification_sets
    counts = TABLE_3[loss]
    return Experiment(
        f"Table 3, {'linear' if linear else 'logistic'}, {workers} workers",
        workers,
        partial(three_sets, load),
        LAZY,
        "uploads",
        loss,
        l2=0.0 if linear else 1e-3,
        tol=1e-6 if linear else 1e-8,
        targets={"lag-wk": 0.15} if linear else None,
        paper={name: row[column] / counts["gd"][column] for name, row in counts.items()},
    )


EXPERIMENTS = {
    "lasso": Experiment(
        "Lasso at 0.1 alpha_max",
        5,
        gaussian_lasso,
        ASYNCHRONOUS,
        "values",
        l1_share=0.1,
        targets={"spy-support": 0.25, "catalyst-spy": 0.35},
    ),
    "weak-lasso": Experiment(
        "Lasso at 7e-4 alpha_max",
        5,
        gaussian_lasso,
        ASYNCHRONOUS,
        "values",
        l1_share=7e-4,
        targets={"mpi": 0.01},
    ),
    "madelon": Experiment(
        "Logistic, a stand-in for madelon",
        10,
        like_madelon,
        ASYNCHRONOUS,
        "values",
        "logistic",
        l1_share=0.3,
        l2=1e-3,
    ),
    "rising": Experiment(
        "Linear, rising smoothness", 9, rising_smoothness, LAZY, "uploads", targets={"lag-wk": 0.35}
    ),
    **{
        f"{kind}-{workers}": table_3(loss, workers)
        for kind, loss in [("linear", "squared"), ("logistic", "logistic")]
        for workers in (9, 18, 27)
    },
}
