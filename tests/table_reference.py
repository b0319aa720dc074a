"""A table with known effects, and a model's duality gap in plain NumPy."""

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy


def make_table(rows=1500, seed=0):
    """With each row's true margin."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": rng.integers(18, 80, rows),
            "km": np.where(rng.random(rows) < 0.1, np.nan, rng.gamma(2, 3, rows).round(1)),
            "city": rng.choice(["Lima", "Oslo", "Rome", None], rows),
            "is_new": rng.random(rows) < 0.3,
        }
    )
    margins = 1.0 * (table.age < 30) - 1.0 * table.km.isna()
    return table, (margins + 1.5 * (table.km > 6) * (table.city == "Oslo")).to_numpy()


def draw(loss, margins, seed=0):
    rng = np.random.default_rng(seed)
    if loss == "logistic":
        return rng.logistic(size=len(margins)) < 2 * margins - 1
    if loss in ("poisson", "tweedie"):
        return rng.poisson(np.exp(margins))
    if loss == "gamma":
        return rng.gamma(4, np.exp(margins) / 4)
    return margins + rng.normal(0, 0.5, len(margins))


def explicit_gap(pipeline, loss, table, y, weights=None, offset=0.0):
    """The objective less that of the dual at the scaled slopes."""
    X, last, y = pipeline[0].transform(table), pipeline[1], np.asarray(y, float)
    shares = np.ones(len(y)) if weights is None else np.asarray(weights, float)
    shares, coef = shares / shares.sum(), last.coef_.ravel()
    z = X @ coef + last.intercept_ + offset
    mean, cumulant, conjugate = {
        "squared": (z, z**2 / 2, lambda m: m**2 / 2),
        "poisson": (np.exp(z), np.exp(z), lambda m: xlogy(m, m) - m),
        "logistic": (expit(z), np.logaddexp(0, z), lambda m: xlogy(m, m) + xlogy(1 - m, 1 - m)),
    }[loss]
    l1, l2 = last.alpha * last.l1_ratio * last.weights, last.alpha * (1 - last.l1_ratio)
    primal = shares @ (cumulant - y * z) + l1 @ abs(coef) + l2 / 2 * coef @ coef
    assert abs(shares @ (mean - y)) < 1e-5
    pulls, duals = abs(X.T @ (shares * (mean - y))), []
    for scale in [1 / max((pulls / l1).max(), 1)] + [1.0] * (l2 > 0):
        rest = np.sum(np.maximum(scale * pulls - l1, 0) ** 2) / (2 * l2) if l2 else 0
        slopes = scale * (mean - y)
        duals.append(shares @ (slopes * offset - conjugate(y + slopes)) - rest)
    return primal - max(duals)
