"""Text for the docstrings of several solvers."""

STOCHASTIC = """
    step : float, optional
        The largest step size. By default, half the inverse of the mean row's smoothness. An epoch
        that fails is undone, and the step is halved.
    epoch_length : int, optional
        The rows to visit between two full gradients. By default twice the number of rows, and at
        least 2000.
"""

FIT = """
    >>> import numpy as np
    >>> from dsal import Lasso
    >>> X = np.random.default_rng(0).normal(size=(200, 5))
    >>> model = Lasso(0.1, solver=solver, random_state=0).fit(X, 2 * X[:, 0] - X[:, 3])
    >>> np.flatnonzero(model.coef_).tolist()
    [0, 3]
"""
