"""Rotation for groups whose covariances differ.

Residuals drawn from each group, and weighted as the hypothesis weights that group's mean, add up
to replicates of the estimated difference: independent of it, and with exactly its covariance
(Scheffé's construction). Rotating the difference among them is exact for normal data.
Which residuals are matched is arbitrary. Sharing the draws among many matchings steadies the
p-value, but with few replicates it halves the level and costs power. There the seed picks one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hdmc_core._design.model import Model
from hdmc_core._resampling.null import Draws, FeatureSets, Scheme
from hdmc_core._resampling.plan import Plan, Span
from hdmc_core._summary.inner_products import Geometry
from hdmc_core._util import RANK_TOLERANCE, Array, orthonormal

MATCHINGS = 20
# From this many replicates, sharing the draws among matchings costs little.
MANY_MATCHINGS_FROM = 10
# More replicates than this add no power.
MAX_REPLICATES = 100


def random_frames(rng: np.random.Generator, avoided: Array, width: int, matchings: int) -> Array:
    """For each matching, `width` random orthonormal columns orthogonal to those of `avoided`."""
    normal = rng.standard_normal((matchings, len(avoided), width))
    frames, triangle = np.linalg.qr(normal - avoided @ (avoided.T @ normal))
    return frames * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None]


def _compressed(effect: Array) -> Array:
    """B with the fewest rows for which BᵀB = EᵀE."""
    _, values, directions = np.linalg.svd(effect, full_matrices=False)
    return (values[:, None] * directions)[values >= RANK_TOLERANCE * values[0]]


class _Group(NamedTuple):
    """A group's rows, a basis of what the design fits in them, and its compressed effect."""

    rows: Array
    fitted: Array
    root: Array


class Replicates:
    """`count` is how many replicates of a model's effect its groups can supply."""

    def __init__(self, model: Model) -> None:
        self.model = model
        size = np.abs(model.effect).max()
        groups = model.by_group(np.arange(len(model.rows)))
        self.groups = [
            _Group(rows, orthonormal(model.fitted[rows]), _compressed(model.effect[rows]))
            for rows in groups
            if np.abs(model.effect[rows]).max() > RANK_TOLERANCE * size
        ]
        counts = ((len(rows) - fitted.shape[1]) // len(root) for rows, fitted, root in self.groups)
        self.count = min(MAX_REPLICATES, *counts)

    def weights(self, rng: np.random.Generator, matchings: int = 1) -> Iterator[Array]:
        """For each matching, samples × the effect's columns × (the effect, then its replicates)."""
        frames = [
            random_frames(rng, fitted, len(root) * self.count, matchings)
            for _, fitted, root in self.groups
        ]
        for matching in range(matchings):
            weights = np.zeros((*self.model.effect.shape, 1 + self.count))
            weights[..., 0] = self.model.effect
            for (rows, _, root), frame in zip(self.groups, frames, strict=True):
                weights[rows, :, 1:] = root.T @ frame[matching].reshape(len(rows), len(root), -1)
            yield weights


def _matchings(model: Model, plan: Plan) -> list[Array]:
    """The weights of each matching, with a samples × replicates matrix for each effect column."""
    rng = np.random.default_rng([*plan.seed, 0, 1])
    replicates = Replicates(model)
    is_shared = plan.rules.always_shares_matchings or replicates.count >= MANY_MATCHINGS_FROM
    matchings = replicates.weights(rng, MATCHINGS if is_shared else 1)
    return [weights.transpose(1, 0, 2).copy() for weights in matchings]


def _spectra(matchings: list[Array], geometry: Geometry) -> Array:
    """For each matching, the eigenvalues of the effect's and replicates' Gram matrix."""
    grams = [sum(part.T @ geometry.times(part) for part in weights) for weights in matchings]
    return np.maximum(np.linalg.eigvalsh(np.stack(grams)), 0)


def _rotated_signals(spectra: Array, count: int, rng: np.random.Generator) -> Array:
    """From sets × matchings × eigenvalues, sets × `count` signals, each of a random matching."""
    squares = rng.standard_normal((count, spectra.shape[2])) ** 2
    squares /= squares.sum(axis=1, keepdims=True)
    chosen = rng.choice(spectra.shape[1], count)
    signals = np.empty((len(spectra), count))
    for matching in range(spectra.shape[1]):
        signals[:, chosen == matching] = spectra[:, matching] @ squares[chosen == matching].T
    return signals


class MatchedRotation(Scheme):
    """Rotations of the effect among its replicates. Exact, for each matching, for normal data.

    The signal alone is the statistic. The observed noise only puts it on the ratio's scale.
    """

    name = "matched_rotation"

    def draws(self, span: Span) -> Iterator[Draws]:
        spectra = _spectra(_matchings(self.model, self.plan), self.geometry)
        _, observed_noise = self.model.signal_and_noise(self.geometry)
        for size, rng in self.plan.batches(span, len(self.model.rows)):
            noise = np.full(size, observed_noise)
            yield Draws(_rotated_signals(spectra[None], size, rng)[0], noise, noise)

    @staticmethod
    def set_draws(model: Model, sets: FeatureSets, plan: Plan, span: Span) -> Iterator[Draws]:
        matchings, noise = _matchings(model, plan), sets.noise[:, None]
        spectra = np.stack([_spectra(matchings, own) for own in sets.geometries()])
        for size, rng in plan.batches(span, len(model.rows)):
            yield Draws(_rotated_signals(spectra, size, rng), noise, noise)
