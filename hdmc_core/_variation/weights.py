"""A noisy sample weighs less.

Sample i has the variance v_i σ_j² in feature j. Using every such v, as limma's `arrayWeights` does,
is too liberal on real samples. So only one that is clearly noisy loses weight, and none gains any.
"""

import numpy as np
import pandas as pd

from hdmc_core._util import RANK_TOLERANCE, Array, row_dots
from hdmc_core._variation.factors import MIN_DF_FOR_FACTORS, shared_directions
from hdmc_core._variation.residuals import Residuals, deviations

# A sample is noisy with this many times the variance of the median sample, overall and in its cell.
MIN_NOISY_RATIO = 2.0
# A study too small to show hidden factors asks for more: its one sample from another batch looks
# noisy too, and is all that keeps the batch from passing for biology.
MIN_NOISY_RATIO_IF_TINY = 3.0
# If `checked`, it gets no weights that multiply the median feature's squared effect by more.
MAX_EFFECT_GROWTH = 1.2
# The variances are fitted in this many rounds, and kept within this factor of the median.
ROUNDS, MAX_RATIO = 12, 1000
# Samples with this ratio stray together if their residuals correlate this far beyond the design.
MIN_RATIO_OF_COMPANY, MAX_LONE_CORRELATION = 1.4, 0.35
# Weights are used only if they would make a mean this many times as precise.
MIN_GAIN = 1.07
# Fewer residual degrees of freedom cannot tell one sample's noise from another's.
MIN_DF = 3
# In a larger study, one round of the fit is near enough to show that no sample is noisy.
MAX_DF_TO_ALWAYS_FIT = 40


def _standardised(values: Array, basis: Array, variances: Array) -> tuple[Array, Array]:
    """The residuals of a weighted fit, each feature's over its SD, and a basis of that fit."""
    scale = variances[:, None] ** -0.5
    fitted, residuals = np.linalg.qr(basis * scale)[0], values * scale
    residuals -= fitted @ (fitted.T @ residuals)
    return residuals / deviations(residuals, len(values) - basis.shape[1]), fitted


def _have_company(values: Array, basis: Array, variances: Array) -> Array:
    """Mark the rows that stray from their groups together, as the few of another batch do."""
    far = variances > MIN_RATIO_OF_COMPANY
    residuals, fitted = _standardised(values, basis, variances)

    def correlations(products: Array) -> Array:
        lengths = np.sqrt(np.maximum(products.diagonal(), RANK_TOLERANCE))
        return np.asarray(products / lengths / lengths[:, None])

    by_design = correlations(np.eye(far.sum()) - fitted[far] @ fitted[far].T)
    excess = correlations(residuals[far] @ residuals[far].T) - by_design
    far[far] = (np.abs(excess) > MAX_LONE_CORRELATION).any(axis=1)
    return far


def _variances(values: Array, basis: Array) -> Array:
    """Fit each row's relative variance, by weighted least squares in turn."""
    variances = np.ones(len(values))
    for _ in range(ROUNDS):
        residuals, fitted = _standardised(values, basis, variances)
        shares = 1 - row_dots(fitted, fitted)
        has_residual = shares > RANK_TOLERANCE**0.5
        ratios = row_dots(residuals, residuals)[has_residual] / shares[has_residual]
        if not np.median(ratios) > 0:
            break
        variances[has_residual] *= ratios / np.median(ratios)
        variances = np.clip(variances / np.median(variances), 1 / MAX_RATIO, MAX_RATIO)
    return variances


def _weights(variances: Array, residuals: Residuals) -> Array:
    """A whole group with more spread is no set of noisy samples: the tests allow for that."""
    by_cell = pd.Series(variances).groupby(residuals.cells)
    # The median of three is itself high if two of them are noisy.
    is_three = by_cell.transform("size") == 3
    usual = by_cell.transform("median").mask(is_three, by_cell.transform("quantile", 0.2))
    ratios = variances / np.maximum(1, usual.to_numpy())
    least = MIN_NOISY_RATIO if residuals.df >= MIN_DF_FOR_FACTORS else MIN_NOISY_RATIO_IF_TINY
    weights = np.where(ratios > least, 1 / ratios, 1)
    return weights if weights.mean() * np.mean(1 / weights) >= MIN_GAIN else np.ones(len(weights))


def _enlarge_effects(weights: Array, residuals: Residuals) -> bool:
    """Weighing down noise shrinks the typical effect. Weighing down a batch's few enlarges it."""
    basis, scale = residuals.basis(), np.sqrt(weights)[:, None]
    weighted_fit = basis @ np.linalg.pinv(basis * scale) @ (residuals.values * scale)
    effects = residuals.contrasts.T @ np.stack([residuals.values, weighted_fit])
    before, after = np.median(np.sum(effects**2, axis=1), axis=1)
    return bool(after > MAX_EFFECT_GROWTH * before)


def sample_weights(residuals: Residuals, checked: bool) -> Array | None:
    """Each sample's weight, from 0 to 1, or None if all weigh alike.

    The few samples on the wrong side of a batch look noisy too, and without them the batch would
    pass for biology. So only what the hidden factors leave is noise.
    """
    if residuals.df < MIN_DF:
        return None
    basis = residuals.basis()
    left, _ = _standardised(residuals.values, basis, np.ones(len(basis)))
    rough = row_dots(left, left) / np.maximum(1 - row_dots(basis, basis), RANK_TOLERANCE)
    is_large = residuals.df > MAX_DF_TO_ALWAYS_FIT
    if is_large and (_weights(rough / (np.median(rough) or 1), residuals) == 1).all():
        return None
    variances = _variances(residuals.values, basis)
    if (_weights(variances, residuals) == 1).all():
        return None
    is_shared = _have_company(residuals.values, basis, variances)
    if residuals.df >= MIN_DF_FOR_FACTORS and (factors := shared_directions(residuals)).size:
        variances = np.minimum(variances, _variances(residuals.values, residuals.basis(factors)))
    weights = _weights(np.where(is_shared, 1, variances), residuals)
    if checked and residuals.df < MIN_DF_FOR_FACTORS and _enlarge_effects(weights, residuals):
        return None
    return weights[residuals.rows] if weights.min() < 1 else None
