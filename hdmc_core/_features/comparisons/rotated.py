"""The null of the best feature: how close any feature's residuals come to a random direction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from hdmc_core._design.model import Model
from hdmc_core._features.linear.variances import residuals_of
from hdmc_core._resampling.plan import Plan
from hdmc_core._util import RANK_TOLERANCE, Array, indicators, row_dots

# Features in one product. With 999 draws, their cosines stay in the processor's cache.
FEATURES_PER_PRODUCT = 256
# The directions of all comparisons are kept between slabs while they have fewer values than this.
MAX_KEPT_VALUES = 10_000_000
# For smaller groups, adding products up takes as long as computing them.
MIN_GROUP_TO_SHARE_DRAWS = 20
# A group that dominated its comparisons would make their neighbouring draws nearly the same.
MAX_GROUP_SHARE = 0.7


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


def _is_one_way(model: Model, codes: Array) -> bool:
    """Whether the model fits a mean to each group of its rows, and nothing else."""
    members = indicators(np.unique(codes, return_inverse=True)[1])
    outside = members - model.fitted @ (model.fitted.T @ members)
    return members.shape == model.fitted.shape and np.abs(outside).max() <= RANK_TOLERANCE


@dataclass(frozen=True, eq=False)
class GroupRotations:
    """The same null, where comparisons of large groups can share their products.

    Without adjustment, a comparison's residuals are its groups' residuals side by side. So is a
    random direction, before it is scaled. Each group's products are therefore taken once, and added
    up for each comparison. The comparisons of one group start at different rows of its draws, so
    within a draw they are independent, as in `Rotations`.

    `members` are each group's units in `whole`, and `uses` each comparison's rows of draws.
    """

    whole: Model
    members: list[Array]
    uses: list[dict[int, slice]]
    plan: Plan

    @classmethod
    def of(cls, whole: Model, models: Sequence[Model], plan: Plan) -> Self | None:
        """Share among `models`, whose units are among those of `whole`; None if that cannot be."""
        codes = np.unique(whole.codes, return_inverse=True)[1]
        sizes = np.bincount(codes)
        is_large = sizes.min() >= MIN_GROUP_TO_SHARE_DRAWS
        if len(models) < 2 or not is_large or not _is_one_way(whole, codes):
            return None
        uses, times_used = [], np.zeros(len(sizes), int)
        for model in models:
            of_units = codes[np.searchsorted(whole.rows, model.rows)]
            groups = np.unique(of_units)
            is_balanced = sizes[groups].max() <= MAX_GROUP_SHARE * len(of_units)
            has_whole_groups = sizes[groups].sum() == len(of_units)
            if not (has_whole_groups and is_balanced and _is_one_way(model, of_units)):
                return None
            uses.append({g: slice(times_used[g], times_used[g] + plan.resamples) for g in groups})
            times_used[groups] += 1
        return cls(whole, [np.flatnonzero(codes == g) for g in range(len(sizes))], uses, plan)

    @cached_property
    def _draws(self) -> list[Array]:
        """For each group, draws × its units."""
        count = max(rows.stop for use in self.uses for rows in use.values())
        drawn = residual_draws(self.whole, self.plan, count)
        return [drawn.take(units, axis=1) for units in self.members]

    @cached_property
    def _single_draws(self) -> list[Array]:
        return [draws.astype(np.float32) for draws in self._draws]

    def _residuals(self, slab: Array) -> list[Array]:
        """For each group, features × its units. Each feature has length 1 over all the groups."""
        by_group = [np.empty((slab.shape[1], len(units))) for units in self.members]
        for start in range(0, slab.shape[1], FEATURES_PER_PRODUCT):
            residuals = unit_residuals(self.whole, slab[:, start : start + FEATURES_PER_PRODUCT])
            for out, units in zip(by_group, self.members, strict=True):
                out[start : start + FEATURES_PER_PRODUCT] = residuals[units].T
        return by_group

    def _closest_features(self, residuals: list[Array], scales: Array) -> list[Array]:
        """For each comparison and draw, the position of the closest feature."""
        searches = [Closest(self.plan.resamples) for _ in self.uses]
        for start in range(0, scales.shape[1], FEATURES_PER_PRODUCT):
            block = slice(start, start + FEATURES_PER_PRODUCT)
            products = [
                draws @ part[block].astype(np.float32).T
                for draws, part in zip(self._single_draws, residuals, strict=True)
            ]
            sums = np.empty_like(products[0], shape=(self.plan.resamples, products[0].shape[1]))
            for closest, use, scale in zip(searches, self.uses, scales[:, block], strict=True):
                first, second, *others = (products[g][rows] for g, rows in use.items())
                np.add(first, second, out=sums)
                for other in others:
                    sums += other
                closest.add(start, np.multiply(sums, scale.astype(np.float32), out=sums))
        return [closest.positions for closest in searches]

    def largest_cosines(self, slab: Array) -> Array:
        """Comparisons × draws."""
        residuals = self._residuals(slab)
        squares = np.stack([row_dots(part, part) for part in residuals])
        lengths = np.sqrt([squares[list(use)].sum(axis=0) for use in self.uses])
        # What is left of a feature that varies only in other groups is rounding.
        scales = np.divide(1, lengths, out=np.zeros(lengths.shape), where=lengths > RANK_TOLERANCE)
        closest, cosines = self._closest_features(residuals, scales), []
        for use, scale, positions in zip(self.uses, scales, closest, strict=True):
            draws = {g: self._draws[g][rows] for g, rows in use.items()}
            dots = sum(row_dots(part, residuals[g][positions]) for g, part in draws.items())
            norms = np.sqrt(sum(row_dots(part, part) for part in draws.values()))
            cosines.append(np.abs(dots) * scale[positions] / norms)
        return np.stack(cosines)
