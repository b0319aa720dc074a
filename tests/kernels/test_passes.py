"""Every pass over X, in every layout, against SciPy."""

import functools
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit

from dsal._kernels import losses
from dsal._threads import Threads
from dsal.inputs.matrices import as_matrix
from dsal.problem.design import Design
from dsal.problem.loss import Logistic
from dsal.problem.ranks import Ranks
from dsal.problem.view import View

SPARSE = [(i, v) for i in ("uint16", "int32", "int64") for v in ("float32", "float64", "constant")]
LAYOUTS = [*SPARSE, ("dense", "float32"), ("dense", "float64")]
ROWS, WIDTH = 3000, 70


@functools.cache
def laid_out(indices, values, threads):
    """Rows from empty to full, so that each unrolled loop meets every remainder."""
    rng = np.random.default_rng(0)
    stored = rng.random((ROWS, WIDTH)) < np.linspace(0, 1, ROWS)[:, None]
    X = stored * (0.5 if values == "constant" else rng.standard_normal(stored.shape).astype(values))
    if indices == "dense":
        return X.astype(np.float64), Design(X.shape, None, None, X, Threads(threads))
    csr = sparse.csr_matrix(X)
    indptr = csr.indptr.astype(np.int64 if indices == "int64" else np.int32)
    data = 0.5 if values == "constant" else csr.data
    design = Design(X.shape, indptr, csr.indices.astype(indices), data, Threads(threads))
    return X.astype(np.float64), design


def dense(design):
    if design.is_dense:
        return as_matrix(design)
    values = np.broadcast_to(design.values, design.indices.shape)[: design.entries]
    arrays = values, design.indices[: design.entries].astype(np.int64), design.indptr
    return sparse.csr_matrix(arrays, design.shape).toarray()


@pytest.mark.parametrize("threads", [1, 5])
@pytest.mark.parametrize(("indices", "values"), LAYOUTS)
def test_products_and_copies(indices, values, threads):
    X, design = laid_out(indices, values, threads)
    rng = np.random.default_rng(1)
    coef, u, v = rng.standard_normal(WIDTH), rng.standard_normal(ROWS), rng.random(ROWS)
    assert_allclose(design.multiply(coef), X @ coef, atol=1e-12)
    assert_allclose(design.correlate(u), X.T @ u, atol=1e-11)
    assert_allclose(design.sums(u, v), [X.T @ u, (X * X).T @ v], atol=1e-11)
    assert_allclose(design.gram(v), X.T @ (X * v[:, None]), atol=1e-10)
    columns = rng.permutation(WIDTH)[:23]
    assert_allclose(design.gram(v, columns), X[:, columns].T @ (X * v[:, None]), atol=1e-10)
    assert_array_equal(dense(design.select(columns)), X[:, columns])
    assert_array_equal(dense(design.transpose()), X.T)


@pytest.mark.parametrize("outputs", [1, 2, 8, 13])
@pytest.mark.parametrize(("indices", "values"), LAYOUTS)
def test_products_with_several_outputs(indices, values, outputs):
    X, design = laid_out(indices, values, 5)
    rng = np.random.default_rng(1)
    coef, u, v = (rng.standard_normal((size, outputs)) for size in (WIDTH, ROWS, ROWS))
    assert_allclose(design.multiply(coef), X @ coef, atol=1e-12)
    assert_allclose(design.correlate(u), X.T @ u, atol=1e-11)
    assert_allclose(design.squares(v), (X * X).T @ v, atol=1e-11)
    assert_allclose(design.sums(u, v), [X.T @ u, (X * X).T @ v], atol=1e-11)


@pytest.mark.parametrize("kept", [10, 70_000])
def test_a_matrix_too_wide_for_the_cache(kept):
    rng = np.random.default_rng(2)
    X = sparse.random(500, 150_000, 0.005, "csr", random_state=rng)
    design, u = Design(X.shape, X.indptr, X.indices, X.data, Threads(2)), rng.random(500)
    assert_allclose(design.correlate(u), X.T @ u, atol=1e-13)
    assert_allclose(design.sums(u, u), [X.T @ u, X.multiply(X).T @ u], atol=1e-13)
    columns, coef = rng.permutation(X.shape[1])[:kept], rng.random(kept)
    assert_allclose(design.select(columns).multiply(coef), X[:, columns] @ coef, atol=1e-12)


@pytest.mark.parametrize("outputs", [(), (3,), (11,)])
def test_many_threads_sum_a_wide_matrix_without_a_copy_each(monkeypatch, outputs):
    monkeypatch.setattr("dsal.problem.design.ENTRIES_FOR_A_THREAD", 1)
    rng, rows, width = np.random.default_rng(3), 20_000, 2_000_000
    columns = (width * rng.random(10 * rows) ** 8).astype(int)
    X = sparse.csr_matrix((rng.normal(size=10 * rows), (np.arange(10 * rows) // 10, columns)))
    design = Design(X.shape, X.indptr, X.indices, X.data, Threads(16))
    u, v = rng.normal(size=(2, rows, *outputs))
    tracemalloc.start()
    sums = design.correlate(u)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sums.nbytes + 2 * 8 * width * (8 if outputs else 2)
    assert abs(sums - X.T @ u).max() < 1e-10
    assert abs(design.squares(v) - X.multiply(X).T @ v).max() < 1e-10


def test_gram_matrices_on_many_threads(monkeypatch):
    monkeypatch.setattr("dsal.problem.design.ENTRIES_FOR_A_THREAD", 1)
    monkeypatch.setattr("dsal.problem.dense_gram.BAND_ENTRIES", 1)
    v = np.random.default_rng(4).random(ROWS)
    for indices, threads in ("dense", 3), ("int32", 500):
        X, design = laid_out(indices, "float64", threads)
        assert_allclose(design.gram(v), X.T @ (X * v[:, None]), atol=1e-10)


@pytest.mark.parametrize("outputs", [(), (3,), (11,)], ids=str)
@pytest.mark.parametrize(("indices", "values"), LAYOUTS)
def test_a_view_is_the_matrix_that_it_stands_for(indices, values, outputs):
    X, design = laid_out(indices, values, 5)
    rng = np.random.default_rng(1)
    order, scale = rng.permutation(WIDTH)[:40], rng.uniform(1, 9, 40)
    shift = rng.normal(size=40) * (rng.random(40) < 0.2)
    view = View(design, order, shift, scale)
    expected = (X[:, order] - shift * (design.is_dense | (X[:, order] != 0))) * scale
    coef, u, v = (rng.standard_normal((size, *outputs)) for size in (40, ROWS, ROWS))
    assert_allclose(view.multiply(coef), expected @ coef, atol=1e-11)
    assert_allclose(view.sums(u, v), [expected.T @ u, (expected**2).T @ v], atol=1e-8)
    part = View.of(view, np.array([7, 3, 30]))
    assert_allclose(part.correlate(u), expected[:, [7, 3, 30]].T @ u, atol=1e-9)
    assert_allclose(dense(part.select(np.array([2, 0]))), expected[:, [30, 7]])


@pytest.mark.parametrize("outputs", [1, 3, 6])
@pytest.mark.parametrize(("indices", "values"), LAYOUTS)
def test_one_pass_multiplies_applies_the_loss_and_correlates(indices, values, outputs):
    X, design = laid_out(indices, values, 5)
    rng = np.random.default_rng(1)
    coef, intercepts = rng.normal(size=(WIDTH, outputs)) / 5, rng.normal(size=outputs)
    y, offset, weights = np.sign(rng.normal(size=(ROWS, 1))), *rng.random((2, ROWS, 1))
    uses = rng.integers(3, size=(outputs, ROWS), dtype=np.uint8)
    loss = Logistic(y, weights, design.budget).on_folds(uses, Ranks())
    margins = np.empty((ROWS, outputs))
    sums, by_column = losses.evaluate(
        design, loss, margins, intercepts, design.threads, coef, offset
    )
    assert_allclose(losses.evaluate(design, loss, margins, intercepts, 1)[1], by_column, atol=1e-13)

    weights = weights * uses.T / (weights * uses.T).sum(axis=0)
    wrong = expit(-y * (X @ coef + offset + intercepts))
    terms = weights * np.array([-np.log1p(-wrong), -y * wrong, wrong * (1 - wrong)])
    assert_allclose(margins, X @ coef + offset, atol=1e-12)
    assert_allclose(sums, terms.sum(axis=1), atol=1e-12)
    assert_allclose(by_column, X.T @ terms[1:], atol=1e-13)
