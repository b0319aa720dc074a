"""Every loss in plain NumPy, and a general-purpose optimiser. A new loss is a new entry."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, exprel, logsumexp, softmax

import dsal
from dsal.problem import loss as losses


@dataclass
class Entry:
    kind: type
    value: Callable  # of y and the margins, for each row
    slope: Callable
    draw: Callable  # y, from a generator and the margins
    estimator: Callable
    parameter: float = 0.0
    outputs: tuple = ()
    edges: tuple = ()  # the most extreme y that it takes
    outside: tuple = ()  # y that it refuses
    as_given: Callable = np.asarray  # y as the estimator takes it
    takes_offset: bool = False
    joins_outputs: bool = False

    def data(self, rows=60, width=8, seed=0):
        """X, y and an offset that y depends on."""
        rng = np.random.default_rng(seed)
        X = rng.normal(0.3, 1, (rows, width)) * (rng.random((rows, width)) < 0.6)
        truth = 0.6 * rng.standard_normal((width // 2, *self.outputs))
        offset = rng.normal(0.5, 0.7, rows)
        margins = X[:, : width // 2] @ truth
        return X, self.draw(rng, margins + offset if self.takes_offset else margins), offset

    def objective(self, X, y, coef, intercept, model, sample_weight=None, offset=0.0):
        """Under the penalty of the estimator `model`."""
        sizes = np.linalg.norm(coef, axis=1, keepdims=True) if self.joins_outputs else abs(coef)
        l1, l2 = self._strengths(model, len(coef))
        loss = np.average(self.value(y, offset + X @ coef + intercept), weights=sample_weight)
        return loss + np.sum(l1 * sizes) + l2 / 2 * np.sum(coef**2)

    def reached(self, X, y, model, sample_weight=None, offset=0.0):
        """The objective of a fitted estimator."""
        coef = model.coef_.T.reshape(-1, *self.outputs)
        return self.objective(X, y, coef, model.intercept_, model, sample_weight, offset)

    def optimum(self, X, y, model, sample_weight=None, offset=0.0):
        """The least objective, by L-BFGS. To make it smooth, coef is u v, and its norm is the least
        (u^2 + v^2) / 2. Coefficients that cannot be negative are bounded, with u held at 1."""
        shape, (l1, l2) = (X.shape[1], *self.outputs), self._strengths(model, X.shape[1])
        shares = np.ones(len(y)) if sample_weight is None else sample_weight
        shares = (shares / shares.sum()).reshape(-1, *np.ones_like(self.outputs, int))
        u_shape = (len(l1), 1) if self.joins_outputs else shape
        cuts = np.cumsum([np.prod(u_shape), np.prod(shape), np.prod(self.outputs)], dtype=int)

        def unpack(point):
            u, v, intercept, _ = np.split(point, cuts)
            return u.reshape(u_shape), v.reshape(shape), intercept

        def value_and_gradient(point):
            u, v, intercept = unpack(point)
            margins = offset + X @ (u * v) + intercept
            slopes = shares * self.slope(y, margins)
            pull = X.T @ slopes + l2 * u * v
            value = shares.ravel() @ self.value(y, margins) + l2 / 2 * np.sum((u * v) ** 2)
            by_u = np.sum(pull * v, axis=1, keepdims=True) if self.joins_outputs else pull * v
            if model.positive:
                value, parts = value + np.sum(l1 * v), [0 * u, pull + l1]
            else:
                value += (np.sum(l1 * u**2) + np.sum(l1 * v**2)) / 2
                parts = [by_u + l1 * u, pull * u + l1 * v]
            parts.append(slopes.sum(axis=0) * model.fit_intercept)
            return value, np.concatenate([np.ravel(part) for part in parts])

        start, bounds = np.zeros(cuts[-1]), [(None, None)] * cuts[-1]
        start[: cuts[0]] = 1
        if model.positive:
            bounds[cuts[0] : cuts[1]] = [(0, None)] * (cuts[1] - cuts[0])
        options = {"ftol": 0, "gtol": 1e-9, "maxcor": 30}
        found = minimize(value_and_gradient, start, jac=True, bounds=bounds, options=options)
        u, v, intercept = unpack(found.x)
        return self.objective(X, y, u * v, intercept, model, sample_weight, offset)

    def _strengths(self, model, width):
        weights = np.ones(width) if model.weights is None else np.asarray(model.weights)
        l1 = model.alpha * model.l1_ratio * weights
        return l1[:, None] if self.outputs else l1, model.alpha * (1 - model.l1_ratio)


def tweedie(power, name="tweedie", kind=losses.Tweedie):
    a, c = 2 - power, power - 1

    def value(y, z):
        """The textbook's three terms cancel near either end of the powers; these do not."""
        r = z - np.log(np.where(y > 0, y, 1))
        return np.where(
            y > 0, y**a * r * (exprel(a * r) - exprel(-c * r)), np.exp(a * z) / (a or 1)
        )

    def draw(rng, z):
        return rng.gamma(2, np.exp(z) / 2) if power > 1.9 else 0.7 * rng.poisson(np.exp(z) / 0.7)

    return Entry(
        kind,
        value,
        lambda y, z: np.exp(a * z) - y * np.exp(-c * z),
        draw,
        partial(dsal.SparseGLM, name, power=power),
        power,
        edges=(1e-100, 1e100) + (0.0,) * (power < 2),
        outside=(-1e-100,) + (0.0,) * (power == 2),
        takes_offset=True,
    )


def huber(delta):
    return Entry(
        losses.Huber,
        lambda y, z: np.where(
            abs(y - z) < delta, (y - z) ** 2 / 2, delta * (abs(y - z) - delta / 2)
        ),
        lambda y, z: np.clip(z - y, -delta, delta),
        lambda rng, z: z + rng.standard_t(2, z.shape),
        partial(dsal.SparseGLM, "huber", delta=delta),
        delta,
        edges=(-1e100, 0.0, 1e100),
        takes_offset=True,
    )


LOSSES = {
    "squared": Entry(
        losses.Squared,
        lambda y, z: (y - z) ** 2 / 2,
        lambda y, z: z - y,
        lambda rng, z: rng.normal(z),
        partial(dsal.SparseGLM, "squared"),
        edges=(-1e100, 0.0, 1e100),
        takes_offset=True,
    ),
    "logistic": Entry(
        losses.Logistic,
        lambda y, z: np.logaddexp(0, -y * z),
        lambda y, z: -y * expit(-y * z),
        lambda rng, z: np.sign(rng.logistic(z)),
        dsal.SparseLogisticRegression,
    ),
    "poisson": tweedie(1.0, "poisson", losses.Poisson),
    "gamma": tweedie(2.0, "gamma", losses.Gamma),
    **{f"tweedie-{power}": tweedie(power) for power in (1.0, 1 + 1e-9, 1.2, 1.7, 2 - 1e-9, 2.0)},
    "huber": huber(1.0),
    "huber-narrow": huber(0.1),
    "multinomial": Entry(
        losses.Multinomial,
        lambda y, z: logsumexp(z, axis=-1) - np.sum(y * z, axis=-1),
        lambda y, z: softmax(z, axis=-1) - y,
        lambda rng, z: np.eye(3)[np.argmax(rng.gumbel(z), axis=1)],
        partial(dsal.SparseLogisticRegression, multi_class="multinomial"),
        outputs=(3,),
        as_given=partial(np.argmax, axis=1),
    ),
    "multitask": Entry(
        losses.Squared,
        lambda y, z: np.sum((y - z) ** 2, axis=-1) / 2,
        lambda y, z: z - y,
        lambda rng, z: rng.normal(z),
        dsal.MultiTaskElasticNet,
        outputs=(3,),
        joins_outputs=True,
    ),
}
