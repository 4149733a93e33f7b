"""The one pass over the data: a Gram matrix summed over blocks of centred features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ._base import Array
from ._geometry import Coordinates, Geometry, Gram

BLOCK_FEATURES = 4096


@dataclass(frozen=True, eq=False)
class Origin:
    """What centring removed, as inner products with the centre m and the all-ones vector.

    With c_i the centred samples: `centre` is c_i·m, `ones` is c_i·1, `centre_square` is m·m
    and `centre_sum` is m·1. Profiles, and hypotheses whose weights do not sum to zero, need them.
    """

    centre: Array
    ones: Array
    centre_square: float
    centre_sum: float
    n_features: int

    def __add__(self, other: Origin) -> Origin:
        return Origin(
            self.centre + other.centre,
            self.ones + other.ones,
            self.centre_square + other.centre_square,
            self.centre_sum + other.centre_sum,
            self.n_features + other.n_features,
        )

    def take(self, rows: Array) -> Origin:
        return Origin(
            self.centre[rows], self.ones[rows], self.centre_square, self.centre_sum, self.n_features
        )

    @classmethod
    def at_zero(cls, n_samples: int, n_features: int) -> Origin:
        return cls(np.zeros(n_samples), np.zeros(n_samples), 0.0, 0.0, n_features)

    def restore(self, geometry: Geometry) -> Geometry:
        """The inner products of the samples before centring."""
        return Gram(geometry.dense() + self.centre + self.centre[:, None] + self.centre_square)


def centre_block(block: Array, out: Array | None = None) -> tuple[Array, Origin]:
    """Centre each feature of a samples × features block."""
    centre = block.mean(axis=0)
    centred = np.subtract(block, centre, out=out)
    products = np.stack([centre, np.ones_like(centre)]) @ centred.T
    origin = Origin(
        products[0], products[1], float(centre @ centre), float(centre.sum()), len(centre)
    )
    return centred, origin


def inner_products(x: Array, n_groups: int) -> tuple[Geometry, Origin]:
    """Reduce samples × features data, keeping the coordinates where the classical tests apply."""
    n_samples, n_features = x.shape
    if n_features <= n_samples - n_groups:
        centred, origin = centre_block(x)
        return Coordinates(centred), origin
    gram = np.zeros((n_samples, n_samples))
    origin = Origin.at_zero(n_samples, 0)
    buffer = np.empty_like(x[:, :BLOCK_FEATURES])
    for start in range(0, n_features, BLOCK_FEATURES):
        block = x[:, start : start + BLOCK_FEATURES]
        centred, part = centre_block(block, buffer[:, : block.shape[1]])
        gram += centred @ centred.T
        origin += part
    return Gram(gram), origin
