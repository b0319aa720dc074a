"""The boosted models that a user would fit instead. Each gives its seconds and its predictions."""

import time
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold


def lightgbm(loss: str, X: Any, y: Any, X_test: Any) -> tuple[float, Any]:
    """It chooses its number of trees on five folds, and refits."""
    import lightgbm as lgb

    train, test = _typed(X, X_test)
    objective = {"logistic": "binary", "squared": "l2"}.get(loss, loss)
    settings, start = {"objective": objective, "learning_rate": 0.05, "verbose": -1}, time.time()
    rows, stop = lgb.Dataset(train, y), lgb.early_stopping(50, verbose=False)
    scores = lgb.cv(settings, rows, 3000, list(KFold(5).split(y)), callbacks=[stop])
    model = lgb.train(settings, rows, max(map(len, scores.values())))
    return time.time() - start, model.predict(test)


def interpretml(loss: str, X: Any, y: Any, X_test: Any) -> tuple[float, Any]:
    """Its explainable boosting machine, as it comes."""
    from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor

    (train, test), start = _typed(X, X_test), time.time()
    if loss == "logistic":
        model = ExplainableBoostingClassifier(n_jobs=-1).fit(train, y)
        return time.time() - start, model.predict_proba(test)[:, 1]
    objective = "rmse" if loss == "squared" else f"{loss}_deviance"
    model = ExplainableBoostingRegressor(objective=objective, n_jobs=-1).fit(train, y)
    return time.time() - start, model.predict(test)


PEERS = {"LightGBM": lightgbm, "InterpretML": interpretml}


def _typed(X: Any, X_test: Any) -> tuple[Any, Any]:
    """Dates as seconds, and text as categories."""
    both = pd.concat([X, X_test], ignore_index=True)
    both.columns = [f"c{place}" for place in range(both.shape[1])]
    for name, column in both.items():
        if column.dtype.kind == "M":
            both[name] = (column - column.min()) / np.timedelta64(1, "s")
        else:
            both[name] = column.astype(float if column.dtype.kind in "biuf" else "category")
    return both[: len(X)], both[len(X) :]
