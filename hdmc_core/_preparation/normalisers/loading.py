"""How much of each sample was loaded: its median log ratio to the features' medians."""

from dataclasses import dataclass

import numpy as np

from hdmc_core._preparation.checks import GLOBAL_SHIFT
from hdmc_core._preparation.kinds import Kind
from hdmc_core._preparation.normalisers import base
from hdmc_core._preparation.steps import Columns, Fitting, Slab
from hdmc_core._util import Array, setting
from hdmc_core._util.doubts import Bearing

# Warn if the groups' offsets are this far apart in log2, which is 1.4-fold.
MIN_NOTABLE_OFFSET = 0.5
# Warn if a shift common to all features is more than this share of the groups' squared distance.
MAX_COMMON_SHIFT_SHARE = 0.5


def note_loadings(normaliser: base.Normaliser, columns: Columns, fitting: Fitting) -> None:
    """Say what was removed, with a warning if it may have been the biology."""
    offsets, design = columns.offsets, fitting.design
    spread = f"{design.by_group(offsets, '+.2f')} (log2)"
    fitting.note(f"Each sample was normalised on {normaliser.reference}. Offsets range {spread}.")
    # Libraries differ in depth as a matter of course, and thinning has spoken of that.
    followed = not normaliser.kind.is_counted and design.followed_by(offsets * np.log(2))
    if followed and np.ptp(design.typical(offsets)) >= MIN_NOTABLE_OFFSET:
        message = (
            f"Normalisation removed a shift of all features that follows {followed}, {spread}. "
            "Only if that is biology, as in a pull-down, keep it: give invariant features as "
            f"{setting('controls')}, or {setting('normalise', 'none')}."
        )
        fitting.notes.append(GLOBAL_SHIFT.doubt(message))


def _median_offsets(logs: Array, levels: Array) -> Array:
    """Each column's median difference from the levels; zero if they share no feature."""
    return np.nan_to_num(base.column_quantiles(logs - levels[:, None], 0.5))


@dataclass
class MedianLoading(base.Normaliser):
    name = "median_loading"
    reference = "the median feature"
    methods = "Each sample's median log ratio to the feature medians was subtracted."
    normalised: bool = True

    @staticmethod
    def suits(kind: Kind, held: Slab, fitting: Fitting) -> bool:
        return fitting.settings.normalise == "median"

    def learn_reference(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        logs = held.holding(self.kind.logs(held.values))
        logs = logs.only(base.most_complete(logs.values, held.kept))
        # Medians of unequally loaded samples lean toward each sample and understate its offset, by
        # enough to pass for a difference. A second round, on levelled samples, removes that.
        rough = _median_offsets(logs.values, base.row_medians(logs.values))
        logs["level"] = base.row_medians(logs.values - (rough - rough.mean()))

    def offsets(self, held: Slab) -> Array:
        reference = held.only(~np.isnan(held["level"]))
        return _median_offsets(self.kind.logs(reference.values), reference["level"])

    def describe(self, columns: Columns, fitting: Fitting) -> Array:
        note_loadings(self, columns, fitting)
        return columns.offsets


@dataclass
class Unnormalised(base.Normaliser):
    """Leaves the loading in, and warns if it carries most of what the design explains."""

    name = "none"

    @staticmethod
    def suits(kind: Kind, held: Slab, fitting: Fitting) -> bool:
        return True

    def offsets(self, held: Slab) -> Array:
        return np.zeros(held.values.shape[1])

    def describe(self, columns: Columns, fitting: Fitting) -> Array:
        logs, design = self.kind.logs(fitting.glimpse), fitting.design
        logs = logs[~np.isnan(logs).all(axis=1)]
        offsets = np.nan_to_num(base.row_medians((logs - base.row_medians(logs)[:, None]).T))
        # Chance gives the common shift one feature's share, which is much among few features. In a
        # profile it is the hypothesis of level.
        is_few = len(logs) < base.MIN_FEATURES_TO_NORMALISE / 2
        if is_few or fitting.settings.profile or not design.followed_by(offsets * np.log(2)):
            return offsets
        logs = np.where(np.isnan(logs), base.row_medians(logs - offsets)[:, None] + offsets, logs)
        explained = design.explained(logs.T)
        total, common = (explained**2).sum(), len(logs) * (explained.mean(axis=1) ** 2).sum()
        if common > MAX_COMMON_SHIFT_SHARE * total:
            remedy = setting("normalise", "steady")
            message = (
                f"A shift common to all features carries {common / total:.0%} of the squared "
                f"distance, with offsets {design.by_group(offsets, '+.2f')}. Unless that is "
                f"biology, it is sample amount or dilution: give {remedy}."
            )
            doubt = GLOBAL_SHIFT.doubt(message, remedy=remedy, bears_on=Bearing.VERDICT)
            fitting.notes.append(doubt)
        return offsets
