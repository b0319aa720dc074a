"""Files from the first release, which every later one must open. Never write them again."""

import shutil
from pathlib import Path

import pytest
from mpi_jobs import mpiexec
from numpy.testing import assert_allclose

import dsal
from dsal.io.model import _training_file, _TrainingFile

FOLDER = Path(__file__).with_name("format_1")


def test_a_model_from_the_command_line():
    model = dsal.load_model(FOLDER / "from_file.dsal")
    coef, intercept = [0.6794478846150622, -0.5836245341630808, 0, 0, 0, 0], -0.4441587504378974
    assert type(model) is dsal.SparseLogisticRegressionCV
    assert (model.coef_.tolist(), model.intercept_.tolist()) == ([coef], [intercept])
    assert (model.alpha_, model.scores_.shape, model.cv.n_splits) == (
        0.08316179993556228,
        (4, 2),
        2,
    )
    assert model.history_["dual_gap"][-1] == model.dual_gap_ == 1.6153886788629011e-07
    assert _training_file(model) == _TrainingFile(0, {-1: "-1", 1: "+1"})
    X, _ = dsal.load_libsvm(FOLDER / "rows.txt")
    assert_allclose(model.decision_function(X), X @ coef + intercept)


def test_a_model_from_python():
    model = dsal.load_model(FOLDER / "from_python.dsal")
    assert model.coef_.tolist() == [
        [-1.374584836956087, 1.3036842252908882, 0, 0, -0.5971529165997391, 0]
    ]
    assert model.classes_.tolist() == ["007", "no"] and model.class_weight == {"no": 1, "007": 2}
    assert model.feature_names_in_.tolist() == list("abcdef") and model.weights == (1, 2, 0.5)
    assert [group.tolist() for group in model.groups] == [[0, 1], [2, 3, 5], [4]]
    assert type(model.solver) is dsal.solvers.ShaDSAL and model.solver.epoch_length == 200


def test_a_checkpoint(tmp_path):
    checkpoint = shutil.copy(FOLDER / "unfinished.checkpoint", tmp_path)
    options = "--alpha", 0.01, "--checkpoint", checkpoint, "-o", tmp_path / "model"
    done = mpiexec(1, "-m", "dsal", "fit", FOLDER / "rows.txt", *options)
    assert done.returncode == 0 and "resuming from" in done.stderr, done.stderr
    objectives = dsal.load_model(tmp_path / "model").history_["objective"]
    assert objectives[0] == pytest.approx(0.4029739056225898) and objectives[-1] < objectives[0]
