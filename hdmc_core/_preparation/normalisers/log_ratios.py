"""Centred log ratios: each sample is divided by the geometric mean of its features."""

from dataclasses import dataclass

import numpy as np

from hdmc_core._preparation.kinds import Kind
from hdmc_core._preparation.normalisers.base import Normaliser
from hdmc_core._preparation.steps import Fitting, Slab
from hdmc_core._util.base import Array


@dataclass
class GeometricMean(Normaliser):
    """The mean is over the values that have a log, and allows for what will fill the others."""

    name = "geometric_mean"
    reference = "the geometric mean of the taxa"
    is_over_all_features = True
    methods = "Each sample was centred on its mean, which gives centred log ratios."

    @staticmethod
    def suits(kind: Kind, held: Slab, fitting: Fitting) -> bool:
        return kind.is_compositional and fitting.settings.normalise != "off"

    def offsets(self, held: Slab) -> Array:
        kept = held.only(held.kept)
        shifted = np.maximum(kept.values, 0) + self.pseudocount
        has_log = shifted > 0
        # The run's own fills are not learned yet, and count as zero.
        total = np.log(np.where(has_log, shifted, 1)).sum(axis=0) + kept["fill"] @ ~has_log
        return total / np.where(has_log.any(axis=0), has_log.sum(axis=0), np.nan) / np.log(2)
