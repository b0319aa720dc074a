"""The path functions."""

from typing import Any

import numpy as np
from scipy import sparse

from dsal._limits import check_dense_path
from dsal._types import Array
from dsal.estimators.coefficients import as_rows
from dsal.estimators.docstrings import with_shared_text
from dsal.estimators.grid import alpha_grid
from dsal.estimators.job import start_job
from dsal.estimators.separation import warn_of_levels_without_events
from dsal.estimators.solve import paths_of
from dsal.estimators.spec import Kind, ModelSpec
from dsal.inputs.frames import check_order, column_names
from dsal.inputs.vectors import as_numbers
from dsal.problem.sparse_model import SparseModel
from dsal.solvers.base import Solver


@with_shared_text
class Path(tuple[Any, ...]):
    """The models along a grid of alphas.

    It unpacks as scikit-learn's ``alphas, coefs, dual_gaps``, followed by `n_iters` if the path
    function was given ``return_n_iter=True``.

    Attributes
    ----------
    alphas : ndarray of shape (n_alphas,)
        The grid, from the largest alpha down.
    coefs : ndarray or CSC array of shape (n_features, n_alphas)
        A column of coefficients for each alpha. Several classes or tasks have one such item each.
    dual_gaps : ndarray of shape (n_alphas,)
        The most by which each model's objective exceeds its minimum; the largest over classes.
    intercepts : ndarray of shape (n_alphas,) or (n_classes, n_alphas)
        The intercepts, which are 0 without `fit_intercept`.
    n_iters : list of int
        The solver's steps at each alpha.
    classes : ndarray of shape (n_classes,) or None
        The sorted labels, for the logistic loss.
    feature_names : ndarray of shape (n_features,) or None
        The names of the columns, if `X` was a table of pandas, polars or Arrow.

    Examples
    --------
    $diabetes
    >>> path = dsal.lasso_path(X, y, n_alphas=5, fit_intercept=True)
    >>> alphas, coefs, dual_gaps = path
    >>> (X @ coefs + path.intercepts).shape  # a column of predictions for each alpha
    (442, 5)
    """

    alphas: Array
    coefs: Any
    dual_gaps: Array
    intercepts: Array
    n_iters: list[int]
    classes: Array | None
    feature_names: Array | None


@with_shared_text
def lasso_path(
    X: Any,
    y: Any,
    *,
    eps: float = 1e-3,
    n_alphas: int = 100,
    alphas: Any = None,
    coef_init: Any = None,
    return_n_iter: bool = False,
    sparse_output: bool = False,
    sample_weight: Any = None,
    groups: Any = None,
    fit_intercept: bool = False,
    weights: Any = None,
    positive: bool = False,
    bounds: Any = None,
    standardize: bool = False,
    tol: float = 1e-4,
    max_iter: int | None = None,
    solver: str | Solver = "auto",
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
    within_groups: float = 0.0,
) -> Path:
    """The lasso, or the group lasso, along a grid of alphas.

    For each alpha from the largest down, starting from the model before it, minimises::

        $squared
        + alpha * sum_j weights_j * abs(w_j)

    $symbols

    Parameters
    ----------
    $X
    y : array-like of shape (n_samples,) or (n_samples, n_tasks)
        The numbers to predict. Several columns give the multitask model, as in scikit-learn.
    $path_arguments

    Returns
    -------
    $path

    Examples
    --------
    $diabetes
    >>> alphas, coefs, dual_gaps = dsal.lasso_path(X, y, alphas=[2, 1, 0.1], fit_intercept=True)
    >>> (coefs != 0).sum(axis=0).tolist()
    [2, 3, 7]
    """
    return _path("number or tasks", l1_ratio=1.0, **locals())


@with_shared_text
def enet_path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    n_alphas: int = 100,
    alphas: Any = None,
    coef_init: Any = None,
    return_n_iter: bool = False,
    sparse_output: bool = False,
    sample_weight: Any = None,
    groups: Any = None,
    fit_intercept: bool = False,
    weights: Any = None,
    positive: bool = False,
    bounds: Any = None,
    standardize: bool = False,
    tol: float = 1e-4,
    max_iter: int | None = None,
    solver: str | Solver = "auto",
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
    within_groups: float = 0.0,
) -> Path:
    """The elastic net along a grid of alphas.

    For each alpha from the largest down, starting from the model before it, minimises::

        $squared
        $elastic_net

    $symbols

    Parameters
    ----------
    $X
    y : array-like of shape (n_samples,) or (n_samples, n_tasks)
        The numbers to predict. Several columns give the multitask model, as in scikit-learn.
    l1_ratio : float, default=0.5
        The L1 term's share of the penalty, from 0 (ridge) to 1 (lasso). A share of 0 needs
        a list of `alphas`.
    $path_arguments

    Returns
    -------
    $path

    Examples
    --------
    $diabetes
    >>> path = dsal.enet_path(X, y, l1_ratio=0.9, n_alphas=20, fit_intercept=True)
    >>> path.coefs.shape, path.intercepts.shape
    ((10, 20), (20,))
    """
    return _path("number or tasks", **locals())


@with_shared_text
def logistic_path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 1.0,
    class_weight: Any = None,
    multi_class: str = "ovr",
    eps: float = 1e-3,
    n_alphas: int = 100,
    alphas: Any = None,
    coef_init: Any = None,
    return_n_iter: bool = False,
    sparse_output: bool = False,
    sample_weight: Any = None,
    groups: Any = None,
    fit_intercept: bool = False,
    weights: Any = None,
    positive: bool = False,
    bounds: Any = None,
    standardize: bool = False,
    tol: float = 1e-4,
    max_iter: int | None = None,
    solver: str | Solver = "auto",
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
    within_groups: float = 0.0,
) -> Path:
    """Sparse logistic regression along a grid of alphas.

    For each alpha from the largest down, starting from the model before it, minimises::

        $logistic
        $elastic_net

    $symbols
    Each y_i is 1 for the later of two classes and -1 for the other. With more classes, `coefs` and
    `intercepts` have an item for each.

    Parameters
    ----------
    $X
    y : array-like of shape (n_samples,)
        Labels of any type.
    l1_ratio : float, default=1.0
        The L1 term's share of the penalty, from 0 (ridge) to 1 (lasso). A share of 0 needs
        a list of `alphas`.
    $class_weight
    $multi_class
    $path_arguments

    Returns
    -------
    $path

    Examples
    --------
    $cancer
    >>> path = dsal.logistic_path(X, y, alphas=[0.5, 0.1], fit_intercept=True, standardize=True)
    >>> (path.coefs != 0).sum(axis=0).tolist()
    [0, 4]
    """
    return _path("classes", **locals())


@with_shared_text
def glm_path(
    X: Any,
    y: Any,
    *,
    loss: str = "poisson",
    l1_ratio: float = 1.0,
    power: float = 1.5,
    delta: float = 1.0,
    offset: Any = None,
    eps: float = 1e-3,
    n_alphas: int = 100,
    alphas: Any = None,
    coef_init: Any = None,
    return_n_iter: bool = False,
    sparse_output: bool = False,
    sample_weight: Any = None,
    groups: Any = None,
    fit_intercept: bool = False,
    weights: Any = None,
    positive: bool = False,
    bounds: Any = None,
    standardize: bool = False,
    tol: float = 1e-4,
    max_iter: int | None = None,
    solver: str | Solver = "auto",
    n_jobs: int | None = None,
    random_state: Any = 0,
    verbose: int = 0,
    within_groups: float = 0.0,
) -> Path:
    """Poisson, Gamma, Tweedie or Huber regression along a grid of alphas.

    For each alpha from the largest down, starting from the model before it, minimises::

        $glm
        $elastic_net

    $symbols

    Parameters
    ----------
    $X
    y : array-like of shape (n_samples,)
        Numbers in the range of the loss.
    $glm_loss
    $l1_ratio
    $power_and_delta
    $offset
    $path_arguments

    Returns
    -------
    $path

    Examples
    --------
    $diabetes
    >>> path = dsal.glm_path(X, y, loss="poisson", n_alphas=3, eps=0.25, fit_intercept=True)
    >>> (path.coefs != 0).sum(axis=0).tolist()
    [0, 2, 4]
    """
    return _path("number", **locals())


def _path(
    kind: Kind, X: Any, y: Any, sample_weight: Any, coef_init: Any, offset: Any = None, **rest: Any
) -> Path:
    spec = ModelSpec.of("path", kind, rest)
    with start_job(spec, X, y, sample_weight, offset) as job:
        data, (l1_ratio,), names = job.data, spec.l1_ratios, column_names(X)
        paths, width = list(paths_of(job)), data.design.shape[1]
        alphas = alpha_grid(spec, paths, l1_ratio)
        warn_of_levels_without_events(job.builder, alphas[-1], l1_ratio)
        if not spec.sparse_output:
            check_dense_path(len(data.targets), len(alphas), width)
        is_warm = data.ranks.gather(coef_init is not None)[0]
        check_order("coef_init", coef_init, X)
        guesses = _guesses(coef_init, len(data.targets), width)
        by_target: list[Any] = []
        gaps, n_iters = np.zeros(len(alphas)), [0] * len(alphas)
        with job.progress("path", len(paths) * len(alphas)) as bar:
            while paths:
                solver, by_alpha = paths.pop(0), []  # so that it is freed at its end
                solver.expect(len(alphas))
                for step, alpha in enumerate(alphas):
                    first = [guesses[k] for k in solver.targets if is_warm and not step]
                    run = solver.solve(alpha, l1_ratio, first)
                    by_alpha.append(solver.models())
                    gaps[step] = np.maximum(gaps[step], run.certificate.gap.max())
                    n_iters[step] = max(n_iters[step], run.n_iter)
                    size = sum(len(found.columns) for found in by_alpha[-1])
                    bar.finish_part(run.converged, f"alpha {alpha:.3g}, {size} non-zeros")
                by_target += zip(*by_alpha, strict=True)
    job.warn_unless_converged()

    coefs = (_sparse_coefs if spec.sparse_output else _dense_coefs)(by_target, width)
    intercepts = np.array([[found.intercept for found in models] for models in by_target])
    only = 0 if len(by_target) == 1 else slice(None)
    items = alphas, coefs[only], gaps, n_iters
    path = Path(items if spec.return_n_iter else items[:3])
    path.alphas, path.coefs, path.dual_gaps, path.n_iters = items
    path.intercepts, path.classes = intercepts[only], data.targets.classes
    path.feature_names = names
    return path


def _guesses(coef_init: Any, count: int, width: int) -> list[SparseModel | None]:
    if coef_init is None:
        return [None] * count
    coefs = np.atleast_2d(as_numbers("coef_init", coef_init))
    if coefs.shape != (count, width):
        wanted = (width,) if count == 1 else (count, width)
        raise ValueError(f"coef_init must have shape {wanted}, not {np.shape(coef_init)}.")
    return [SparseModel.of(coef, 0.0) for coef in coefs]


def _dense_coefs(by_target: list[list[SparseModel]], width: int) -> Any:
    coefs = np.zeros((len(by_target), len(by_target[0]), width))
    for by_alpha, models in zip(coefs, by_target, strict=True):
        for coef, model in zip(by_alpha, models, strict=True):
            coef[model.columns] = model.values
    return coefs.transpose(0, 2, 1)


def _sparse_coefs(by_target: list[list[SparseModel]], width: int) -> Any:
    return [sparse.csc_array(as_rows(models, width).T) for models in by_target]
