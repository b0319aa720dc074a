"""Cross-validation that resumes from a checkpoint chooses as if it had never stopped."""

import shutil
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from mpi_jobs import Job
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.model_selection import KFold

import dsal
from dsal.distributed import AutoMPI, DisDSAL
from dsal.distributed.checkpoints import Checkpoint
from dsal.estimators.cv import explore
from dsal.estimators.job import in_even_parts
from dsal.estimators.solve import PathSolver
from dsal.storage.archive import read_archive, write_archive

two, three = Job(__file__, ranks=2), Job(__file__, ranks=3)

rng = np.random.default_rng(5)
X = sparse.random(600, 120, density=0.04, format="csr", random_state=rng)
Y = X[:, :20] @ rng.normal(0, 3, 20) + rng.normal(size=600)
CASES = {
    "search": (dsal.ElasticNetCV, Y, {"alphas": "auto", "l1_ratio": [0.9, 1]}),
    "grid": (dsal.SparseLogisticRegressionCV, Y > 0, {"alphas": np.geomspace(8e-3, 1e-3, 6)}),
    "tasks": (dsal.MultiTaskLassoCV, np.c_[Y, Y > 0], {"alphas": [0.1, 0.02, 0.01]}),
}


def fit(comm, case, path, X=X, solver=AutoMPI, **settings):
    """The alphas, scores and choice, and the steps that each solve of folds took."""
    (kind, y, own), rows = CASES[case], np.array_split(range(len(Y)), comm.size)[comm.rank]
    solver, steps, solve = solver(checkpoint=path, checkpoint_seconds=1e9), [], PathSolver.solve

    def counted(path, *arguments, **keywords):
        run = solve(path, *arguments, **keywords)
        steps.extend([run.n_iter] if path.rough_tol else [])
        return run

    model = kind(solver=solver, n_jobs=1, random_state=0, **{"cv": 3} | own | settings)
    with patch.object(PathSolver, "solve", counted):
        model.fit(X[rows], y[rows])
    scores = model.scores_ if hasattr(model, "scores_") else model.mse_path_
    return np.r_[model.alphas_.ravel(), scores.ravel(), model.alpha_], steps


def resumed_midway(comm, case):
    """With the file that a job leaves if it is killed after a step in its fifth solve."""
    solve, solves = Checkpoint.solve, []

    def leaving_a_copy(checkpoint, method, problem, start, run):
        def show(*_):
            if len(solves) == 5 and run.n_iter == 1 and comm.rank == 0:
                checkpoint.save()
                shutil.copy("whole", "killed")

        solves.append(run)
        run.show = show
        return solve(checkpoint, method, problem, start, run)

    with patch.object(Checkpoint, "solve", leaving_a_copy):
        whole = fit(comm, case, "whole")
    return whole, fit(comm, case, "killed"), fit(comm, case, "killed")


@pytest.mark.parametrize("case", CASES)
def test_only_the_unfinished_trials_are_solved_and_the_choice_is_the_same(case):
    for (found, steps), *resumed in two.results(resumed_midway, case):
        assert [taken for _, taken in resumed] == [[0] * 4 + steps[4:], [0] * len(steps)]
        assert steps[3] and steps[4]
        for again, _ in resumed:
            assert_allclose(again, found, rtol=1e-8)


def in_groups_of(comm, most, path):
    with patch.object(explore, "in_groups", lambda _, folds: in_even_parts(folds, most)):
        return fit(comm, "search", path)


def test_other_ranks_resume_though_they_take_the_folds_in_other_groups(tmp_path):
    found, steps = two.results(in_groups_of, 3, tmp_path / "saved")[0]
    for again, steps_again in three.results(in_groups_of, 1, tmp_path / "saved"):
        assert any(steps) and not any(steps_again)
        assert_allclose(again, found, rtol=1e-8)


def by_epochs(comm):
    return [fit(comm, "grid", "saved", solver=DisDSAL, alphas=[8e-3, 5e-3]) for _ in range(2)]


def test_a_solver_that_takes_folds_in_turn_skips_them_too():
    for (found, steps), (again, steps_again) in two.results(by_epochs):
        assert any(steps) and not any(steps_again)
        assert_allclose(again, found, rtol=1e-8)


def asking_for_more(comm, before):
    fit(comm, "grid", "saved", **before)
    if comm.rank == 0 and not before:
        points = read_archive("saved", "checkpoint", 3)[1]["points"]
        points = [{k: x[k] for k in x.keys() - {"signature", "finished"}} for x in points]
        write_archive("saved", "checkpoint", 1, {"points": points})
    return fit(comm, "grid", "saved"), fit(comm, "grid", "fresh")


@pytest.mark.parametrize("before", [{"tol": 1e-2}, {"positive": True}, {}], ids=str)
def test_trials_of_a_looser_tol_of_narrower_bounds_or_of_format_1_are_only_starts(before):
    for (found, steps), (fresh, _) in two.results(asking_for_more, before):
        assert all(steps[1:])
        assert_allclose(found[:-1], fresh[:-1], rtol=1e-2)


def refusals(comm):
    alphas = [1.0, 5e-3]  # the first models are empty, on any rows
    fit(comm, "grid", "saved", alphas=alphas)
    before, said = comm.bcast(Path("saved").read_bytes() if comm.rank == 0 else None), []
    for other in {"X": X[::-1]}, {"cv": KFold(3, shuffle=True, random_state=0)}, {"alphas": [2.0]}:
        with pytest.raises(ValueError) as caught:
            fit(comm, "grid", "saved", **{"alphas": alphas} | other)
        said.append(str(caught.value))
    return said, Path("saved").read_bytes() == before


def test_the_search_of_other_data_folds_or_alphas_is_refused_and_left_alone():
    for said, is_unchanged in two.results(refusals):
        assert is_unchanged and all("other data or another penalty" in x for x in said)


def from_format_3(comm):
    folder = Path(__file__).parents[1] / "io"
    if comm.rank == 0:
        shutil.copy(folder / "format_3" / "search.checkpoint", "saved")
    X, y = dsal.load_libsvm(folder / "format_1" / "rows.txt", comm=comm)
    solver = AutoMPI(checkpoint="saved")
    model = dsal.SparseLogisticRegressionCV(alphas=[0.1, 0.05, 0.02], cv=2, solver=solver)
    return model.fit(X, y).scores_


def test_a_checkpoint_of_format_3_gives_the_scores_that_it_was_written_with():
    """Never write the file again."""
    written = [
        [-0.77808826625, -0.64636824103],
        [-1.01022287615, -0.87624030066],
        [-1.46275332574, -1.63330570513],
    ]
    for scores in two.results(from_format_3):
        assert_allclose(scores, written, rtol=1e-9)
