"""The one pass over the data: a Gram matrix summed over slabs of centred features."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hdmc_core._summary.inner_products import Coordinates, Geometry, Gram
from hdmc_core._util import Array

# Features in a slab, the run of them that is centred and multiplied at once: wide enough for a
# fast matrix product, and narrow enough that its centred copy is small beside the data.
SLAB_FEATURES = 3840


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

    def take(self, rows: Array) -> Self:
        """The origin as seen from the samples in `rows`, in that order."""
        return replace(self, centre=self.centre[rows], ones=self.ones[rows])

    @classmethod
    def at_zero(cls, n_samples: int, n_features: int) -> Self:
        """The origin of derived or simulated samples, from which nothing was removed."""
        return cls(np.zeros(n_samples), np.zeros(n_samples), 0.0, 0.0, n_features)

    def restore(self, geometry: Geometry) -> Geometry:
        """The inner products of the samples before centring."""
        return Gram(geometry.dense() + self.centre + self.centre[:, None] + self.centre_square)


def with_centre_rows(slab: Array, centre: Array | None = None, out: Array | None = None) -> Array:
    """A samples × features slab, centred, over two more rows: the centre, and ones.

    The product of that with its transpose can be summed over slabs, and given to `split_gram`.
    """
    if out is None:
        out = np.empty_like(slab, shape=(len(slab) + 2, slab.shape[1]))
    out[-2] = slab.mean(axis=0) if centre is None else centre
    out[-1] = 1
    np.subtract(slab, out[-2].copy(), out=out[:-2])
    return out


def _origin(last_rows: Array) -> Origin:
    """Read the origin from the last two rows of an `with_centre_rows` slab times its transpose."""
    with_centre, with_ones = last_rows
    square, total = map(float, with_centre[-2:])
    return Origin(with_centre[:-2], with_ones[:-2], square, total, round(with_ones[-1]))


def split_gram(product: Array) -> tuple[Gram, Origin]:
    """Split the summed products of `with_centre_rows` slabs into Gram matrix and origin."""
    return Gram(product[:-2, :-2]), _origin(product[-2:].copy())


def is_tall(n_samples: int, n_features: int, n_groups: int) -> bool:
    """Whether the classical tests apply. The data is then kept, being smaller than G."""
    return n_features <= n_samples - n_groups


def coordinates(x: Array) -> tuple[Coordinates, Origin]:
    """Centre tall data, and keep it as coordinates."""
    rows = with_centre_rows(x)
    return Coordinates(rows[:-2]), _origin(rows[-2:] @ rows.T)


def one_pass(x: Array, members: Array) -> tuple[Geometry, Origin, Array]:
    """Reduce `x` to its centred inner products, its origin and the k × p group means.

    `members` is N × k, with an indicator column for each group.
    """
    n_samples, n_features = x.shape
    sizes = members.sum(axis=0)
    averaging = (members / sizes).T.copy()
    if is_tall(n_samples, n_features, len(sizes)):
        return *coordinates(x), averaging @ x
    means = np.empty((len(sizes), n_features))
    total = np.zeros((n_samples + 2, n_samples + 2))
    product = np.empty_like(total)
    buffer = np.empty_like(x, shape=(n_samples + 2, min(n_features, SLAB_FEATURES)))
    for start in range(0, n_features, SLAB_FEATURES):
        slab = slice(start, start + SLAB_FEATURES)
        means[:, slab] = averaging @ x[:, slab]
        centre = sizes @ means[:, slab] / n_samples
        rows = with_centre_rows(x[:, slab], centre, buffer[:, : len(centre)])
        total += np.matmul(rows, rows.T, out=product)
    return *split_gram(total), means
