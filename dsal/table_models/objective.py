"""What is minimised on a table's fields: the penalty's weights, and the coefficients' bounds."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np

from dsal._checks import check_list, check_mapping
from dsal._types import Array
from dsal.estimators.job import Job
from dsal.tables.columns import LEVELS
from dsal.tables.grid_plan import WIDER_BINS, GridPlan
from dsal.tables.grids import Grid, Levels, Steps
from dsal.tables.plan import named
from dsal.tables.words import Words

SINGLE_WEIGHT = 0.6  # of the penalty on one factor: less keeps more of an effect out of crosses
# The penalty grows as this power of a feature's variance. At 0 a rare feature's strong effect is
# shrunk too much, and at 0.5, which standardises, noise lets rare features in.
VARIANCE_POWER, OF_WORDS = 0.15, 0.3  # more for words, of which the rare ones say the most


@dataclass(frozen=True)
class Objective:
    """The settings that shape it, by the table's own names."""

    directions: dict[str, int]  # of the monotone columns
    unpenalized: list[str]
    with_own_cuts: set[str]

    @staticmethod
    def check(model: Any) -> None:
        check_list("unpenalized", model.unpenalized)
        check_mapping("monotone", model.monotone)
        for name, given in (model.monotone or {}).items():
            if not (isinstance(given, Real) and given in (-1, 0, 1)):
                raise ValueError(f"monotone must give {name!r} 1, -1 or 0, not {given!r}")

    @classmethod
    def of(cls, model: Any, names: Collection[str], has_names: bool) -> "Objective":
        def own(setting: str) -> list[str]:
            given = getattr(model, setting)
            return [named(setting, x, names, has_names) for x in (() if given is None else given)]

        directions = zip(own("monotone"), (model.monotone or {}).values(), strict=True)
        cuts = zip(own("cuts"), (model.cuts or {}).values(), strict=True)
        return cls(
            {name: int(direction) for name, direction in directions if direction},
            own("unpenalized"),
            {name for name, given in cuts if given is not None},
        )

    def on_fields(self, job: Job, plan: GridPlan, grids: Sequence[Grid]) -> Job:
        fields = [*plan.words, *grids]
        spec = replace(job.spec, weights=self.weights(fields), bounds=self.bounds(fields))
        # Held-out rows count with their classes' weights, or a small alpha wins by undoing those.
        targets = replace(job.data.targets, sample_weight=job.data.targets.weights)
        data = replace(job.data, design=plan.matrix_with_words(grids), targets=targets)
        return replace(job, spec=spec, data=data, shortfalls=[], bar=None)

    def weights(self, fields: Sequence[Any]) -> Array:
        """A product's share of the rows is taken as if its factors were independent."""
        factors = {x for field in fields for x in getattr(field, "factors", ())}
        means, parts, rules = {factor: factor.means for factor in factors}, [], []
        for field in fields:
            if isinstance(field, Words):  # whose counts vary even where all rows have them
                along, power = [np.minimum(field.shares, 0.5)], OF_WORDS
            else:
                along = [means[x][:n] for x, n in zip(field.factors, field.sizes, strict=True)]
                power = VARIANCE_POWER
            parts.append(reduce(np.multiply.outer, along).ravel())
            rules.append((SINGLE_WEIGHT if len(along) == 1 else 1.0, power))
        shares, widths = np.concatenate(parts), list(map(len, parts))
        scales, powers = np.repeat(np.transpose(rules), widths, axis=1)
        weights = scales * np.maximum(4 * shares * (1 - shares), 1e-12) ** powers
        for field, own in zip(fields, np.split(weights, np.cumsum(widths)), strict=False):
            if len(field.columns) == 1 and field.columns[0] in self.unpenalized:
                own[self._free_features(field)] = 0
        return weights

    def bounds(self, fields: Sequence[Any]) -> tuple[Array, Array] | None:
        """No feature is ever negative, so the sum is monotone if each of its terms is."""
        if not self.directions:
            return None
        lowers, uppers = [], []
        for field in fields:
            shape = getattr(field, "sizes", field.width)
            lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
            for axis, factor in enumerate(getattr(field, "factors", ())):
                if isinstance(factor, Steps) and factor.column in self.directions:
                    sides = slice(factor.below, len(factor.cuts)), slice(factor.below)
                    rising, falling = sides[:: self.directions[factor.column]]
                    np.moveaxis(lower, axis, 0)[rising] = np.moveaxis(upper, axis, 0)[falling] = 0
            lowers.append(lower.ravel())
            uppers.append(upper.ravel())
        return np.concatenate(lowers), np.concatenate(uppers)

    def _free_features(self, field: Grid | Words) -> Array:
        """All levels but the commonest, which the intercept stands for; or a number's own bands,
        and otherwise a few, since all its steps would only fit noise."""
        if isinstance(field, Words):
            raise ValueError(f"unpenalized names {field.column!r}, but words need a penalty.")
        [factor], is_free = field.factors, np.ones(field.width, bool)
        if isinstance(factor, Levels):
            is_free &= factor.view == LEVELS and not factor.is_second
            is_free[0] = False
        elif factor.column not in self.with_own_cuts:
            is_free[: len(factor.cuts)] = np.isin(factor.cuts, factor.coarser(WIDER_BINS).cuts)
        return is_free
