"""The null of the best feature, where comparisons of large groups can share their products.

Without adjustment, a comparison's residuals are its groups' residuals side by side. So is a random
direction, before it is scaled. Each group's products are therefore taken once, and added up for
each comparison. The comparisons of one group start at different rows of its draws, so within a draw
they are independent, as in `Rotations`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hdmc_core._design.model import Model
from hdmc_core._features.comparisons.rotated import (
    FEATURES_PER_PRODUCT,
    Closest,
    residual_draws,
    unit_residuals,
)
from hdmc_core._resampling.plan import Plan
from hdmc_core._util.base import Array
from hdmc_core._util.linalg import RANK_TOLERANCE, indicators, row_dots

# For smaller groups, adding products up takes as long as computing them.
MIN_GROUP_TO_SHARE_DRAWS = 20
# A group that dominated its comparisons would make their neighbouring draws nearly the same.
MAX_GROUP_SHARE = 0.7


def _is_one_way(model: Model, codes: Array) -> bool:
    """Whether the model fits a mean to each group of its rows, and nothing else."""
    members = indicators(np.unique(codes, return_inverse=True)[1])
    outside = members - model.fitted @ (model.fitted.T @ members)
    return members.shape == model.fitted.shape and np.abs(outside).max() <= RANK_TOLERANCE


@dataclass(frozen=True, eq=False)
class GroupRotations:
    """`members` are each group's units in `whole`, and `uses` each comparison's rows of draws."""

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
