"""The null of the best feature: how close any feature's residuals come to a random direction."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hdmc_core._design.model import Model
from hdmc_core._features.linear.variances import residuals_of
from hdmc_core._resampling.plan import Plan
from hdmc_core._util.base import Array

# Features in one product. With 999 draws, their cosines stay in the processor's cache.
FEATURES_PER_PRODUCT = 256
# The directions of all comparisons are kept between slabs while they have fewer values than this.
MAX_KEPT_VALUES = 10_000_000


def unit_residuals(model: Model, slab: Array) -> Array:
    """Units × features: each feature's residuals with length 1, or zero if it has none."""
    _, residuals = residuals_of(model, slab)
    lengths = np.sqrt(np.einsum("ij,ij->j", residuals, residuals))
    residuals /= np.where(lengths > 0, lengths, 1)
    return residuals


def residual_draws(model: Model, plan: Plan, count: int) -> Array:
    """Draws × units: standard normal vectors in the space of the residuals."""
    n = len(model.rows)
    drawn = np.vstack([rng.standard_normal((size, n)) for size, rng in plan.batches((0, count), n)])
    drawn -= drawn @ model.fitted @ model.fitted.T
    return drawn


def _directions(model: Model, plan: Plan) -> Array:
    """Draws × units: unit vectors, uniform in the space of the residuals."""
    drawn = residual_draws(model, plan, plan.resamples)
    return np.asarray(drawn / np.linalg.norm(drawn, axis=1, keepdims=True))


class Closest:
    """For each direction, the position of the feature that is closest to it or to its opposite.

    Single precision is twice as fast, and can only confuse features that tie to seven digits.
    """

    def __init__(self, n_draws: int) -> None:
        self.positions, self._largest = np.zeros(n_draws, int), np.zeros(n_draws, np.float32)

    def add(self, start: int, cosines: Array) -> None:
        """Take in draws × the features from `start` on. The array is overwritten."""
        best = np.abs(cosines, out=cosines).argmax(axis=1)
        largest = cosines[np.arange(len(best)), best]
        better = largest > self._largest
        self.positions[better], self._largest[better] = start + best[better], largest[better]


def closest_features(directions: Array, slab: Array, unit: Callable[[Array], Array]) -> Array:
    """Each direction's closest feature, once `unit` has brought a part of the slab to length 1."""
    single, closest = directions.astype(np.float32), Closest(len(directions))
    for start in range(0, slab.shape[1], FEATURES_PER_PRODUCT):
        part = unit(slab[:, start : start + FEATURES_PER_PRODUCT])
        closest.add(start, single @ part.astype(np.float32))
    return closest.positions


def _largest_cosines(model: Model, directions: Array, slab: Array) -> Array:
    closest = closest_features(directions, slab, partial(unit_residuals, model))
    positions, owner = np.unique(closest, return_inverse=True)
    residuals = unit_residuals(model, slab.take(positions, axis=1)).T[owner]
    return np.abs(np.einsum("ij,ij->i", directions, residuals))


@dataclass(frozen=True, eq=False)
class Rotations:
    """Random directions that every slab shares, and that differ between comparisons."""

    models: list[Model]
    plans: list[Plan]

    @cached_property
    def _kept(self) -> list[Array] | None:
        pairs = list(zip(self.models, self.plans, strict=True))
        if sum(len(model.rows) * plan.resamples for model, plan in pairs) > MAX_KEPT_VALUES:
            return None
        return [_directions(model, plan) for model, plan in pairs]

    def largest_cosines(self, slab: Array) -> Array:
        """Comparisons × draws."""
        drawn = self._kept or map(_directions, self.models, self.plans)
        pairs = zip(self.models, drawn, strict=True)
        return np.stack([_largest_cosines(model, directions, slab) for model, directions in pairs])
