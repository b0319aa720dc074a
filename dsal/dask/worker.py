"""What a worker does in a fit."""

import copy
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from distributed import get_worker, secede
from sklearn import config_context

from dsal._warnings import Held, held_warnings
from dsal.dask import blocks
from dsal.dask.folds import Splits, unpacked
from dsal.dask.link import Link
from dsal.dask.ranks import DaskRanks, neighbours
from dsal.dask.resources import reusing_memory, thread_limit
from dsal.dask.steps import restore_settings, steps_of
from dsal.dask.tasks import check_wanted
from dsal.distributed import AutoMPI
from dsal.tables.encoder import TableEncoder


@dataclass
class Plan:
    """What all ranks of a fit are told."""

    name: str
    addresses: list[str]
    model: Any
    columns: dict[str, str]  # the arguments that are columns of X
    constants: dict[str, Any]  # and those that are the same for all rows
    config: dict[str, Any]  # scikit-learn's


def fit_rank(
    plan: Plan, parts: list[Any], pieces: dict[str, list[Any]], splits: Splits | None
) -> tuple[Any, Held]:
    """The model, from rank 0 alone, and this rank's warnings."""
    worker = get_worker()
    secede()  # or two fits could each hold the thread that the other waits for
    others = neighbours(plan.addresses.index(worker.address), len(plan.addresses))
    with (
        closing(Link(worker, plan.name, plan.addresses, others, check_wanted)) as link,
        thread_limit(worker.state.nthreads),
        reusing_memory(),
        config_context(**plan.config),
        held_warnings() as warnings,
    ):
        link.open()
        try:
            model = _fitted(plan, link, *_rows(plan, parts, pieces), splits)
        except (ValueError, TypeError) as error:
            if hasattr(error, "add_note"):
                error.add_note(f"Raised on the worker {worker.address}.")
            raise
    return None if link.rank else model, warnings


def _rows(plan: Plan, parts: list[Any], pieces: dict[str, list[Any]]) -> tuple[Any, dict[str, Any]]:
    X, arguments = blocks.stacked(parts), {name: blocks.stacked(x) for name, x in pieces.items()}
    for name, values in arguments.items():
        blocks.check_aligned(name, values, X)
    X, named = blocks.split_off(X, plan.columns)
    return X, plan.constants | arguments | named


def _fitted(
    plan: Plan, link: Link, X: Any, arguments: dict[str, Any], splits: Splits | None
) -> Any:
    model = copy.deepcopy(plan.model)  # workers that are threads may have been given one object
    *encoders, last = steps = steps_of(model)
    if splits is not None:
        last.cv = unpacked(splits, blocks.length(X))
        if plan.config["enable_metadata_routing"]:  # which refuses what no splitter asks for
            arguments.pop("groups", None)
    for step in steps:
        ranks = DaskRanks(link)  # each counts its own traffic
        if isinstance(step, TableEncoder):
            step.comm = ranks
        else:
            step.solver = AutoMPI(comm=ranks)
    for encoder in encoders:
        X = encoder.fit_transform(X)
    last.fit(X, **arguments)
    restore_settings(model, plan.model)
    return model
