"""`dsal fit`. Under MPI every rank runs this, and rank 0 alone prints and writes."""

import os
import signal
import time
from argparse import Namespace
from importlib.util import find_spec
from inspect import signature
from typing import Any

import numpy as np
from sklearn.pipeline import make_pipeline

import dsal
from dsal._launcher import Launch
from dsal.cli import console
from dsal.cli.arguments import parse
from dsal.cli.console import counted
from dsal.cli.data import read_for_fit
from dsal.cli.estimator import chosen_estimator, chosen_solver
from dsal.cli.inputs import number_or_nan, read_groups, read_model, read_numbers
from dsal.cli.labels import listed
from dsal.cli.losses import OF_CLASSES
from dsal.cli.per_row import OPTIONS
from dsal.distributed.ranks import connect
from dsal.io._tables.paths import sources_of
from dsal.io.libsvm import _Data
from dsal.io.model import _remember, _TrainingFile
from dsal.problem.ranks import Ranks
from dsal.storage.atomic import check_writable


def run_as_rank(words: list[str], launched: Launch) -> None:
    if launched.size == 1 and not find_spec("mpi4py"):
        run(parse(words))
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # the launcher passes Ctrl-C on to every rank
    with connect() as ranks:  # from here on, one rank's error is raised on all
        arguments = parse(words)
        ranks.require_same(vars(arguments) | {"n_jobs": None, "quiet": None})
        run(arguments, ranks)


def run(arguments: Namespace, job: Ranks | None = None) -> None:
    ranks = job or Ranks()
    console.quiet |= arguments.quiet

    # Whatever can be refused is refused before the long steps.
    solver = chosen_solver(arguments, job.size if job else None)
    settings: dict[str, Any] = {"solver": solver, "verbose": int(not arguments.quiet)}
    chosen_estimator(arguments, arguments.loss or "logistic", **settings)
    if ranks.rank == 0:
        _check_outputs(arguments)
    by_field = arguments.groups == "fields" and arguments.target is not None
    groups = None if arguments.groups is None or by_field else read_groups(arguments.groups)
    if arguments.weights is not None:
        settings["weights"] = read_numbers(arguments.weights)
    start = None if arguments.warm_start is None else read_model(arguments.warm_start)[0]

    started = time.perf_counter()
    data, per_row, encoder, table, *_, folds = read_for_fit(arguments, ranks)
    has_classes = len(data.spellings) == 2 or data.y.dtype.kind == "U"
    loss = arguments.loss or ("logistic" if has_classes else "squared")
    if by_field:
        settings["groups"] = [len(group) for group in encoder.groups_ if group]
    elif groups is not None:
        settings["groups"] = _in_columns(groups, data, arguments.groups)
    y, by_row = per_row.numbers.get("targets", data.y), per_row.keywords()
    arguments.class_weight = _by_label(arguments.class_weight, data)
    if arguments.auto:
        settings |= {x: getattr(encoder, x) for x in ("categorical", "missing", "cuts", "text")}
        settings |= {"monotone": arguments.monotone, "unpenalized": arguments.unpenalized}
        settings["crosses"] = "auto" if encoder.crosses is None else encoder.crosses
    model = chosen_estimator(arguments, loss, **settings)
    _tell_of_data(data, encoder, loss, ranks, time.perf_counter() - started)

    started = time.perf_counter()
    if start is not None:
        model.warm_start, model.intercept_ = True, start.intercept_
        model._keep_coefs(start.sparse_coef_, start._coef_shape)
        model._features = start._features
        is_by_name = start._features and encoder and not encoder.hash_bits
        if not is_by_name and start._coef_shape[-1] != data.X.shape[1] and ranks.rank == 0:
            console.warn(f"{arguments.warm_start} has another width, so the fit starts from zero")
    if arguments.checkpoint and os.path.exists(arguments.checkpoint):
        console.tell(f"resuming from {arguments.checkpoint}")
    if arguments.alpha_ratio is not None:
        taken = signature(dsal.alpha_max).parameters
        shape = {key: x for key, x in model.get_params().items() if key in taken}
        shape["solver"] = "mpi" if job else "auto"  # the fit's own would write to its checkpoint
        shape["loss"] = loss
        largest = dsal.alpha_max(data.X, y, **by_row, **shape)
        model.alpha = arguments.alpha_ratio * largest
    if folds:
        model.cv, by_row["groups"] = folds.cv, folds.groups
    model.fit(data.X, y, **by_row)
    if ranks.rank == 0:
        spellings = data.spellings if loss in OF_CLASSES and y.dtype.kind == "f" else {}
        _remember(model, _TrainingFile(None if encoder else data.index_base, spellings, table))
        model.set_params(verbose=0, **{"cv": folds.saved} if folds else {})
        is_apart = encoder and not arguments.auto
        dsal.save_model(make_pipeline(encoder, model) if is_apart else model, arguments.output)
        _tell_of_model(model, arguments.output, time.perf_counter() - started)


def _check_outputs(arguments: Namespace) -> None:
    files = [*arguments.files, *(arguments.validation or [])]
    inputs = [*files, arguments.weights, arguments.groups]
    inputs += [getattr(arguments, name) for name in OPTIONS]
    if folders := list(filter(os.path.isdir, files)):
        inputs += [source.path for source in sources_of(folders)]
    taken = {os.path.realpath("/dev/stdin" if path == "-" else path) for path in inputs if path}
    for path in filter(None, [arguments.output, arguments.checkpoint]):
        if os.path.realpath(path) in taken:
            raise ValueError(f"{path} is in use by this fit and would be overwritten")
        taken.add(os.path.realpath(path))
        check_writable(path)


def _in_columns(groups: Any, data: _Data, path: str) -> Any:
    """Lists of the file's indices become lists of columns. Faults are told in the file's terms."""
    if isinstance(groups, int) or (groups and np.isscalar(groups[0])):
        return groups
    first, last = data.index_base, data.index_base + data.X.shape[1] - 1
    indices = [index for group in groups for index in group]
    if outside := [index for index in indices if not first <= index <= last]:
        raise ValueError(f"{path} has index {outside[0]}, but the data's are {first} to {last}")
    listed_indices, uses = np.unique(np.array(indices, np.int64), return_counts=True)
    is_wrong = np.append((listed_indices != first + np.arange(len(uses))) | (uses != 1), True)
    if (index := first + int(is_wrong.argmax())) <= last:
        found = f"index {index} in {indices.count(index)} groups"
        raise ValueError(f"{path} must list every index once, but has {found}")
    return [np.array(group) - first for group in groups]


def _by_label(class_weight: Any, data: _Data) -> Any:
    """The weights under the labels as the data has them: as numbers, or as text."""
    if not isinstance(class_weight, dict):
        return class_weight
    weights = {}
    for text, weight in class_weight.items():
        label = text if data.y.dtype.kind == "U" else number_or_nan(text)
        if data.spellings and label not in data.spellings:
            labels = listed(list(data.spellings.values()))
            raise ValueError(f"--class-weight names {text}; the labels are {labels}")
        weights[label] = weight
    return weights


def _tell_of_data(data: _Data, encoder: Any, loss: str, ranks: Ranks, seconds: float) -> None:
    where = f" on {ranks.size} ranks" if ranks.size > 1 else ""
    labels = f", labels {listed(list(data.spellings.values()))}" if loss in OF_CLASSES else ""
    size = counted(sum(ranks.gather(len(data.y))), "row")
    if not hasattr(data.X, "nnz"):  # the table itself
        size += f" and {counted(data.X.shape[1], 'column')}"
    else:
        origin = f"counted from {data.index_base}"
        if encoder:
            origin = f"from {counted(encoder.n_features_in_, 'column')}"
        entries = counted(sum(ranks.gather(data.X.nnz)), "value")
        size += f", {counted(data.X.shape[1], 'feature')} {origin} and {entries}"
    console.tell(f"read {size} in {seconds:.1f} s{where}; {loss} loss{labels}")


def _tell_of_model(model: Any, path: str, seconds: float) -> None:
    C = getattr(model, "C", None)
    strength = f"C {C:g}" if C else f"alpha {getattr(model, 'alpha_', None) or model.alpha:.6g}"
    used = len(np.unique(model.sparse_coef_.indices))
    console.tell(
        f"fitted {type(model).__name__} in {seconds:.1f} s: {strength}, "
        f"{counted(used, 'feature')} used, duality gap {model.dual_gap_:.1e}; saved {path}"
    )
