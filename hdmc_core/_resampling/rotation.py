"""The ratio under random rotations of the space orthogonal to the nuisance columns.

For Haar-distributed R, both tr(H R G Rᵀ) and the noise are weighted sums of the eigenvalues
of G, with weights that do not depend on the data. A draw is such a pair of weight vectors.
"""

import numpy as np

from hdmc_core._summary.hypothesis import Model
from hdmc_core._util.base import Array

# Up to this dimension whole rotations are drawn. Above it only the signal's directions are,
# and the noise, by then nearly constant, is drawn with its exact mean and variance.
WHOLE_ROTATIONS_UP_TO = 40


class Rotations:
    def __init__(self, model: Model) -> None:
        self.signal_weights = np.linalg.eigvalsh(model.effect.T @ model.effect)
        self.df = model.residual_df
        self.dimension = len(self.signal_weights) + self.df
        self.total = float(model.weights @ model.residual_share)
        self.unevenness = 2 * (self.df / model.noise_df - 1) / (self.df + 2)
        self.noise_weights: Array | None = None
        if self.unevenness > 1e-12 and self.dimension <= WHOLE_ROTATIONS_UP_TO:
            residual = np.eye(len(model.rows)) - model.fitted @ model.fitted.T
            form = (residual * model.weights) @ residual
            self.noise_weights = np.maximum(np.linalg.eigvalsh(form)[-self.df :], 0)

    def _squared_frames(self, count: int, width: int, rng: np.random.Generator) -> Array:
        normal = rng.standard_normal((count, self.dimension, width))
        if width == 1:
            return normal**2 / (normal**2).sum(axis=1, keepdims=True)
        return np.linalg.qr(normal)[0] ** 2

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Signal and noise weights, each count × dimension."""
        rank = len(self.signal_weights)
        if self.noise_weights is not None:
            squares = self._squared_frames(count, self.dimension, rng)
            return squares[..., :rank] @ self.signal_weights, squares[
                ..., rank:
            ] @ self.noise_weights
        squares = self._squared_frames(count, rank, rng)
        noise = 1 - squares.sum(axis=2)
        if self.unevenness > 1e-12:
            noise *= rng.standard_gamma(1 / self.unevenness, noise.shape)
        return squares @ self.signal_weights, noise * (self.total / noise.sum(axis=1))[:, None]
