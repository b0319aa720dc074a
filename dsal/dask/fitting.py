"""What the client does in a fit."""

from typing import Any
from uuid import uuid4

from sklearn import get_config

from dsal._warnings import warn
from dsal.dask.blocks import as_features
from dsal.dask.folds import splits_by_rank
from dsal.dask.link import listen
from dsal.dask.shards import Shards
from dsal.dask.steps import check_steps, restore_settings, steps_of, without_cv
from dsal.dask.tasks import tasks_of_a_fit
from dsal.dask.worker import Plan, fit_rank


def fit(estimator: Any, X: Any, y: Any = None, **params: Any) -> Any:
    """Fits a copy of an estimator on the workers of the current Dask client.

    The algorithm and the certificate are those of ``solver="mpi"``. Partitions of `X` stay on
    their workers, and the other arguments are cut to match them.

    Parameters
    ----------
    estimator : estimator of dsal, or Pipeline of a TableEncoder and one
        It is left as it is. Its solver must be "auto" or "mpi".
    X : Dask DataFrame, or Dask array of dense or sparse blocks
        The rows.
    y : Dask collection, array-like or str, default=None
        The targets, partitioned in any way. A string names a column of `X`, which is then no
        feature. Rows are paired by position, and if both have an index, it must be the same.
    **params : dict
        Other arguments of the estimator's `fit`, such as `sample_weight`, `offset` and `groups`.
        Each takes the forms of `y`, or is one value for all rows.

    Returns
    -------
    estimator
        An ordinary fitted one, with the settings of `estimator`.

    Examples
    --------
    >>> import dask.array as da
    >>> from dask.distributed import Client
    >>> import dsal
    >>> X = da.random.default_rng(0).normal(size=(1000, 3), chunks=(250, 3))
    >>> with Client(n_workers=2, processes=False, host="127.0.0.1", protocol="tcp"):
    ...     model = dsal.dask.fit(dsal.Lasso(alpha=0.01), X, 2 * X[:, 0])
    >>> (model.coef_ != 0).tolist()
    [True, False, False]
    """
    check_steps(estimator)
    X, arguments = as_features(X), {"y": y}
    for name, value in params.items():
        prefix = f"{estimator.steps[-1][0]}__" if hasattr(estimator, "steps") else ""
        arguments[name.removeprefix(prefix)] = value
    with tasks_of_a_fit() as tasks:
        shards = Shards(tasks, X, arguments)
        splits = splits_by_rank(steps_of(estimator)[-1], shards)
        by_row = shards.per_row.keys() | shards.columns.keys()
        plan = Plan(
            uuid4().hex,
            shards.addresses,
            estimator if splits is None else without_cv(estimator),
            shards.columns,
            {name: value for name, value in arguments.items() if name not in by_row},
            get_config(),
        )
        tasks.wait([tasks.submit(address, listen) for address in shards.addresses])
        ranks = []
        for rank, address in enumerate(shards.addresses):
            parts = [part.future for part in shards.parts_at(address)]
            pieces = {name: shards.pieces(name, address) for name in shards.per_row}
            own = None if splits is None else tasks.scatter(address, splits[rank])
            ranks.append(tasks.submit(address, fit_rank, plan, parts, pieces, own))
        models, warnings = zip(*tasks.results(ranks), strict=True)
    restore_settings(models[0], estimator)
    for message, category in dict.fromkeys(warning for own in warnings for warning in own):
        warn(message, category)
    return models[0]
