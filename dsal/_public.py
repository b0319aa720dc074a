"""The names in `dsal`."""

from dsal import distributed, solvers
from dsal.estimators.alpha_max import alpha_max
from dsal.estimators.logistic import SparseLogisticRegression
from dsal.estimators.regression import ElasticNet, GroupLasso, Lasso
from dsal.io.libsvm import load_libsvm
from dsal.io.model import load_model, save_model

__all__ = [
    "ElasticNet",
    "GroupLasso",
    "Lasso",
    "SparseLogisticRegression",
    "alpha_max",
    "distributed",
    "load_libsvm",
    "load_model",
    "save_model",
    "solvers",
]
