"""Pictures of how fits went."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from dsal._types import Array
from dsal.plot._axes import labelled, last_step, literal, pyplot, with_shared_text

UNITS = "bytes", "values", "messages", "uploads"


@with_shared_text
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
        ax = pyplot().subplots(2, sharex=True, figsize=(6.4, 6), layout="constrained")[1]
    upper, lower = labelled(ax[0], "", "duality gap"), labelled(ax[1], "seconds", "features")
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


@with_shared_text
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
    ax = labelled(ax, f"{unit} sent", "duality gap")
    for label, history in histories:
        ax.plot(history[unit], _gaps(label, history), marker=".", label=label)
    ax.set_yscale("log")
    ax.set_xscale("log" if any(history[unit].any() for _, history in histories) else "linear")
    ax.legend(frameon=False)
    return ax


def _histories(models: Any) -> list[tuple[str, dict[str, Array]]]:
    """A labelled history for each model, or for each of its targets."""
    if isinstance(models, Mapping):
        pairs = list(models.items())
    else:
        models = models if isinstance(models, list | tuple) else [models]
        solvers = [last_step(model).solver for model in models]
        labels = [name if isinstance(name, str) else type(name).__name__ for name in solvers]
        pairs = list(zip(labels, models, strict=True))
    if not pairs:
        raise ValueError("models must hold at least one fitted estimator.")
    histories = []
    for label, model in pairs:
        check_is_fitted(model := last_step(model))
        history = model.history_
        if "target" not in history:
            histories.append((literal(label), history))
            continue
        for index, name in enumerate(getattr(model, "classes_", range(model._coef_shape[0]))):
            own = {key: column[history["target"] == index] for key, column in history.items()}
            histories.append((literal(f"{label}, {name}"), own))
    return histories


def _gaps(label: str, history: dict[str, Array]) -> Array:
    gaps = history["dual_gap"]
    if np.isnan(gaps).all():
        raise ValueError(f"{label} has no duality gap to draw, since nothing is penalised.")
    return np.maximum(gaps, 1e-16 * (gaps.max() or 1.0))
