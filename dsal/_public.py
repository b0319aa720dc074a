"""The names in `dsal`."""

from dsal import distributed, plot, solvers
from dsal.estimators.alpha_max import alpha_max
from dsal.estimators.cv.glm import SparseGLMCV
from dsal.estimators.cv.logistic import SparseLogisticRegressionCV
from dsal.estimators.cv.multitask import MultiTaskElasticNetCV, MultiTaskLassoCV
from dsal.estimators.cv.regression import ElasticNetCV, GroupLassoCV, LassoCV
from dsal.estimators.glm import SparseGLM
from dsal.estimators.logistic import SparseLogisticRegression
from dsal.estimators.multitask import MultiTaskElasticNet, MultiTaskLasso
from dsal.estimators.paths import enet_path, glm_path, lasso_path, logistic_path
from dsal.estimators.regression import ElasticNet, GroupLasso, Lasso
from dsal.io.libsvm import load_libsvm
from dsal.io.model import load_model, save_model
from dsal.io.table import read_table
from dsal.sql.export import to_sql
from dsal.table_models.estimators import TableClassifier, TableRegressor
from dsal.tables.encoder import TableEncoder

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GroupLasso",
    "GroupLassoCV",
    "Lasso",
    "LassoCV",
    "MultiTaskElasticNet",
    "MultiTaskElasticNetCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
    "SparseGLM",
    "SparseGLMCV",
    "SparseLogisticRegression",
    "SparseLogisticRegressionCV",
    "TableClassifier",
    "TableEncoder",
    "TableRegressor",
    "alpha_max",
    "distributed",
    "enet_path",
    "glm_path",
    "lasso_path",
    "load_libsvm",
    "load_model",
    "logistic_path",
    "plot",
    "read_table",
    "save_model",
    "solvers",
    "to_sql",
]
