"""TableEncoder."""

import copy
import sys
from collections.abc import Collection, Mapping, Set
from contextlib import nullcontext
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from dsal._checks import check_flag, check_list, check_mapping, check_number
from dsal._docstrings import documented
from dsal._limits import MOST_HASH_BITS, MOST_NAMES, check_limit
from dsal._threads import Threads
from dsal._types import Array
from dsal.distributed.base import LOST
from dsal.distributed.ranks import ranks_for
from dsal.inputs.frames import is_row
from dsal.problem.ranks import Ranks
from dsal.tables.columns import Markers
from dsal.tables.fields import Batch, Field, Number, as_matrix, placed, starts_of, words_and_others
from dsal.tables.grid_plan import GridPlan
from dsal.tables.grid_rows import GridRows
from dsal.tables.grids import Grid
from dsal.tables.libraries import Table
from dsal.tables.matching import Features, Label
from dsal.tables.plan import Plan
from dsal.tables.row import Row, encoded
from dsal.tables.unseen import Unseen
from dsal.tables.words import Words

MOST_DRAWN = 10_000  # names of features, in a notebook's diagram

CUTS = """
cuts : dict, default=None
    A column's own cuts, as in ``{"age": [25, 65]}``; a value at a cut lies in the band above it.
    Such a column gets neither levels nor the parts of a date. None for a list keeps the usual cuts.
"""

_with_shared_text = documented(
    cuts=CUTS,
    X="""
X : table of pandas, polars or Arrow, or array-like of shape (n_samples, n_columns)
    The rows. The columns of an array are named x0, x1 and so on.
""",
    y="""
y : None
    Ignored.
""",
    matrix="""
sparse matrix of shape (n_samples, n_features)
    In CSR form, of float64.
""",
)


@_with_shared_text
class TableEncoder(TransformerMixin, BaseEstimator):
    """Turns a table of categories, numbers and dates into a sparse matrix.

    Each column of the table, and each cross of columns, is a field with columns of its own:

    - A category has a column for each level. Levels match by value, so 1, 1.0 and "1" are one.
      A level that the fit did not see is taken for the one that it can only mean, as 1234 for
      "01234". Otherwise it adds nothing, or counts as rare, with a warning if many rows do.
    - A number is centred and divided by two standard deviations, which gives it the spread of a
      level that half the rows have. With `bins`, it becomes a category instead.
    - A date is such a number, and adds the categories ``NAME.month``, ``NAME.weekday`` and, if it
      has times, ``NAME.hour``, unless the table has columns of those names. Times with a zone go
      by the calendar of the fit's zone. A duration is its seconds.
    - A missing value is a level of its own, in numbers too.
    - Free text, if named in `text`, has a column for each word, such as ``review:soft``.

    Parameters
    ----------
    categorical : list of column names, or "all", default=None
        Columns to treat as categories, beside those of text, booleans or a categorical type.
    crosses : list of tuples of column names, or "pairs", default=None
        Each cross has a column for each combination of levels that occurs. A number without
        `bins` is crossed by its values. "pairs" crosses every two categories or binned columns.
    min_count : int, default=1
        Levels and combinations with fewer rows share one column for their field.
    bins : int, default=None
        Cuts each number into at most this many bins, at its quantiles.
    hash_bits : int, default=None
        Hashes all fields into ``2**hash_bits`` columns, and keeps no dictionary of levels. The
        hash is the same on every machine and in every release. At most 32.
    comm : mpi4py communicator, default=None
        Its ranks each call `fit` with their own rows, and all get the columns of the whole table.
    missing : list of numbers and texts, default=None
        Values that stand for a missing one in any column, such as ``[-200, "unknown"]``.
    steps : bool, default=False
        Whether to make the features of `TableRegressor` and `TableClassifier`. A number or a date
        is then steps such as ``age>=40`` and ``age<25``, each on the rarer side of its cut. Whole
        numbers that may be codes add the category ``NAME.level``, which "pairs" leaves out. A
        cross is all products of coarser steps and of the commonest levels. Ids are left out, and
        an unseen value gives each feature its mean. It excludes the three settings before `comm`.
    $cuts
    text : list of column names, default=None
        Columns of free text. Their words are counted without regard to case, and each text's
        counts are scaled to one norm. With `steps`, text that is plainly prose is found without it.

    Attributes
    ----------
    groups_ : list of list of int, or None
        Each field's columns, as `GroupLasso` takes them. None if hashed, since fields then overlap.
    n_features_in_ : int
        The number of the table's columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if `X` was a table with strings for names.

    Examples
    --------
    >>> import dsal, pandas as pd
    >>> table = pd.DataFrame({"city": ["Paris", "Oslo", "Paris"], "hour": [7, 7, 9]})
    >>> encoder = dsal.TableEncoder(crosses=[("city", "hour")]).fit(table)
    >>> encoder.get_feature_names_out().tolist()[:4]
    ['city=Oslo', 'city=Paris', 'hour', 'city=Oslo & hour=7']
    >>> encoder.groups_
    [[0, 1], [2], [3, 4, 5]]
    """

    _fields: list[Field]
    _kinds: dict[str, str]  # of each column, in the table's order
    _hash_bits: int  # 0 if not hashed

    def __init__(
        self,
        categorical: Any = None,
        crosses: Any = None,
        min_count: int = 1,
        bins: int | None = None,
        hash_bits: int | None = None,
        comm: Any = None,
        missing: Any = None,
        steps: bool = False,
        cuts: Any = None,
        text: Any = None,
    ) -> None:
        self.categorical = categorical
        self.crosses = crosses
        self.min_count = min_count
        self.bins = bins
        self.hash_bits = hash_bits
        self.comm = comm
        self.missing = missing
        self.steps = steps
        self.cuts = cuts
        self.text = text

    @_with_shared_text
    def fit(self, X: Any, y: Any = None) -> "TableEncoder":
        """Learns the levels, combinations, bins and scales.

        Parameters
        ----------
        $X
        $y

        Returns
        -------
        self
            The fitted encoder.
        """
        self._fit(X)
        return self

    @_with_shared_text
    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """The same as `fit` and then `transform`, but each column is read once.

        Parameters
        ----------
        $X
        $y

        Returns
        -------
        $matrix
        """
        return self._fit(X, np.float64)

    @_with_shared_text
    def transform(self, X: Any) -> Any:
        """Encodes rows. A table's columns are found by name, and any others are ignored.

        One row may be given as a dict, which is far quicker than a table of one row.

        Parameters
        ----------
        $X

        Returns
        -------
        $matrix
        """
        if is_row(X) and hasattr(self, "_fields") and not (self._has_steps or self._hash_bits):
            return encoded(self._row(X), self._fields)
        check_is_fitted(self)
        table, unseen = self._new_table(X, "TableEncoder"), Unseen()
        matrix = self._encoded(table, placed(self._fields), unseen)
        unseen.warn()
        return matrix

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The name of each column of the matrix, such as ``city=Paris & hour=7``.

        The missing and the rare levels are ``<missing>`` and ``<rare>``. A level that could be
        misread is in double quotes, with escapes. Hashed columns are ``hash=0`` and so on.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Names for the columns of a fit that had none. Otherwise they must be the fit's own.

        Returns
        -------
        ndarray of str objects
            Each is different.
        """
        check_is_fitted(self)
        # scikit-learn's diagram asks for every name, but does without if that fails.
        if self._width > MOST_DRAWN and "._repr_html" in sys._getframe(1).f_globals.get(
            "__name__", ""
        ):
            raise ValueError("There are too many features to draw.")
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise ValueError("input_features should have length equal to n_features_in_.")
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise ValueError("input_features is not equal to feature_names_in_.")
        check_limit("The hashed columns", self._width * bool(self._hash_bits), MOST_NAMES, "names")
        return np.array(self._names_of(np.arange(self._width), input_features), object)

    @property
    def groups_(self) -> list[list[int]] | None:
        """Each field's columns."""
        check_is_fitted(self)
        if self._hash_bits:
            return None
        return [list(range(*ends)) for ends in pairwise(starts_of(self._fields).tolist())]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fields")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.categorical = True
        return tags

    # A communicator is a handle within one job: clones and deep copies share it, and pickles go
    # without, so that they open where there is no MPI.

    def __sklearn_clone__(self) -> "TableEncoder":
        return BaseEstimator.__sklearn_clone__(copy.copy(self)).set_params(comm=self.comm)

    def __deepcopy__(self, memo: dict[int, Any]) -> "TableEncoder":
        twin = copy.copy(self)
        twin.__dict__.update(copy.deepcopy(vars(twin), memo), comm=self.comm)
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        added = {"missing": None, "steps": False, "cuts": None, "text": None}  # since older pickles
        super().__setstate__(added | state)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "comm": None if self.comm is None else LOST}

    @property
    def _width(self) -> int:
        return _width(self._fields, self._hash_bits)

    def _names_of(self, columns: Any, inputs: Any = None) -> list[str]:
        columns = np.asarray(columns, np.int64)
        inputs = self._kinds if inputs is None else map(str, inputs)
        aliases = dict(zip(self._kinds, inputs, strict=True))
        if self._hash_bits:
            return [f"hash={column}" for column in columns.tolist()]
        starts, order = starts_of(self._fields), np.argsort(columns, kind="stable")
        names, parts = np.empty(len(columns), object), np.searchsorted(columns[order], starts[1:-1])
        for field, start, own in zip(self._fields, starts, np.split(order, parts), strict=False):
            names[own] = field.names(columns[own] - start, aliases) if len(own) else []
        return names.tolist()

    def _table(self, X: Any) -> Table:
        return Table(X, self._markers())

    def _row(self, X: Mapping[Any, Any]) -> Row:
        return Row(X, self._markers())

    def _markers(self) -> Markers:
        return Markers(() if self.missing is None else self.missing)

    def _training_table(self, X: Any, ranks: Ranks) -> Table:
        self._check_settings()
        table = self._table(X)
        ranks.require_same(self.get_params(False) | {"comm": None, "columns": table.names})
        return table

    def _new_table(self, X: Any, reader: str) -> Table:
        """Its columns are found by name, or else by position."""
        table = self._table(X)
        is_named = hasattr(self, "feature_names_in_") or self._kinds.keys() <= set(table.names)
        if not (table.has_names and (is_named or is_row(X))):
            if len(table.names) != self.n_features_in_:
                raise ValueError(
                    f"X has {len(table.names)} features, but {reader} is expecting "
                    f"{self.n_features_in_} features as input."
                )
            table.read_as(list(self._kinds))
        return table

    def _fields_with(self, features: Array) -> dict[Field, int]:
        """Those that have any of these features, with their first. Hashed ones may have any."""
        firsts = placed(self._fields)
        if self._hash_bits:
            return firsts
        used = np.unique(np.searchsorted(list(firsts.values()), features, "right") - 1)
        return {self._fields[k]: firsts[self._fields[k]] for k in used.tolist()}

    def _encoded(self, table: Table, fields: dict[Field, int], unseen: Unseen) -> Any:
        batch = Batch(table, Threads(None))
        matrix = _as_matrix(fields, self._width, batch, self._hash_bits, np.float64)
        unseen.add(list(fields), batch)
        return matrix

    def _times(self, table: Table, coef: Array, unseen: Unseen, n_jobs: int | None) -> Array:
        """Its matrix times coef.T, with steps. Only columns with a coefficient are read."""
        coefs = np.atleast_2d(coef).T
        fields: Any = self._fields_with(np.flatnonzero(coefs.any(axis=1)))
        margins, batch = np.zeros((table.rows, coefs.shape[1])), Batch(table, Threads(n_jobs))
        words, grids = words_and_others(fields)
        if grids:
            margins = GridRows(grids, self._width, batch).multiply(coefs)
        for field, first in words.items():
            margins += batch.words(field) @ coefs[first : first + field.width]
        unseen.add(list(fields), batch)
        return margins

    @property
    def _has_steps(self) -> bool:
        return isinstance(self._fields[-1], Grid | Words)  # words come first, or alone

    def _fit(
        self, X: Any, dtype: Any = None, repeats: Array | None = None, is_for_a_fit: bool = False
    ) -> Any:
        """The matrix, if given its `dtype`. An error on one rank is raised on all, and leaves every
        encoder as it was."""
        with nullcontext(Ranks()) if self.comm is None else ranks_for(self.comm) as ranks:
            table = self._training_table(X, ranks)
            batch = Batch(table, Threads(None, ranks.on_this_host), repeats)
            plan = (GridPlan if self.steps else Plan)(self, batch, ranks)
            fields, hash_bits, matrix = plan.fields(), int(self.hash_bits or 0), None
            if dtype is not None:
                has_values = hash_bits or any(isinstance(x, Number | Words) for x in fields)
                dtype = dtype if has_values or not is_for_a_fit else None
                matrix = _as_matrix(
                    placed(fields), _width(fields, hash_bits), batch, hash_bits, dtype
                )
                matrix._label = None if hash_bits else Label(Features(fields))
        plan.warn()
        self._adopt(plan, fields)
        return matrix

    def _adopt(self, plan: Plan, fields: list[Any]) -> None:
        has_names = plan.table.has_names and all(isinstance(x, str) for x in plan.table.labels)
        self._keep(fields, plan.kinds, int(self.hash_bits or 0), has_names)

    def _keep(
        self, fields: list[Field], kinds: dict[str, str], hash_bits: int, has_names: bool
    ) -> None:
        self._fields, self._kinds, self._hash_bits = fields, kinds, hash_bits
        self.n_features_in_ = len(kinds)
        self.__dict__.pop("feature_names_in_", None)
        if has_names:
            self.feature_names_in_ = np.array(list(kinds), object)

    def _check_settings(self) -> None:
        check_number("min_count", self.min_count, Integral, least=1)
        check_number("bins", self.bins, Integral, least=2, optional=True)
        bits = self.hash_bits
        check_number("hash_bits", bits, Integral, least=1, most=MOST_HASH_BITS, optional=True)
        if bits and self.min_count > 1:
            raise ValueError("min_count needs a dictionary of levels, but hash_bits keeps none.")
        check_list("text", self.text)
        if bits and self.text is not None and len(self.text):
            raise ValueError("text needs a dictionary of words, but hash_bits keeps none.")
        check_mapping("cuts", self.cuts)
        check_flag("steps", self.steps)
        if self.steps and (bits or self.bins or self.min_count > 1):
            raise ValueError("steps=True cannot go with bins, hash_bits or min_count.")
        check_list("missing", self.missing)
        self._markers()  # it refuses what is no value
        for name, word in ("categorical", "all"), ("crosses", "pairs"):
            given = getattr(self, name)
            is_list = isinstance(given, Collection) and not (
                name == "crosses" and isinstance(given, Set)  # whose order differs between runs
            )
            if not (given == word if isinstance(given, str) else is_list or given is None):
                raise ValueError(f"{name} must be a list, {word!r} or None, not {given!r}")


def _as_matrix(fields: dict[Any, int], width: int, batch: Batch, hash_bits: int, dtype: Any) -> Any:
    words, others = words_and_others(fields)
    if not words:
        if any(isinstance(field, Grid) for field in fields):
            return GridRows(fields, width, batch).as_matrix()
        return as_matrix(fields, width, batch, hash_bits, dtype)
    # Words come first. Each part is as wide as the room up to the next.
    split, parts = min(others.values(), default=width), []
    spans = pairwise([0, *list(words.values())[1:], split])
    for (field, first), (start, end) in zip(words.items(), spans, strict=True):
        X = batch.words(field).astype(dtype or np.float64, copy=False)
        X.indices += first - start
        parts.append(sparse.csr_matrix((X.data, X.indices, X.indptr), (X.shape[0], end - start)))
    if others:
        others = {field: first - split for field, first in others.items()}
        parts.append(_as_matrix(others, width - split, batch, hash_bits, dtype))
    return parts[0] if len(parts) == 1 else sparse.hstack(parts, "csr")


def _width(fields: list[Field], hash_bits: int) -> int:
    return 2**hash_bits if hash_bits else int(starts_of(fields)[-1])
