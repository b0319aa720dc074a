"""Pictures of paths and fits. Each function draws on `ax`, or on a new figure, and returns it."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from dsal._checks import check_number
from dsal._docstrings import documented
from dsal._types import Array
from dsal.estimators.cv.choice import summarise

__all__ = ["convergence", "cross_validation", "path", "traffic"]

MOST_LINES = 2000  # of a path; more would only blacken the picture
UNITS = "bytes", "values", "messages", "uploads"

_with_shared_text = documented(
    ax="""
    ax : matplotlib Axes, default=None
        Where to draw; by default on a new figure.
    """,
    axes="""
    matplotlib Axes
        What was drawn on. Its `figure` has `savefig`.
    """,
    models="""
    models : fitted estimator or pipeline, or a list or dict of them
        A dict's keys label the lines, which otherwise bear the solvers' names. Each class or
        column of `y` with an objective of its own gets a line.
    """,
    diabetes="""
    >>> import dsal
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    """,
)


@_with_shared_text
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

    ax = _axes(ax, "alpha", label)
    if len(used) > top:
        ax.plot(alphas, lines[top:].T, color="0.75", linewidth=0.6)
    for column, line in zip(used[:top], lines, strict=False):
        name = f"x{column}" if names is None else np.asarray(names)[column]
        ax.plot(alphas, line, label=_literal(name))
    _alpha_axis(ax, alphas)
    if len(used) and top:
        named = ax.lines[-min(top, len(used)) :]
        labels = [line.get_label() for line in named]
        ax.legend(named, labels, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


@_with_shared_text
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
    check_is_fitted(model := _estimator(model))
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

    ax = _axes(ax, "alpha", f"held-out {label}")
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


@_with_shared_text
def convergence(models: Any, *, ax: Any = None) -> Any:
    """Draws the duality gap against time, and below it the counts of features.

    The counts are of the non-zero coefficients, and of the features that screening has not yet
    proven to be zero at the optimum.

    Parameters
    ----------
    $models
    ax : pair of matplotlib Axes, default=None
        Where to draw the gap and the counts; by default on a new figure.

    Returns
    -------
    pair of matplotlib Axes
        The upper and the lower. On a new figure they share the axis of time.

    Examples
    --------
    $diabetes
    >>> fits = [dsal.Lasso(0.5, solver=name).fit(X, y) for name in ("auto", "sha-dsal")]
    >>> upper, lower = dsal.plot.convergence(fits)
    >>> lower.set_xscale("log")  # for solvers of very different speeds
    >>> upper.figure.savefig("convergence.png")
    """
    histories = _histories(models)
    if ax is None:
        ax = _pyplot().subplots(2, sharex=True, figsize=(6.4, 6), layout="constrained")[1]
    upper, lower = _axes(ax[0], "", "duality gap"), _axes(ax[1], "seconds", "features")
    for label, history in histories:
        seconds = history["seconds"]
        [line] = upper.plot(seconds, _gaps(label, history), marker=".", label=label)
        style = {"color": line.get_color(), "drawstyle": "steps-post"}
        lower.plot(seconds, history["n_active"], **style)
        lower.plot(seconds, history["n_nonzero"], linestyle=":", **style)
    upper.set_yscale("log")
    upper.legend(frameon=False)
    lower.set_yscale("symlog", linthresh=1, linscale=0.3)
    lower.set_ylim(0, 2 * max(1, *(history["n_active"].max() for _, history in histories)))
    keys = [lower.plot([], [], color="0.3", linestyle=style)[0] for style in "-:"]
    lower.legend(keys, ["not screened out", "non-zero"], frameon=False, loc="lower right")
    return ax


@_with_shared_text
def traffic(models: Any, *, unit: str = "bytes", ax: Any = None) -> Any:
    """Draws the duality gap of MPI fits against what their ranks had sent by then.

    Parameters
    ----------
    $models
        All must have been fitted with an MPI solver.
    unit : {"bytes", "values", "messages", "uploads"}, default="bytes"
        What to count. Values are floating-point numbers, and uploads are the vectors sent towards
        rank 0.
    $ax

    Returns
    -------
    $axes

    Examples
    --------
    Under `mpiexec`, each rank fits its own rows. A single process has nothing to send.

    $diabetes
    >>> model = dsal.Lasso(0.5, solver="mpi").fit(X, y)
    >>> dsal.plot.traffic(model, unit="messages").get_xlabel()
    'messages sent'
    """
    if unit not in UNITS:
        raise ValueError(f"unit must be one of {UNITS}, not {unit!r}")
    histories = _histories(models)
    for label, history in histories:
        if unit not in history:
            raise ValueError(f"{label} sent nothing: it was not fitted with an MPI solver.")
    ax = _axes(ax, f"{unit} sent", "duality gap")
    for label, history in histories:
        ax.plot(history[unit], _gaps(label, history), marker=".", label=label)
    ax.set_yscale("log")
    ax.set_xscale("log" if any(history[unit].any() for _, history in histories) else "linear")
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


def _estimator(model: Any) -> Any:
    return _estimator(model[-1]) if isinstance(model, Pipeline) else model


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("dsal.plot needs matplotlib: pip install matplotlib") from error
    return pyplot


def _axes(ax: Any, x: str, y: str) -> Any:
    if ax is None:
        ax = _pyplot().subplots(layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92")
    return ax


def _alpha_axis(ax: Any, alphas: Array) -> None:
    """Logarithmic and falling, so that the model grows from left to right."""
    if alphas.min() > 0:
        ax.set_xscale("log")
    else:
        ax.set_xscale("symlog", linthresh=alphas[alphas > 0].min(initial=1.0))
    ax.xaxis.set_inverted(True)


def _literal(name: Any) -> str:
    """Text that matplotlib neither reads as mathematics nor hides."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _histories(models: Any) -> list[tuple[str, dict[str, Array]]]:
    """A labelled history for each model, or for each of its targets."""
    if isinstance(models, Mapping):
        pairs = list(models.items())
    else:
        models = models if isinstance(models, list | tuple) else [models]
        solvers = [_estimator(model).solver for model in models]
        labels = [name if isinstance(name, str) else type(name).__name__ for name in solvers]
        pairs = list(zip(labels, models, strict=True))
    if not pairs:
        raise ValueError("models must hold at least one fitted estimator.")
    histories = []
    for label, model in pairs:
        check_is_fitted(model := _estimator(model))
        history = model.history_
        if "target" not in history:
            histories.append((_literal(label), history))
            continue
        for index, name in enumerate(getattr(model, "classes_", range(model._coef_shape[0]))):
            own = {key: column[history["target"] == index] for key, column in history.items()}
            histories.append((_literal(f"{label}, {name}"), own))
    return histories


def _gaps(label: str, history: dict[str, Array]) -> Array:
    gaps = history["dual_gap"]
    if np.isnan(gaps).all():
        raise ValueError(f"{label} has no duality gap to draw, since nothing is penalised.")
    return np.maximum(gaps, 1e-16 * (gaps.max() or 1.0))
