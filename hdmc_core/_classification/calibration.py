"""From a rule's scores to probabilities: one temperature, and an offset for each group.

They minimise the log-loss of held-out scores, with every group weighted equally and Platt's
softened targets, alike for all groups ("Probabilistic outputs for support vector machines").
"""

import numpy as np
from scipy import special

from hdmc_core._util import TINY, Array, indicators

# Unequal groups bias a rule. So an offset's prior has this standard deviation, in log odds, for
# each unit of the log ratio of the largest group to the smallest.
OFFSET_DEVIATION = 1.0
# Scores that point the wrong way, as held-out ones do in noise, get this and no offsets.
MIN_TEMPERATURE = 1e-6
NEWTON_STEPS, TOLERANCE = 40, 1e-7


def _log_probabilities(scores: Array, calibration: Array) -> Array:
    """`scores` are … × samples × groups, and `calibration` is … × (temperature, offsets)."""
    logits = calibration[..., None, 1:] - calibration[..., None, :1] * scores
    return np.asarray(special.log_softmax(logits, axis=-1))


def calibrate(scores: Array, codes: Array, *, with_offsets: bool) -> tuple[Array, Array]:
    """Each rule's calibration and mean log-loss, from `scores` as rules × samples × groups."""
    n_rules, n, k = scores.shape
    sizes = np.bincount(codes)
    weights, spill = n / (k * sizes[codes]), 1 / (k / np.mean(1 / sizes) + 2)
    deviation = OFFSET_DEVIATION * np.log(sizes.max() / sizes.min()) if with_offsets else 0
    targets = np.where(indicators(codes), 1 - spill, spill / (k - 1))
    scores = scores - scores.mean(axis=2, keepdims=True)
    units = np.sqrt(np.square(scores).mean(axis=(1, 2))) + TINY
    scores = scores / units[:, None, None]
    precisions = np.array([1e-6, *[1 / (deviation**2 + 1e-12)] * k])
    # The loss is convex and most curved at zero, so Newton's steps from there do not overshoot.
    fitted = np.zeros((n_rules, 1 + k))
    for _ in range(NEWTON_STEPS):
        chances = np.exp(_log_probabilities(scores, fitted))
        excess, masses = weights[:, None] * (chances - targets), weights[:, None] * chances
        gaps = scores - (chances * scores).sum(axis=2, keepdims=True)
        gradient = np.column_stack([-(excess * scores).sum(axis=(1, 2)), excess.sum(axis=1)])
        hessian = np.empty((n_rules, 1 + k, 1 + k))
        hessian[:, 0, 0] = (masses * gaps**2).sum(axis=(1, 2))
        hessian[:, 0, 1:] = hessian[:, 1:, 0] = -(masses * gaps).sum(axis=1)
        hessian[:, 1:, 1:] = masses.sum(axis=1)[:, None] * np.eye(k) - masses.mT @ chances
        hessian += np.diag(precisions)
        step = np.linalg.solve(hessian, (gradient + precisions * fitted)[..., None])
        fitted -= np.clip(step[..., 0], -2, 2)
        if np.abs(step).max() < TOLERANCE:
            break
    fitted[fitted[:, 0] < MIN_TEMPERATURE] = [MIN_TEMPERATURE, *[0] * k]
    losses = -(_log_probabilities(scores, fitted) * targets).sum(axis=2) @ weights / n
    fitted[:, 0] /= units
    fitted[:, 1:] *= with_offsets
    return fitted, losses
