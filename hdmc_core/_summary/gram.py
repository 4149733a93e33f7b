"""The one pass over the data: a Gram matrix summed over blocks of centred features."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hdmc_core._summary.inner_products import Coordinates, Geometry, Gram
from hdmc_core._util.base import Array

BLOCK_FEATURES = 3840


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


def extended(block: Array, centre: Array | None = None, out: Array | None = None) -> Array:
    """A samples × features block, centred, over two more rows: the centre, and ones.

    The product of that with its transpose can be summed over blocks, and given to `split`.
    """
    if out is None:
        out = np.empty_like(block, shape=(len(block) + 2, block.shape[1]))
    out[-2], out[-1] = block.mean(axis=0) if centre is None else centre, 1
    np.subtract(block, out[-2].copy(), out=out[:-2])
    return out


def _origin(last_rows: Array) -> Origin:
    (*_, square, total), count = last_rows[0], last_rows[1, -1]
    return Origin(last_rows[0, :-2], last_rows[1, :-2], float(square), float(total), round(count))


def split(product: Array) -> tuple[Gram, Origin]:
    return Gram(product[:-2, :-2]), _origin(product[-2:].copy())


def is_tall(n_samples: int, n_features: int, n_groups: int) -> bool:
    """Whether the classical tests apply. The data is then kept, being smaller than G."""
    return n_features <= n_samples - n_groups


def coordinates(x: Array) -> tuple[Coordinates, Origin]:
    rows = extended(x)
    return Coordinates(rows[:-2]), _origin(rows[-2:] @ rows.T)


def one_pass(x: Array, members: Array) -> tuple[Geometry, Origin, Array]:
    """Also returns the means of the groups, which are the indicator columns of `members`."""
    (n_samples, n_features), sizes = x.shape, members.sum(axis=0)
    averaging = (members / sizes).T.copy()
    if is_tall(n_samples, n_features, len(sizes)):
        return *coordinates(x), averaging @ x
    means = np.empty((len(sizes), n_features))
    total, product = np.zeros((2, n_samples + 2, n_samples + 2))
    buffer = np.empty_like(x, shape=(n_samples + 2, min(n_features, BLOCK_FEATURES)))
    for start in range(0, n_features, BLOCK_FEATURES):
        part = slice(start, start + BLOCK_FEATURES)
        means[:, part] = averaging @ x[:, part]
        centre = sizes @ means[:, part] / n_samples
        rows = extended(x[:, part], centre, buffer[:, : len(centre)])
        total += np.matmul(rows, rows.T, out=product)
    return *split(total), means
