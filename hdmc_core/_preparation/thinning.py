"""Thinning, to remove the effect of sequencing depth.

Size factors and log ratios remove a sample's total, but not its effect on zeros and small counts.
Keeping each read with some probability gives what a shallower run would have given.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hdmc_core._preparation.draws import generators
from hdmc_core._preparation.normalisers.size_factors import log_size_factors, reference_counts
from hdmc_core._preparation.steps import ByFeature, Columns, Fate, Fitting, Slab, Step
from hdmc_core._preparation.survey import slab_rows
from hdmc_core._util.base import Array, InputError, listing
from hdmc_core._util.linalg import TINY
from hdmc_core._util.spelling import setting, with_setting

# A library below this share of the depth of its like is shallow, and sets nobody else's depth.
MIN_SHARE_OF_USUAL_DEPTH = 0.2
# Warn if thinning discards more than this share of the reads.
MAX_QUIET_LOSS_OF_READS = 0.1


def thinned(slab: Array, shares: Array, rngs: list[np.random.Generator]) -> Array:
    """Keep each read of column j with the probability `shares[j]`.

    The fraction of an estimated count is kept or lost like one more read.
    """
    result = slab.copy()
    for j in np.flatnonzero(shares < 1):
        counted = slab[:, j] > 0
        fraction, whole = np.modf(slab[counted, j])
        kept = rngs[j].binomial(whole.astype(np.int64), shares[j])
        result[counted, j] = kept + fraction * (rngs[j].random(len(whole)) < shares[j])
    return result


@dataclass
class Thinning(Step):
    """`thinned_to` is the run's median depth afterwards, or zero if it was not thinned."""

    informs_later_steps = True
    thinned_to: float = 0.0
    seed: int = 0

    def _holds_proportions(self, columns: Columns) -> bool:
        """Whether the columns hold relative abundances, since most values are not whole."""
        mostly_fractions = 2 * columns.survey["whole"].sum() < columns.survey["detected"].sum()
        return self.kind.is_compositional and bool(mostly_fractions)

    def _measure_reads(self, columns: Columns) -> None:
        """Among proportions, take each column's smallest value as one read."""
        if self._holds_proportions(columns):
            columns.read_sizes = columns.survey["smallest"].replace(np.inf, 1.0).to_numpy()

    def learn(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        self.seed = fitting.settings.seed
        if not self.kind.is_counted:
            if fitting.settings.depth == "thin":
                raise InputError(
                    f"{setting('depth', 'thin')} needs counts, but the transform is "
                    f"{self.kind.name}. If these are counts, give {setting('kind', 'counts')} or "
                    f"clr. If not, leave {setting('depth')} out."
                )
            return
        self._measure_reads(columns)
        depths = columns.reads
        if not self.kind.is_compositional:
            reference, sparse = reference_counts(held)
            if not sparse:  # a few abundant genes can sway the totals
                depths = 2 ** log_size_factors(held.values, reference)
        elif self._holds_proportions(columns):
            if columns.survey["detected"].median() == (held.known["fate"] == Fate.KEPT).sum():
                return  # without zeros, nothing shows the depth or suffers from it
            fitting.note(
                "info",
                "These are not counts, so each sample's smallest value was taken as one read. "
                "That gives a rough depth; counts would give the true one.",
            )
        columns.reads_kept = self._plan(depths, columns, fitting)
        if (columns.reads_kept < 1).any():
            self.thinned_to = float(np.median(columns.reads_kept * columns.reads))

    def _plan(self, depths: Array, columns: Columns, fitting: Fitting) -> Array:
        """Choose the share of its reads that each library keeps, and say why.

        `depths` are proportional to the reads that an unchanged feature gets. Log ratios are so
        sensitive to depth that one depth for all is best. Counts lose less: only the part of the
        depth that the design explains is removed.
        """
        design, wish, reads = fitting.design, fitting.settings.depth, columns.reads
        logs = np.log(np.maximum(depths, TINY))
        sound = logs >= design.typical(logs) + np.log(MIN_SHARE_OF_USUAL_DEPTH)
        if not sound.all():
            fitting.note(
                "warning",
                f"The libraries {listing(columns.names[~sound])} have under "
                f"{MIN_SHARE_OF_USUAL_DEPTH:.0%} of the depth of others like them, down to "
                f"{reads[~sound].min():,.0f} reads. They were analysed, but no other was thinned "
                f"to match them. Consider leaving them out{with_setting('exclude')}.",
            )
        followed = design.followed_by(logs, sound)
        ranges = design.by_group(reads, ",.0f")
        finding = f"Depth follows {followed}: libraries range {ranges} reads."
        if wish == "ignore" or (wish == "auto" and not followed):
            if followed:
                advice = f"{setting('depth', 'auto')} corrects for it."
                fitting.note("warning", f"{finding} That can pass for a difference. {advice}")
            return np.ones(len(depths))

        to_one_depth = wish == "thin" or self.kind.is_compositional or design.subjects is not None
        removed = logs.copy()
        if not to_one_depth:
            removed[sound] = design.fitted(logs, sound)
        shares = np.exp(np.minimum(0, removed[sound].min() - removed))
        shares[np.isclose(shares, 1)] = 1
        lost = 1 - shares @ reads / reads.sum()
        cause = finding if followed else f"As {setting('depth')} asks:"
        aim = "to one depth" if to_one_depth else "until depth no longer followed the design"
        fitting.note(
            "warning" if lost > MAX_QUIET_LOSS_OF_READS else "info",
            f"{cause} Reads were discarded at random {aim}, which left a median of "
            f"{np.median(shares * reads):,.0f} and cost {lost:.0%} of all reads, and so some "
            "power for scarce features.",
        )
        return shares

    def for_features(self, known: ByFeature, shared: Array) -> Self:
        """Aim at the part of the run's depth that the shared features usually hold."""
        if not self.thinned_to:
            return self
        usual = (known["fate"] == Fate.KEPT) * self.kind.log_base ** known["fill"]
        return replace(self, thinned_to=float(self.thinned_to * usual[shared].sum() / usual.sum()))

    def measure(self, held: Slab, columns: Columns) -> None:
        if self.thinned_to:
            self._measure_reads(columns)
            columns.reads_kept = self.thinned_to / np.maximum(columns.reads, 1)

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        if not self.thinned_to:
            return slab
        # The held rows come from many slabs, and must get the draws that they get there.
        starts = np.flatnonzero(np.diff(slab.positions // slab_rows(len(columns.names)))) + 1
        parts = [
            thinned(part, columns.reads_kept, generators(part, columns.totals, self.seed))
            for part in np.split(slab.values / columns.read_sizes, starts)
        ]
        return slab.holding(np.vstack(parts))
