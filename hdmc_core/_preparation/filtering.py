"""Which zeros are gaps, and which counted features are too rare to analyse."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from hdmc_core._preparation.kinds import Kind
from hdmc_core._preparation.steps import ByFeature, Columns, Fate, Fitting, Settings, Slab, Step
from hdmc_core._summary.kind_guess import LARGEST_LOG
from hdmc_core._util import Array, setting
from hdmc_core._util.doubts import Bearing, Check, Topic

# Zeros stand apart from the measurements if 99% of the other values exceed this.
MIN_VALUE_FAR_FROM_ZERO = 10
# The lowest value is a filler if it stands in this many cells, and lies this far in log2, and this
# many of their SDs, under 99% of the others. Those take many values, unlike scores.
MIN_FILLED_CELLS, MIN_FILLER_GAP, MIN_FILLER_SDS, MIN_DISTINCT_VALUES = 3, 6, 2, 30
# The usual numbers of cycles in a qPCR run
LAST_CYCLES = (35, 40, 45, 50)
# A counted feature is rare unless it is found in one sample out of this many, and in two at least.
RARE_UNDER_ONE_IN = 20
# Rare features are many, but hold few reads. With more than this share, something is wrong.
MAX_READS_LOST = 0.8
FEW_SHARED_FEATURES = Check(
    "few-shared-features",
    Topic.NORMALISATION,
    Bearing.VERDICT,
    meaning="The filter for rare features removed most of the reads.",
    harmless="Only the features that the samples share are of interest.",
    action="Merge the features to a higher rank, or lower --min-count.",
)


def _without_zeros(values: Array) -> Array:
    return np.where(values == 0, np.nan, values)


@dataclass
class Zeros(Step):
    """Marks as missing what stands for "not detected": zeros, a `filler`, or a late Ct."""

    informs_later_steps = True
    zeros_missing: bool = False
    last_cycle: float = np.inf
    filler: float = -np.inf

    def _look_like_gaps(self, fitting: Fitting) -> bool:
        positive = fitting.glimpse[fitting.glimpse > 0]
        if self.kind.is_counted or fitting.hint == "counts" or not len(positive):
            return False
        if self.kind.is_linear and fitting.hint in ("proteomics", "intensities"):
            return True
        low, top = np.quantile(positive, [0.01, 0.99])
        return bool(low > MIN_VALUE_FAR_FROM_ZERO and (self.kind.is_linear or top < LARGEST_LOG))

    def _find_last_cycle(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        """Some instruments write their last cycle, or 999, for a reaction that never rose."""
        highest = columns.survey["highest"].max()
        if highest in LAST_CYCLES or highest > max(LAST_CYCLES):
            self.last_cycle = float(min(highest, max(LAST_CYCLES)))
            columns.survey["missing"] += (held.values >= self.last_cycle).sum(axis=0)
            fitting.note(f"A Ct of {highest:g} was taken as not detected.")

    def _find_filler(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        """Some exports put one tiny number, or its log, in every gap."""
        values, lowest = fitting.glimpse, columns.survey["lowest"].min()
        if self.kind.is_linear:
            is_possible = lowest > 0 and not self.kind.is_counted
        else:
            are_logs = self.kind.name == "none" and columns.survey["highest"].max() < LARGEST_LOG
            is_possible = lowest != 0 and are_logs
        if not is_possible or np.count_nonzero(values == lowest) < MIN_FILLED_CELLS:
            return
        logs = self.kind.logs(np.append(lowest, values[values > lowest]))
        if len(np.unique(logs)) < MIN_DISTINCT_VALUES:
            return
        gap = np.quantile(logs[1:], 0.01) - logs[0]
        if gap > max(MIN_FILLER_GAP, MIN_FILLER_SDS * logs[1:].std()):
            self.filler, fitting.glimpse = float(lowest), np.where(values > lowest, values, np.nan)
            rows = held.only(held.usable).values
            columns.survey["missing"] += (rows == lowest).sum(axis=0)
            columns.survey["lowest"] = rows.min(axis=0, where=rows > lowest, initial=np.inf)
            fitting.note(
                f"One value, {lowest:g}, fills {(values == lowest).mean():.1%} of the cells and "
                "lies far under the rest, so it was taken as missing. "
                f"{setting('zeros', 'measured')} keeps it."
            )

    def learn(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        wish = fitting.settings.zeros
        if wish == "auto":
            self._find_filler(held, columns, fitting)
        if self.kind.gaps_are_low:
            self._find_last_cycle(held, columns, fitting)
        if wish == "missing":
            self.zeros_missing = True
            fitting.note(f"Zeros were taken as missing, because {setting('zeros')} says so.")
        elif wish == "auto" and columns.survey["lowest"].min() == 0:
            self.zeros_missing = self._look_like_gaps(fitting)
            if self.zeros_missing:
                fitting.note(
                    "Zeros stand among intensities, so they were taken as not detected. "
                    f"{setting('zeros', 'measured')} keeps them."
                )
        if self.zeros_missing:  # from here on, the zeros count as gaps everywhere
            fitting.glimpse, found = _without_zeros(fitting.glimpse), columns.survey
            found["missing"] = (held.known["fate"] == Fate.KEPT).sum() - found["detected"]
            found["lowest"] = found["lowest"].mask(found["lowest"] == 0, found["smallest"])

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        if self.filler > -np.inf:
            slab = slab.holding(np.where(slab.values == self.filler, np.nan, slab.values))
        if self.last_cycle < np.inf:
            slab = slab.holding(np.where(slab.values >= self.last_cycle, np.nan, slab.values))
        return slab.holding(_without_zeros(slab.values)) if self.zeros_missing else slab


def _samples_needed(n_columns: int) -> int:
    return max(2, ceil(n_columns / RARE_UNDER_ONE_IN))


def is_rare(kind: Kind, counts: Array, settings: Settings) -> Array:
    """Mark the rows that too few columns have."""
    found = counts > 0 if kind.is_compositional else counts >= settings.min_count
    return np.asarray(found.sum(axis=1) < _samples_needed(counts.shape[1]))


def why_rare(kind: Kind, settings: Settings, n_columns: int) -> str:
    """Word the rule that a rare feature failed."""
    if kind.is_compositional:
        return f"present in fewer than {_samples_needed(n_columns)} samples"
    return f"fewer than {_samples_needed(n_columns)} samples with {settings.min_count:g} counts"


@dataclass
class Rarity(Step):
    """Marks the counted features that too few samples have."""

    def learn(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        self.judge(held, columns, fitting)

    def judge(self, slab: Slab, columns: Columns, fitting: Fitting) -> Array:
        """Return the reads of the rare features, and those of all."""
        if not self.kind.is_counted:
            return np.zeros(2)
        rare = is_rare(self.kind, slab.values, fitting.settings)
        reads = np.nansum(slab.values, axis=1) * (slab["fate"] != Fate.SET_ASIDE)
        slab["fate"] = np.select([~slab.usable, rare], [Fate.SET_ASIDE, Fate.RARE], Fate.KEPT)
        return np.array([reads[rare].sum(), reads.sum()])

    def conclude(
        self, parts: list[Array], known: ByFeature, columns: Columns, fitting: Fitting
    ) -> None:
        lost, reads = np.sum(parts, axis=0)
        if lost <= MAX_READS_LOST * reads:
            return
        cause = (
            "Check that barcodes and primers were removed, and all runs trimmed alike"
            if self.kind.is_compositional
            else f"Check that these are counts, and lower {setting('min_count')} if they are few"
        )
        share, n_kept = lost / reads, np.count_nonzero(known["fate"] == Fate.KEPT)
        headline = (
            f"The samples share few features: the {n_kept:,} analysed hold {1 - share:.0%} of the "
            "reads."
        )
        message = f"The filter for rare features took {share:.0%} of the reads. {cause}."
        fitting.notes.append(FEW_SHARED_FEATURES.doubt(message, headline=headline))
