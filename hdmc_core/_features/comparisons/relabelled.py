"""The null of the best feature in small groups, where real features are far from normal.

A skewed or bimodal feature lines up with a few labels more often than any rotation says. Dealing
the labels anew keeps each feature's own values, and so its shape.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from hdmc_core._design.model import Model
from hdmc_core._design.relabelling import Shuffles
from hdmc_core._features.comparisons.rotated import closest_features
from hdmc_core._features.linear.t_tests import Estimates
from hdmc_core._resampling.plan import Plan
from hdmc_core._util import RANK_TOLERANCE, TINY, Array, row_dots

# With fewer distinct relabellings than this, they cannot show the null's 5% point.
MIN_RELABELLINGS = 30
# A feature's own effect is cut to this |t| first, so that true effects do not raise the null.
MAX_T_KEPT = 3.0


@dataclass(frozen=True, eq=False)
class Relabelled:
    """`directions` is draws × units: the comparison's weights, dealt anew and of length 1."""

    model: Model
    directions: Array

    @classmethod
    def of(cls, model: Model, plan: Plan) -> Self | None:
        """Draw a comparison's relabellings, or return None if it has too few.

        Where covariates or weights leave no exact ones, all units change places.
        """
        effect, everyone = model.span[:, 0], np.zeros(len(model.rows), int)
        is_slope = np.ptp(model.codes) == 0
        labels = np.unique(effect.round(9), return_inverse=True)[1] if is_slope else model.codes
        relabellings = model.relabellings or Shuffles(labels, everyone, symmetric=not is_slope)
        if relabellings.count()[0] < MIN_RELABELLINGS:
            return None
        dealt = relabellings.random(plan.resamples, np.random.default_rng([*plan.seed, 0, 2]))
        drawn = relabellings.effects(effect, dealt)
        drawn = drawn - drawn @ model.nuisance @ model.nuisance.T
        lengths = np.linalg.norm(drawn, axis=1, keepdims=True)
        return cls(model, drawn / np.where(lengths > RANK_TOLERANCE, lengths, np.inf))

    def smallest_p_values(self, slab: Array, estimates: Estimates) -> Array:
        """For each draw, the smallest moderated p-value in a slab."""
        model, values = self.model, self.model.values(slab)
        residuals = values - model.fitted @ (model.fitted.T @ values)
        kept = MAX_T_KEPT / np.maximum(np.abs(np.nan_to_num(estimates.t)), MAX_T_KEPT)
        effects, squares = kept * (model.span[:, 0] @ values), (residuals**2).sum(axis=0)
        # The prior and the other groups add to a feature's sum of squares, whatever the labels.
        with_prior = np.nan_to_num(estimates.error) ** 2 * estimates.df / (model.effect**2).sum()
        lengths = np.sqrt(np.maximum(with_prior, squares) + effects**2) + TINY
        features = (residuals + model.span * effects) / lengths * (estimates.error > 0)
        closest = closest_features(self.directions, features, np.asarray)
        unexplained = np.maximum(1 - row_dots(self.directions, features[:, closest].T) ** 2, 0)
        return np.asarray(special.betainc(estimates.df[closest] / 2, 0.5, unexplained))
