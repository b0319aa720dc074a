"""A model's margins, as a sum with a term for each field in use."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from dsal._types import Array
from dsal.sql.cells import Bands, Cells, cells_of
from dsal.sql.codes import code_of
from dsal.sql.columns import Columns
from dsal.sql.query import MOST_INLINE, MOST_JOINS, Query
from dsal.sql.syntax import bands, case, double, number
from dsal.tables.columns import Markers
from dsal.tables.encoder import TableEncoder
from dsal.tables.factors import Factor
from dsal.tables.fields import Number, OneHot
from dsal.tables.grids import Grid

Terms = list[str]  # an expression for each output


def margins_of(model: Any, encoder: TableEncoder | None, query: Query) -> Terms:
    coefs = model.sparse_coef_.astype(np.float64).T.tocsr()
    used = np.flatnonzero(np.diff(coefs.indptr))
    missing = getattr(encoder, "missing", None)
    columns = Columns(query, Markers(() if missing is None else missing))
    if encoder is None:
        flags, names = set(getattr(model, "_boolean_columns", ())), model.feature_names_in_[used]
        values = [columns.flags(x) if x in flags else columns.floats(x) for x in names]
        rows = zip(values, coefs[used].toarray(), strict=True)
        terms = [[f"{value} * {number(x)}" for x in row] for value, row in rows]
    else:
        placed = encoder._fields_with(used).items()
        fields = {field: coefs[first : first + field.width].toarray() for field, first in placed}
        terms = list(_Fields(columns, encoder._kinds).terms(fields))
    # In parts, which also keeps the sum within every engine's depth of expressions.
    parts = [
        [query.value("\n    + ".join(own)) for own in zip(*terms[k : k + MOST_JOINS], strict=True)]
        for k in range(0, len(terms), MOST_JOINS)
    ]
    intercepts = [double(number(x)) for x in np.resize(model.intercept_, coefs.shape[1]).tolist()]
    return [" + ".join(own) for own in zip(intercepts, *parts, strict=True)]


class _Fields:
    def __init__(self, columns: Columns, kinds: dict[str, str]) -> None:
        self._columns, self._kinds = columns, kinds
        self._codes: dict[Factor, str] = {}

    def terms(self, fields: dict[Any, Array]) -> Iterator[Terms]:
        tables = []
        for field, coefs in fields.items():
            if isinstance(field, Number):
                yield self._of_number(field, coefs)
            elif isinstance(field, OneHot | Grid):
                tables.append(cells_of(field, coefs))
            else:
                raise ValueError(
                    f"SQL cannot express the words of {', '.join(map(repr, field.columns))}. "
                    "Fit the model without that text."
                )
        wanted: dict[Factor, set[int]] = defaultdict(set)
        for cells in tables:
            for axis, codes in zip(cells.axes, cells.codes.T, strict=True):
                if isinstance(axis, Factor):
                    wanted[axis].update(codes.tolist())
        for factor, own in wanted.items():
            self._codes[factor] = code_of(factor, self._kinds[factor.column], own, self._columns)
        for cells in tables:
            yield self._joined(cells) if len(cells.codes) > MOST_INLINE else self._inline(cells)

    def _of_number(self, field: Number, coefs: Array) -> Terms:
        value = self._columns.floats(field.column, field.kind)
        slopes = coefs[0] / 2 / (field.deviation or np.inf)
        missing = coefs[1] if field.has_missing else np.zeros_like(slopes)
        return [
            f"COALESCE(({value} - {number(field.mean)}) * {number(slope)}, {number(other)})"
            for slope, other in zip(slopes, missing, strict=True)
        ]

    def _joined(self, cells: Cells) -> Terms:
        keys = [
            self._by_band(axis, str) if isinstance(axis, Bands) else self._codes[axis]
            for axis in cells.axes
        ]
        effects = [list(map(number, row)) for row in cells.effects.tolist()]
        effects[0] = list(map(double, effects[0]))
        rows = [[*map(str, x), *own] for x, own in zip(cells.codes.tolist(), effects, strict=True)]
        found = zip(self._columns.query.lookup(keys, rows), cells.otherwise, strict=True)
        return [f"COALESCE({effect}, {number(other)})" for effect, other in found]

    def _inline(self, cells: Cells) -> Terms:
        return [
            self._nested(cells.axes, cells.codes, effects, double(number(other)))
            for effects, other in zip(cells.effects.T, cells.otherwise, strict=True)
        ]

    def _nested(
        self, axes: Sequence[Factor | Bands], codes: Array, effects: Array, otherwise: str
    ) -> str:
        """A CASE over the first axis, whose results are those over the others."""
        if not len(effects):
            return otherwise
        if not axes:
            return double(number(effects[0]))

        def inner(code: int) -> str:
            is_own = codes[:, 0] == code
            return self._nested(axes[1:], codes[is_own, 1:], effects[is_own], otherwise)

        if isinstance(axis := axes[0], Bands):
            return self._by_band(axis, inner)
        listed = np.unique(codes[:, 0]).tolist()
        return case([(str(code), inner(code)) for code in listed], otherwise, self._codes[axis])

    def _by_band(self, axis: Bands, result: Callable[[int], str]) -> str:
        value, cuts = self._columns.floats(axis.steps.column, axis.steps.kind), axis.cuts.tolist()
        others = [(f"{value} IS NULL", result(len(cuts) + 1))]
        if axis.latest is not None:
            others.append((f"{value} > {number(axis.latest)}", result(len(cuts) + 2)))
        return case(others, bands(value, cuts, list(map(result, range(len(cuts) + 1)))))
