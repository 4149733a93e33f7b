"""Power at sizes so small that the verdict is by rotation, which unequal spreads make cautious."""

import numpy as np
from scipy import special

from hdmc_core._planning.null_model import spherical_samples
from hdmc_core._resampling.matched_rotation import random_frames
from hdmc_core._resampling.matching_rule import MIN_REPLICATES_TO_MATCH, spreads_differ
from hdmc_core._util import RANK_TOLERANCE, ROUNDING, Array

SIMULATED_STUDIES = 400
# The saddlepoint t is sought by this many bisections of log(1 − 2t), from this value up to zero.
BISECTIONS = 25
LOWEST_LOG = -30.0
# Nearer the mean than this normal point, the saddlepoint formula is unstable and p is about a half.
NEAR_THE_MEAN = 0.1
# The simulated remainder has at most this many dimensions.
MAX_DIMENSIONS = 1e7


def _rotation_p_values(gaps: Array) -> Array:
    """P(Σ_j gaps_j z_j² ≥ 0) for each row, by Barndorff-Nielsen's saddlepoint formula."""
    gaps = gaps / np.maximum(gaps.max(axis=1, keepdims=True), ROUNDING * np.ptp(gaps))
    low, high = np.full((len(gaps), 1), LOWEST_LOG), np.zeros((len(gaps), 1))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        scales = 1 + np.expm1(middle) * gaps
        beyond = (gaps / scales).sum(axis=1, keepdims=True) > 0
        low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
    w = np.sqrt(np.maximum(np.log(scales).sum(axis=1), ROUNDING))
    v = -np.expm1(middle[:, 0]) * np.sqrt(((gaps / scales) ** 2).sum(axis=1) / 2)
    return np.where(w < NEAR_THE_MEAN, 0.5, special.ndtr(-w - np.log(v / w) / w))


def _would_be_matched(grams: Array, n: int) -> Array:
    """`residual_scatter` for many studies of two equal groups at once."""
    maker = np.kron(np.eye(2), np.eye(n) - 1 / n)
    residuals = maker @ grams @ maker
    first, second = residuals.diagonal(axis1=1, axis2=2).reshape(-1, 2, n).sum(axis=2).T
    rest = (residuals**2).sum(axis=(1, 2)) - (first**2 + second**2) / (n - 1)
    between = (first - second) ** 2 / (2 * n - 2)
    differ = spreads_differ(between, rest, 2 * n - 2, 2)
    return np.logical_and(n - 1 >= MIN_REPLICATES_TO_MATCH, differ)


def _matched_p_values(grams: Array, signal: Array, n: int, rng: np.random.Generator) -> Array:
    """The p-value of matched rotation in each study."""
    means = np.full((n, 1), n**-0.5)
    replicates = random_frames(rng, means, n - 1, 2).reshape(2 * n, n - 1)
    weights = np.hstack([np.vstack([means, -means]), replicates]) / np.sqrt(2)
    return _rotation_p_values(np.linalg.eigvalsh(weights.T @ grams @ weights) - signal)


def rotation_power(
    n: int, shares: Array, trace: float, square: float, slope: float, distance: float, level: float
) -> float:
    """Simulate normal studies of n + n samples, whose covariances are Ω times the two `shares`.

    Ω has variance `slope` along the difference, and an even remainder that makes up its `trace`
    and the trace of its `square`.
    """
    rng, total = np.random.default_rng(n), 2 * n
    rest = max(trace - slope, RANK_TOLERANCE * trace)
    dimension = max(1, round(rest**2 / max(square - slope**2, rest**2 / MAX_DIMENSIONS)))
    bulk = spherical_samples(rng, total, dimension, SIMULATED_STUDIES)
    along = np.sqrt(slope) * rng.standard_normal((SIMULATED_STUDIES, total, 1))
    x = np.dstack([along, np.sqrt(rest / dimension) * bulk])
    x *= np.sqrt(np.repeat(shares, n))[:, None]
    x[:, n:, 0] += np.sqrt(distance)
    x -= x.mean(axis=1, keepdims=True)
    grams = x @ x.transpose(0, 2, 1)
    signal = total * (x[:, :n].mean(axis=1) ** 2).sum(axis=1, keepdims=True)
    p_values = _rotation_p_values(np.linalg.eigvalsh(grams)[:, 1:] - signal)
    if (matched := _would_be_matched(grams, n)).any():
        p_values[matched] = _matched_p_values(grams[matched], signal[matched], n, rng)
    return float((p_values <= level).mean())
