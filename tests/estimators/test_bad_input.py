"""Bad data and bad settings raise a ValueError that names the cause."""

import numpy as np
import pytest
from reference import make_data
from scipy import sparse

import dsal

WAYS_IN = {
    "fit": lambda X, y, **options: dsal.Lasso().fit(X, y, **options),
    "logistic": lambda X, y, **options: dsal.SparseLogisticRegression().fit(X, y, **options),
    "cv": lambda X, y, **options: dsal.LassoCV().fit(X, y, **options),
    "path": dsal.lasso_path,
    "alpha_max": dsal.alpha_max,
}
each_way_in = pytest.mark.parametrize("call", WAYS_IN.values(), ids=WAYS_IN)
X, y = make_data(loss="logistic")


@each_way_in
@pytest.mark.parametrize(
    ("value", "cause"), [(np.nan, "NaN"), (-np.inf, "infinity"), (1e200, "too large")]
)
def test_values_that_cannot_be_fitted(call, value, cause):
    dense, column = X.toarray(), np.ones(200)
    dense[199, 39] = column[199] = value
    for layout in np.asarray, sparse.csr_matrix, sparse.csc_array, sparse.coo_array:
        with pytest.raises(ValueError, match=f"X contains.*{cause}"):
            call(layout(dense), y)
    with pytest.raises(ValueError, match=f"y contains.*{cause}"):
        call(X, y * column)
    with pytest.raises(ValueError, match=f"sample_weight contains.*{cause}"):
        call(X, y, sample_weight=column)


@each_way_in
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"y": y[1:]}, "200 rows, but y has shape"),
        ({"y": None}, "y is None"),
        ({"X": X[:0], "y": y[:0]}, "0 sample"),
        ({"X": X[:, :0]}, "0 feature"),
        ({"X": y}, "2D"),
        ({"X": X * 1j}, "Complex"),
        ({"sample_weight": np.ones(3)}, "sample_weight must have length 200"),
        ({"sample_weight": -y}, "sample_weight must not be negative"),
        ({"sample_weight": 0 * y}, "at least one weight above zero"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_arrays_of_the_wrong_shape_or_kind(call, changes, cause):
    with pytest.raises(ValueError, match=cause):
        call(**{"X": X, "y": y} | changes)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr"])
@pytest.mark.parametrize("index", [-1, 200, 2**31 - 1])
def test_an_index_outside_the_matrix(layout, index):
    model, broken = dsal.Lasso(0.01).fit(X, y), X.asformat(layout, copy=True)
    (broken.col if layout == "coo" else broken.indices)[-1] = index
    for call in model.predict, lambda X: model.fit(X, y):
        with pytest.raises(ValueError, match="indices"):
            call(broken)


@pytest.mark.parametrize(("row", "start"), [(0, -5), (7, 0), (7, 10**9), (200, 10**9)])
def test_a_row_that_starts_outside_the_matrix(row, start):
    broken = X.copy()
    broken.indptr[row] = start
    with pytest.raises(ValueError, match="indptr"):
        dsal.Lasso().fit(broken, y)


@pytest.mark.parametrize("kind", [dsal.SparseLogisticRegression, dsal.SparseLogisticRegressionCV])
def test_one_class_left(kind):
    for labels, weights in (np.ones(200), None), (y, y > 0):
        with pytest.raises(ValueError, match="only one class"):
            kind().fit(X, labels, weights)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"groups": [range(21), range(20, 40)]}, "overlap: column 20"),
        ({"groups": [range(39)]}, "column 39 is in none"),
        ({"groups": [range(41)]}, "names column 40"),
        ({"groups": [20, 19]}, "sum to 39"),
        ({"groups": 7}, "does not divide"),
        ({"groups": "ab"}, "groups must be"),
        ({"groups": 4, "weights": np.ones(40)}, "one for each group"),
        ({"weights": -np.ones(40)}, "weights must not be negative"),
        ({"class_weight": "even"}, "class_weight"),
        ({"class_weight": {7: 2}}, "not in y"),
        ({"alpha": -1}, "alpha"),
        ({"alpha": np.nan}, "alpha"),
        ({"l1_ratio": 1.5}, "l1_ratio"),
        ({"C": 0}, "C must"),
        ({"tol": "tight"}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"positive": "yes"}, "positive"),
        ({"random_state": -1}, "random_state"),
        ({"solver": "lbfgs"}, "solver must be"),
        ({"solver": dsal.solvers.ShaDSAL(step=-1)}, "step"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_settings(settings, cause):
    with pytest.raises(ValueError, match=cause):
        dsal.SparseLogisticRegression(**settings).fit(X, y)
