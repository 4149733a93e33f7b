"""The chance that correlated normal variables all stay below their limits.

Separation of variables, on fixed points: Genz, "Numerical computation of multivariate normal
probabilities". SciPy's version takes most of a second to import, and its random points change
between releases, which stored runs could not reproduce.
"""

from math import isqrt

import numpy as np
from scipy import special

from hdmc_core._util import TINY, Array

# The number of integration points, which sets the error stated in `all_below`.
INTEGRATION_POINTS = 8192
# Eigenvalues are raised to this, so that the Cholesky factor exists.
MIN_EIGENVALUE = 1e-7
# The normal quantile of 1 is infinite.
BELOW_ONE = 1 - 1e-16
# The 50 primes below 230: one for each dimension, of which there are fewer than groups.
_PRIMES = np.array([n for n in range(2, 230) if all(n % d for d in range(2, isqrt(n) + 1))])


def _repaired_cholesky(correlation: Array) -> Array:
    """Factor an estimated correlation matrix, after making it positive definite."""
    values, vectors = np.linalg.eigh(correlation)
    repaired = (vectors * np.maximum(values, MIN_EIGENVALUE)) @ vectors.T
    return np.linalg.cholesky(repaired) / np.sqrt(repaired.diagonal())[:, None]


def all_below(limits: Array, correlation: Array) -> float:
    """The chance that at most 50 standard normal variables are all below their limits.

    The absolute error is about 1e-5 for a few variables, and 1e-3 for 50.
    """
    order = np.argsort(limits)
    limits = limits[order]
    root = _repaired_cholesky(correlation[np.ix_(order, order)])
    points = np.outer(np.sqrt(_PRIMES[: len(limits)]), np.arange(1, INTEGRATION_POINTS + 1)) % 1
    points = np.abs(2 * points - 1)
    points[0] = (np.arange(INTEGRATION_POINTS) + 0.5) / INTEGRATION_POINTS
    draws = np.zeros_like(points)
    chance = np.ones(INTEGRATION_POINTS)
    for i, limit in enumerate(limits):
        below = special.ndtr((limit - root[i, :i] @ draws[:i]) / root[i, i])
        draws[i] = special.ndtri(np.clip(points[i] * below, TINY, BELOW_ONE))
        chance *= below
    return float(chance.mean())
