"""Pictures against alpha."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from dsal._checks import check_number
from dsal._types import Array
from dsal.estimators.cv.choice import summarise
from dsal.plot._axes import labelled, last_step, literal, with_shared_text

MOST_LINES = 2000  # of a path; more would only blacken the picture


@with_shared_text
def path(
    result: Any, *, names: Any = None, top: int = 8, target: int | None = None, ax: Any = None
) -> Any:
    """Draws each coefficient against alpha.

    Alpha falls from left to right, so the model grows. At most the 2,000 largest are drawn.

    Parameters
    ----------
    result : Path
        What `lasso_path`, `enet_path`, `logistic_path` or `glm_path` returned.
    names : sequence of str, default=None
        A name for each feature; by default the columns of a DataFrame, or else x0, x1 and so on.
    top : int, default=8
        How many of the largest coefficients to colour and name. The others are grey.
    target : int, default=None
        The index of the class or task to draw. It is required beyond two classes. Without it,
        several tasks are drawn as the norm of each feature's coefficients.
    $ax

    Returns
    -------
    $axes

    Examples
    --------
    $diabetes
    >>> ax = dsal.plot.path(dsal.lasso_path(X, y, n_alphas=20, fit_intercept=True), top=3)
    >>> ax.figure.savefig("path.png")
    """
    check_number("top", top, Integral, least=0)
    alphas, (coefs, label) = np.asarray(result[0]), _coefs_to_draw(result, target)
    names = getattr(result, "feature_names", None) if names is None else names
    if names is not None and len(names) != coefs.shape[0]:
        raise ValueError(f"names must have length {coefs.shape[0]}, not {len(names)}.")
    entries = sparse.coo_array(coefs)  # nothing may be as long as the width
    features, places = np.unique(entries.row, return_inverse=True)
    coefs = sparse.csr_array(
        (entries.data, (places, entries.col)), (len(features) + 1, len(alphas))
    )
    peaks = abs(coefs).max(axis=1).toarray().ravel()
    used = np.argsort(-peaks, kind="stable")[: min(np.count_nonzero(peaks), MOST_LINES)]
    lines, used = coefs[used].toarray(), features[used]

    ax = labelled(ax, "alpha", label)
    if len(used) > top:
        ax.plot(alphas, lines[top:].T, color="0.75", linewidth=0.6)
    for column, line in zip(used[:top], lines, strict=False):
        name = f"x{column}" if names is None else np.asarray(names)[column]
        ax.plot(alphas, line, label=literal(name))
    _alpha_axis(ax, alphas)
    if len(used) and top:
        named = ax.lines[-min(top, len(used)) :]
        labels = [line.get_label() for line in named]
        ax.legend(named, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


@with_shared_text
def cross_validation(model: Any, *, ax: Any = None) -> Any:
    """Draws the held-out score against alpha, with its standard error and the chosen alpha.

    Parameters
    ----------
    model : fitted estimator, or a pipeline that ends in one
        One that chose its alpha. Each `l1_ratio` gets a line of its own, with a dot
        at each alpha that was tried.
    $ax

    Returns
    -------
    $axes

    Examples
    --------
    $diabetes
    >>> ax = dsal.plot.cross_validation(dsal.LassoCV(alphas="auto").fit(X, y))
    >>> ax.get_ylabel()
    'held-out mean squared error'
    """
    check_is_fitted(model := last_step(model))
    if hasattr(model, "mse_path_"):
        scores, label = model.mse_path_, "mean squared error"
    elif hasattr(model, "scores_") and not hasattr(model, "scoring"):
        scores, label = -model.scores_, f"{getattr(model, 'loss', 'logistic')} loss"
    elif hasattr(model, "scores_"):
        scores = model.scores_
        label = model.scoring if isinstance(model.scoring, str) else "score"
    else:
        raise ValueError(f"{type(model).__name__} is not a cross-validated estimator.")
    means, spreads = map(np.atleast_2d, summarise(scores))
    grids = np.broadcast_to(model.alphas_, means.shape)
    ratios = np.ravel(getattr(model, "l1_ratio", 1.0))

    ax = labelled(ax, "alpha", f"held-out {label}")
    for alphas, mean, spread, ratio in zip(grids, means, spreads, ratios, strict=True):
        name = f"l1_ratio = {ratio:g}" if len(ratios) > 1 else "mean and standard error"
        [line] = ax.plot(alphas, mean, marker=".", label=name)
        ax.fill_between(
            alphas, mean - spread, mean + spread, color=line.get_color(), alpha=0.2, lw=0
        )
    chosen = f"alpha = {model.alpha_:.3g}, {model.sparse_coef_.nnz} non-zeros"
    ax.axvline(model.alpha_, color="0.3", linestyle=":", label=chosen)
    _alpha_axis(ax, grids)
    ax.legend(frameon=False)
    return ax


def _coefs_to_draw(result: Any, target: int | None) -> tuple[Any, str]:
    """A row for each feature, and what its numbers are."""
    coefs = result[1]
    if not (isinstance(coefs, list) or coefs.ndim == 3):
        if target is not None:
            raise ValueError("target is for the path of several tasks, or more than two classes.")
        return coefs, "coefficient"
    if target is None and getattr(result, "classes", None) is None:
        return sum(task**2 for task in coefs) ** 0.5, "norm of the coefficients over the tasks"
    check_number("target", target, Integral, least=0, most=len(coefs) - 1)
    return coefs[target], "coefficient"


def _alpha_axis(ax: Any, alphas: Array) -> None:
    """Logarithmic and falling, so that the model grows from left to right."""
    if alphas.min() > 0:
        ax.set_xscale("log")
    else:
        ax.set_xscale("symlog", linthresh=alphas[alphas > 0].min(initial=1.0))
    ax.xaxis.set_inverted(True)
