"""What all pictures share."""

from typing import Any

from sklearn.pipeline import Pipeline

from dsal._docstrings import documented

with_shared_text = documented(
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


def last_step(model: Any) -> Any:
    return last_step(model[-1]) if isinstance(model, Pipeline) else model


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError("dsal.plot needs matplotlib: pip install matplotlib") from error
    return matplotlib.pyplot


def labelled(ax: Any, x: str, y: str) -> Any:
    if ax is None:
        ax = pyplot().subplots(layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92")
    return ax


def literal(name: Any) -> str:
    """Text that matplotlib neither reads as mathematics nor hides."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
