"""The ratio under random rotations of the space orthogonal to the nuisance columns.

For Haar-distributed R, both tr(H R G Rᵀ) and the noise are weighted sums of the eigenvalues
of G, with weights that do not depend on the data. A draw is such a pair of weight vectors.
"""

from collections.abc import Iterator

import numpy as np

from hdmc_core._design.model import Model
from hdmc_core._resampling.null import Draws, FeatureSets, Scheme
from hdmc_core._resampling.plan import Plan, Span
from hdmc_core._summary.inner_products import eigenvalues
from hdmc_core._util import ROUNDING, Array

# Up to this dimension whole rotations are drawn. Above it only the signal's directions are,
# and the noise, by then nearly constant, is drawn with its exact mean and variance.
WHOLE_ROTATIONS_UP_TO = 40


class RotatedWeights:
    """Draws the weights that a random rotation gives the eigenvalues, in signal and in noise.

    `unevenness` is the relative variance of the noise weights, which is zero in balanced designs.
    """

    def __init__(self, model: Model) -> None:
        self.signal_weights = np.linalg.eigvalsh(model.effect.T @ model.effect)
        self.df = model.residual_df
        self.dimension = len(self.signal_weights) + self.df
        self.total = float(model.weights @ model.residual_share)
        self.unevenness = 2 * (self.df / model.noise_df - 1) / (self.df + 2)
        self.noise_weights: Array | None = None
        if self.unevenness > ROUNDING and self.dimension <= WHOLE_ROTATIONS_UP_TO:
            residual = np.eye(len(model.rows)) - model.fitted @ model.fitted.T
            form = (residual * model.weights) @ residual
            self.noise_weights = np.maximum(np.linalg.eigvalsh(form)[-self.df :], 0)

    def _squared_frames(self, count: int, width: int, rng: np.random.Generator) -> Array:
        """The squared entries of `count` sets of `width` random orthonormal columns."""
        normal = rng.standard_normal((count, self.dimension, width))
        if width == 1:
            return normal**2 / (normal**2).sum(axis=1, keepdims=True)
        return np.linalg.qr(normal)[0] ** 2

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Signal and noise weights, each count × dimension."""
        rank = len(self.signal_weights)
        if self.noise_weights is not None:
            squares = self._squared_frames(count, self.dimension, rng)
            signal = squares[..., :rank] @ self.signal_weights
            return signal, squares[..., rank:] @ self.noise_weights
        squares = self._squared_frames(count, rank, rng)
        noise = 1 - squares.sum(axis=2)
        if self.unevenness > ROUNDING:
            noise *= rng.standard_gamma(1 / self.unevenness, noise.shape)
        return squares @ self.signal_weights, noise * (self.total / noise.sum(axis=1))[:, None]


class Rotation(Scheme):
    """Random rotations of the samples. Exact for normal data with one covariance."""

    name = "rotation"

    def draws(self, span: Span) -> Iterator[Draws]:
        weights = RotatedWeights(self.model)
        spectrum = eigenvalues(self.geometry, weights.dimension)
        for size, rng in self.plan.batches(span, len(self.model.rows)):
            signal, noise = (part @ spectrum for part in weights.draw(size, rng))
            yield Draws(signal, noise, noise)

    @staticmethod
    def set_draws(model: Model, sets: FeatureSets, plan: Plan, span: Span) -> Iterator[Draws]:
        weights = RotatedWeights(model)
        spectra = np.stack([eigenvalues(own, weights.dimension) for own in sets.geometries()])
        for size, rng in plan.batches(span, len(model.rows)):
            signal, noise = (spectra @ part.T for part in weights.draw(size, rng))
            yield Draws(signal, noise, noise)
