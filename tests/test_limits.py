"""Counts past their limits, and labels that are probably a numeric target."""

import json
import os
import subprocess
import sys
import warnings

import numpy as np
import pytest
from reference import make_data
from sklearn.model_selection import LeaveOneOut

import dsal
from dsal._kernels.libsvm import most_index
from dsal._limits import MOST_COLUMNS

CALLS = {
    "dsal.lasso_path(X, y, n_alphas=10**9)": "n_alphas: 1,000,000,000 alphas",
    "dsal.enet_path(X, y, alphas=range(10**10))": "alphas: 10,000,000,000 alphas",
    "dsal.LassoCV(alphas=10**5000).fit(X, y)": "alphas: about 1e5000 alphas",
    "dsal.SparseLogisticRegressionCV(Cs=10**9).fit(X, y > 0)": "Cs: ",
    "dsal.LassoCV(cv=10**9).fit(X, y)": "cv: 1,000,000,000 folds",
    "dsal.LassoCV(cv=LeavePOut(100)).fit(X, y)": "cv: about 1e59 folds",
    "dsal.LassoCV(cv=repeat(([0, 1], [2]))).fit(X, y)": "cv: ",
    "dsal.LassoCV(cv=200, n_alphas=10**6).fit(X, y)": "200,000,000 scores",
    "dsal.Lasso(n_jobs=10**6).fit(X, y)": "n_jobs: ",
    "dsal.GroupLasso([2**63, 1]).fit(X, y)": "groups: ",
    "dsal.Lasso().fit(csr_array((200, 2**48 + 1)), y)": "X: ",
    "dsal.lasso_path(eye(200, 10**5), y, n_alphas=10**5)": "sparse_output=True",
    "dsal.Lasso(solver=dsal.solvers.ShaDSAL(epoch_length=10**16)).fit(X, y)": "epoch_length: ",
    "dsal.distributed.DisDSAL(batches=10**9)._check_settings()": "batches: ",
    "dsal.distributed.LagWK(memory=10**20)._check_settings()": "memory: ",
    "dsal.distributed.SpyDR(mask_size=10**20)._check_settings()": "mask_size: ",
}
TRY_EACH = """
import json
from itertools import repeat
import numpy as np
from scipy.sparse import csr_array, eye
from sklearn.model_selection import LeavePOut
import dsal

X = np.random.default_rng(0).normal(size=(200, 3))
y, refusals = X[:, 0], {}
for call in sys.argv[1:]:
    try:
        eval(call)
    except ValueError as error:
        refusals[call] = str(error)
print(json.dumps(refusals))
"""
COMMAND = "from dsal.cli import main; sys.exit(main())"


def capped(program, *words):
    cap = "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))\n"
    # Each thread's stack and buffers count against the cap.
    env = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", cap + program, *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, env=env)


@pytest.fixture(scope="module")
def refusals():
    done = capped(TRY_EACH, *CALLS)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("call", CALLS)
def test_python_names_the_argument(call, refusals):
    assert CALLS[call] in refusals[call] and "past the limit of" in refusals[call]


@pytest.mark.parametrize(
    "options",
    [
        "--n-alphas 1000000000",
        "--cv 1000000000",
        "--cv 1000 --n-alphas 1000000",
        "--n-jobs 1000000",
        f"--n-features {2**48 + 1}",
        f"--groups 1,{2**63}",
    ],
)
def test_the_command_names_the_option_before_it_opens_the_data(options, tmp_path):
    done = capped(COMMAND, "fit", tmp_path / "missing", "-o", tmp_path / "m", *options.split())
    assert done.returncode == 2
    assert options.split()[0] in done.stderr and "past the limit of" in done.stderr


def test_a_file_may_be_padded_up_to_the_limit(tmp_path):
    (path := tmp_path / "wide.txt").write_text(f"1 {most_index}:1\n")
    assert dsal.load_libsvm(path, n_features=MOST_COLUMNS)[0].shape == (1, MOST_COLUMNS)
    with pytest.raises(ValueError, match=f"n_features.*{MOST_COLUMNS:,}"):
        dsal.load_libsvm(path, n_features=MOST_COLUMNS + 1)


def test_leave_one_out_is_within_the_limits():
    X, y = make_data()
    assert dsal.LassoCV(alphas=[0.1], cv=LeaveOneOut()).fit(X, y).mse_path_.size == len(y)


@pytest.mark.parametrize(
    "fit",
    [
        dsal.SparseLogisticRegression().fit,
        dsal.SparseLogisticRegressionCV().fit,
        dsal.logistic_path,
    ],
)
@pytest.mark.parametrize(("classes", "rows_each"), [(5000, 1), (5000, 10), (200, 2)])
def test_a_numeric_target_is_told_before_any_fit(fit, classes, rows_each, monkeypatch):
    monkeypatch.delattr("dsal.estimators.solve.PathSolver.solve")
    y = np.arange(classes).repeat(rows_each)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match=f"{classes:,} distinct labels.*squared loss"):
            fit(np.ones((len(y), 1)), y)


def test_many_real_classes_fit_without_a_warning():
    y = np.arange(101).repeat(5)
    X = np.eye(101)[y]
    assert dsal.SparseLogisticRegression(2e-3).fit(X, y).score(X, y) == 1


@pytest.mark.parametrize(
    ("title", "model"),
    [
        ("fit", dsal.SparseLogisticRegression(verbose=1)),
        ("cv", dsal.SparseLogisticRegressionCV(alphas=[0.01], cv=2, verbose=1)),
    ],
)
def test_progress_counts_classes(title, model, capsys, monkeypatch):
    monkeypatch.setattr("dsal.estimators.progress.LOG_SECONDS", 0)
    y = np.arange(64).repeat(2)
    model.fit(np.eye(64)[y], y)
    lines = [line for line in capsys.readouterr().err.splitlines() if f"dsal {title} " in line]
    assert "class 32 of 64" in "".join(lines) and "class 64 of 64" in lines[-1]
