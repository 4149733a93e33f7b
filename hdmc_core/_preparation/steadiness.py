"""Which features are steady, and so show how much of each sample was measured.

A median over all features moves when many change one way, and every other feature then seems to
change the other way. So a feature's weight is its precision times exp(−Q / √q), where Q is its χ²
on the q degrees of freedom of the tested terms, measured from the weighted mean. That is Welsch's
M-estimate of the typical change: it settles on a set of features that move alike.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hdmc_core._preparation.association import ColumnDesign, Stratum
from hdmc_core._util import TINY, Array, row_dots

# The search starts from the half of the features that varies least, found in this many rounds.
STARTING_ROUNDS = 5
# It ends after this many rounds, or when no weight changes by this share of the largest.
MAX_ROUNDS, WEIGHT_TOLERANCE = 100, 1e-4
# A variance is shrunk toward the median one, which counts as this many degrees of freedom.
PRIOR_DF = 4
# This share of the median variance is added to each, so that no few features take all the weight.
PRECISION_FLOOR = 0.5
# The weights are widened until they are worth this share of the features. Technical replicates
# are so precise that hardly any feature would count as steady.
MIN_EFFECTIVE_SHARE = 0.15
# A feature has changed if it differs from the steady ones at this level, and by this much in log2.
CHANGE_ALPHA, MIN_CHANGE = 0.05, 0.4


class Steadiness(NamedTuple):
    """The features' `weights`, which sum to 1, and the share of them that has `changed` together.

    That is the excess on one side of the steady features, or a rival set that moves alike. Changes
    that balance each other leave the offsets in no doubt, however many they are.
    """

    weights: Array
    changed: float


def _shrunk(variances: Array, df: int) -> Array:
    typical = max(np.median(variances), 1e-6 * variances.mean(), TINY)
    return np.asarray((df * variances + PRIOR_DF * typical) / (df + PRIOR_DF))


def precisions(variances: Array, df: int) -> Array:
    """Weigh features by their variances on `df` degrees of freedom. The weights sum to 1."""
    variances = _shrunk(variances, df)
    weights = 1 / (variances + PRECISION_FLOOR * np.median(variances))
    return np.asarray(weights / weights.sum())


def _quiet_half(centred: Array) -> Array:
    """Equal weights for the half of the rows that vary least, once their own mean is removed."""
    squares, weights = row_dots(centred, centred), np.full(len(centred), 1 / len(centred))
    for round_ in range(STARTING_ROUNDS):
        spreads = squares - 2 * centred @ (weights @ centred) if round_ else squares
        is_quiet = spreads <= np.median(spreads)
        weights = is_quiet / is_quiet.sum()
    return weights


def _changes(strata: list[Stratum], weights: Array) -> list[Array]:
    """In each stratum, each feature's squared effects, measured from the weighted mean."""
    return [((own.effects - (own.effects @ weights)[:, None]) ** 2).sum(axis=0) for own in strata]


def _kernel(scores: Array) -> Array:
    """exp(−scores / width), with the least width of 1, 2, 4, ... that leaves enough features."""
    kernel = np.exp(scores.min() - scores)
    while kernel.sum() ** 2 < MIN_EFFECTIVE_SHARE * len(kernel) * (kernel @ kernel):
        scores = scores / 2
        kernel = np.exp(scores.min() - scores)
    return np.asarray(kernel)


def _halves(strata: list[Stratum]) -> list[Array]:
    """Equal weights for each half of the features, split along their leading pattern of change."""
    effects = np.vstack([own.effects for own in strata])
    effects = effects - effects.mean(axis=1, keepdims=True)
    scores = np.linalg.eigh(effects @ effects.T)[1][:, -1] @ effects
    middle = np.median(scores)
    return [half / half.sum() for half in (scores <= middle, scores >= middle)]


class _Mode(NamedTuple):
    """Some features that move alike: their weights, and each one's χ² and size against them."""

    weights: Array
    chi_squares: Array
    sizes: Array


def _nearest_mode(strata: list[Stratum], weights: Array) -> _Mode:
    variances = [_shrunk(own.variances, own.df) for own in strata]
    precision = precisions(strata[0].variances, strata[0].df)
    df = sum(len(stratum.effects) for stratum in strata)
    for _ in range(MAX_ROUNDS):
        changes = _changes(strata, weights)
        chi_squares = np.sum(np.divide(changes, variances), axis=0)
        earlier, weights = weights, precision * _kernel(chi_squares / np.sqrt(df))
        weights /= weights.sum()
        if np.abs(weights - earlier).max() < WEIGHT_TOLERANCE * weights.max():
            break
    # Twice the root mean square of a fit is the difference, if it is of two equal groups.
    sizes = 2 * np.sqrt(sum(own / s.size for own, s in zip(changes, strata, strict=True)))
    return _Mode(weights, chi_squares, sizes)


def steadiness(levelled: Array, design: ColumnDesign) -> Steadiness:
    """Weigh features × columns of log2 values, from which rough offsets have been removed."""
    centred = levelled - levelled.mean(axis=1, keepdims=True)
    quiet = _quiet_half(centred)
    if not (strata := design.strata((centred - quiet @ centred).T)):
        return Steadiness(quiet, 0.0)
    # The sharpest mode need not be the largest, so the features vote: each for the nearer.
    best, *rivals = modes = [_nearest_mode(strata, start) for start in (quiet, *_halves(strata))]
    for rival in rivals:
        is_apart = rival.weights @ best.sizes - best.weights @ best.sizes > MIN_CHANGE / 2
        if is_apart and np.mean(rival.chi_squares < best.chi_squares) > 0.5:
            best = rival
    df = sum(len(own.effects) for own in strata)
    has_changed = (special.chdtrc(df, best.chi_squares) < CHANGE_ALPHA) & (best.sizes > MIN_CHANGE)
    apart = [mode for mode in modes if mode.weights @ has_changed > 0.5]
    shares = [np.mean(mode.chi_squares < best.chi_squares) for mode in apart]
    effects = np.vstack([own.effects for own in strata])
    effects = effects - (effects @ best.weights)[:, None]
    signs = effects / np.maximum(np.linalg.norm(effects, axis=0), TINY)
    # Among all features, small shifts show too. Among the changed ones, noise does not dilute it.
    excess = [np.linalg.norm((signs * counted).mean(axis=1)) for counted in (1, has_changed)]
    return Steadiness(best.weights, float(max([*excess, *shares])))
