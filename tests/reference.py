"""Problems for tests, and a judge and a solver in plain NumPy that share no code with dsal."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import expit

import dsal


def make_data(rows=200, width=40, density=0.3, loss="squared", seed=0):
    """A sparse X with non-zero column means, and a y that depends on a few columns."""
    rng = np.random.default_rng(seed)
    X = sparse.random(rows, width, density, "csr", random_state=rng)
    X.data = rng.normal(0.5, 1.0, X.nnz)
    truth = np.zeros(width)
    truth[: max(1, width // 8)] = 2 * rng.standard_normal(max(1, width // 8))
    y = X @ truth + 0.5 * rng.standard_normal(rows) + 0.5
    return X, y if loss == "squared" else np.where(y > np.quantile(y, 0.4), 1.0, -1.0)


def make_one_hot(rows=20_000, levels=(3, 20, 200, 2000), loss="squared", seed=0):
    """One-hot fields with hot and rare levels, the last two nested."""
    rng = np.random.default_rng(seed)
    codes = [(size * rng.random(rows) ** 3).astype(int) for size in levels]
    codes[-2] = np.where(rng.random(rows) < 0.9, codes[-1] % levels[-2], codes[-2])
    indices = (np.column_stack(codes) + np.cumsum([0, *levels[:-1]])).ravel()
    indptr = np.arange(0, indices.size + 1, len(levels))
    X = sparse.csr_matrix((np.ones(indices.size), indices, indptr), shape=(rows, sum(levels)))
    y = X @ (rng.standard_normal(X.shape[1]) * (rng.random(X.shape[1]) < 0.3))
    y += rng.standard_normal(rows)
    return X, y if loss == "squared" else np.where(y > np.median(y), 1.0, -1.0)


def on_two_scales(ratio, noise=0.1):
    """One column sets alpha_max, and the others enter at about `ratio` times that."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 20))
    y = X[:, :6].sum(axis=1) + noise * rng.standard_normal(300)
    X[:, 1:] *= ratio
    return X, y


@dataclass
class Model:
    """A model's definition. `groups` is a block size."""

    loss: str
    alpha: float
    l1_ratio: float = 1.0
    groups: int = 1
    fit_intercept: bool = True
    weights: object = None
    positive: bool = False

    def estimator(self, **options):
        names = "alpha", "fit_intercept", "weights", "positive"
        options |= {name: getattr(self, name) for name in names}
        if self.loss == "logistic":
            groups = self.groups if self.groups > 1 else None
            return dsal.SparseLogisticRegression(l1_ratio=self.l1_ratio, groups=groups, **options)
        if self.groups > 1:
            return dsal.GroupLasso(self.groups, **options)
        if self.l1_ratio < 1:
            return dsal.ElasticNet(l1_ratio=self.l1_ratio, **options)
        return dsal.Lasso(**options)

    def objective(self, X, y, coef, intercept, sample_weight=None):
        coef = np.ravel(coef)
        z = X @ coef + intercept
        losses = (y - z) ** 2 / 2 if self.loss == "squared" else np.logaddexp(0, -y * z)
        ridge = self.alpha * (1 - self.l1_ratio) / 2 * coef @ coef
        sparsity = np.sum(self._thresholds() * self._norms(coef))
        return np.average(losses, weights=sample_weight) + sparsity + ridge

    def null_objective(self, y, sample_weight=None):
        mean = np.average(y, weights=sample_weight) if self.fit_intercept else 0.0
        if self.loss == "squared":
            return np.average((y - mean) ** 2, weights=sample_weight) / 2
        shares = np.array([1 + mean, 1 - mean]) / 2
        return -shares @ np.log(shares)

    def violation(self, X, y, coef, intercept, sample_weight=None):
        """How far a unit proximal gradient step moves: zero at the optimum alone."""
        coef = np.ravel(coef)
        gradient, pull = self._gradient(X, y, coef, intercept, sample_weight)
        return max(np.abs(self._prox(coef - gradient, 1.0) - coef).max(), abs(pull))

    def optimum(self, X, y, sample_weight=None):
        """Coefficients and intercept by accelerated proximal gradient, for small problems."""
        X = X.toarray() if sparse.issparse(X) else X
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        rows = np.column_stack([X, np.ones(len(y))]) * np.sqrt(weights / weights.sum())[:, None]
        step = (1 if self.loss == "squared" else 4) / np.linalg.norm(rows, 2) ** 2
        point = ahead = np.zeros(X.shape[1] + 1)
        streak = 0
        for _ in range(200_000):
            gradient, pull = self._gradient(X, y, ahead[:-1], ahead[-1], sample_weight)
            new = np.append(self._prox(ahead[:-1] - step * gradient, step), ahead[-1] - step * pull)
            if np.abs(new - ahead).max() < 1e-13 * step:
                return new[:-1], new[-1]
            streak = 0 if (ahead - new) @ (new - point) > 0 else streak + 1
            point, ahead = new, new + streak / (streak + 3) * (new - point)
        raise AssertionError("the reference solver did not converge")

    def _gradient(self, X, y, coef, intercept, sample_weight):
        z = X @ coef + intercept
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        slopes = (z - y if self.loss == "squared" else -y * expit(-y * z)) * weights / weights.sum()
        return X.T @ slopes, slopes.sum() * self.fit_intercept

    def _thresholds(self):
        return (
            self.alpha * self.l1_ratio * np.asarray(1.0 if self.weights is None else self.weights)
        )

    def _norms(self, coef):
        return np.linalg.norm(coef.reshape(-1, self.groups), axis=1)

    def _prox(self, coef, step):
        coef = np.maximum(coef, 0) if self.positive else coef
        norms = self._norms(coef)
        factors = np.maximum(norms - step * self._thresholds(), 0) / np.maximum(norms, 1e-300)
        return (
            coef * np.repeat(factors, self.groups) / (1 + step * self.alpha * (1 - self.l1_ratio))
        )
