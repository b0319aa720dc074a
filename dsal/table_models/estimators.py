"""TableRegressor and TableClassifier."""

from typing import Any

from dsal._docstrings import documented
from dsal.estimators import docstrings as shared
from dsal.estimators.glm import GLM, SparseGLM
from dsal.estimators.logistic import Classifier, SparseLogisticRegression
from dsal.table_models.base import TableModel

_with_shared_text = documented(
    **{name.lower(): text for name, text in vars(shared).items() if name.isupper()},
    features="""
A number or a date becomes steps such as ``age>=40``, so the model chooses its own bands. A
category, a missing value, a date's month, weekday and hour, and whole numbers that may be codes
get a feature for each level. Crosses are products of those. Prose becomes words, and ids are
left out. The lasso picks among them all, and the duality gap covers them all, though their matrix
is never formed. `effects` gives the model as a table.

A value that the fit never saw adds its field's mean effect, with a warning if many rows have one.
""",
    table_arguments="""
alpha : "auto" or float, default="auto"
    The strength of the penalty, above 0. "auto" chooses it on held-out rows, and keeps the empty
    model unless another is clearly better.
cv : "auto", int, splitter or iterable of (train, test), default="auto"
    The folds of that choice. "auto" takes as many shuffled ones as it needs. If new rows will be
    later ones, or of other groups, pass `TimeSeriesSplit` or `GroupKFold`.
crosses : "auto", "pairs", None or list of tuples of column names, default="auto"
    "auto" takes all pairs of up to 25 columns, and otherwise the most promising, and adds wider
    crosses where a rough fit shows a gain. The others are as in `TableEncoder`.
categorical : list of column names, or "all", default=None
    Columns to treat only as categories, beside those of text, booleans or a categorical type.
missing : list of numbers and texts, default=None
    Values that stand for a missing one in any column, such as ``[-200, "unknown"]``.
text : list of column names, default=None
    Columns of free text, which become words. Text that is plainly prose is found without it.
cuts : dict, default=None
    A column's own cuts, as in ``{"age": [25, 65]}``; a value at a cut lies in the band above it.
    Such a column gets neither levels nor the parts of a date.
monotone : dict, default=None
    As in ``{"age": 1}``: whatever the other columns hold, the prediction never falls (1), or never
    rises (-1), with this number or date. A classifier must have two classes.
unpenalized : list of column names, default=None
    Columns whose own effect is not shrunk, and so is always in the model: a category's levels, or
    a number's own cuts and otherwise ten bands. Their crosses are penalised as usual.
l1_ratio : "auto" or float, default="auto"
    The L1 term's share of the penalty, above 0. "auto" is 1, unless the search ends at thousands
    of coefficients. These get a slight ridge term, which is certified far sooner.
rule : {"min", "1se"}, default="min"
    "min" takes the alpha with the best held-out loss. "1se" takes the largest within one standard
    error of that, for a smaller model.
""",
    solver_arguments=shared.STOPPING
    + """warm_start : bool, default=False
    Whether a fit at a given alpha starts from the last, whose features it follows by name.
solver : {"auto", "mpi"} or solver object, default="auto"
    With "mpi", every rank under `mpiexec` makes the same call with its own rows.
n_jobs : int, default=None
    The most threads to use. None is every core that the process may use.
"""
    + shared.SEED_AND_PROGRESS.lstrip(),
    table_results="""
alpha_ : float
    The alpha of the model.
l1_ratio_ : float
    Its `l1_ratio`.
alphas_ : ndarray of shape (n_alphas,)
    Those that were tried, from the largest down, if `alpha` is "auto".
scores_ : ndarray of shape (n_alphas, n_folds)
    Minus the mean loss on each fold's held-out rows, likewise. A small price for each coefficient,
    and one for not being empty, is taken off.
"""
    + shared.FIT_RECORD.lstrip(),
    table="""
X : table of pandas, polars or Arrow, or array-like of shape (n_samples, n_columns)
    The rows. The columns of an array are named x0, x1 and so on.
""",
    row_groups="""
groups : array-like of shape (n_samples,), default=None
    A label for each row, for a splitter such as `GroupKFold`.
""",
    params="""
**params : dict
    Metadata that the splitter requests, if scikit-learn's metadata routing is enabled.
""",
)


@_with_shared_text
class TableRegressor(TableModel, GLM):
    """A sparse, certified model of a number, from a table and with no settings.

    $features

    Parameters
    ----------
    loss : {"squared", "poisson", "gamma", "tweedie", "huber"}, default="squared"
        As in `SparseGLM`.
    $table_arguments
    $power_and_delta
    $solver_arguments

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        A coefficient for each candidate feature. The encoder of `to_pipeline` has their names.
    sparse_coef_ : sparse matrix of shape (1, n_features)
        The same in CSR form.
    intercept_ : float
        The intercept.
    $has_offset
    $table_results

    See Also
    --------
    TableClassifier : The same for classes.

    Examples
    --------
    >>> import dsal, pandas as pd
    >>> table = pd.DataFrame({"hour": list(range(24)) * 14, "day": list("MTWtFSs") * 48})
    >>> rides = 10 + 50 * (table.hour >= 17) * table.day.isin(["S", "s"])
    >>> model = dsal.TableRegressor().fit(table, rides)
    >>> model.predict(pd.DataFrame({"hour": [9, 20], "day": "S"})).round().tolist()
    [10.0, 60.0]
    """

    def __init__(
        self,
        loss: str = "squared",
        *,
        alpha: float | str = "auto",
        cv: Any = "auto",
        crosses: Any = "auto",
        categorical: Any = None,
        missing: Any = None,
        text: Any = None,
        cuts: Any = None,
        monotone: Any = None,
        unpenalized: Any = None,
        l1_ratio: float | str = "auto",
        rule: str = "min",
        power: float = 1.5,
        delta: float = 1.0,
        tol: float = 1e-4,
        max_iter: int | None = None,
        warm_start: bool = False,
        solver: Any = "auto",
        n_jobs: int | None = None,
        random_state: Any = 0,
        verbose: int = 0,
    ) -> None:
        self.__dict__.update({name: x for name, x in locals().items() if name != "self"})

    @_with_shared_text
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        offset: Any = None,
        **params: Any,
    ) -> Any:
        """Codes the columns, finds crosses, chooses alpha, and fits all rows to within `tol`.

        Parameters
        ----------
        $table
        y : array-like of shape (n_samples,)
            Numbers in the range of the loss.
        $sample_weight
        $row_groups
        $offset
        $params

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_table(X, y, sample_weight, offset, params | {"groups": groups})

    def _plain_model(self) -> SparseGLM:
        return SparseGLM()


@_with_shared_text
class TableClassifier(TableModel, Classifier):
    """A sparse, certified model of classes, from a table and with no settings.

    $features

    Parameters
    ----------
    $table_arguments
    $class_weight
    $multi_class
    $solver_arguments

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels of the rows that have weight.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        A coefficient for each candidate feature. The encoder of `to_pipeline` has their names.
    sparse_coef_ : sparse matrix of the same shape
        The same in CSR form.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercept of each row of `coef_`.
    $table_results

    See Also
    --------
    TableRegressor : The same for numbers.

    Examples
    --------
    >>> import dsal, pandas as pd
    >>> table = pd.DataFrame({"hour": list(range(24)) * 14, "day": list("MTWtFSs") * 48})
    >>> is_busy = (table.hour >= 17) & table.day.isin(["S", "s"])
    >>> model = dsal.TableClassifier().fit(table, is_busy)
    >>> model.predict(pd.DataFrame({"hour": [9, 20], "day": "S"})).tolist()
    [False, True]
    """

    def __init__(
        self,
        *,
        alpha: float | str = "auto",
        cv: Any = "auto",
        crosses: Any = "auto",
        categorical: Any = None,
        missing: Any = None,
        text: Any = None,
        cuts: Any = None,
        monotone: Any = None,
        unpenalized: Any = None,
        l1_ratio: float | str = "auto",
        rule: str = "min",
        class_weight: Any = None,
        multi_class: str = "ovr",
        tol: float = 1e-4,
        max_iter: int | None = None,
        warm_start: bool = False,
        solver: Any = "auto",
        n_jobs: int | None = None,
        random_state: Any = 0,
        verbose: int = 0,
    ) -> None:
        self.__dict__.update({name: x for name, x in locals().items() if name != "self"})

    @_with_shared_text
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, **params: Any
    ) -> Any:
        """Codes the columns, finds crosses, chooses alpha, and fits all rows to within `tol`.

        Parameters
        ----------
        $table
        y : array-like of shape (n_samples,)
            Labels of any type.
        $sample_weight
        $row_groups
        $params

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._fit_table(X, y, sample_weight, None, params | {"groups": groups})

    def _plain_model(self) -> SparseLogisticRegression:
        return SparseLogisticRegression()
