"""Taxa are measured against the typical taxon or, where few are common, as shares of the reads.

A bloom takes reads from every other taxon. That lowers their shares, and also their depth, which
no log ratio undoes where counts are small. So depth too is that of the typical taxon.
"""

from dataclasses import dataclass

import numpy as np

from hdmc_core._preparation.kinds import Kind
from hdmc_core._preparation.normalisers.base import MIN_FEATURES_TO_NORMALISE, Normaliser
from hdmc_core._preparation.normalisers.steady import MAX_CANDIDATE_VALUES, SteadyFeatures
from hdmc_core._preparation.reads import DEPTH_ROUNDS, expected_logs
from hdmc_core._preparation.steps import Columns, Fitting, Slab
from hdmc_core._preparation.survey import evenly_spaced
from hdmc_core._util import Array, setting

# A taxon is common if this share of the samples has it.
MIN_COMMON_PREVALENCE = 0.5
# There is a typical taxon if this many are common, or half of all.
MIN_COMMON_TAXA = 50


def _prevalence(held: Slab) -> Array:
    return np.asarray((held.values > 0).mean(axis=1) * held.kept)


def _applies(kind: Kind, held: Slab, fitting: Fitting) -> bool:
    wish, enough = fitting.settings.normalise, held.kept.sum() >= MIN_FEATURES_TO_NORMALISE
    return kind.is_compositional and wish in ("auto", "steady") and bool(enough)


def _per_depth(normaliser: Normaliser, slab: Slab, columns: Columns) -> Slab:
    """ln(count / depth + pseudocount), in which a zero is the same in every sample."""
    slab = slab.only(slab.kept)
    with np.errstate(divide="ignore"):
        amounts = np.maximum(slab.values, 0) / 2**columns.offsets
        return slab.holding(np.log(amounts + normaliser.pseudocount))


@dataclass
class TypicalTaxon(SteadyFeatures):
    name = "typical_taxon"
    reference = "the typical taxon"
    methods = (
        "Each sample was divided by the abundance of its typical taxon: the mean log ratio of the "
        "common taxa, weighted by their precision and by a Welsch M-estimate of the typical change."
    )

    @staticmethod
    def suits(kind: Kind, held: Slab, fitting: Fitting) -> bool:
        prevalence = _prevalence(held)
        common = (prevalence >= MIN_COMMON_PREVALENCE).sum()
        enough = min(MIN_COMMON_TAXA, np.count_nonzero(prevalence) / 2)
        has_typical = common >= max(MIN_FEATURES_TO_NORMALISE, enough)
        return _applies(kind, held, fitting) and bool(has_typical)

    def _logs(self, values: Array) -> Array:
        return self.kind.logs(np.maximum(values, 0) + self.pseudocount)

    def _candidates(self, held: Slab, fitting: Fitting) -> Slab:
        prevalence = _prevalence(held)
        least = min(MIN_COMMON_PREVALENCE, np.sort(prevalence)[-MIN_FEATURES_TO_NORMALISE])
        is_common = held.kept & (prevalence >= least)
        return held.only(evenly_spaced(is_common, held.values.shape[1], MAX_CANDIDATE_VALUES))

    def log_depths(self, held: Slab, columns: Columns, fitting: Fitting) -> Array:
        """The totals, which are exact if nothing differs, unless the typical taxon departs."""
        counts, design = np.nan_to_num(self._candidates(held, fitting).values), fitting.design
        depths = totals = Normaliser.log_depths(self, held, columns, fitting)
        for _ in range(DEPTH_ROUNDS):
            removed = design.part_of_terms(depths, np.ones(len(depths), bool))
            shares = np.exp(removed.min() - removed)
            offsets = self._own_offsets(expected_logs(counts, shares), fitting)
            depths = offsets * np.log(2) - np.log(shares)
        return depths if design.followed_by(depths - totals, clearly=True) else totals

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        return _per_depth(self, slab, columns)


@dataclass
class ShareOfReads(Normaliser):
    """`size_factor_scale` is the run's usual total."""

    name = "share_of_reads"
    reference = "all the reads"
    methods = "As few taxa were common, each sample was divided by its total."
    size_factor_scale: float = 1.0

    suits = staticmethod(_applies)

    def learn_reference(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        self.size_factor_scale = float(2 ** self.offsets(held).mean())

    def offsets(self, held: Slab) -> Array:
        totals = np.nansum(held.only(held.usable).values, axis=0)
        return np.asarray(self.kind.logs(totals / self.size_factor_scale))

    def describe(self, columns: Columns, fitting: Fitting) -> Array:
        fitting.note(
            "Too few taxa are common for any to be typical, so differences are in shares of the "
            "reads: when one taxon blooms, the others' shares fall. "
            f"{setting('controls')} names taxa that you know to be invariant."
        )
        return columns.offsets

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        return _per_depth(self, slab, columns)


@dataclass
class GeometricMean(Normaliser):
    """Centred log ratios, over the values that have a log and what will be imputed for others."""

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
