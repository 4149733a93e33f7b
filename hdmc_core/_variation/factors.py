"""Hidden factors: what many samples share beyond the design, and how far that leans on it.

The residuals show a factor only as far as it varies within the groups. How far it also differs
between them is the slope of the features' effects on their loadings, fitted robustly so that the
true effects do not count. From Wang, Zhao, Hastie and Owen, "Confounder adjustment in multiple
hypothesis testing" (2017).
"""

import numpy as np

from hdmc_core._util import RANK_TOLERANCE, TINY, Array, median, row_dots
from hdmc_core._variation.residuals import Residuals, deviations

# With fewer residual degrees of freedom, a factor cannot be told from a noisy sample or chance.
MIN_DF_FOR_FACTORS = 6
# A factor's eigenvalue is this many times the median one, and this much beyond the reach of noise.
MIN_EIGENVALUE_RATIO, NOISE_MARGIN = 2.0, 1.3
# Factors take at most this share of the degrees of freedom, and are at most this many.
MAX_SHARE_OF_DF, MAX_FACTORS = 1 / 3, 10
# A direction is one sample's noise if that sample alone has this share of its excess variance.
MIN_SHARE_OF_ONE_SAMPLE = 0.7
# Noisy samples are set aside in at most this many rounds.
MAX_PEELING_ROUNDS = 4
# Tukey's biweight, with its usual constant, is fitted in this many rounds.
BIWEIGHT, BIWEIGHT_ROUNDS = 4.685, 30
MAD_TO_SD = 1.4826


def _directions(scaled: Array, df: int) -> tuple[Array, Array]:
    """The eigenvalues of the rows' Gram matrix, the largest first, and their vectors as columns."""
    if len(scaled) <= scaled.shape[1]:
        values, vectors = np.linalg.eigh(scaled @ scaled.T)
    else:
        values, of_features = np.linalg.eigh(scaled.T @ scaled)
        vectors = scaled @ of_features[:, -MAX_FACTORS:] / np.sqrt(values[-MAX_FACTORS:] + TINY)
    return values[::-1][:df], vectors[:, ::-1][:, : min(df, MAX_FACTORS)]


def _count(values: Array, df: int, n_features: int) -> int:
    """How many eigenvalues stand out from what independent noise gives (Marchenko and Pastur)."""
    shape = min(df / n_features, n_features / df)
    edge = NOISE_MARGIN * (1 + np.sqrt(shape)) ** 2 / (1 - shape / 3)
    return int(np.sum(values[:MAX_FACTORS] > max(MIN_EIGENVALUE_RATIO, edge) * np.median(values)))


def _lone_samples(scaled: Array, basis: Array, values: Array, vectors: Array) -> list[int]:
    """The samples that each make up one of these directions."""
    shares = np.maximum(1 - row_dots(basis, basis), RANK_TOLERANCE)
    usual, own = np.median(values), row_dots(scaled, scaled) / shares
    lone = []
    for value, vector in zip(values, vectors.T, strict=False):
        i = int(np.argmax(vector**2 / shares))
        has_excess = own[i] - usual >= MIN_SHARE_OF_ONE_SAMPLE * (value - usual)
        least = 0 if value == values[0] else MIN_SHARE_OF_ONE_SAMPLE
        if has_excess and vector[i] ** 2 / shares[i] >= least:
            lone.append(i)
    return lone


def shared_directions(residuals: Residuals, count: int | None = None) -> Array:
    """Rows × factors, orthonormal and within the groups. One noisy sample is no factor."""
    n, p = residuals.values.shape
    lone: list[int] = []
    for _ in range(MAX_PEELING_ROUNDS):
        basis = residuals.basis((np.arange(n)[:, None] == np.array(lone, int)).astype(float))
        if (df := n - basis.shape[1]) < 1 / MAX_SHARE_OF_DF:
            return np.empty((n, 0))
        left = residuals.without(basis)
        spreads = deviations(left, df)
        values, vectors = _directions(scaled := left / spreads, df)
        n_factors = _count(values, df, p)
        if not (more := _lone_samples(scaled, basis, values, vectors[:, :n_factors])):
            break
        lone += more
    vectors = vectors[:, : min(n_factors, int(MAX_SHARE_OF_DF * df)) if count is None else count]
    # The samples that were set aside get their scores from the others' loadings.
    scores = residuals.without(residuals.basis()) / spreads @ (scaled.T @ vectors)
    return np.linalg.qr(scores)[0] if scores.size else scores


def _robust_slopes(loadings: Array, effects: Array) -> Array:
    """Regress the features' effects on their loadings, with Tukey's biweight."""
    weights = np.ones(len(effects))
    for _ in range(BIWEIGHT_ROUNDS):
        weighted = loadings.T * weights
        slopes = np.linalg.lstsq(weighted @ loadings, weighted @ effects)[0]
        errors = effects - loadings @ slopes
        reach = BIWEIGHT * MAD_TO_SD * median(np.abs(errors)) + TINY
        weights = (1 - np.minimum(np.abs(errors) / reach, 1) ** 2) ** 2
    return slopes


def leaning_factors(residuals: Residuals, directions: Array) -> Array:
    """Samples × factors: the `directions`, each with its part along the tested terms, of SD 1."""
    if not directions.size:
        return np.empty((len(residuals.rows), 0))
    basis = residuals.basis(directions)
    df = max(1, len(basis) - basis.shape[1])
    scaled = residuals.values / deviations(residuals.without(basis), df)
    loadings = scaled.T @ directions
    slopes = np.stack([_robust_slopes(loadings, own) for own in residuals.contrasts.T @ scaled])
    # Noise in the loadings, of variance 1, flattens the slopes by this much.
    slopes /= np.maximum(1 - 1 / np.mean(loadings**2, axis=0), 1 - 1 / MIN_EIGENVALUE_RATIO)
    factors = (directions + residuals.contrasts @ slopes)[residuals.rows]
    factors -= factors.mean(axis=0)
    return np.asarray(factors / factors.std(axis=0) * np.where((factors**3).sum(axis=0) < 0, -1, 1))
