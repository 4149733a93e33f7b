"""The chance that correlated normal variables all stay below their limits.

Genz's separation of variables, on fixed points. SciPy's version takes most of a second to
import, and its random points change between releases, which stored runs could not reproduce.
"""

from math import isqrt

import numpy as np
from scipy import special

from hdmc_core._util.base import Array

POINTS = 8192
_PRIMES = np.array([n for n in range(2, 230) if all(n % d for d in range(2, isqrt(n) + 1))])


def _root(correlation: Array) -> Array:
    """An estimated correlation matrix need not be positive definite, so it is made so first."""
    values, vectors = np.linalg.eigh(correlation)
    repaired = (vectors * np.maximum(values, 1e-7)) @ vectors.T
    return np.linalg.cholesky(repaired) / np.sqrt(repaired.diagonal())[:, None]


def all_below(limits: Array, correlation: Array) -> float:
    """For standard normal variables. The absolute error is about 1e-5 for a few, 1e-3 for 50."""
    order = np.argsort(limits)
    limits, root = limits[order], _root(correlation[np.ix_(order, order)])
    points = np.outer(np.sqrt(_PRIMES[: len(limits)]), np.arange(1, POINTS + 1)) % 1
    points = np.abs(2 * points - 1)
    points[0] = (np.arange(POINTS) + 0.5) / POINTS
    draws, chance = np.zeros_like(points), np.ones(POINTS)
    for i, limit in enumerate(limits):
        below = special.ndtr((limit - root[i, :i] @ draws[:i]) / root[i, i])
        draws[i] = special.ndtri(np.clip(points[i] * below, 1e-300, 1 - 1e-16))
        chance *= below
    return float(chance.mean())
