"""The epoch of `auto`, in every layout, against the same steps in NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsal._threads import Threads
from dsal.problem.blocks import Blocks
from dsal.problem.bounds import Bounds
from dsal.problem.design import Design
from dsal.problem.loss import Squared
from dsal.problem.outputs import stacked
from dsal.problem.penalty import Penalty
from dsal.solvers.auto.stochastic import ModelPlan, run_model_epoch

SPARSE = [(i, v) for i in ("uint16", "int32", "int64") for v in ("float32", "float64", "constant")]
WIDTH, VISITS = 29, 3


def one_row(columns, x, indices, values):
    if indices == "dense":
        return Design((1, WIDTH), None, None, x[None].astype(values), Threads(1))
    data = 0.5 if values == "constant" else x.astype(values)
    indptr = np.array([0, len(x)], np.int32)
    return Design((1, WIDTH), indptr, columns.astype(indices), data, Threads(1))


@pytest.mark.parametrize("outputs", [(), (3,), (11,)], ids=str)
@pytest.mark.parametrize(
    ("l2", "bounds"),
    [(0.0, (-np.inf, np.inf)), (0.3, (-np.inf, np.inf)), (0.0, (0.0, np.inf)), (0.3, (-0.4, 0.7))],
)
@pytest.mark.parametrize(("indices", "values"), [*SPARSE, ("dense", "float64")])
def test_steps_on_a_row_of_each_length(indices, values, l2, bounds, outputs):
    rng = np.random.default_rng(0)
    l1 = rng.uniform(0.1, 0.3, outputs)
    penalty = Penalty(Blocks(WIDTH), l1, l2, 1.0, Bounds(*bounds), Threads(1))
    for length in [WIDTH] if indices == "dense" else range(WIDTH + 1):
        j = np.arange(WIDTH) if indices == "dense" else rng.permutation(WIDTH)[:length]
        x = np.full(length, 0.5) if values == "constant" else rng.integers(-9, 9, length) / 4
        anchor, point, gradient = rng.standard_normal((3, WIDTH + 1, *outputs))
        steps, spreads = rng.uniform(0.01, 0.3, point.shape), rng.uniform(1, 4, WIDTH)
        curvatures = rng.uniform(0.2, 0.6, (1, *outputs))
        problem = SimpleNamespace(design=one_row(j, x, indices, values), penalty=penalty)
        problem.is_coupled, problem.loss = False, Squared
        model = SimpleNamespace(problem=problem, curvatures=curvatures, gradient=gradient[:-1])
        model.snapshot = SimpleNamespace(point=anchor)
        plan = ModelPlan(
            point.copy(),
            stacked(model.gradient, 0.0),
            steps,
            spreads,
            spreads,
            VISITS,
            row_scale=2.0,
            replicas=1,
        )
        result = run_model_epoch(model, plan, rng)

        reach = (steps[j].T * spreads[j]).T
        shrinks = 1 / (1 + reach * l2)
        curvature = np.minimum(2 * curvatures[0], 1.5 / (x**2 @ (steps[j] * shrinks) + steps[-1]))
        for _ in range(VISITS):
            correction = curvature * (x @ (point - anchor)[j] + (point - anchor)[-1])
            u = point[j] - steps[j] * np.multiply.outer(x, correction) - reach * gradient[j]
            point[j] = np.clip(shrinks * np.sign(u) * np.maximum(abs(u) - reach * l1, 0), *bounds)
            point[-1] -= steps[-1] * correction
        point[:-1] = np.clip(point[:-1], *bounds)  # even where no row touches it
        assert_allclose(result, point, atol=1e-5)  # steps are in single precision
        assert np.array_equal(result == 0, point == 0)
