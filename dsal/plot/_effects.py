"""Pictures of a table model's effects."""

import math
from numbers import Integral
from typing import Any

import numpy as np

from dsal._checks import check_list, check_number
from dsal._types import Array
from dsal.plot._axes import labelled, last_step, literal, pyplot, with_shared_text
from dsal.table_models.base import TableModel
from dsal.table_models.effects import Effect, Scale, effects_of
from dsal.tables.columns import DATE, LEVELS
from dsal.tables.levels import MISSING

# More would show more, and crowd the picture.
MOST_LEVELS, MOST_TICKS, LONGEST_LABEL, PANELS_IN_A_ROW = 15, 6, 24, 3
SKEWED = 20  # a number whose last cut is so many times its middle one gets a logarithmic axis


@with_shared_text
def effects(
    model: Any, *, top: int = 6, fields: Any = None, label: Any = None, ax: Any = None
) -> Any:
    """Draws the strongest fields of a table model, as its `effects` gives them.

    A number or a date is a curve, a category or a text has bars for its strongest levels or words,
    and a cross is a heat map, in which a cell without rows is grey. A wider cross is drawn where
    its further columns make it strongest. Under a log or logit link, the scale is of factors.

    Parameters
    ----------
    model : TableRegressor or TableClassifier
        A fitted one, or a pipeline that ends in one.
    top : int, default=6
        How many fields to draw.
    fields : list of str, default=None
        Those to draw in place of the strongest, by their names in `effects`.
    label : object, default=None
        The class to draw. It is required beyond two classes.
    ax : array of matplotlib Axes, default=None
        Where to draw, with one for each field; by default on a new figure.

    Returns
    -------
    ndarray of matplotlib Axes
        One for each field. The empty model has one, which says so.

    Examples
    --------
    $diabetes
    >>> axes = dsal.plot.effects(dsal.TableRegressor().fit(X, y), fields=["bmi", "s5"])
    >>> axes[0].figure.savefig("effects.png")
    """
    if not isinstance(model := last_step(model), TableModel):
        raise TypeError(f"model must be a TableRegressor or a TableClassifier, not {model!r}")
    check_number("top", top, Integral, least=1)
    check_list("fields", fields)
    if fields is not None and not len(fields):
        raise ValueError("fields must name at least one field, or be None.")
    known = {effect.field: effect for effect in effects_of(model._terms())}
    target = 0 if label is None and len(np.ravel(model.intercept_)) == 1 else model._target(label)
    if unknown := [name for name in (() if fields is None else fields) if name not in known]:
        raise ValueError(
            f"The model uses no field {unknown[0]!r}; its strongest are {[*known][:5]}"
        )
    chosen = [known[name] for name in ([*known][:top] if fields is None else fields)]
    axes = _panels(max(len(chosen), 1)) if ax is None else np.ravel(ax)
    if len(axes) < len(chosen):
        raise ValueError(f"ax must have {len(chosen)} Axes, one for each field, not {len(axes)}.")
    if not chosen:
        axes[0].set_title("The model is empty")
    for own, effect in zip(axes, chosen, strict=False):
        values, [scale, *others] = effect.values[..., target], effect.scales
        own.set_title(literal(effect.field))
        draw = _heat_map if others else _bars if scale.cuts is None else _curve
        draw(own, effect, values, model._has_factors)
    return axes


def _panels(count: int) -> Array:
    width = min(count, PANELS_IN_A_ROW)
    height = math.ceil(count / width)
    figure = pyplot().figure(figsize=(4.4 * width, 3.4 * height), layout="constrained")
    return np.array([figure.add_subplot(height, width, k + 1) for k in range(count)])


def _curve(ax: Any, effect: Effect, values: Array, has_factors: bool) -> None:
    [scale] = effect.scales
    assert scale.cuts is not None
    cuts, heights = scale.cuts, np.exp(values) if has_factors else values
    labelled(ax, "", "factor" if has_factors else "effect")
    if has_factors:
        _as_factors(ax.set_yscale, ax.yaxis, values)
    ax.axhline(float(has_factors), color="0.6", linewidth=0.8)
    if len(values) > len(cuts) + 1:
        ax.axhline(heights[-1], color="tab:orange", linestyle="--", label=MISSING)
        ax.legend(frameon=False)
    if not len(cuts):
        cuts, heights = np.zeros(1), heights[[0, 0]]
        ax.set_xticks([])
    middle = cuts[min(effect.rows.cumsum().searchsorted(effect.rows.sum() / 2), len(cuts) - 1)]
    if cuts[0] > 0 and cuts[-1] > SKEWED * middle:
        ax.set_xscale("log")
        edges = np.r_[cuts[0] / 1.5, cuts, cuts[-1] * 1.5]
    else:  # the outer bands have no end
        room = np.ptp(cuts) / 12 or (86_400 if scale.kind == DATE else abs(cuts[0]) / 2 or 1)
        edges = np.r_[cuts[0] - room, cuts, cuts[-1] + room]
    if scale.kind == DATE:
        edges = (edges * 1e3).astype("datetime64[ms]")
    with pyplot().rc_context({"date.converter": "concise"}):
        ax.step(edges, np.append(heights[: len(cuts) + 1], heights[len(cuts)]), where="post")


def _bars(ax: Any, effect: Effect, values: Array, has_factors: bool) -> None:
    [scale] = effect.scales
    kept = _strongest(scale, effect.rows * values**2)
    kept = kept[np.argsort(-values[kept])] if scale.kind == LEVELS else kept
    lengths = np.expm1(values[kept]) if has_factors else values[kept]
    colours = np.where(lengths > 0, "tab:red", "tab:blue")
    labelled(ax, "factor" if has_factors else "effect", "")
    if has_factors:
        _as_factors(ax.set_xscale, ax.xaxis, values[kept])
    ax.barh(range(len(kept)), lengths, left=float(has_factors), color=colours)
    ax.set_yticks(range(len(kept)), [_short(scale.labels[k]) for k in kept])
    ax.invert_yaxis()


def _heat_map(ax: Any, effect: Effect, values: Array, has_factors: bool) -> None:
    rows, scales = effect.rows, effect.scales
    strengths = rows * values**2
    at = np.unravel_index(strengths.sum(axis=(0, 1)).argmax(), values.shape[2:])
    rows, values, strengths = (x[(..., *at)] for x in (rows, values, strengths))
    if where := [f"{x.name} {_short(x.labels[k])}" for x, k in zip(scales[2:], at, strict=True)]:
        ax.set_title(literal(f"{effect.field}\nat {', '.join(where)}"), fontsize="medium")
    kept = [_strongest(scales[axis], strengths.sum(axis=1 - axis)) for axis in (0, 1)]
    values = np.ma.masked_where(rows == 0, values)[np.ix_(*kept)]
    reach, colours = abs(values).max() or 1.0, pyplot().matplotlib.colors
    norm = colours.Normalize(-reach, reach)
    mesh = ax.pcolormesh(values.T, norm=norm, cmap=pyplot().get_cmap("RdBu_r"))
    bar = ax.figure.colorbar(mesh, ax=ax, label="factor" if has_factors else "effect")
    if has_factors:
        bar.set_ticks(
            ticks := np.linspace(-reach, reach, 5), labels=[f"{x:.3g}" for x in np.exp(ticks)]
        )
    ax.set(facecolor="0.85", xlabel=literal(scales[0].name), ylabel=literal(scales[1].name))
    for axis, scale, own in zip((ax.xaxis, ax.yaxis), scales, kept, strict=False):
        axis.set_ticks(*_ticks(scale, own), fontsize="small")
    pyplot().setp(ax.get_xticklabels(), rotation=40, ha="right", rotation_mode="anchor")


def _as_factors(set_scale: Any, axis: Any, values: Array) -> None:
    """On a logarithmic scale, so that a half looks as strong as a double."""
    set_scale("log")
    ticker, span = pyplot().matplotlib.ticker, np.ptp(np.append(values, 0))
    in_decades = ticker.LogLocator(subs=(1, 2, 5) if span < np.log(300) else (1,))
    axis.set_major_locator(in_decades if span > np.log(5) else ticker.MaxNLocator(MOST_TICKS))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def _ticks(scale: Scale, kept: Array) -> tuple[list[float], list[str]]:
    """Levels are named in the middle of their cells, and cuts between them."""
    if scale.cuts is None:
        return [k + 0.5 for k in range(len(kept))], [_short(scale.labels[k]) for k in kept]
    places = range(1, len(scale.cuts) + 1, len(scale.cuts) // MOST_TICKS + 1)
    ticks: dict[float, str] = {k: scale.labels[k][1:].partition(",")[0] for k in places}
    if scale.labels[-1] == MISSING:
        ticks[len(kept) - 0.5] = MISSING
    return [*ticks], [*ticks.values()]


def _strongest(scale: Scale, strengths: Array) -> Array:
    """In their own order. Bands and the parts of a calendar are all kept."""
    is_whole = scale.cuts is not None or scale.kind != LEVELS
    return np.sort(np.argsort(-strengths)[: None if is_whole else MOST_LEVELS])


def _short(label: str) -> str:
    return literal(label if len(label) <= LONGEST_LABEL else label[: LONGEST_LABEL - 1] + "…")
