"""Whether hidden factors are a batch that is confounded with the design, or the effect itself.

A broad response whose strength varies also makes factors, and adjusting for those removes it. It is
a gradient, and nearly the design itself. A batch splits the samples in two, across the groups.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from hdmc_core._util import TINY, Array, indicators, orthonormal
from hdmc_core._util.tables import benjamini_hochberg
from hdmc_core._variation.residuals import PRIOR_DF, Residuals, beyond, deviations

# The sampled features are listed at this false discovery rate.
ALPHA = 0.05
# Whatever has a larger R² with the design cannot be told from its effect.
MAX_R2 = 0.75
# A split is a batch if the factors explain this share of it within the groups, and it has this R².
MIN_SPLIT_FIT, MIN_SPLIT_R2 = 0.9, 0.1
# Splits start at these quantiles of each factor. One that cuts a group leaves it these squares.
SPLIT_CUTS, SPLIT_ROUNDS, MIN_MIXED_SQUARES = np.linspace(0.1, 0.9, 9), 3, 0.25
# A batch is blamed if it accounts for this share of the list.
MIN_SHARE_OF_BATCH = 0.05
# Factors with no such split must account for this share and number, and have at most this R².
MIN_SHARE_OF_GRADIENT, MIN_FEATURES_OF_GRADIENT, MAX_GRADIENT_R2 = 1 / 3, 10, 0.6
# Factors that are not blamed are adjusted for only while this share of the list is kept.
MIN_SHARE_KEPT = 0.8


class HiddenFactors(NamedTuple):
    """`scores` are sorted samples × factors. `blamed` is the share of the list they account for."""

    scores: Array
    adjustable: Array
    blamed: float = 0.0


def _r_squared(residuals: Residuals, factors: Array) -> float:
    """The most that the tested terms explain of any combination of these factors."""
    overlap = residuals.contrasts.T @ orthonormal(beyond(residuals.nuisance, factors))
    return float(np.linalg.svd(overlap, compute_uv=False).max(initial=0) ** 2)


def _listed(residuals: Residuals, factors: Array) -> Array:
    """Mark the features that a moderated F test finds, with these factors as covariates."""
    basis = residuals.basis(factors)
    df = max(1, len(basis) - basis.shape[1])
    others = orthonormal(np.hstack([residuals.nuisance, factors]))
    effects = orthonormal(beyond(others, residuals.contrasts)).T @ residuals.values
    f = np.mean(effects**2, axis=0) / deviations(residuals.without(basis), df) ** 2
    return benjamini_hochberg(special.fdtrc(len(effects), df + PRIOR_DF, f)) <= ALPHA


def _accounted_for(residuals: Residuals, factors: Array, is_listed: Array) -> int:
    """Count the listed features that these factors halve, and leave not significant."""
    lost = residuals.values[:, is_listed & ~_listed(residuals, factors)]
    plain = residuals.contrasts.T @ lost
    model = np.hstack([residuals.contrasts, beyond(residuals.nuisance, factors)])
    adjusted = (np.linalg.pinv(model) @ lost)[: len(plain)]
    return int(np.sum((adjusted * plain).sum(axis=0) < (plain**2).sum(axis=0) / 2))


def _split(residuals: Residuals, factors: Array) -> Array | None:
    """Two clusters that the factors set apart and that cut across the groups, as one column."""
    design, cells = residuals.basis(), indicators(residuals.cells).T
    within, span = (orthonormal(beyond(basis, factors)) for basis in (design, residuals.nuisance))
    closest = span @ np.linalg.svd(span.T @ residuals.contrasts)[0][:, :1]
    starts = np.hstack([closest, beyond(residuals.nuisance, factors), within])
    splits = np.hstack([starts > cut for cut in np.quantile(starts, SPLIT_CUTS, axis=0)]) * 1.0
    for _ in range(SPLIT_ROUNDS):
        splits = (splits - beyond(within, beyond(design, splits)) > 0.5) * 1.0
    inner = beyond(design, splits) ** 2
    whole = np.sum(beyond(residuals.nuisance, splits) ** 2, axis=0) + TINY
    r2, n_mixed = 1 - inner.sum(axis=0) / whole, np.sum(cells @ inner > MIN_MIXED_SQUARES, axis=0)
    fits = np.sum((within.T @ splits) ** 2, axis=0) > MIN_SPLIT_FIT * inner.sum(axis=0)
    fits &= (r2 > MIN_SPLIT_R2) & (r2 < MAX_R2) & (n_mixed >= min(2, len(cells)))
    best = np.argmax(fits * np.sum((span.T @ splits) ** 2, axis=0) / whole)
    return splits[:, [best]] if fits[best] else None


def _is_a_swap(residuals: Residuals, split: Array) -> bool:
    """With at most one sample of each group on the other side, a split may be the true groups."""
    cells = indicators(residuals.cells).T
    return bool(np.minimum(cells @ split, cells @ (1 - split)).max() <= 1)


def judged(residuals: Residuals, scores: Array) -> HiddenFactors:
    """Say which factors are safe to adjust for. A batch replaces the factor most like it."""
    factors = scores[np.unique(residuals.rows, return_index=True)[1]]
    is_listed, chosen = _listed(residuals, factors[:, :0]), np.zeros(scores.shape[1], bool)
    n_listed, split = max(1, int(is_listed.sum())), _split(residuals, factors)
    if split is not None and _is_a_swap(residuals, split):
        return HiddenFactors(scores, chosen)
    n_blamed = 0 if split is None else _accounted_for(residuals, split, is_listed)
    if split is not None and n_blamed >= MIN_SHARE_OF_BATCH * n_listed:
        batch = split[residuals.rows, 0] - split[residuals.rows].mean()
        j = np.abs(likeness := batch @ scores).argmax()
        scores = np.c_[np.sign(likeness[j]) * batch / batch.std(), np.delete(scores, j, axis=1)]
        factors, chosen[0] = np.c_[split, np.delete(factors, j, axis=1)], True
        is_listed = _listed(residuals, split)
    elif _r_squared(residuals, factors) < MAX_GRADIENT_R2:
        n_blamed = _accounted_for(residuals, factors, is_listed)
        if n_blamed >= max(MIN_FEATURES_OF_GRADIENT, MIN_SHARE_OF_GRADIENT * n_listed):
            return HiddenFactors(scores, ~chosen, n_blamed / n_listed)
    blamed, least_kept = n_blamed / n_listed if chosen[0] else 0.0, MIN_SHARE_KEPT * is_listed.sum()
    for j in np.flatnonzero(~chosen):
        chosen[j] = True
        n_kept = _listed(residuals, factors[:, chosen])[is_listed].sum()
        chosen[j] = n_kept >= least_kept and _r_squared(residuals, factors[:, chosen]) < MAX_R2
    return HiddenFactors(scores, chosen, blamed)
