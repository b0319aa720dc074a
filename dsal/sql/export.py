"""to_sql."""

from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import Any

from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from dsal._warnings import warn
from dsal.io.model import ESTIMATORS, _training_file
from dsal.sql.columns import Columns
from dsal.sql.links import MEANS, exp, largest, probabilities
from dsal.sql.margins import margins_of
from dsal.sql.query import Query
from dsal.sql.syntax import case, double, number, text
from dsal.table_models.base import TableModel
from dsal.tables.columns import Markers
from dsal.tables.encoder import TableEncoder
from dsal.tables.levels import spelled

Outputs = list[tuple[str, str]]  # the name and the expression of each column


def to_sql(
    model: Any,
    table: str | Sequence[str] = "data",
    *,
    keep: str | Sequence[str] = (),
    offset: str | float | None = None,
    exposure: str | None = None,
) -> str:
    """A fitted model as one query, which runs as it is on SQLite, DuckDB and PostgreSQL.

    It gives a row for each of the table's, in their order. The column ``prediction`` is the mean,
    or the probability of the higher of two classes. With more classes it is the likeliest label,
    and each has a column ``probability_LABEL``. Several targets give ``prediction_0`` and so on,
    or their names after ``dsal fit``.

    Missing and unseen values count as they do in `predict`, but draw no warning. A level matches
    its own text, with any spaces around it, and the same number, truth value or date. Other
    spellings that `predict` would match, such as "01234" for 1234, are unseen.

    The query does not check its input: a model without an encoder gives NULL for a missing number.
    Dates must be of a date type or ISO text, and durations must be seconds. PostgreSQL runs a large
    model several times faster after ``SET jit = off``.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        A table model, a pipeline of a `TableEncoder` and one of dsal's estimators, or one of
        those that was fitted to named columns.
    table : str or sequence of str, default="data"
        The table or view to read, such as ``"sales.policies"``. If a name holds a point, give the
        parts as a sequence. Names are quoted, so their case matters to PostgreSQL.
    keep : str or sequence of str, default=()
        Columns to copy in front of the predictions, such as an id.
    offset : str or float, default=None
        The column that is added to the margin, in which NULL is 0, or one number for all rows. A
        model from ``dsal fit`` knows its own column.
    exposure : str, default=None
        Likewise a column whose logarithm is added, under a log link. NULL is 1, and a value that
        is not above 0 gives NULL.

    Returns
    -------
    str
        A SELECT, without a semicolon. It needs at least SQLite 3.35 or PostgreSQL 12.

    Raises
    ------
    TypeError
        If `model` is of another class, or a pipeline with other steps.
    ValueError
        If it uses what SQL cannot express: hashing, words, the calendar of a zone other than UTC
        or a fixed offset, or text with a NUL.

    Examples
    --------
    >>> import dsal, sqlite3, pandas as pd
    >>> table = pd.DataFrame({"hour": list(range(24)) * 14, "day": list("MTWtFSs") * 48})
    >>> rides = 10 + 50 * (table.hour >= 17) * table.day.isin(["S", "s"])
    >>> query = dsal.to_sql(dsal.TableRegressor().fit(table, rides), "trips", keep="hour")
    >>> database = sqlite3.connect(":memory:")
    >>> rows = pd.DataFrame({"hour": [9, 20], "day": "S"}).to_sql("trips", database)
    >>> [(hour, round(prediction)) for hour, prediction in database.execute(query)]
    [(9, 10), (20, 60)]
    >>> database.close()
    """
    model, encoder = _parts(model)
    query = Query(_names("table", table.split(".") if isinstance(table, str) else table or [""]))
    kept = _names("keep", [keep] if isinstance(keep, str) else keep)
    outputs = [(name, query.value(query.column(name))) for name in kept]
    known = ((source := _training_file(model)) and source.table) or {}
    offsets = _offsets(
        model,
        query,
        offset if isinstance(offset, Real) else _column("offset", offset, known.get("offset")),
        _column("exposure", exposure, known.get("exposure")),
    )
    margins = [query.value(" + ".join([x, *offsets])) for x in margins_of(model, encoder, query)]
    if len(margins) == 1:
        outputs.append(("prediction", MEANS[_loss(model)](margins[0])))
    elif is_classifier(model):
        outputs += _of_classes(model, query, margins)
    else:
        names = known.get("target") or range(len(margins))
        outputs += [(f"prediction_{name}", x) for name, x in zip(names, margins, strict=True)]
    for name, count in Counter(name for name, _ in outputs).items():
        if count > 1:
            raise ValueError(f"The result would have two columns named {name!r}. Keep fewer.")
    return query.select(dict(outputs))


def _parts(model: Any) -> tuple[Any, TableEncoder | None]:
    """The estimator, and its encoder if it has one. A subclass may predict anything."""
    *first, last = [step for _, step in model.steps] if type(model) is Pipeline else [model]
    allowed = [[]] if isinstance(last, TableModel) else [[], [TableEncoder]]
    if type(last) not in ESTIMATORS.values() or list(map(type, first)) not in allowed:
        raise TypeError(
            "to_sql takes one of dsal's own estimators, alone or in a pipeline after a "
            f"TableEncoder, not {' and then '.join(type(x).__name__ for x in (*first, last))}."
        )
    for step in *first, last:
        check_is_fitted(step)
    if _loss(last) not in MEANS:
        raise ValueError(f"SQL cannot express the mean of the loss {_loss(last)!r}.")
    encoder = first[0] if first else getattr(last, "_encoder", None)
    if encoder is None:
        if not hasattr(last, "feature_names_in_"):
            raise ValueError("SQL needs the names of columns, but the model was fitted to none.")
    elif encoder._hash_bits:
        raise ValueError("SQL cannot express hashing. Fit the model without hash_bits.")
    elif encoder._width != last._coef_shape[-1]:
        raise ValueError(
            f"The encoder makes {encoder._width:,} columns, but the model was fitted to "
            f"{last._coef_shape[-1]:,}. Fit the pipeline again."
        )
    return last, encoder


def _loss(model: Any) -> str:
    return "logistic" if is_classifier(model) else getattr(model, "loss", "squared")


def _names(argument: str, names: Any) -> list[str]:
    listed = list(names) if hasattr(names, "__iter__") else [names]
    for name in listed:
        if not isinstance(name, str):
            raise TypeError(f"{argument} takes names, not a {type(name).__name__}.")
    return listed


def _column(argument: str, given: Any, remembered: str | None) -> str | None:
    return remembered if given is None else _names(argument, [given])[0]


def _offsets(model: Any, query: Query, offset: Any, exposure: str | None) -> list[str]:
    columns, terms = Columns(query, Markers()), []
    if offset is not None:
        if not hasattr(model, "has_offset_"):
            raise ValueError(f"A {type(model).__name__} takes no offset.")
        value = columns.floats(offset) if isinstance(offset, str) else number(float(offset))
        terms.append(f"COALESCE({value}, 0)")
    if exposure is not None:
        if MEANS[_loss(model)] is not exp:
            raise ValueError("An exposure needs a log link, but the model has none.")
        value = f"COALESCE({columns.floats(exposure)}, 1)"
        terms.append(case([(f"{value} > 0", f"LN({value})")], "NULL"))
    if not terms and getattr(model, "has_offset_", False):
        warn(
            "The model was fitted with an offset, but the query has none, so 0 is used. "
            "Name the column of the offset or of the exposure, or pass offset=0 if that is meant."
        )
    return terms


def _of_classes(model: Any, query: Query, margins: list[str]) -> Outputs:
    labels, top = model.classes_.tolist(), largest(query, margins)
    names = [spelled(label) or "" for label in labels]
    are_numbers = all(isinstance(label, Real) for label in labels)
    literals = [_literal(x) for x in labels] if are_numbers else list(map(text, names))
    shares = probabilities(query, margins, top, model.multi_class)
    return [
        ("prediction", case(zip(margins, literals, strict=True), "NULL", top)),
        *((f"probability_{name}", x) for name, x in zip(names, shares, strict=True)),
    ]


def _literal(label: float) -> str:
    return str(label) if isinstance(label, int) else double(number(label))
