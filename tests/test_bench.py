import math
import os
import select
import subprocess
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.special import huber, softmax
from sklearn import metrics
from sklearn.linear_model import LassoCV

from bench import (
    choose,
    choosers,
    contestants,
    encoder,
    families,
    family_contestants,
    generators,
    glmnet,
    online,
    stopwatch,
    workloads,
)
from bench.choice_judge import Verdict, held_out_losses, judge
from bench.family_judge import POWERS, FamilyTask
from bench.fitting import fit
from bench.judge import Task
from bench.kernel_calls import recorded_calls
from bench.race import Time

PENALTIES = [{}, {"l1_ratio": 0.5}, {"group_size": 3}]


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("intercept", [True, False])
def test_the_judge_agrees_with_soft_thresholding_on_orthogonal_columns(penalty, intercept):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((40, 8))
    X, y = np.linalg.qr(X - X.mean(axis=0))[0] * 40**0.5, rng.standard_normal(40) + 1
    task = Task(X, y, intercept=intercept, **penalty).at_ratio(0.6)
    groups = np.split(X.T @ y / 40, task.group_starts[1:])
    norms = [np.linalg.norm(group) for group in groups]
    shrunk = [group * max(1 - task.l1 / n, 0) for group, n in zip(groups, norms, strict=True)]
    coef, b = np.concatenate(shrunk) / (1 + task.l2), y.mean() * intercept
    null = np.mean((y - b) ** 2) / 2
    optimum = null - (1 + task.l2) * coef @ coef / 2

    assert task.alpha_max() == pytest.approx(max(norms) / task.l1_ratio)
    assert task.null_objective() == pytest.approx(null)
    assert task.objective(coef, b) == pytest.approx(optimum)
    assert abs(task.gap(coef, b)) < 1e-12
    for size in 0.01, 0.1, 1:
        other = coef + size * rng.standard_normal(8), b + size * intercept
        assert task.gap(*other) >= task.objective(*other) - optimum > 0


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("intercept", [True, False])
def test_the_logistic_gap_closes_at_the_optimum_and_bounds_the_error(penalty, intercept):
    _, X, y, _ = workloads.load("few-columns", 0.01)
    task = Task(X, y, "logistic", intercept, **penalty).at_ratio(0.1)
    model = fit(task, tol=1e-12)
    best = model.coef_[0], model.intercept_[0]
    assert -1e-12 < task.gap(*best) < 1e-6
    other = best[0] * 0.8, best[1]
    assert task.gap(*other) >= task.objective(*other) - task.objective(*best) > 0
    assert replace(task, intercept=False).null_objective() == pytest.approx(math.log(2))


@pytest.mark.parametrize("name", [name for name in workloads.NAMED if name != "flights"])
def test_generated_data_repeats(name):
    first, second = workloads.load(name, 0.005), workloads.load(name, 0.005)
    assert abs(first.X - second.X).max() == 0
    assert np.array_equal(first.y, second.y) and set(first.y) == {-1, 1}


def test_files_are_workloads(tmp_path):
    X = sparse.csr_matrix([[1.0, 0], [0, 2]])
    (tmp_path / "a.svm").write_text("2 1:1\n4 2:2\n")
    parts = {name: getattr(X, name) for name in ("data", "indices", "indptr", "shape")}
    np.savez(tmp_path / "a.npz", **parts, y=[0, 1])
    for file in "a.svm", "a.npz":
        loaded = workloads.load(f"{tmp_path / file}@0.5")
        assert (loaded.X != X).nnz == 0 and loaded.y.tolist() == [-1, 1]
        assert loaded.alpha_ratio == 0.5
    with pytest.raises(ValueError, match="neither a file nor one of clicks"):
        workloads.load("clocks")


class Ladder:
    """A library that takes k + 1 seconds at the k-th tolerance, and whose error is that one."""

    def run(self, tol, limit):
        seconds = stopwatch.TOLERANCES.index(tol) + 1
        return (seconds, tol) if seconds <= limit else None


@pytest.mark.parametrize("rung", range(len(stopwatch.TOLERANCES)))
def test_a_library_is_timed_at_its_loosest_tolerance_that_crosses(rung):
    def error(tol):
        return float(tol > stopwatch.TOLERANCES[rung])

    for limit in rung + 1, 100:
        assert stopwatch.time_to_line(Ladder(), error, limit) == rung + 1
    assert stopwatch.time_to_line(Ladder(), error, rung + 0.5) == math.inf


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_stopped_library_leaves_no_worker_behind():
    reading, writing = os.pipe()

    def solve(task, tol):
        if tol == 0:  # not the warm-up
            subprocess.run(["sleep", "100"], stdout=writing)

    runner = stopwatch.Runner(solve, Task(*workloads.load("few-columns", 0.01)[1:3]))
    assert runner.run(0, 1.0) is None
    os.close(writing)
    with open(reading, "rb") as pipe:  # it ends once no process holds it
        assert select.select([pipe], [], [], 30)[0] and pipe.read() == b""


def test_the_profile_finds_the_passes_over_the_matrix():
    _, X, y, _ = workloads.load("few-columns", 0.01)
    with recorded_calls() as calls:
        fit(Task(X, y).at_ratio(0.1))
    assert any(call.entries == X.nnz for call in calls)


def test_insurance_has_rare_claims_and_every_pair_of_fields():
    X, y = generators.insurance(0.01)
    assert 0.04 < np.mean(y > 0) < 0.06
    assert set(np.diff(X.indptr)) == {55} and X.has_canonical_format and X.getnnz(axis=0).all()


def test_claims_are_rare_and_each_has_an_amount():
    X, counts, amounts = generators.claims(0.01, pairs=False)
    assert 0.04 < counts.mean() < 0.07 and counts.max() > 1 and set(np.diff(X.indptr)) == {10}
    assert np.array_equal(amounts > 0, counts > 0)


def family_task(loss):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((90, 8))
    kind = FamilyTask(None, np.empty((0, 0) if loss.startswith("multi") else 0), loss, delta=0.5)
    return kind.like(sparse.csr_matrix(X), np.sign(X[:, :3].sum(axis=1))).at_ratio(0.2)


@pytest.mark.parametrize("loss", families.WORKLOADS)
def test_the_family_judge_has_the_usual_losses_and_its_gap_bounds_the_error(loss):
    task = family_task(loss)
    coef, intercept = family_contestants.dsal(task, 1e-12)
    y, z = task.y, task.X @ coef + intercept
    if loss in POWERS:
        expected = metrics.mean_tweedie_deviance(y, np.exp(z), power=POWERS[loss]) / 2
    elif loss == "multinomial":
        expected = metrics.log_loss(y, softmax(z, axis=1))
    else:
        expected = huber(0.5 if loss == "huber" else np.inf, y - z).sum() / len(y)
    assert replace(task, alpha=0).objective(coef, intercept) == pytest.approx(expected)
    assert -1e-12 < task.gap(coef, intercept) < 1e-6
    other = 0.8 * coef, intercept
    assert task.gap(*other) >= task.objective(*other) - task.objective(coef, intercept) > 0
    for ratio, is_empty in (1.01, True), (0.99, False):
        assert family_contestants.dsal(task.at_ratio(ratio), 1e-12)[0].any() != is_empty


def test_a_file_keeps_its_counts_and_its_tasks(tmp_path):
    X = sparse.csr_matrix([[1.0, 0], [0, 2]])
    parts = {name: getattr(X, name) for name in ("data", "indices", "indptr", "shape")}
    for loss, y in ("poisson", [0, 1]), ("multitask", [[0, 1], [1, 0]]):
        np.savez(tmp_path / "a.npz", **parts, y=y)
        task = families.load(f"{loss}={tmp_path / 'a.npz'}@0.5")[1]
        assert task.y.tolist() == y and task.alpha == pytest.approx(task.alpha_max() / 2)


@pytest.fixture(scope="module")
def curve():
    """A task with a clear best alpha, which is its own, and scikit-learn's view of it."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 60))
    task = Task(X, X[:, :3].sum(axis=1) + rng.standard_normal(100)).at_ratio(0.01)
    peer = LassoCV(alphas=choosers.grid(task), cv=choosers.splits(100), tol=1e-9, max_iter=10**5)
    return replace(task, alpha=peer.fit(X, task.y).alpha_), peer


def test_held_out_losses_are_those_of_scikit_learn(curve):
    task, peer = curve
    losses = held_out_losses(task, peer.alphas_[:60:20], choosers.splits(100))
    assert losses == pytest.approx(peer.mse_path_[:60:20] / 2, rel=1e-2)


@pytest.mark.parametrize(
    ("times", "lowest", "shrink", "faults"),
    [
        (1, 0, 1, []),
        (4, 0, 1, ["a poor alpha"]),
        (1 / 8, 0, 1, ["a poor alpha"]),
        (4, 4, 1, []),  # the better alphas were not on offer
        (1, 0, 0.9, ["misses tol"]),
    ],
)
def test_the_judge_finds_a_poor_choice_and_a_loose_model(curve, times, lowest, shrink, faults):
    best = curve[0].alpha
    task = replace(curve[0], alpha=times * best)
    coef, intercept = contestants.dsal(task, 1e-6)
    assert (
        judge(task, (shrink * coef, intercept), choosers.splits(100), lowest * best).faults
        == faults
    )


def test_a_charge_counts_towards_a_peers_time_and_its_limit():
    def run(limit):
        return (4.0, "answer") if limit >= 4 else None

    assert choose.best_run(run, 11, charge=2.5) == (Time(10, True), "answer")
    assert choose.best_run(run, 9, charge=2.5) == (Time(9, False), None)


def test_the_table_tells_stopped_failed_and_absent_peers_apart():
    times = {"dsal": Time(2, True), "adelie": Time(50, False), "glmnet": Time(math.nan, False)}
    row = choose.cells(times, 0.1, Verdict(0, 0, math.nan), choose.PEERS)
    assert [row[name] for name in ("Lead", *choose.PEERS)] == ["> 25.0x", "> 25.0x", "failed", "-"]
    assert row["Check"] == "MISSES TOL"


@pytest.mark.parametrize("layout", [np.asarray, np.asfortranarray, sparse.csr_matrix])
def test_glmnet_is_given_the_same_problem(curve, layout):
    if not glmnet.is_installed():
        pytest.skip("needs R, with glmnet and doMC")
    task, peer = curve
    theirs = replace(task, X=layout(task.X))
    with glmnet.runs(theirs, choosers.fold_numbers(100), peer.alphas_) as run:
        assert run(600)[1] == pytest.approx(peer.alpha_)


def test_all_encoders_get_the_same_job_and_a_wrong_result_is_caught(monkeypatch):
    monkeypatch.setattr(encoder, "run_apart", encoder.run)
    text = encoder.generated(200)[["A", "B", "G"]]
    fields = [*combinations(text, 1), *combinations(text, 2)]
    width = sum(len(text.drop_duplicates(list(field))) for field in fields)
    table = encoder.compare(text, repeats=1)
    assert f"{width} columns from all" in table and table.count("TableEncoder") == 6
    monkeypatch.setitem(encoder.LIBRARIES, "pyarrow", lambda table: table.sort_by("A"))
    with pytest.raises(SystemExit, match="disagree"):
        encoder.compare(text, repeats=1)


def test_the_online_race_writes_the_same_rows_for_both_and_scores_by_log_loss(tmp_path):
    X, y = sparse.csr_matrix([[1.0, 0, 1], [0, 0, 0], [0, 1, 0]]), np.array([1.0, -1, -1])
    for is_libsvm, text in (True, "1 1:1 3:1\n-1\n-1 2:1\n"), (False, "1 | 1 3\n-1 |\n-1 | 2\n"):
        online.write_rows(tmp_path / "rows", X, y, is_libsvm)
        assert (tmp_path / "rows").read_text() == text
    train, test = online.split("insurance*0.01")
    margins = online.by_dsal(tmp_path, train, test, "auto", repeats=1)[1]
    expected = metrics.d2_log_loss_score(test.y, 1 / (1 + np.exp(-margins)))
    assert online.explained(test, margins) == pytest.approx(expected)
