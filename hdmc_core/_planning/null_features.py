"""Null data with features, on which `calibrate` runs the sparse test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hdmc_core._design.cells import Cells
from hdmc_core._design.hypotheses import Hypothesis
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import InMemory, Slabs, spaced_features
from hdmc_core._util.base import Array
from hdmc_core._util.linalg import RANK_TOLERANCE, orthonormal, row_dots

# Every draw tests every feature, so a large matrix is cut to about this many values.
MAX_NULL_VALUES = 500_000
# A matrix that is cut keeps at least this many features.
MIN_NULL_FEATURES = 1000


def evenly_spaced(moments: Moments, data: Slabs) -> Array:
    """Evenly spaced features, as sorted samples × features."""
    n, p = len(moments.order), moments.origin.n_features
    count = max(MIN_NULL_FEATURES, MAX_NULL_VALUES // n)
    return data.features(spaced_features(p, count))[moments.order]


def as_slabs(values: Array, moments: Moments) -> Slabs:
    """Wrap values whose rows are in the sorted order of `moments`."""
    return InMemory(values, np.argsort(moments.order))


@dataclass(frozen=True, eq=False)
class FlippedResiduals:
    """The features' means, plus each subject's residuals with a random sign.

    That removes every effect, and keeps each group's spread, the features' correlation and the
    weight of their tails. It loses their skewness.
    """

    means: Array
    residuals: Array
    subjects: Array

    @classmethod
    def fit(cls, moments: Moments, values: Array) -> FlippedResiduals:
        every_cell = Hypothesis(np.ones((moments.k, 1)), np.ones((moments.layout.n_levels, 1)), ())
        cells = Cells.of(moments, every_cell)
        fitted = orthonormal(cells.design)
        shares = np.maximum(1 - row_dots(fitted, fitted), RANK_TOLERANCE)
        residuals = (values - fitted @ (fitted.T @ values)) / np.sqrt(shares)[:, None]
        return cls(values.mean(axis=0), residuals, cells.subjects)

    def draw(self, rng: np.random.Generator) -> Array:
        signs = rng.choice([-1, 1], self.subjects.max() + 1)[self.subjects]
        return np.asarray(self.means + signs[:, None] * self.residuals)
