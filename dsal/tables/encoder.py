"""TableEncoder."""

import copy
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager, nullcontext
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from dsal._checks import check_number
from dsal._docstrings import documented
from dsal._limits import MOST_HASH_BITS, MOST_NAMES, check_limit
from dsal._threads import Threads
from dsal._types import Array
from dsal.distributed.base import portable
from dsal.distributed.ranks import connect
from dsal.problem.ranks import Ranks
from dsal.tables.fields import Batch, Field, as_matrix, starts_of
from dsal.tables.libraries import Table
from dsal.tables.plan import Plan

_with_shared_text = documented(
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


class TableEncoder(TransformerMixin, BaseEstimator):
    """Turns a table of categories, numbers and dates into a sparse matrix.

    Each column of the table, and each cross of columns, is a field with columns of its own:

    - A category has a column for each level. Levels match by value, so 1, 1.0 and "1" are one.
      A level that the fit did not see adds nothing, or counts as rare.
    - A number is centred and divided by two standard deviations, which gives it the spread of a
      level that half the rows have. With `bins`, it becomes a category instead.
    - A date is such a number, and adds the categories ``NAME.month``, ``NAME.weekday`` and, if it
      has times, ``NAME.hour``. Times with a zone are taken in UTC.
    - A missing value is a level of its own, in numbers too.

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
    ) -> None:
        self.categorical = categorical
        self.crosses = crosses
        self.min_count = min_count
        self.bins = bins
        self.hash_bits = hash_bits
        self.comm = comm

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
        with self._fitted_to(X):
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
        with self._fitted_to(X) as batch:
            return as_matrix(self._fields, batch, self._hash_bits)

    @_with_shared_text
    def transform(self, X: Any) -> Any:
        """Encodes rows. A table's columns are found by name, and any others are ignored.

        Parameters
        ----------
        $X

        Returns
        -------
        $matrix
        """
        check_is_fitted(self)
        table = Table(X)
        is_named = hasattr(self, "feature_names_in_") or self._kinds.keys() <= set(table.names)
        if not (table.has_names and is_named):
            if len(table.names) != self.n_features_in_:
                raise ValueError(
                    f"X has {len(table.names)} features, but TableEncoder is expecting "
                    f"{self.n_features_in_} features as input."
                )
            table.read_as(list(self._kinds))
        return as_matrix(self._fields, Batch(table, Threads(None)), self._hash_bits)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The name of each column of the matrix, such as ``city=Paris & hour=7``.

        The missing and the rare levels are ``<missing>`` and ``<rare>``. A level that could be
        misread is in double quotes, with escapes. Hashed columns are ``hash=0`` and so on.

        Parameters
        ----------
        input_features : array-like of str, default=None
            If given, the names of the fit's columns. It is only checked.

        Returns
        -------
        ndarray of str objects
            Each is different.
        """
        check_is_fitted(self)
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise ValueError("input_features should have length equal to n_features_in_.")
            if list(input_features) != list(getattr(self, "feature_names_in_", input_features)):
                raise ValueError("input_features is not equal to feature_names_in_.")
        check_limit("The hashed columns", self._width * bool(self._hash_bits), MOST_NAMES, "names")
        return np.array(self._names_of(np.arange(self._width)), object)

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

    # A communicator is a handle within one job: clones share it, and pickles go without.

    def __sklearn_clone__(self) -> "TableEncoder":
        return type(self)(**copy.deepcopy(self._settings), comm=self.comm)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "comm": portable(self.comm)}

    @property
    def _settings(self) -> dict[str, Any]:
        return {name: value for name, value in self.get_params(False).items() if name != "comm"}

    @property
    def _width(self) -> int:
        return 2**self._hash_bits if self._hash_bits else int(starts_of(self._fields)[-1])

    def _names_of(self, columns: Any) -> list[str]:
        columns = np.asarray(columns, np.int64)
        if self._hash_bits:
            return [f"hash={column}" for column in columns.tolist()]
        starts, order = starts_of(self._fields), np.argsort(columns, kind="stable")
        names, parts = np.empty(len(columns), object), np.searchsorted(columns[order], starts[1:-1])
        for field, start, own in zip(self._fields, starts, np.split(order, parts), strict=False):
            names[own] = field.names(columns[own] - start) if len(own) else []
        return names.tolist()

    @contextmanager
    def _fitted_to(self, X: Any) -> Iterator[Batch]:
        """On ranks, one's error within this is raised on all."""
        with nullcontext(Ranks()) if self.comm is None else connect(self.comm) as ranks:
            self._check_settings()
            table = Table(X)
            ranks.require_same(self._settings | {"columns": table.names})
            plan = Plan(self, batch := Batch(table, Threads(None, ranks.on_this_host)), ranks)
            self._fields, self._kinds = plan.fields(), plan.kinds
            self._hash_bits, self.n_features_in_ = int(self.hash_bits or 0), len(table.names)
            self.__dict__.pop("feature_names_in_", None)
            if table.has_names and all(isinstance(label, str) for label in table.labels):
                self.feature_names_in_ = np.array(table.names, object)
            yield batch

    def _check_settings(self) -> None:
        check_number("min_count", self.min_count, Integral, least=1)
        check_number("bins", self.bins, Integral, least=2, optional=True)
        bits = self.hash_bits
        check_number("hash_bits", bits, Integral, least=1, most=MOST_HASH_BITS, optional=True)
        if bits and self.min_count > 1:
            raise ValueError("min_count needs a dictionary of levels, but hash_bits keeps none.")
        for name, word in ("categorical", "all"), ("crosses", "pairs"):
            given = getattr(self, name)
            is_list = isinstance(given, Iterable) and isinstance(given, Sized)
            if not (given == word if isinstance(given, str) else is_list or given is None):
                raise ValueError(f"{name} must be a list, {word!r} or None, not {given!r}")
