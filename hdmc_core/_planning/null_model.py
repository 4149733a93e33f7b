"""Null data like a real data set: normal with its spectra, or its own residuals flipped."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hdmc_core._design.cells import Cells
from hdmc_core._design.hypotheses import Hypothesis
from hdmc_core._summary.gram import Origin
from hdmc_core._summary.inner_products import Coordinates, Geometry, Gram, eigenvalues
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import slabs_of, spaced_features
from hdmc_core._summary.traces import normal_trace_of_square
from hdmc_core._util import RANK_TOLERANCE, TINY, Array, indicators, orthonormal, row_dots

# At most this many leading directions keep a variance of their own, which bounds a draw's cost.
MAX_SPIKES = 20
# Noise eigenvalues scatter round the Marchenko–Pastur edge, so a spike must clear a wider one.
EDGE_MARGIN = 1.3
# Every draw tests every feature, so a large matrix is cut to about this many values.
MAX_NULL_VALUES = 500_000
# A matrix that is cut keeps at least this many features.
MIN_NULL_FEATURES = 1000


def spherical_samples(rng: np.random.Generator, n: int, dimension: int, *copies: int) -> Array:
    """Rows with the inner products of n standard normal vectors, in at most n columns."""
    if dimension <= n:
        return rng.standard_normal((*copies, n, dimension))
    # Bartlett's decomposition of a Wishart matrix.
    triangle = np.tril(rng.standard_normal((*copies, n, n)), -1)
    index = np.arange(n)
    triangle[..., index, index] = np.sqrt(rng.chisquare(dimension - index, (*copies, n)))
    return triangle


def _split_spectrum(values: Array, df: int, n_features: int) -> tuple[Array, float]:
    """Split a sample spectrum into a few spikes and the dimension of an even remainder.

    Sample eigenvalues are far too spread out. Each spike loses the share that noise gave it
    (Yata and Aoshima's noise reduction), and the remainder is spread over as many dimensions
    as reproduce the unbiased estimate of tr Σ².
    """
    total = float(values.sum())
    spikes = np.zeros(MAX_SPIKES)
    if df < 2 or total == 0:
        return spikes, float(n_features)
    square = max(normal_trace_of_square(df, total, float(values @ values)), total**2 / n_features)
    room = square - total**2 / n_features
    for j in range(min(MAX_SPIKES, df - 2)):
        rest = values[j + 1 :]
        rest_square = max(normal_trace_of_square(len(rest), rest.sum(), float(rest @ rest)), 0)
        inverse_dimension = max(rest_square / max(rest.sum() ** 2, TINY), 1 / n_features)
        if values[j] <= rest.mean() * (1 + EDGE_MARGIN * np.sqrt(df * inverse_dimension)) ** 2:
            break  # within the Marchenko–Pastur edge of the rest, give or take
        spikes[j] = min(values[j] - rest.mean(), np.sqrt(max(room, 0)))
        room -= spikes[j] ** 2
    dimension = (total - spikes.sum()) ** 2 / (square - spikes @ spikes)
    return spikes, float(np.clip(dimension, 1, n_features))


@dataclass(frozen=True, eq=False)
class NullModel:
    """A normal population for each group, all with one mean.

    Group g has variances `spikes[g]` along shared axes, and `rest[g]` spread over `bulk` more.

    Tall data needs no such summary: `residuals` are then mixed at random within each group.
    """

    spikes: Array
    rest: Array
    bulk: int
    residuals: Array | None

    @classmethod
    def fit(cls, moments: Moments) -> Self:
        """Estimate each group's spectrum from its residuals, after groups and design are fitted."""
        fitted = orthonormal(np.hstack([indicators(moments.codes), moments.design.columns]))
        residuals = moments.geometry.without(fitted)
        if isinstance(residuals, Coordinates):
            return cls(np.empty(0), np.empty(0), 0, residuals.matrix)
        shares = 1 - (fitted**2).sum(axis=1)
        spikes, rest, bulks = [], [], []
        for rows in moments.slices:
            df = min(rows.stop - rows.start - 1, len(shares) - fitted.shape[1])
            values = eigenvalues(Gram(residuals.matrix[rows, rows]), df)
            values /= max(shares[rows].sum(), RANK_TOLERANCE)
            own, bulk = _split_spectrum(values, df, moments.origin.n_features)
            spikes.append(own)
            rest.append(max(0.0, values.sum() - own.sum()))
            bulks.append(bulk)
        bulk = 1 / np.average(1 / np.array(bulks), weights=moments.sizes)
        return cls(np.array(spikes), np.array(rest), round(bulk), None)

    def _draw_geometry(self, moments: Moments, rng: np.random.Generator) -> Geometry:
        """The inner products of one simulated data set."""
        n = len(moments.codes)
        if self.residuals is not None:
            draws = []
            for rows, size in zip(moments.slices, moments.sizes, strict=True):
                root = np.linalg.qr(self.residuals[rows] / np.sqrt(size - 1), mode="r")
                draws.append(rng.standard_normal((size, len(root))) @ root)
            return Coordinates(np.vstack(draws))
        bulk = spherical_samples(rng, n, self.bulk)
        bulk *= np.sqrt(self.rest[moments.codes] / self.bulk)[:, None]
        spikes = rng.standard_normal((n, MAX_SPIKES)) * np.sqrt(self.spikes[moments.codes])
        x = np.hstack([spikes, bulk])
        return Gram(x @ x.T)

    def draw(self, moments: Moments, rng: np.random.Generator) -> Moments:
        """Simulate a data set of the same design, with no difference between the groups' means."""
        origin = Origin.at_zero(len(moments.codes), moments.origin.n_features)
        geometry = self._draw_geometry(moments, rng)
        return Moments.of_sorted(geometry, moments.sizes, origin, moments.design, moments.labels)


def evenly_spaced(moments: Moments, x: Any) -> Array:
    """Evenly spaced features, as sorted samples × features."""
    n, p = len(moments.order), moments.origin.n_features
    count = max(MIN_NULL_FEATURES, MAX_NULL_VALUES // n)
    return slabs_of(x, moments).features(spaced_features(p, count))[moments.order]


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
    def fit(cls, moments: Moments, values: Array) -> Self:
        every_cell = Hypothesis(np.ones((moments.k, 1)), np.ones((moments.layout.n_levels, 1)), ())
        cells = Cells.of(moments, every_cell)
        fitted = orthonormal(cells.design)
        shares = np.maximum(1 - row_dots(fitted, fitted), RANK_TOLERANCE)
        residuals = (values - fitted @ (fitted.T @ values)) / np.sqrt(shares)[:, None]
        return cls(values.mean(axis=0), residuals, cells.subjects)

    def draw(self, rng: np.random.Generator) -> Array:
        signs = rng.choice([-1, 1], self.subjects.max() + 1)[self.subjects]
        return np.asarray(self.means + signs[:, None] * self.residuals)
