"""The sparse-group penalty against its formulas, and under each solver on threads."""

import numpy as np
import pytest
from coupled_reference import KINDS, Model, make_data, soft
from scipy.optimize import brentq

from dsal._threads import Threads
from dsal.estimators.solver_names import SOLVERS
from dsal.problem.blocks import Blocks
from dsal.problem.bounds import Bounds
from dsal.problem.penalty import Penalty

ON_THREADS = [name for name, kind in SOLVERS.items() if "distributed" not in kind.__module__]
GROUPS, WEIGHTS, L1, L2 = [[0], [1, 2, 3], [4, 5], [6, 7, 8, 9]], np.array([1, 2, 0.5, 1]), 0.6, 0.2


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("within", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("kind", ["squared", "multinomial", "grouped"])
def test_the_kernels_follow_the_formulas(kind, within, positive):
    rng, outputs = np.random.default_rng(0), 1 if kind == "squared" else 3
    options = {"groups": GROUPS, "weights": WEIGHTS, "within_groups": within, "positive": positive}
    model = Model(kind, L1 + L2, options | {"l1_ratio": L1 / (L1 + L2)})
    blocks, weights = Blocks.of_sizes(np.array([1, 3, 2, 4])), within + (1 - within) * WEIGHTS
    shape = Bounds(0.0 if positive else -np.inf), Threads(1), within, outputs > 1, kind == "grouped"
    penalty = Penalty(blocks, L1, L2, weights, *shape)
    point, gradient = (rng.normal(size=(10, outputs)).squeeze() for _ in range(2))

    point[4:6] /= 100

    def judged(coef, gradient):
        return model.penalty(coef.reshape(10, -1), gradient.reshape(10, -1))

    coef = penalty.prox(point, 0.7)
    assert coef.any() and not coef.all()
    np.testing.assert_allclose(judged(coef, (coef - point) / 0.7)[1], 0, atol=1e-12)
    value, subgradient = judged(coef, gradient)
    assert penalty.value(coef) == pytest.approx(value)
    assert penalty.change(coef, 2 * coef) == pytest.approx(judged(2 * coef, gradient)[0] - value)
    np.testing.assert_allclose(penalty.least_subgradient(coef, gradient), subgradient.squeeze())

    def excess(l1):
        pulls = (np.minimum(gradient, 0) if positive else gradient).reshape(10, -1)
        norms = [
            (np.linalg.norm(soft(pulls[at], l1 * within)), l1 * (1 - within) * weight)
            for at, weight in model.blocks(10, outputs)
        ]
        return np.array([max(norm - threshold, 0) for norm, threshold in norms])

    largest, conjugate = penalty.dual(gradient)
    assert largest == pytest.approx(brentq(lambda l1: excess(l1).max() - 1e-12, 0, 100))
    assert conjugate == pytest.approx((excess(L1) ** 2).sum() / (2 * L2))

    # No move of the gradient by a block's slack can take it outside its constraint.
    squares = np.ones(10 if outputs == 1 else (10, 1))
    slack = penalty.slack(gradient / 2, 1.0, squares, 1.0)
    np.testing.assert_array_equal(slack < 0, excess(2 * L1).reshape(4, -1).any(axis=1))
    room, inside = 2 * slack * np.sqrt(blocks.sizes), gradient.reshape(10, -1).copy()
    for _ in range(50):
        gradient = inside.copy()
        for group, length in zip(GROUPS, room, strict=True):
            move = rng.normal(size=inside[group].shape) ** 3
            gradient[group] += length * move / np.linalg.norm(move)
        assert excess(2 * L1).reshape(4, -1)[slack > 0].max(initial=0) < 1e-12


@pytest.mark.parametrize("kind, density", [("squared", 0.3), ("logistic", 1.0)])
@pytest.mark.parametrize("solver", ON_THREADS)
def test_each_solver_finds_the_zeros_inside_groups(solver, kind, density):
    X, y = make_data(kind, 120, 24, density=density)
    model = Model(kind, 0.03, {"groups": 4, "within_groups": 0.5})
    if "agcd" in solver:
        with pytest.raises(ValueError, match=r"AGCD.*cannot take.*group"):
            model.estimator(solver=solver).fit(X, y)
        return
    tol = 1e-2 if "naive" in solver else 1e-10  # its noise never dies down
    fitted = model.estimator(solver=solver, tol=tol).fit(X, y)
    assert model.judge(X, y, fitted)[1] < tol**0.5
    assert set(np.count_nonzero(fitted.coef_.reshape(-1, 4), axis=1)) & {1, 2, 3}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("solver", [name for name in ON_THREADS if name != "auto"])
def test_other_solvers_refuse_coupled_outputs_by_name(solver, kind):
    name = "multitask penalty" if kind == "multitask" else "multinomial loss"
    with pytest.raises(ValueError, match=f"{SOLVERS[solver].__name__}.*cannot take.*{name}"):
        Model(kind, 0.1).estimator(solver=solver).fit(*make_data(kind))
