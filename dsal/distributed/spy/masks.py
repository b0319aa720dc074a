"""Which blocks a worker updates in answer to a point.

Masks never travel: the coordinator and the worker draw the same one from the same generator.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsal._types import Array, Numbers


class Full:
    def draw(self, support: Array, rng: np.random.Generator) -> tuple[Array, Array, float]:
        """Flags of the blocks that are certain to be in, flags of those drawn, and the share of
        a full update that the certain ones take. The intercept is always certain."""
        return np.ones_like(support), np.zeros_like(support), 1.0


@dataclass
class Random(Full):
    """Options I and II of 2018, and any probabilities as in Algorithm 3.1 of 2021."""

    probability: Numbers
    fixed_size: bool

    def draw(self, support: Array, rng: np.random.Generator) -> tuple[Array, Array, float]:
        certain = np.zeros_like(support)
        drawn = _sample(~certain, self.probability, self.fixed_size, rng)
        return certain, drawn, float(np.mean(self.probability))


@dataclass
class AroundSupport(Full):
    """Options III and IV of 2018: the support, and some of the zeros."""

    mask_size: int | None
    probability: float | None = None
    fixed_size: bool = False
    slowed: bool = False

    def explored(self, support: Array) -> float:
        """The papers' c: how many zeros to draw."""
        return self.mask_size or max(int(support.sum()), math.sqrt(len(support)))

    def chance(self, support: Array) -> float:
        zeros = len(support) - int(support.sum())
        return self.probability or min(1.0, self.explored(support) / max(zeros, 1))

    def draw(self, support: Array, rng: np.random.Generator) -> tuple[Array, Array, float]:
        chance = self.chance(support)
        drawn = _sample(~support, chance, self.fixed_size, rng)
        return support, drawn, chance if self.slowed else 1.0


def _sample(among: Array, chance: Numbers, fixed_size: bool, rng: np.random.Generator) -> Array:
    if not fixed_size:
        return among & (rng.random(len(among)) < chance)
    places, drawn = np.flatnonzero(among), np.zeros_like(among)
    size = min(max(round(float(chance) * len(places)), 1), len(places))
    drawn[rng.choice(places, size, replace=False)] = True
    return drawn
