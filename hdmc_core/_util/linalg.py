"""Small pieces of linear algebra, and the tolerances that say what is only rounding error."""

import hashlib

import numpy as np

from hdmc_core._util.base import Array

# A singular value or a weight this small, beside ones of order one, is zero.
RANK_TOLERANCE = 1e-9
# A result this far below the terms that it is the difference of is rounding error.
ROUNDING = 1e-12
# Spread this far below a group's squared distance from the centre is rounding error.
NO_VARIATION = 1e-13
# A floor under a divisor or the argument of a log, where zero is possible and harmless.
TINY = 1e-300


def row_dots(left: Array, right: Array) -> Array:
    """The inner product of each row of `left` with the same row of `right`."""
    return np.einsum("ij,ij->i", left, right)


def median(values: Array) -> float:
    """As `np.median` of a vector without NaN, and several times as fast, by selecting only once."""
    half = len(values) // 2
    parted = np.partition(values, half)
    return float(parted[half] if len(values) % 2 else (parted[:half].max() + parted[half]) / 2)


def digest(*arrays: Array | None) -> bytes:
    """A short key that tells these arrays from any others."""
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(b"None" if array is None else repr(array.shape).encode() + array.tobytes())
    return hashed.digest()


def double_centre(matrix: Array) -> Array:
    """Subtract the column means, and then the row means."""
    centred = matrix - matrix.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    return centred


def orthonormal(columns: Array) -> Array:
    """An orthonormal basis for the span of columns whose lengths are zero or of order one."""
    basis, values, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, values > RANK_TOLERANCE]


def indicators(codes: Array) -> Array:
    """A column of zeros and ones for each distinct code, in sorted order."""
    return (codes[:, None] == np.unique(codes)).astype(float)


def crossed(first: Array, second: Array) -> Array:
    """The product of each column of `first` with each of `second`, in the order of `np.kron`."""
    return (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
