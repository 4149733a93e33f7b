"""Inner products between samples, held in whichever form is smaller.

Wide data is held as its N × N Gram matrix G, tall data as coordinates X with G = X Xᵀ.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hdmc_core._util import Array, row_dots

# `Gram.squares` multiplies this many columns of G at once. Narrow strips skip more of the lower
# triangle, and wide ones multiply faster. Any value gives the same sums, up to rounding.
STRIP_COLUMNS = 208


@dataclass(frozen=True, eq=False)
class Gram:
    """Inner products held as the N × N matrix G."""

    matrix: Array

    def dense(self) -> Array:
        """G as an N × N array."""
        return self.matrix

    def diagonal(self) -> Array:
        """Each sample's squared length."""
        return self.matrix.diagonal()

    def times(self, columns: Array) -> Array:
        """The product of G with `columns`."""
        return self.matrix @ columns

    def take(self, rows: Array) -> Geometry:
        """The inner products of the samples in `rows`, in that order."""
        if np.array_equal(rows, np.arange(len(self.matrix))):
            return self
        return Gram(self.matrix[np.ix_(rows, rows)])

    def reordered(self, order: Array) -> Geometry:
        """The samples at `order`, held in the same form."""
        return self.take(order)

    def without(self, basis: Array) -> Geometry:
        """Project the span of the orthonormal `basis` out of the samples."""
        # With B the basis and H = GB − B(BᵀGB)/2, the result is G − BHᵀ − HBᵀ: one product.
        half = self.matrix @ basis
        half -= basis @ (basis.T @ half) / 2
        result = np.hstack([basis, half]) @ np.hstack([half, basis]).T
        return Gram(np.subtract(self.matrix, result, out=result))

    def scaled(self, scale: Array) -> Geometry:
        """Multiply each sample by its `scale`."""
        return Gram(self.matrix * scale * scale[:, None])

    def compact(self) -> Array:
        """A symmetric matrix with the non-zero eigenvalues of G."""
        return self.matrix

    def single_precision(self, scale: float) -> Geometry:
        """G times `scale`, in 32-bit floats."""
        return Gram(np.multiply(self.matrix, scale, out=np.empty_like(self.matrix, np.float32)))

    def block_sums(self, codes: Array) -> Array:
        """The sum of each group's block of G."""
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return np.array([self.matrix[np.ix_(rows, rows)].sum() for rows in groups if len(rows)])

    def squares(self, vectors: Array) -> Array:
        """vᵀGv for each row v. G is symmetric, so only its upper triangle is multiplied."""
        total = np.zeros(len(vectors))
        for start in range(0, len(self.matrix), STRIP_COLUMNS):
            before = slice(start)
            strip = slice(start, start + STRIP_COLUMNS)
            product = vectors[:, strip] @ self.matrix[strip, strip]
            product += 2 * (vectors[:, before] @ self.matrix[before, strip])
            total += row_dots(product, vectors[:, strip])
        return total

    def forms(self, vectors: Array, partners: Array) -> tuple[Array, Array]:
        """vᵀGv and wᵀGv for each row v of `vectors` and w of `partners`."""
        product = vectors @ self.matrix
        return row_dots(product, vectors), row_dots(product, partners)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Inner products held as coordinates, which form G only when it is asked for.

    The methods are those of `Gram`.
    """

    matrix: Array

    def dense(self) -> Array:
        return self.matrix @ self.matrix.T

    def diagonal(self) -> Array:
        return self._diagonal

    @cached_property
    def _diagonal(self) -> Array:
        lengths = row_dots(self.matrix, self.matrix)
        lengths.flags.writeable = False
        return lengths

    def times(self, columns: Array) -> Array:
        return self.matrix @ (self.matrix.T @ columns)

    def take(self, rows: Array) -> Geometry:
        """The samples in `rows`; as a Gram matrix unless they are over twice the features."""
        part = Coordinates(self.matrix[rows])
        return part if len(rows) > 2 * self.matrix.shape[1] else Gram(part.dense())

    def reordered(self, order: Array) -> Geometry:
        return Coordinates(self.matrix[order])

    def without(self, basis: Array) -> Geometry:
        return Coordinates(self.matrix - basis @ (basis.T @ self.matrix))

    def scaled(self, scale: Array) -> Geometry:
        return Coordinates(self.matrix * scale[:, None])

    def compact(self) -> Array:
        """XᵀX, which has the non-zero eigenvalues of G."""
        return self.matrix.T @ self.matrix

    def single_precision(self, scale: float) -> Geometry:
        return Coordinates((self.matrix * np.sqrt(scale)).astype(np.float32))

    def block_sums(self, codes: Array) -> Array:
        """The sum of each group's block of G, from one pass over the coordinates."""
        members = sparse.csc_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))
        totals = (members @ self.matrix)[np.bincount(codes) > 0]
        return row_dots(totals, totals)

    def squares(self, vectors: Array) -> Array:
        product = vectors @ self.matrix
        return row_dots(product, product)

    def forms(self, vectors: Array, partners: Array) -> tuple[Array, Array]:
        product = vectors @ self.matrix
        return row_dots(product, product), row_dots(product, partners @ self.matrix)


Geometry = Gram | Coordinates


def eigenvalues(geometry: Geometry, count: int) -> Array:
    """The `count` largest eigenvalues of G, largest first."""
    values = np.maximum(np.linalg.eigvalsh(geometry.compact())[::-1][:count], 0)
    return np.pad(values, (0, count - len(values)))
