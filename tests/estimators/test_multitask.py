"""The multitask models against scikit-learn's."""

import numpy as np
import pytest
from coupled_reference import Model, make_data
from sklearn import linear_model

import dsal

TIGHT = {"tol": 1e-12, "max_iter": 10**5}


@pytest.mark.parametrize("tasks", [1, 4])
@pytest.mark.parametrize(
    "name, options",
    [
        ("MultiTaskLasso", {"alpha": 0.3}),
        ("MultiTaskElasticNet", {"alpha": 0.3, "l1_ratio": 0.3}),
        ("MultiTaskLassoCV", {"alphas": 5, "cv": 3}),
        ("MultiTaskElasticNetCV", {"alphas": 4, "cv": 3, "l1_ratio": [0.5, 0.9]}),
    ],
)
def test_estimators_have_the_same_attributes(name, options, tasks):
    X, y = make_data("multitask", outputs=tasks)
    own, peer = (getattr(m, name)(**options, **TIGHT).fit(X, y) for m in (dsal, linear_model))
    for key in "coef_", "intercept_", "alpha_", "alphas_", "l1_ratio_", "mse_path_":
        if hasattr(peer, key):
            assert np.shape(getattr(own, key)) == np.shape(getattr(peer, key)), key
            np.testing.assert_allclose(getattr(own, key), getattr(peer, key), 1e-4, 1e-5)
    np.testing.assert_allclose(own.predict(X), peer.predict(X), atol=1e-4, strict=True)


@pytest.mark.parametrize("name", ["lasso_path", "enet_path"])
def test_paths_are_the_same(name):
    X, y = make_data("multitask")
    own, peer = (getattr(m, name)(X, y, alphas=[2, 0.1], **TIGHT) for m in (dsal, linear_model))
    np.testing.assert_allclose(own[1], peer[1], atol=1e-5, strict=True)


@pytest.mark.parametrize("constant", [[1], [0, 1, 2]])
def test_a_constant_task_gets_only_an_intercept(constant):
    X, y = make_data("multitask", width=30)
    y[:, constant] = 0.7
    model = Model("multitask", 0.1)
    fitted = model.estimator(tol=1e-12).fit(X, y)
    assert model.judge(X, y, fitted)[1] < 1e-5
    assert not fitted.coef_[constant].any() and np.all(fitted.intercept_[constant] == 0.7)


def test_a_vector_is_refused_with_the_name_of_its_estimator():
    with pytest.raises(ValueError, match="use Lasso"):
        dsal.MultiTaskLasso().fit(*make_data("squared"))
