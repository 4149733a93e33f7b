"""What every normaliser does: put the values on their scale, less an offset for each column."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hdmc_core._preparation.checks import GLOBAL_SHIFT, UNCERTAIN_SCALE
from hdmc_core._preparation.kinds import Kind
from hdmc_core._preparation.libraries import leave_them_out
from hdmc_core._preparation.reads import HALF_A_READ
from hdmc_core._preparation.steps import Columns, Fitting, Slab, Step
from hdmc_core._summary.kind_guess import LARGEST_LOG
from hdmc_core._util import TINY, Array, InputError, listing, setting

# Features with gaps or zeros take no part in a reference if this many, or this share, have none.
MIN_COMPLETE_FEATURES = 100
MIN_COMPLETE_SHARE = 0.1
# Among fewer features than this, most are no longer likely to be unchanged.
MIN_FEATURES_TO_NORMALISE = 20
# Subtracting a background leaves fewer negative values than this. Log ratios have more.
MAX_NEGATIVE_SHARE = 1 / 3
# Standards are judged if this many have a value in every sample.
MIN_STANDARDS = 3
# Warn if they move by this much in log2. Pipetting alone moves spike-ins by a little less.
MIN_NOTABLE_MOVE = 0.4


def row_medians(values: Array) -> Array:
    """Each row's median over the values that it has; NaN if it has none."""
    if not values.shape[1]:
        return np.full(len(values), np.nan)
    ordered, counts = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2


def column_quantiles(values: Array, quantile: float) -> Array:
    """Each column's quantile over its finite values; NaN if it has none."""
    present = (column[np.isfinite(column)] for column in values.T)
    return np.array([np.quantile(own, quantile) if len(own) else np.nan for own in present])


def most_complete(logs: Array, kept: Array) -> Array:
    """Mark the kept features with the fewest gaps, which are usually those with none.

    A faint sample shows only the high values of scarce features, which would hide its faintness.
    """
    gaps = np.isnan(logs).sum(axis=1)
    candidates = kept & (gaps < logs.shape[1])
    enough = min(MIN_COMPLETE_FEATURES, MIN_COMPLETE_SHARE * candidates.sum())
    fewest = np.sort(gaps[candidates])[: int(max(MIN_FEATURES_TO_NORMALISE, enough))]
    return candidates & (gaps <= fewest.max(initial=0))


def _check_standards(kind: Kind, held: Slab, columns: Columns, fitting: Fitting) -> None:
    """Warn if features that should be steady follow the design, once samples are normalised."""
    if fitting.standards is None or fitting.controls is not None:
        return
    standards = held.only(fitting.standards[held.positions])
    logs = kind.logs(standards.values) - columns.offsets
    if (is_complete := ~np.isnan(logs).any(axis=1)).sum() < MIN_STANDARDS:
        return
    logs, design = logs[is_complete], fitting.design
    levels = np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)
    followed = design.followed_by(levels * np.log(2), clearly=True)
    if followed and np.ptp(design.typical(levels)) >= MIN_NOTABLE_MOVE:
        ids = fitting.ids.iloc[standards.positions[is_complete]]
        are_ercc = ids.str.startswith("ERCC").all()
        remedy = setting("controls", "ERCC*" if are_ercc else ",".join(ids))
        message = (
            f"The spike-ins or housekeeping probes ({listing(ids, 1)}) follow {followed}, "
            f"{design.by_group(levels, '+.2f')} (log2). If they are invariant, the other features "
            f"moved and the list is wrong: give {remedy if are_ercc else setting('controls')}."
        )
        fitting.notes.append(GLOBAL_SHIFT.doubt(message, remedy=remedy))


@dataclass
class Normaliser(Step, ABC):
    """A subclass learns a reference from the run, and measures any columns against it.

    `name` is stored with a run. `reference` is what a difference is relative to, and `methods` the
    sentence for a manuscript. One that `is_over_all_features` moves when a new batch lacks some.
    """

    name: ClassVar[str]
    reference: ClassVar[str] = ""
    methods: ClassVar[str] = ""
    is_over_all_features: ClassVar[bool] = False
    informs_later_steps = True
    pseudocount: float = 0.0

    @staticmethod
    @abstractmethod
    def suits(kind: Kind, held: Slab, fitting: Fitting) -> bool:
        """Whether this is the normaliser for a run."""

    def log_depths(self, held: Slab, columns: Columns, fitting: Fitting) -> Array:
        """The natural log of a steady feature's reads in each library, up to a constant."""
        return np.log(np.maximum(columns.reads, TINY))

    def learn_reference(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        """Keep in `held` what `offsets` will need to know of each feature."""

    @abstractmethod
    def offsets(self, held: Slab) -> Array:
        """How much of each column was measured, in log2; NaN if nothing was."""

    def describe(self, columns: Columns, fitting: Fitting) -> Array:
        """Leave notes on the run's offsets, and return the columns' loadings."""
        return columns.offsets - columns.offsets.mean()

    def _pseudocount(self, held: Slab, columns: Columns, fitting: Fitting) -> float:
        """Choose what is added before the log: nothing, unless some value is zero or negative.

        For zeros it is half the smallest positive value, and at least 1 for large intensities.
        For negative values it is their mean size, which is the level of the background noise.
        """
        if self.kind.pseudocount is not None:
            return self.kind.pseudocount
        values, lowest = held.only(held.usable).values, columns.survey["lowest"].min()
        if lowest < 0 and (share := (values < 0).mean()) > MAX_NEGATIVE_SHARE:
            message = (
                f"Negative values, {share:.0%} of all, were raised to zero before the log. If the "
                f"values are logs already, give {setting('kind', 'none')}."
            )
            fitting.notes.append(UNCERTAIN_SCALE.doubt(message, remedy=setting("kind", "none")))
        elif lowest < 0:
            fitting.note("Negative values were raised to zero before the log.")
        if columns.are_reads:
            added = HALF_A_READ
        elif (values < 0).any():
            added = -values[values < 0].mean()
        elif (values == 0).any() or lowest <= 0:  # thinning makes zeros, and not every row is held
            smallest = values.min(where=values > 0, initial=np.inf)
            largest = values.max(where=values > 0, initial=0)
            is_large = not self.kind.is_counted and largest > LARGEST_LOG
            added = max(min(smallest, largest) / 2, 1.0 if is_large or not largest else 0.0)
        else:
            return 0.0
        fitting.note(f"{added:.4g} was added to every value before the log.")
        return float(added)

    def learn(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        self.pseudocount = self._pseudocount(held, columns, fitting)
        if self.pseudocount and fitting.design.against_zero:
            raise InputError(
                f"{setting('against_zero', True)} needs ratios above zero, whose logs need no "
                f"offset. Give {setting('zeros', 'missing')}."
            )
        self.learn_reference(held, columns, fitting)
        self.measure(held, columns)
        if held.kept.any() and len(empty := columns.names[np.isnan(columns.offsets)]):
            raise InputError(
                f"The samples {listing(empty)} have no counts in the features that others have. "
                f"{leave_them_out()}"
            )
        columns.loadings = self.describe(columns, fitting)
        _check_standards(self.kind, held, columns, fitting)

    def measure(self, held: Slab, columns: Columns) -> None:
        columns.offsets = self.offsets(held)

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        slab = slab.only(slab.kept)
        # A new batch may have zeros where the run had none. Their logs are filled like gaps.
        with np.errstate(divide="ignore"):
            return slab.holding(self.kind.to_scale(slab.values, self.pseudocount, columns.offsets))
