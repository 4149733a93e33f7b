"""The two sides of each comparison: their means, and how much of them was measured."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from hdmc_core._design.cells import averaging
from hdmc_core._design.hypotheses import Comparison
from hdmc_core._summary.moments import Moments
from hdmc_core._util import RANK_TOLERANCE, Array


class Sides(NamedTuple):
    """`averaging` takes samples to cells, with each subject once. `weights` is comparisons × cells.

    A comparison `has_means` if it is one mean less another, which no slope or interaction is.
    """

    averaging: sparse.csr_array
    weights: Array
    has_means: Array

    @classmethod
    def of(cls, moments: Moments, comparisons: Sequence[Comparison]) -> Self:
        layout, hypotheses = moments.layout, [one.hypothesis for one in comparisons]
        filled, cells = np.unique(layout.cells(moments.codes), return_inverse=True)
        visits, of_sample = np.unique(moments.subjects * len(filled) + cells, return_inverse=True)
        means = averaging(visits % len(filled)) @ averaging(of_sample)
        weights = np.zeros((len(hypotheses), moments.k * layout.n_levels))
        for row, hypothesis in zip(weights, hypotheses, strict=True):
            row[:] = np.kron(hypothesis.groups, hypothesis.levels)[:, 0]
        sizes = np.abs(weights)
        is_difference = np.isclose(weights.sum(axis=1), 0) & np.isclose(sizes.sum(axis=1), 2)
        has_means = is_difference & ~np.array([one.of_slopes for one in hypotheses], bool)
        return cls(means, np.where(sizes > RANK_TOLERANCE, weights, 0)[:, filled], has_means)

    def by_cell(self, slab: Array) -> Array:
        """Each cell's mean, from samples × features."""
        return np.asarray(self.averaging @ slab)

    def means(self, comparison: int, by_cell: Array) -> list[Array]:
        """The means of the reference's side and of the target's, unadjusted; NaN without any."""
        sides = [np.maximum(sign * self.weights[comparison], 0) for sign in (-1, 1)]
        if not self.has_means[comparison]:
            return [np.full(by_cell.shape[1], np.nan)] * 2
        return [side / side.sum() @ by_cell for side in sides]

    def named(self, comparison: int, by_cell: Array) -> Array:
        """The rows of the cells that a comparison is about."""
        return by_cell[self.weights[comparison] != 0]
