"""Products from codes, against the matrix written out in NumPy."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dsal._kernels import cells
from dsal._threads import Threads
from dsal.inputs.matrices import as_matrix
from dsal.problem.coded import Axis, CodedMatrix
from dsal.problem.ranks import Ranks
from dsal.solvers.auto import sampled_gram
from dsal.solvers.auto.sampled_gram import SampledGram


def features(axis):
    code, j = axis.codes.astype(int)[:, None], np.arange(axis.size)
    above = (j <= code) & (code < axis.steps)
    return np.where(j < axis.below, code <= j, np.where(j < axis.steps, above, code == j))


def random_matrix(seed, rows):
    rng, axes = np.random.default_rng(seed), []
    for kind in [np.uint8, np.uint16, np.uint32] * 2:
        size = int(rng.integers(1, 7))
        steps = int(rng.integers(size + 1))
        codes = rng.integers(size + 3, size=rows).astype(kind)
        axes.append(Axis(codes, int(rng.integers(steps + 1)), steps, size))
    fields = [[axes[k] for k in rng.permutation(6)[: 1 + f % 3]] for f in range(9 + seed)]

    def crossed(a, b):
        return (a[:, :, None] & b[:, None]).reshape(rows, a.shape[1] * b.shape[1])

    X = np.hstack([reduce(crossed, map(features, field)) for field in fields]).astype(float)
    return rng, CodedMatrix(fields, rows, Threads(2)), X


@pytest.mark.parametrize(("seed", "rows"), [(0, 0), (1, 1), (2, 513), (3, 5000)])
def test_products_and_copies(seed, rows):
    rng, coded, X = random_matrix(seed, rows)
    columns = rng.permutation(X.shape[1])[: X.shape[1] // 2]
    for outputs in (), (2,), (3,), (4,), (5,), (9,):
        u, coef = rng.normal(size=(rows, *outputs)), rng.normal(size=(X.shape[1], *outputs))
        coef[: len(coef) // 2] = 0
        assert_allclose(coded.correlate(u), X.T @ u, atol=1e-10)
        assert_allclose(coded.sums(u, u**2, columns)[1], X.T[columns] @ u**2, atol=1e-10)
        assert_allclose(coded.multiply(coef), X @ coef, atol=1e-10)
    assert_array_equal(coded.counts, X.sum(axis=0))
    assert_array_equal(as_matrix(coded.select(columns)).toarray(), X[:, columns])
    assert_array_equal(coded.of_rows(np.arange(0, rows, 3)).counts, X[::3].sum(axis=0))


def test_peaks_are_along_steps_alone():
    steps, levels = Axis(np.zeros(1, np.uint8), 2, 5, 5), Axis(np.zeros(1, np.uint8), 0, 0, 3)
    coded, heights = (
        CodedMatrix([[steps], [levels]], 1, Threads(1)),
        np.array([1, 3, 2, 4, 5, 6, 7, 0]),
    )
    assert coded.peaks(heights, np.arange(8), 9).tolist() == [6, 5, 4, 1, 7]
    assert coded.peaks(heights, np.arange(6), 2).tolist() == [5, 4]


@pytest.mark.parametrize("rows", [3, 700, 20_000])
def test_the_gram_matrix_is_exact_under_few_weights_as_columns_come_and_go(rows):
    rng, coded, X = random_matrix(3, rows)
    weights = np.append(1.0, rng.choice([0, 0.01, 1, 5], rows - 1))
    gram = SampledGram(coded, weights, Ranks(), rng)
    for size in 37, 50, 1, 41:
        hessian = gram.hessian(chosen := rng.permutation(60)[:size])
        assert sorted(gram.columns) == sorted(chosen)
        own = X[:, gram.columns]
        assert_allclose(hessian.grams[0], own.T @ (weights[:, None] * own), rtol=3e-6)
        assert_allclose(hessian.sums[0], weights @ own, rtol=1e-6)


def test_a_sample_of_uneven_rows_is_near_the_whole(monkeypatch):
    monkeypatch.setattr(sampled_gram, "LEAST_SAMPLE", 5000)
    rng, coded, X = random_matrix(3, 20_000)
    weights = rng.lognormal(0, 2, len(X))
    gram = SampledGram(coded, weights, Ranks(), rng)
    found, own = gram.hessian(np.arange(40)).grams[0], X[:, :40]
    assert abs(found - own.T @ (weights[:, None] * own)).max() < 0.02 * weights.sum()


@pytest.mark.parametrize("count", [0, 1, 250])
def test_bins_start_at_their_cuts(count):
    rng = np.random.default_rng(0)
    cuts = np.sort(rng.normal(size=count))
    values = np.r_[cuts, rng.normal(size=1500), np.nan, -1e308, 1e308]
    wanted = np.where(np.isnan(values), count + 1, np.searchsorted(cuts, values, "right"))
    assert_array_equal(cells.find_bins(values, cuts, np.arange(count + 2), 2), wanted)
