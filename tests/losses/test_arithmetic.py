"""Each loss's value, derivatives and conjugate, against plain NumPy."""

import numpy as np
import pytest
from losses.table import LOSSES
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.metrics import mean_tweedie_deviance

from dsal._threads import Threads
from dsal.problem.ranks import Ranks

each_loss = pytest.mark.parametrize("entry", LOSSES.values(), ids=LOSSES)


def loss_of(entry, y, weights=1.0):
    if np.ndim(weights) and entry.outputs:
        weights = weights[:, None]
    return entry.kind(y, weights, Threads(1), entry.parameter)


def rows_of(entry, count, spread=2.0):
    """y, and margins that miss it by anything from very little to `spread`."""
    rng = np.random.default_rng(0)
    margins = rng.standard_normal((count, *entry.outputs))
    misses = rng.standard_normal(margins.shape).T * np.geomspace(1e-3, spread, count)
    return entry.draw(rng, margins), margins + misses.T


@each_loss
def test_value_and_slopes_are_those_of_the_formula(entry):
    y, z = rows_of(entry, 700)
    weights = np.random.default_rng(1).integers(0, 4, 700) / 1000
    slopes, _, sums = loss_of(entry, y, weights).expand(z - 0.25, 0.25)
    assert sums[0].sum() == pytest.approx(weights @ entry.value(y, z), rel=1e-13)
    assert_allclose(slopes.T, weights * entry.slope(y, z).T, rtol=1e-12, atol=1e-17)
    assert_allclose(sums[1], slopes.sum(axis=0), atol=1e-14)


@pytest.mark.parametrize("name", ["poisson", "gamma", "tweedie-1.2", "tweedie-1.7"])
def test_the_formula_is_half_of_scikit_learns_deviance(name):
    entry = LOSSES[name]
    y, z = rows_of(entry, 100)
    deviance = mean_tweedie_deviance(y, np.exp(z), power=entry.parameter)
    assert entry.value(y, z).mean() == pytest.approx(deviance / 2, rel=1e-12)


@each_loss
def test_derivatives_are_the_finite_differences(entry):
    (y, z), h = rows_of(entry, 40), 1e-5
    for i, direction in enumerate(np.random.default_rng(1).standard_normal(z.shape)):
        loss, at, along = loss_of(entry, y[i : i + 1]), z[i : i + 1], direction[None]
        below, (slopes, curvatures, _), above = (
            loss.expand(at + step * along, 0.0) for step in (-h, 0, h)
        )
        rise = (above[2][0] - below[2][0]).sum() / (2 * h)
        assert np.sum(slopes * along) == pytest.approx(rise, rel=1e-6, abs=1e-8)
        curved = loss.curve(curvatures, along)
        assert_allclose(curved, (above[0] - below[0]) / (2 * h), rtol=1e-6, atol=1e-8)
        assert np.sum(curved * along) <= loss.smoothness * np.sum(along**2) * (1 + 1e-15)


@each_loss
def test_far_margins_and_the_edges_of_the_range_keep_their_digits(entry):
    y = np.append(rows_of(entry, 4)[0], entry.edges).reshape(-1, *entry.outputs)
    for row in y[:, None]:
        for far in -200.0, -30.0, 0.0, 30.0, 200.0:
            z = far * np.linspace(1, -1, row.size).reshape(row.shape)
            slopes, curvatures, sums = loss_of(entry, row).expand(z, 0.0)
            assert sums[0].sum() == pytest.approx(entry.value(row, z)[0], rel=1e-12, abs=1e-14)
            assert_allclose(slopes, entry.slope(row, z), rtol=1e-12, atol=1e-14)
            assert np.all(np.isfinite(curvatures) & (curvatures >= 0))


@each_loss
def test_a_row_without_weight_adds_nothing_even_if_it_overflows(entry):
    y, z = rows_of(entry, 5)
    expected = entry.value(y[2:], z[2:]).sum()
    z[0], z[1] = 1e200, -1e200
    loss = loss_of(entry, y, np.array([0.0, 0, 1, 1, 1]))
    slopes, _, sums = loss.expand(z, 0.0)
    assert sums[0].sum() == pytest.approx(expected) and not slopes[:2].any()
    assert np.isfinite(loss.conjugate(slopes, 0.5, (z, 0.0))).all()


def supremum(entry, y, u, start):
    """Of u z - loss(z). Whatever the optimiser finds is at most the conjugate."""

    def negative(z):
        z = z.reshape(y.shape)
        return np.sum(entry.value(y, z)) - np.sum(u * z), np.ravel(entry.slope(y, z) - u)

    bounds, options = [(-40, 40)] * y.size, {"ftol": 0, "gtol": 1e-9}
    return -minimize(negative, start.ravel(), jac=True, bounds=bounds, options=options).fun


@each_loss
def test_the_conjugate_is_never_under_the_supremum_and_is_tight_near_its_margins(entry):
    ys, zs = rows_of(entry, 5, spread=4.0)
    for y, z in zip(ys[:, None], zs[:, None], strict=True):
        loss, slopes = loss_of(entry, y), entry.slope(y, z)
        for scale in 0.0, 0.4, 0.999, 1.0:
            least = max(supremum(entry, y, scale * slopes, start) for start in (z, y))
            near, far = (np.sum(loss.conjugate(slopes, scale, (z + d, 0.0))) for d in (0, 1.5))
            assert min(near, far) >= least - 1e-12 * (1 + abs(least))
            assert scale < 0.9 or near == pytest.approx(least, rel=1e-8, abs=1e-8)


@each_loss
def test_the_conjugate_is_never_under_the_supremum_at_slopes_of_no_margin(entry):
    ys, zs = rows_of(entry, 6)
    for y, z in zip(ys[:, None], zs[:, None], strict=True):
        for u in -9.0, 9.0:
            slopes = u * np.linspace(1, -1, y.size).reshape(y.shape)
            tried = [t * slopes for t in np.linspace(-4, 4, 81)]
            least = max(np.sum(slopes * at) - np.sum(entry.value(y, at)) for at in tried)
            bound = np.sum(loss_of(entry, y).conjugate(slopes, 1.0, (z, 0.0)))
            assert bound >= least - 1e-12 * abs(least)


@each_loss
@pytest.mark.parametrize("guess", [0.0, 1e-3, -30.0, 30.0])
def test_the_best_intercept_is_found_from_afar_and_its_slopes_sum_to_zero(entry, guess):
    y, z = rows_of(entry, 51)
    guess = guess * np.linspace(1, -1, y[0].size).reshape(entry.outputs)
    best = loss_of(entry, y, 1 / 51).at_best_intercept(z, guess, True, Ranks())
    value = entry.value(y, z + best.intercept).mean()
    assert value * (1 - 1e-13) <= np.sum(best.value) <= value + 1e-8
    assert_allclose(best.slopes().sum(axis=0), 0, atol=1e-14)
    assert_allclose(entry.slope(y, z + best.intercept).mean(axis=0), 0, atol=1e-5)
