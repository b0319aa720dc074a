"""The numpydoc text that estimators, path functions and alpha_max share."""

from dsal._docstrings import documented


def _joined(*entries: str) -> str:
    return "\n" + "\n".join(entry.strip("\n") for entry in entries)


SQUARED = "sum_i s_i * (y_i - x_i @ w - b)**2 / 2"
LOGISTIC = "sum_i s_i * log(1 + exp(-y_i * (x_i @ w + b)))"
MULTITASK = "sum_i s_i * norm(y_i - W @ x_i - b)**2 / 2"
MULTITASK_SYMBOLS = """
Here W has a row for each task and a column W_j for each feature, b holds the intercepts, and the
s_i are the rows' weights, scaled to sum to 1: without weights, the loss is a mean over the rows.
"""
GLM = "sum_i s_i * loss(y_i, offset_i + x_i @ w + b)"
ELASTIC_NET = """
+ alpha * l1_ratio * sum_j weights_j * abs(w_j)
+ alpha * (1 - l1_ratio) / 2 * sum_j w_j**2
"""
SYMBOLS = """
Here w holds the coefficients, b is the intercept, and the s_i are the rows' weights, scaled to
sum to 1: without weights, the loss is a mean over the rows.
"""

X = """
X : {array-like, sparse matrix, DataFrame} of shape (n_samples, n_features)
    The rows. A CSR matrix or a C-ordered array of float32 or float64 is used without a copy,
    and is never changed. NaN, infinity and values beyond 1e75 are refused. A table of pandas,
    polars or Arrow must hold only numbers; `TableEncoder` takes any other.
"""
SAMPLE_WEIGHT = """
sample_weight : float or array-like of shape (n_samples,), default=None
    Weights of the rows, none negative. An integer weight equals repeating the row.
"""
ALPHA = """
alpha : float, default=1.0
    The strength of the penalty, at least 0. From `dsal.alpha_max` up the model is empty, so a
    tenth of that is a good first try.
"""
GROUP_FORMS = """
    Columns that enter or leave the model together: one size for all groups of adjacent columns,
    a list of such sizes, or lists of column indices that cover each column once.
"""
GROUPS = _joined("groups : int, list of int or list of lists of int, default=1", GROUP_FORMS)
OPTIONAL_GROUPS = _joined(
    "groups : int, list of int or list of lists of int, default=None",
    GROUP_FORMS,
    "    With groups, the L1 term becomes ``sum_g weights_g * norm(w_g)``.",
)
WITHIN_GROUPS = """
within_groups : float, default=0.0
    The sparse-group lasso, which also sets coefficients inside a group to zero. This share of the
    L1 term, from 0 to 1, is ``sum_j abs(w_j)`` without weights, and the rest is the groups'.
"""
MULTI_CLASS = """
multi_class : {"ovr", "multinomial", "grouped"}, default="ovr"
    The model of more than two classes. "ovr" fits each against the rest. "multinomial" is the
    softmax loss, with the penalty on each class's coefficients. "grouped" is that loss with each
    feature, or group, in all classes or in none: the L1 term takes their norm over the classes.
"""
GLM_LOSS = """
loss : {"poisson", "gamma", "tweedie", "huber", "squared"}, default="poisson"
    Half the deviance at the mean ``exp(margin)``, for counts (y >= 0), costs (y > 0) or costs
    with zeros (y >= 0); or Huber's or the squared loss at the margin itself.
"""
POWER_AND_DELTA = """
power : float, default=1.5
    The Tweedie loss's power, from 1 (Poisson) to 2 (Gamma).
delta : float, default=1.0
    The residual, in the units of `y`, beyond which Huber's loss is linear.
"""
L1_RATIO = """
l1_ratio : float, default=1.0
    The L1 term's share of the penalty, from 0 (ridge) to 1 (lasso).
"""
OFFSET = """
offset : float or array-like of shape (n_samples,), default=None
    A known part of each row's margin, such as the logarithm of its exposure.
"""
CLASS_WEIGHT = """
class_weight : dict or "balanced", default=None
    A factor on the weight of each row, by its label. "balanced" gives every class the same
    total weight.
"""
PENALTY = """
weights : array-like of shape (n_features,) or (n_groups,), default=None
    The weight of each feature, or of each group, in the L1 term; 0 takes it out of that term,
    and infinity out of the model. By default all are 1, whatever the size of a group.
    They are read by position, so a Series that names the columns in another order is refused.
positive : bool, default=False
    Whether to keep every coefficient at or above zero: a lower bound of 0.
bounds : (lower, upper), default=None
    The interval that each coefficient stays in, on the scale of `X`. It must hold 0. Each of the
    two is a number, or one for each feature, read by position; None or infinity sets no bound.
    Classes and targets share them, and the intercept has none. With `positive`, both hold.
standardize : bool, default=False
    Whether to penalise as if each column had a weighted variance of 1. Sparse data stays
    sparse, and the coefficients keep the scale of `X`.
"""
INTERCEPT = """
fit_intercept : bool, default=True
    Whether to fit b, which is never penalised. Otherwise it is 0.
"""
STOPPING = """
tol : float, default=1e-4
    A fit ends when its duality gap is at most `tol` times the objective of the empty model,
    which has w = 0 and the best b. Where nothing is penalised there is no gap, and `tol` bounds
    the cosine between the residual and any column.
max_iter : int, default=None
    The most steps that the solver may take in a fit; None is the solver's own limit. Running
    out gives a `ConvergenceWarning`.
"""
WARM_START = """
warm_start : bool, default=False
    Whether to start from the last fit's model, if that beats the empty model. Features are followed
    by name, in a table or after a `TableEncoder`, and otherwise by position, given the same width.
"""
SOLVER = """
solver : str or solver object, default="auto"
    "auto" picks the method for one machine. "mpi" does so under `mpiexec`, where every rank
    makes the same call with its own rows. `dsal.solvers` and `dsal.distributed` hold the other
    solvers, as objects that take settings.
n_jobs : int, default=None
    The most threads to use. None is every core that the process may use, -2 is one fewer, and
    so on.
"""
SEED_AND_PROGRESS = """
random_state : int, RandomState or None, default=0
    Seeds the solver. With one thread, one seed gives the same bits; with more, results agree
    to `tol`.
verbose : int, default=0
    1 shows progress, on stderr or in the notebook.
"""
GRID = """
eps : float, default=1e-3
    The grid of alphas is geometric, from `dsal.alpha_max` down to `eps` times that. The
    smallest alphas take most of the time.
n_alphas : int, default=100
    The length of that grid.
"""
PATH_ALPHAS = """
alphas : array-like or int, default=None
    The alphas to use in place of that grid, in any order, or a count in place of `n_alphas`.
"""
SEARCH_ALPHAS = """
alphas : "auto", array-like or int, default=None
    "auto" searches in place of that grid, and is the better choice: it goes down from
    `dsal.alpha_max` for as long as the held-out score improves, however far that is, and closes
    in on the best. A list gives the alphas to try, in any order, and a count replaces `n_alphas`.
    If the smallest alpha of a grid that was not listed scores best, `fit` warns.
"""
FOLDS = """
cv : "auto", int, splitter or iterable of (train, test), default=None
    A number of folds, a scikit-learn splitter, or pairs of row indices. None is 5 folds. A
    number gives unshuffled folds, which are stratified for classes. "auto" takes as many shuffled
    folds as the choice needs, from five on small data to one tenth of the rows on large, and
    fits them at a slightly larger alpha, to allow for their fewer rows.
rule : {"min", "1se"}, default="min"
    "min" takes the alpha with the best mean score over the folds. "1se" takes the largest alpha
    within one standard error of that score, for a sparser model.
"""
PATH_OPTIONS = """
coef_init : array-like of shape (n_features,), default=None
    A first guess at the largest alpha, used if it beats the empty model. For several tasks, or
    beyond two classes, it has a row for each.
return_n_iter : bool, default=False
    Whether the result unpacks with `n_iters` as a fourth item.
sparse_output : bool, default=False
    Whether to return the coefficients as a CSC array, which saves memory on wide data.
"""
PATH_INTERCEPT = """
fit_intercept : bool, default=False
    Whether to fit an unpenalised intercept at each alpha. Unlike in the estimators, it is off
    by default, as in scikit-learn's paths.
"""
PATH = """
Path
    Unpacks as ``alphas, coefs, dual_gaps``: the alphas from the largest down, a column of
    coefficients for each, and each one's duality gap. It has these as attributes too, with
    `intercepts`, `n_iters`, `classes` and `feature_names`. `dsal.plot.path` draws it.
"""

MODEL = """
coef_ : ndarray of shape (n_features,)
    The coefficients w, in float64 and with exact zeros.
sparse_coef_ : sparse matrix of shape (n_targets, n_features)
    The same in CSR form. With hashed features, `coef_` itself may be too large to read.
intercept_ : float
    The intercept b.
"""
MULTI_OUTPUT_MODEL = """
coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    The coefficients w, in float64 and with exact zeros. If `y` has several columns, each has a
    model of its own, and a row here.
sparse_coef_ : sparse matrix of shape (n_targets, n_features)
    The same in CSR form. With hashed features, `coef_` itself may be too large to read.
intercept_ : float or ndarray of shape (n_targets,)
    The intercept b: an array if `y` has two dimensions, even with one column.
"""
CLASSIFIER_MODEL = """
classes_ : ndarray of shape (n_classes,)
    The sorted labels of the rows that have weight.
coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
    The coefficients w, in float64 and with exact zeros. With two classes there is one row, for
    ``classes_[1]``.
sparse_coef_ : sparse matrix of shape (n_targets, n_features)
    The same in CSR form. With hashed features, `coef_` itself may be too large to read.
intercept_ : ndarray of shape (1,) or (n_classes,)
    The intercept b of each row of `coef_`.
"""
MULTITASK_MODEL = """
coef_ : ndarray of shape (n_tasks, n_features)
    The coefficients W, in float64 and with exact zeros.
sparse_coef_ : sparse matrix of shape (n_tasks, n_features)
    The same in CSR form. With hashed features, `coef_` itself may be too large to read.
intercept_ : ndarray of shape (n_tasks,)
    The intercepts b.
"""
HAS_OFFSET = """
has_offset_ : bool
    Whether the fit had an offset. If so, `predict` and `score` warn unless they get one.
"""
CHOSEN_ALPHA = """
alpha_ : float
    The alpha that `rule` chose. The attributes from `coef_` on describe the fit of all rows at
    this alpha.
alphas_ : ndarray of shape (n_alphas,)
    The alphas that were tried, from the largest down.
"""
CHOSEN_ALPHA_AND_RATIO = """
alpha_ : float
    The alpha that `rule` chose. The attributes from `coef_` on describe the fit of all rows at
    this alpha.
alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
    The alphas that were tried, from the largest down, with a row for each `l1_ratio` if these
    differ.
l1_ratio_ : float
    The `l1_ratio` with the best mean score.
"""
MSE_PATH = """
mse_path_ : ndarray of shape (n_alphas, n_folds)
    The mean squared error on each fold's held-out rows.
"""
FIT_RECORD = """
dual_gap_ : float
    The certificate: the objective exceeds its minimum by at most this. It is the largest over
    classes or columns of `y` with objectives of their own, and NaN where nothing is penalised.
n_iter_ : int
    The steps that the solver took, and at least 1.
history_ : dict of ndarray
    The course of the fit, in equally long arrays: "seconds", "iteration", "objective",
    "dual_gap", "n_active" (features not yet proven to be zero) and "n_nonzero". Several
    objectives add "target", and an MPI solver adds the keys of `communication_`.
    `dsal.plot.convergence` draws it.
communication_ : dict
    What the ranks sent to one another in total ("messages", "bytes", "values", "uploads"), and
    the "rounds" in which they waited for one another. Only an MPI solver sets it.
n_features_in_ : int
    The number of columns of `X`.
feature_names_in_ : ndarray of shape (n_features_in_,)
    The names of those columns, if `X` was a table with strings for names.
"""

DIABETES = """
>>> import dsal
>>> from sklearn.datasets import load_diabetes
>>> X, y = load_diabetes(return_X_y=True)
"""
LINNERUD = """
>>> import dsal
>>> from sklearn.datasets import load_linnerud
>>> X, y = load_linnerud(return_X_y=True)
"""
CANCER = """
>>> import dsal
>>> from sklearn.datasets import load_breast_cancer
>>> X, y = load_breast_cancer(return_X_y=True)
"""

GLM_MODEL = _joined(MODEL, HAS_OFFSET)
INTERCEPT_AND_PENALTY = _joined(INTERCEPT, PENALTY)
FIT_ARGUMENTS = _joined(INTERCEPT, PENALTY, STOPPING, WARM_START, SOLVER, SEED_AND_PROGRESS)
SEARCH_ARGUMENTS = _joined(GRID, SEARCH_ALPHAS, FOLDS)
AUTO_SEARCH_ARGUMENTS = _joined(GRID, SEARCH_ALPHAS.replace("=None", '="auto"'), FOLDS)
PATH_ARGUMENTS = _joined(
    *(GRID, PATH_ALPHAS, PATH_OPTIONS, SAMPLE_WEIGHT, OPTIONAL_GROUPS, PATH_INTERCEPT),
    *(PENALTY, STOPPING, SOLVER, SEED_AND_PROGRESS, WITHIN_GROUPS),
)

# A text's placeholder is its name in lower case, but for $X.
with_shared_text = documented(
    X=X, **{name.lower(): text for name, text in globals().items() if name.isupper()}
)
