"""Size factors for counts: each sample's median ratio to the features' geometric means.

From Anders and Huber, "Differential expression analysis for sequence count data" (2010).
"""

from dataclasses import dataclass

import numpy as np

from hdmc_core._preparation.kinds import Kind
from hdmc_core._preparation.normalisers import base
from hdmc_core._preparation.steps import Columns, Fitting, Slab
from hdmc_core._util import Array


def reference_counts(held: Slab) -> tuple[Array, bool]:
    """Each feature's geometric mean, or zero if it takes no part; and whether data is sparse.

    As in DESeq2, only features counted in every sample take part. If too few are, zeros are
    skipped instead, as in its `poscounts`.
    """
    positive = held.values > 0
    means = np.exp(np.log(np.where(positive, held.values, 1)).mean(axis=1))
    means *= positive.any(axis=1) & held.usable
    complete = positive.all(axis=1) & held.usable
    enough = min(base.MIN_COMPLETE_FEATURES, base.MIN_COMPLETE_SHARE * np.count_nonzero(means))
    sparse = complete.sum() < max(1, enough)
    return (means if sparse else means * complete), bool(sparse)


def log_size_factors(counts: Array, reference: Array) -> Array:
    """Each column's median log2 ratio to the reference, over its positive counts, or NaN."""
    ratios = counts[reference > 0] / reference[reference > 0, None]
    return base.column_quantiles(np.log2(np.where(ratios > 0, ratios, np.nan)), 0.5)


@dataclass
class SizeFactors(base.Normaliser):
    """The median ratios are divided by `size_factor_scale`, which centres those of sparse data."""

    name = "size_factors"
    reference = "the median gene"
    methods = "Each sample was normalised by its median-of-ratios size factor [anders]."
    size_factor_scale: float = 1.0

    @staticmethod
    def suits(kind: Kind, held: Slab, fitting: Fitting) -> bool:
        return kind.is_counted and fitting.settings.normalise != "off"

    def log_depths(self, held: Slab, columns: Columns, fitting: Fitting) -> Array:
        reference, sparse = reference_counts(held)
        if sparse:
            return super().log_depths(held, columns, fitting)
        return log_size_factors(held.values, reference) * np.log(2)

    def learn_reference(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        held["reference_count"], sparse = reference_counts(held)
        fitting.note("The counts were divided by median-of-ratios size factors.")
        if sparse:
            self.size_factor_scale = float(2 ** np.nan_to_num(self.offsets(held).mean()))
            fitting.note("Few features are counted in every sample, so size factors skip zeros.")

    def offsets(self, held: Slab) -> Array:
        logs = log_size_factors(held.values, held["reference_count"])
        return logs - np.log2(self.size_factor_scale)
