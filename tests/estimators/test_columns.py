"""Hashed features and infinite weights give the model of the columns that count."""

import pickle
import resource
import subprocess
import sys
import tracemalloc

import matplotlib
import numpy as np
import pytest
from mpi_jobs import Job
from numpy.testing import assert_allclose
from reference import make_data
from scipy import sparse

import dsal
from dsal.io.model import FORMAT
from dsal.storage.archive import read_archive, write_archive

job = Job(__file__, ranks=3)

WIDTH, TIGHT = 2**40, {"tol": 1e-12}
X, Y = make_data()
LABELS = np.digitize(Y, np.quantile(Y, [0.3, 0.6]))
# Runs of four columns share a group of eight, and they all agree in their low bits.
HASHES = np.random.default_rng(0).permutation(10).repeat(4) * 2**33 + np.arange(40) % 4


def hashed(matrix, hashes=HASHES, width=WIDTH):
    arrays = matrix.data, hashes[matrix.indices], matrix.indptr
    return sparse.csr_matrix(arrays, shape=(matrix.shape[0], width))


def unhashed(model, hashes=HASHES):
    entries, coefs = model.sparse_coef_.tocoo(), np.zeros((model.sparse_coef_.shape[0], 40))
    coefs[entries.row, [hashes.tolist().index(j) for j in entries.col]] = entries.data
    return coefs


MODELS = {
    "lasso": (lambda _: dsal.Lasso(0.05, warm_start=True, **TIGHT), Y),
    "two columns": (lambda _: dsal.ElasticNet(0.05, **TIGHT), np.column_stack([Y, -(Y**2)])),
    "groups": (lambda size: dsal.GroupLasso(size, 0.1, **TIGHT), Y),
    "sha-dsal": (lambda _: dsal.Lasso(0.05, solver="sha-dsal", **TIGHT), Y),
    "classes": (lambda _: dsal.SparseLogisticRegression(0.02, **TIGHT), LABELS),
    "search": (lambda _: dsal.LassoCV(alphas="auto", standardize=True, cv=2, **TIGHT), Y),
    "scorer": (
        lambda _: dsal.SparseLogisticRegressionCV(Cs=[0.1, 1], scoring="roc_auc", **TIGHT),
        Y > 0,
    ),
}


@pytest.mark.parametrize(("make", "y"), MODELS.values(), ids=MODELS)
def test_a_hashed_matrix_gives_the_narrow_one_s_model_in_little_memory(make, y, tmp_path):
    narrow, wide = make(4).fit(X, y), hashed(X)
    tracemalloc.start()
    model = make(8).fit(wide, y).fit(wide, y)
    dsal.save_model(model, tmp_path / "model.dsal")
    copies = model, dsal.load_model(tmp_path / "model.dsal"), pickle.loads(pickle.dumps(model))
    for copy in copies:
        assert_allclose(unhashed(copy), np.atleast_2d(narrow.coef_), atol=1e-4)
        assert_allclose(copy.predict(wide), narrow.predict(X), atol=1e-4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7 and model.n_features_in_ == WIDTH


def test_a_large_coef_is_made_when_read_and_is_then_the_one_that_predicts():
    hashes = np.arange(40) * 100_000
    wide, narrow = hashed(X, hashes, 2**23), dsal.Lasso(0.05, **TIGHT).fit(X, Y)
    model = dsal.Lasso(0.05, **TIGHT).fit(wide, Y)
    assert_allclose(model.coef_[hashes], narrow.coef_, atol=1e-5)
    model.coef_[hashes] = 0
    assert np.ptp(model.predict(wide)) == 0 == model.sparse_coef_.nnz


def test_a_hashed_path_and_its_plot():
    matplotlib.use("agg")
    narrow = dsal.lasso_path(X, Y, n_alphas=4, **TIGHT)
    path = dsal.lasso_path(hashed(X), Y, n_alphas=4, sparse_output=True, **TIGHT)
    assert_allclose(np.sort(path.coefs.data), np.sort(narrow.coefs[narrow.coefs != 0]), atol=1e-4)
    ax = dsal.plot.path(path, top=1)
    assert str(HASHES[abs(narrow.coefs).max(axis=1).argmax()]) in str(
        ax.get_legend_handles_labels()
    )
    matplotlib.pyplot.close("all")


def test_duplicates_in_a_hashed_row_are_summed_and_an_empty_matrix_fits():
    indices, indptr = np.array([2**35, 7, 2**35, 7]), [0, 3, 4, 4]
    wide = sparse.csr_matrix((np.ones(4), indices, indptr), shape=(3, WIDTH))
    model = dsal.Lasso(0.0, fit_intercept=False, **TIGHT).fit(wide, [7, 1, 0])
    assert_allclose(model.sparse_coef_.data, [1, 3], atol=1e-6)
    empty = sparse.csr_matrix((3, WIDTH))
    assert_allclose(dsal.Lasso().fit(empty, [7, 1, 1]).predict(wide), 3)


def on_ranks(comm, path):
    rows = [slice(0, 5), slice(5, 5), slice(5, None)][comm.rank]
    solver = dsal.distributed.AutoMPI(checkpoint=path)
    fits = [dsal.Lasso(0.05, solver=solver, **TIGHT).fit(hashed(X[rows]), Y[rows]) for _ in "12"]
    return unhashed(fits[1]), fits[1].n_iter_


def test_ranks_agree_on_the_columns_and_a_checkpoint_names_the_caller_s(tmp_path):
    narrow = dsal.Lasso(0.05, **TIGHT).fit(X, Y)
    for coefs, steps in job.results(on_ranks, tmp_path / "checkpoint"):
        assert_allclose(coefs[0], narrow.coef_, atol=1e-5)
        assert steps == 1
    [point] = read_archive(tmp_path / "checkpoint", "checkpoint", 3)[1]["points"]
    assert point["columns"] == WIDTH and set(point["indices"]) == set(HASHES[narrow.coef_ != 0])


def test_every_command_takes_32_bit_hashes_under_a_cap_on_memory(tmp_path):
    (tmp_path / "rows").write_text("1 4294967295:2 9:1\n0 3000000000:1\n" * 6)

    def command(words):
        return subprocess.check_output(
            [sys.executable, "-m", "dsal", *words.split()],
            cwd=tmp_path,
            text=True,
            timeout=60,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2),
        )

    command("fit rows -q -o first --index-base 1")
    command("fit rows -q -o model --index-base 1 --alpha-ratio 0.1 --warm-start first")
    assert command("predict model rows").split() == ["1", "0"] * 6
    assert '"accuracy": 1.0' in command("score model rows --json")
    assert "4294967295" in command("show model --json")


@pytest.mark.parametrize("groups", [1, 4, [list(range(k, 40, 10)) for k in range(10)]])
@pytest.mark.parametrize("standardize", [False, True])
def test_an_infinite_weight_leaves_its_block_out(groups, standardize):
    weights = np.resize([1.0, np.inf, 0.5, 0.0, np.inf], 40 if groups == 1 else 10)
    huge = np.where(np.isinf(weights), 1e9, weights)
    for make in dsal.GroupLasso, dsal.GroupLassoCV:
        options = {"alpha": 0.05} if make is dsal.GroupLasso else {"alphas": [0.3, 0.1], "cv": 2}
        found, expected = (
            make(groups, weights=w, standardize=standardize, **options, **TIGHT).fit(X, Y)
            for w in (weights, huge)
        )
        assert_allclose(found.coef_, expected.coef_, atol=1e-4)
    tops = (dsal.alpha_max(X, Y, groups=groups, weights=w) for w in (weights, huge))
    assert next(tops) == pytest.approx(next(tops), rel=1e-5)


@pytest.mark.parametrize("alpha", [0.0, 0.1])
def test_with_only_infinite_weights_the_intercept_is_left(alpha):
    model = dsal.ElasticNet(alpha, weights=np.full(40, np.inf)).fit(X, Y)
    assert not model.coef_.any() and model.intercept_ == pytest.approx(Y.mean())


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("n_features_in_", lambda _: 41),
        ("intercept_", lambda old: old[:2]),
        ("classes_", lambda old: old[:2]),
        ("coef_", lambda old: old | {"shape": [3, 2**40]}),
        ("coef_", lambda old: old | {"indices": -old["indices"]}),
        ("coef_", lambda old: old | {"indices": 0 * old["indices"]}),
        ("coef_", lambda old: old | {"values": old["values"][:1]}),
    ],
)
def test_a_model_file_whose_shapes_disagree_is_damaged(name, damage, tmp_path):
    dsal.save_model(dsal.SparseLogisticRegression().fit(X, LABELS), path := tmp_path / "bent.dsal")
    content = read_archive(path, "model", FORMAT)[1]
    content["results"][name] = damage(content["results"][name])
    write_archive(path, "model", FORMAT, content)
    with pytest.raises(ValueError, match=r"bent\.dsal is damaged"):
        dsal.load_model(path)
