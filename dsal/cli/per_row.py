"""The options that give numbers for each row of the data."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier

from dsal._types import Array
from dsal._warnings import warn
from dsal.cli.console import counted
from dsal.cli.folds import Folds
from dsal.cli.inputs import read_lines_of_numbers, read_numbers
from dsal.cli.losses import LOG_LINK
from dsal.estimators.glm import GLM
from dsal.estimators.spec import LOSSES
from dsal.io.libsvm import _Data
from dsal.problem.ranks import Ranks


def _read_exposures(path: str) -> Array:
    exposures = read_numbers(path)
    if exposures[row := int(np.argmin(exposures > 0))] <= 0:
        raise ValueError(
            f"{path} has {exposures[row]:g} for row {row + 1:,}, but an exposure must be above 0"
        )
    return exposures


# How each option's file is read, and what it holds for a row.
OPTIONS = {
    "sample_weight": (read_numbers, "weight"),
    "offset": (read_numbers, "offset"),
    "exposure": (_read_exposures, "exposure"),
    "targets": (read_lines_of_numbers, "line"),
}


@dataclass(frozen=True)
class PerRow:
    """By option, the numbers and where they are from."""

    numbers: dict[str, Array]
    sources: dict[str, str]

    @classmethod
    def read(cls, arguments: Namespace) -> "PerRow":
        paths = {name: x for name in OPTIONS if (x := getattr(arguments, name, None)) is not None}
        return cls({name: OPTIONS[name][0](path) for name, path in paths.items()}, paths)

    def own_part(self, rows: int, ranks: Ranks) -> "PerRow":
        """That of this rank, which has so many rows."""
        counts = ranks.gather(rows)
        self.check_length(sum(counts))
        return self.part(sum(counts[: ranks.rank]), rows)

    def part(self, first: int, rows: int) -> "PerRow":
        own = {name: x[first : first + rows].copy() for name, x in self.numbers.items()}
        return PerRow(own, self.sources)

    def check_length(self, rows: int) -> None:
        for name, numbers in self.numbers.items():
            if len(numbers) != rows:
                found = counted(len(numbers), OPTIONS[name][1])
                raise ValueError(f"{self.sources[name]} has {found} for {counted(rows, 'row')}")

    def keywords(self) -> dict[str, Any]:
        """For an estimator's methods."""
        given = {name: x for name, x in self.numbers.items() if name in ("sample_weight", "offset")}
        if "exposure" in self.numbers:
            given["offset"] = given.get("offset", 0.0) + np.log(self.numbers["exposure"])
        return given


class Examples(NamedTuple):
    """This rank's rows. A fit to a table also has an encoder, and things to remember."""

    data: _Data
    per_row: PerRow
    encoder: Any = None
    table: dict[str, Any] | None = None
    ids: Sequence[Any] = ()  # the columns that `predict` copies, as Arrow dictionaries
    margins: Any = None  # of a fitted model, in place of X
    folds: Folds | None = None  # that the options ask for


def task_count(model: Any) -> int | None:
    """None unless the model predicts a row of numbers."""
    return None if is_classifier(model) or len(model._coef_shape) < 2 else model._coef_shape[0]


def check_offsets(model: Any, arguments: Namespace) -> None:
    """Refuses an offset that the model cannot take."""
    loss = model.loss if isinstance(model, GLM) else None
    if arguments.exposure is not None and loss not in LOG_LINK:
        raise ValueError(f"--exposure needs a log link, but {arguments.model} has none")
    if arguments.offset is not None and loss is None:
        raise ValueError(f"{arguments.model} is a {type(model).__name__}, which takes no --offset")


def offsets_for(model: Any, per_row: PerRow) -> Any:
    """Those of new rows. If they are missing, that is told in the words of the command."""
    if (offsets := per_row.keywords().get("offset")) is not None:
        return offsets
    if getattr(model, "has_offset_", False):
        exposure = ", which is an exposure of 1" * (model.loss in LOG_LINK)
        options = "--offset or --exposure" if exposure else "--offset"
        warn(  # which the command shows once
            f"the model was fitted with an offset, but has no {options} now, so 0 is used"
            + exposure
        )
    return 0.0


def predictions(model: Any, margins: Array, offsets: Any) -> Array:
    if isinstance(model, GLM):
        return LOSSES[model.loss].predicted(margins[:, 0] + offsets)
    return margins if task_count(model) else margins[:, 0]
