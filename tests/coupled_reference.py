"""Models of several outputs, and the sparse-group penalty, in plain NumPy."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.special import expit, logsumexp, softmax

import dsal

KINDS = "multinomial", "grouped", "multitask"


def make_data(kind, rows=90, width=12, outputs=3, density=1.0, seed=0):
    """Columns that are not centred, of which the first six matter."""
    rng = np.random.default_rng(seed)
    X = rng.normal(0.5, 1, (rows, width)) * (rng.random((rows, width)) < density)
    X[:, :6] += rng.normal(size=(rows, 6))
    z = X[:, :6] @ rng.normal(size=(6, outputs))
    X = X if density == 1 else sparse.csr_array(X)
    if kind in ("multitask", "squared"):
        z += rng.normal(2, 1, z.shape)
        return X, z if kind == "multitask" else z[:, 0]
    y = np.argmax(z + 2 * rng.gumbel(size=z.shape), axis=1)
    y[: 2 * outputs] = np.arange(2 * outputs) // 2
    return X, y % 2 if kind == "logistic" else y


def soft(values, threshold):
    return np.sign(values) * np.maximum(abs(values) - threshold, 0)


@dataclass
class Model:
    """`kind` is one of KINDS, "squared" or "logistic". `options` are the estimator's."""

    kind: str
    alpha: float
    options: dict = field(default_factory=dict)

    def estimator(self, **more):
        options = {"l1_ratio": 1.0, **self.options, **more}
        if self.kind == "multitask":
            return dsal.MultiTaskElasticNet(self.alpha, **options)
        if self.kind == "squared":
            assert options.pop("l1_ratio") == 1
            return dsal.GroupLasso(alpha=self.alpha, **options)
        multi_class = self.kind.replace("logistic", "ovr")
        return dsal.SparseLogisticRegression(self.alpha, multi_class=multi_class, **options)

    def alpha_max(self, X, y, sample_weight=None):
        loss = {"loss": "multinomial", "multi_class": self.kind}
        loss = loss if self.kind == "grouped" else {"loss": self.kind}
        return dsal.alpha_max(X, y, sample_weight=sample_weight, **loss, **self.options)

    def judge(self, X, y, fitted, sample_weight=None):
        """The objective, and the largest violation of the conditions for its minimum."""
        get, X = self.options.get, X.toarray() if sparse.issparse(X) else X
        shares = np.ones(len(X)) if sample_weight is None else sample_weight
        if get("class_weight"):
            shares = shares * [get("class_weight").get(label, 1) for label in y]
        shares, coef = shares / shares.sum(), np.atleast_2d(fitted.coef_).T
        losses, slopes = self.losses(y, X @ coef + fitted.intercept_)
        gradient, worst = X.T @ (shares[:, None] * slopes), 0.0
        if get("fit_intercept", True):
            worst = abs(shares @ slopes).max()
        else:
            assert not np.any(fitted.intercept_)
        if get("standardize"):
            scales = np.sqrt(shares @ (X - shares @ X) ** 2)[:, None]
            coef, gradient = coef * scales, gradient / np.where(scales > 0, scales, 1)
        penalty, subgradient = self.penalty(coef, gradient)
        return shares @ losses + penalty, max(worst, abs(subgradient).max())

    def losses(self, y, z):
        """Each row's loss, and its slopes."""
        if self.kind in ("multitask", "squared"):
            residuals = z - y.reshape(z.shape)
            return (residuals**2).sum(axis=1) / 2, residuals
        if self.kind == "logistic":
            return np.logaddexp(0, z[:, 0]) - y * z[:, 0], expit(z) - y[:, None]
        is_own = y[:, None] == np.unique(y)
        return logsumexp(z, axis=1) - z[is_own], softmax(z, axis=1) - is_own

    def blocks(self, width, outputs):
        """Each block's place in the coefficients, and its weight."""
        groups = self.options.get("groups") or 1
        groups = np.arange(width).reshape(-1, groups) if isinstance(groups, int) else groups
        weights = np.broadcast_to(self.options.get("weights", 1.0), len(groups))
        parts = range(outputs) if self.kind == "multinomial" else [slice(None)]
        return [((g, k), w) for g, w in zip(groups, weights, strict=True) for k in parts]

    def penalty(self, coef, gradient):
        """Its value, and the shortest subgradient of it and a loss with this gradient."""
        get = self.options.get
        l1, within = self.alpha * get("l1_ratio", 1.0), get("within_groups", 0.0)
        value = (self.alpha - l1) / 2 * (coef**2).sum() + l1 * within * abs(coef).sum()
        smooth = gradient + (self.alpha - l1) * coef
        at_zero = soft(np.minimum(smooth, 0) if get("positive") else smooth, l1 * within)
        slopes = np.where(coef == 0, at_zero, smooth + l1 * within * np.sign(coef))
        assert not (get("positive") and coef.min() < 0)
        for at, weight in self.blocks(*coef.shape):
            norm = np.linalg.norm(coef[at])
            if weight == np.inf:
                assert norm == 0
                slopes[at] = 0
            elif norm:
                value += l1 * (1 - within) * weight * norm
                slopes[at] += l1 * (1 - within) * weight * coef[at] / norm
            elif pull := np.linalg.norm(slopes[at]):
                slopes[at] *= max(1 - l1 * (1 - within) * weight / pull, 0)
        return value, slopes
