"""Power at sizes so small that the verdict is by rotation, which unequal spreads make cautious."""

import numpy as np
from scipy import special

from ._base import Array
from ._simulate import spherical_samples

STUDIES = 400


def _rotation_p_values(gaps: Array) -> Array:
    """P(Σ_j gaps_j z_j² ≥ 0) for each row, by Barndorff-Nielsen's saddlepoint formula."""
    gaps = gaps / np.maximum(gaps.max(axis=1, keepdims=True), 1e-12 * np.ptp(gaps))
    low, high = np.full((len(gaps), 1), -30.0), np.zeros((len(gaps), 1))
    for _ in range(25):  # bisect on log(1 − 2t)
        middle = (low + high) / 2
        scales = 1 + np.expm1(middle) * gaps
        beyond = (gaps / scales).sum(axis=1, keepdims=True) > 0
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    w = np.sqrt(np.maximum(np.log(scales).sum(axis=1), 1e-12))
    v = -np.expm1(middle[:, 0]) * np.sqrt(((gaps / scales) ** 2).sum(axis=1) / 2)
    return np.where(w < 0.1, 0.5, special.ndtr(-w - np.log(v / w) / w))


def rotation_power(
    n: int, shares: Array, trace: float, square: float, slope: float, distance: float, level: float
) -> float:
    """Simulate normal studies of n + n samples, whose covariances are Ω times the two `shares`.

    Ω has variance `slope` along the difference, and an even remainder that makes up its `trace`
    and the trace of its `square`.
    """
    rng, total = np.random.default_rng(n), 2 * n
    rest = max(trace - slope, 1e-9 * trace)
    dimension = max(1, round(rest**2 / max(square - slope**2, 1e-7 * rest**2)))
    bulk = spherical_samples(rng, total, dimension, STUDIES)
    along = np.sqrt(slope) * rng.standard_normal((STUDIES, total, 1))
    x = np.dstack([along, np.sqrt(rest / dimension) * bulk])
    x *= np.sqrt(np.repeat(shares, n))[:, None]
    x[:, n:, 0] += np.sqrt(distance)
    x -= x.mean(axis=1, keepdims=True)
    signal = total * (x[:, :n].mean(axis=1) ** 2).sum(axis=1)
    spectra = np.linalg.eigvalsh(x @ x.transpose(0, 2, 1))[:, 1:]
    return float((_rotation_p_values(spectra - signal[:, None]) <= level).mean())
