"""Rotation for groups whose covariances differ.

Residuals drawn from each group, and weighted as the hypothesis weights that group's mean, add up
to replicates of the estimated difference: independent of it, and with exactly its covariance
(Scheffé's construction). Rotating the difference among them is exact for normal data.
Which residuals are matched is arbitrary, so the draws are shared among many matchings.
"""

from collections.abc import Iterator

import numpy as np

from hdmc_core._resampling.spreads import residual_scatter
from hdmc_core._summary.hypothesis import Model
from hdmc_core._summary.inner_products import Geometry
from hdmc_core._util.base import Array
from hdmc_core._util.linalg import RANK_TOLERANCE, orthonormal, row_dots

MATCHINGS = 20
# More replicates than this add no power.
MOST_REPLICATES = 100


def is_worthwhile(between: float | Array, rest: float | Array, replicates: int) -> bool | Array:
    """Whether unequal spreads widen plain rotation's null by more than matching would cost.

    Matching keeps only the smallest group's degrees of freedom. Its cost, as a factor on the
    distance that can be detected, is fitted to simulations.
    """
    if replicates < 2:
        return False
    cost = max(1.05, 1 + 4 / (replicates * (replicates - 1)))
    return between + rest > cost**2 * rest


def random_frames(rng: np.random.Generator, avoided: Array, width: int) -> Array:
    """For each matching, `width` random orthonormal columns orthogonal to those of `avoided`."""
    normal = rng.standard_normal((MATCHINGS, len(avoided), width))
    frames, triangle = np.linalg.qr(normal - avoided @ (avoided.T @ normal))
    return frames * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None]


def _root(effect: Array) -> Array:
    """B with the fewest rows for which BᵀB = EᵀE."""
    _, values, directions = np.linalg.svd(effect, full_matrices=False)
    return (values[:, None] * directions)[values >= RANK_TOLERANCE * values[0]]


class Replicates:
    """`count` is how many replicates of a model's effect its groups can supply."""

    def __init__(self, model: Model) -> None:
        self.model = model
        size, groups = np.abs(model.effect).max(), model.by_group(np.arange(len(model.rows)))
        self._groups = [
            (rows, orthonormal(model.fitted[rows]), _root(model.effect[rows]))
            for rows in groups
            if np.abs(model.effect[rows]).max() > RANK_TOLERANCE * size
        ]
        self.count = min(
            MOST_REPLICATES,
            *((len(rows) - fitted.shape[1]) // len(root) for rows, fitted, root in self._groups),
        )

    def are_needed(self, geometry: Geometry) -> bool:
        """Judged from the residuals alone, whatever the means."""
        if self.count < 2:
            return False
        _, between, rest = residual_scatter(self.model, geometry)
        return bool(is_worthwhile(between, rest, self.count))

    def weights(self, rng: np.random.Generator) -> Iterator[Array]:
        """For each matching, samples × the effect's columns × (the effect, then its replicates)."""
        frames = [
            random_frames(rng, fitted, len(root) * self.count) for _, fitted, root in self._groups
        ]
        for matching in range(MATCHINGS):
            weights = np.zeros((*self.model.effect.shape, 1 + self.count))
            weights[..., 0] = self.model.effect
            for (rows, _, root), frame in zip(self._groups, frames, strict=True):
                weights[rows, :, 1:] = root.T @ frame[matching].reshape(len(rows), len(root), -1)
            yield weights

    def spectra(self, geometry: Geometry, rng: np.random.Generator) -> Array:
        """For each matching, the eigenvalues of the effect's and replicates' Gram matrix."""
        grams = [
            sum(
                columns.T @ geometry.times(columns) for columns in weights.transpose(1, 0, 2).copy()
            )
            for weights in self.weights(rng)
        ]
        return np.maximum(np.linalg.eigvalsh(np.stack(grams)), 0)


def rotated_signals(spectra: Array, count: int, rng: np.random.Generator) -> Array:
    squares = rng.standard_normal((count, spectra.shape[1])) ** 2
    return row_dots(squares, rng.choice(spectra, count)) / squares.sum(axis=1)
