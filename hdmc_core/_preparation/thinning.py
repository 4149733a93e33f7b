"""Thinning, to remove the effect of sequencing depth.

Size factors and log ratios remove a sample's total, but not its effect on zeros and small counts.
Keeping each read with some probability gives what a shallower run would have given. It costs
power, so it goes only as far as that effect could move a test.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from hdmc_core._preparation.association import ColumnDesign
from hdmc_core._preparation.checks import SHALLOW_LIBRARY
from hdmc_core._preparation.filtering import is_rare
from hdmc_core._preparation.reads import (
    DEPTH_ROUNDS,
    HALF_A_READ,
    expected_after_thinning,
    expected_logs,
    generators,
    read_size,
    thinned,
)
from hdmc_core._preparation.steadiness import precisions
from hdmc_core._preparation.steps import ByFeature, Columns, Fate, Fitting, Slab, Step
from hdmc_core._preparation.survey import evenly_spaced, slab_rows
from hdmc_core._util import TINY, Array, InputError, excluding, listing, setting, with_setting
from hdmc_core._util.doubts import Bearing, Check, Topic

# A library below this share of the depth of its like is shallow, and sets nobody else's depth.
MIN_SHARE_OF_USUAL_DEPTH = 0.2
# Warn if thinning discards more than this share of the reads.
MAX_QUIET_LOSS_OF_READS = 0.5
# What depth adds to the distance may be this many of its standard deviations under the null.
MAX_SHIFT_OF_DISTANCE = 0.05
# What it adds to a feature's t² may be this much, in all but a hundredth of the features.
MAX_SHIFT_OF_FEATURES = 0.1
# If less than this share of a difference in log depth would be harmless, all of it is removed.
MIN_SHARE_WORTH_KEEPING = 0.5
# The harm is measured on at most this many values.
MAX_VALUES_TO_MEASURE_HARM = 2_000_000
UNEQUAL_DEPTH = Check(
    "unequal-depth",
    Topic.NORMALISATION,
    Bearing.LIST,
    meaning="Sequencing depth differs, which costs power if corrected and misleads if not.",
    harmless="The reads were downsampled, and scarce features are not of interest.",
    action="Keep --depth auto, and sequence the shallow libraries further if you can.",
)
# A library with this many reads for each feature is deep enough, however deep the others are.
AMPLE_READS_PER_FEATURE = 200


def _usual(logs: Array, columns: Columns, design: ColumnDesign) -> Array:
    """The log depth of each library's like: its cell's median, or its own deepest replicate."""
    same = columns.sample_codes if design.subjects is None else [design.subjects, design.cells]
    return np.maximum(design.typical(logs), pd.Series(logs).groupby(same).transform("max"))


def _to_usual_level(steady: Slab) -> Array:
    """The share of each new library's reads that gives its steady taxa the run's usual counts."""
    weights, shares = steady["weight"] / steady["weight"].sum(), np.ones(steady.values.shape[1])
    for _ in range(DEPTH_ROUNDS):
        logs = expected_logs(np.nan_to_num(steady.values), shares)
        shares = np.minimum(1, shares * 2 ** (weights @ (steady["level"][:, None] - logs)))
    return np.asarray(shares.round(9))


@dataclass
class Thinning(Step):
    """`thinned_to` is the run's median depth afterwards, or zero if it was not thinned.

    With `in_reads`, proportions are turned back into the reads that they came from.
    """

    informs_later_steps = True
    thinned_to: float = 0.0
    in_reads: bool = False
    seed: int = 0

    def _measure_reads(self, held: Slab, columns: Columns) -> bool:
        """If the columns hold proportions, find what one read is in each, and return True."""
        mostly_fractions = 2 * columns.survey["whole"].sum() < columns.survey["detected"].sum()
        if not (self.kind.is_compositional and mostly_fractions):
            return False
        columns.read_sizes = columns.survey["smallest"].replace(np.inf, 1.0).to_numpy()
        if self.in_reads:
            values = held.only(held.usable).values.T
            columns.read_sizes = np.array(list(map(read_size, values, columns.read_sizes)))
        return True

    def _reads(self, slab: Slab, columns: Columns) -> Array:
        """The values as reads. Rounded proportions must not leave fractions of one."""
        if (columns.read_sizes == 1).all():
            return slab.values
        reads = slab.values / columns.read_sizes
        return np.rint(reads) if self.in_reads else reads

    def learn(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        self.seed, wish = fitting.settings.seed, fitting.settings.depth
        if not self.kind.is_counted:
            if wish == "thin":
                raise InputError(
                    f"{setting('depth', 'thin')} needs counts, but the transform is "
                    f"{self.kind.name}. If these are counts, give {setting('kind', 'counts')} or "
                    f"clr. If not, leave {setting('depth')} out."
                )
            return
        has_zeros = columns.survey["detected"].median() < (held.known["fate"] == Fate.KEPT).sum()
        self.in_reads = bool(self.kind.is_compositional and has_zeros and wish in ("auto", "thin"))
        if self._measure_reads(held, columns):
            if not has_zeros:
                return  # nothing shows the depth or suffers from it
            columns.are_reads = self.in_reads
            fitting.note(
                "These are not counts, so each sample's depth was inferred from its smallest "
                "values. Counts would give the true one."
            )
        columns.reads_kept = self._plan(held.holding(self._reads(held, columns)), columns, fitting)
        if wish == "auto":
            columns.replicate_weights = columns.reads_kept * columns.reads
        if (columns.reads_kept < 1).any():
            self.thinned_to = float(np.median(columns.reads_kept * columns.reads))

    def _harmless_squares(self, held: Slab, logs: Array, fitting: Fitting) -> float:
        """How large a sum of squares the design may explain in log depth, and move no test.

        A feature's prepared value has a slope on log depth, which halving every library shows. The
        design's part of the depth adds that sum, times the slope², to the feature's signal.
        """
        tested = held.kept & ~is_rare(self.kind, held.values, fitting.settings)
        rows = evenly_spaced(tested, len(logs), MAX_VALUES_TO_MEASURE_HARM)
        counts = np.nan_to_num(held.values[rows])
        if not len(counts):
            return 0.0
        depths, added = np.exp(logs - logs.mean()), self.kind.pseudocount or HALF_A_READ
        values = np.log(counts / depths + added)
        halved = expected_after_thinning(lambda x: np.log(2 * x / depths + added), counts, 0.5)
        slopes = (values - halved).mean(axis=1) / np.log(2)
        residuals, df = fitting.design.residuals(values.T)
        variances = (residuals**2).sum(axis=0) / df
        if (is_whole := (counts > 0).all(axis=1)).any():  # the offsets take up their slope
            slopes -= precisions(variances[is_whole], df) @ slopes[is_whole]
        products = residuals @ residuals.T if len(logs) < len(counts) else residuals.T @ residuals
        # tr Σ², less what chance adds to it, and no less than uncorrelated features would give
        square = np.vdot(products, products) / df**2 - variances.sum() ** 2 / df
        square = max(square, variances @ variances * df / (df + 2))
        of_distance = MAX_SHIFT_OF_DISTANCE * np.sqrt(2 * square) / max(slopes @ slopes, TINY)
        shrunk = (variances + np.median(variances)) / 2 + TINY
        of_features = MAX_SHIFT_OF_FEATURES / max(np.quantile(slopes**2 / shrunk, 0.99), TINY)
        return float(min(of_distance, of_features))

    def _excess(self, held: Slab, logs: Array, sound: Array, fitting: Fitting) -> tuple[Array, str]:
        """Return the log depth to remove from each library, up to a constant, and the aim."""
        design, wish = fitting.design, fitting.settings.depth
        to_one_depth = self.kind.is_compositional or design.subjects is not None
        if wish == "thin" or (wish == "match" and to_one_depth):
            return logs, "to one depth"
        excess = logs.copy()
        if wish == "match":
            excess[sound] = design.fitted(logs, sound)
            return excess, "until depth no longer followed the design"
        excess = design.part_of_terms(logs, sound)
        squares = max(((excess - excess.mean()) ** 2).sum(), TINY)
        harmless = min(1, np.sqrt(self._harmless_squares(held, logs, fitting) / squares))
        excess *= 1 - harmless * (harmless >= MIN_SHARE_WORTH_KEEPING)
        return np.where(sound, excess, -np.inf), "to remove that bias"

    def _plan(self, held: Slab, columns: Columns, fitting: Fitting) -> Array:
        """Choose the share of its reads that each library keeps, and say why."""
        design, wish, reads = fitting.design, fitting.settings.depth, columns.reads
        logs = fitting.log_depths(held, columns, fitting)
        logs = np.where(np.isnan(logs), np.nanmin(logs, initial=0), logs)
        usual = design.typical(logs) if wish == "match" else _usual(logs, columns, design)
        sound = np.asarray(logs >= usual + np.log(MIN_SHARE_OF_USUAL_DEPTH))
        _note_shallow(~sound, columns, fitting)
        followed = design.followed_by(logs, sound)
        depths = f"with reads {design.by_group(reads, ',.0f')}"
        if design.followed_by(logs - np.log(np.maximum(reads, TINY)), sound, clearly=True):
            relative = design.by_group(np.exp(logs - logs.mean()), ".2f")
            depths = f"with the invariant features' relative depth {relative}"
        finding = f"Depth follows {followed}, {depths}"
        # Thinning would undo the very shift that is to be kept.
        is_left = wish == "ignore" or (wish == "auto" and fitting.settings.normalise == "off")
        if is_left or (wish != "thin" and not followed):
            if followed:
                advice = f"{setting('depth' if wish == 'ignore' else 'normalise', 'auto')}"
                message = f"{finding}, which can pass for a difference. Give {advice}."
                doubt = UNEQUAL_DEPTH.doubt(message, remedy=advice, bears_on=Bearing.VERDICT)
                fitting.notes.append(doubt)
            return np.ones(len(logs))

        excess, aim = self._excess(held, logs, sound, fitting)
        shares = np.exp(np.minimum(0, excess[sound].min() - excess))
        shares[np.isclose(shares, 1)] = 1
        if wish == "auto":  # the last digits of a fit depend on the samples' order
            shares = shares.round(9)
        if (shares == 1).all():
            return shares
        lost = 1 - shares @ reads / reads.sum()
        cause = f"{finding}." if followed else f"As {setting('depth')} asks:"
        message = (
            f"{cause} Reads were downsampled {aim}, leaving a median of "
            f"{np.median(shares * reads):,.0f}, which cost {lost:.0%} of them."
        )
        if lost > MAX_QUIET_LOSS_OF_READS and followed:
            message += " Scarce features may be missed: sequence the shallow libraries further."
            fitting.notes.append(UNEQUAL_DEPTH.doubt(message))
        else:
            fitting.note(message)
        return shares

    def for_features(self, known: ByFeature, shared: Array) -> Self:
        """Aim at the part of the run's depth that the shared features usually hold."""
        if not self.thinned_to:
            return self
        usual = (known["fate"] == Fate.KEPT) * self.kind.log_base ** known["fill"]
        return replace(self, thinned_to=float(self.thinned_to * usual[shared].sum() / usual.sum()))

    def measure(self, held: Slab, columns: Columns) -> None:
        if self.thinned_to or self.in_reads:
            self._measure_reads(held, columns)
        if not self.thinned_to:
            return
        columns.reads_kept = self.thinned_to / np.maximum(columns.reads, 1)
        steady = held.only(held["weight"] > 0)
        if self.kind.is_compositional and len(steady.rows):
            columns.reads_kept = _to_usual_level(steady.holding(self._reads(steady, columns)))

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        if not self.thinned_to:
            return slab.holding(self._reads(slab, columns)) if self.in_reads else slab
        # The held rows come from many slabs, and must get the draws that they get there.
        starts = np.flatnonzero(np.diff(slab.positions // slab_rows(len(columns.names)))) + 1
        parts = [
            thinned(part, columns.reads_kept, generators(part, columns.totals, self.seed))
            for part in np.split(self._reads(slab, columns), starts)
        ]
        return slab.holding(np.vstack(parts))


def _note_shallow(is_shallow: Array, columns: Columns, fitting: Fitting) -> None:
    is_shallow = is_shallow & (columns.reads < AMPLE_READS_PER_FEATURE * len(fitting.ids))
    if not len(names := columns.names[is_shallow]):
        return
    advice = f"If they failed, leave them out{with_setting('exclude')}"
    if fitting.design.subjects is not None or len(set(columns.sample_codes)) < len(is_shallow):
        advice += f"; if they are further runs of a library, add them up{with_setting('sum')}"
    message = (
        f"The libraries {listing(names, 3)} have under {MIN_SHARE_OF_USUAL_DEPTH:.0%} of the usual "
        f"depth, down to {columns.reads[is_shallow].min():,.0f} reads. {advice}."
    )
    fitting.notes.append(SHALLOW_LIBRARY.doubt(message, samples=names, remedy=excluding(names)))
