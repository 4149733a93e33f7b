"""The last steps: averaging replicates, filling gaps, dropping useless features, and scaling."""

from dataclasses import dataclass

import numpy as np

from hdmc_core._preparation.absences import enough_to_be_found
from hdmc_core._preparation.reads import generators
from hdmc_core._preparation.steps import ByFeature, Columns, Fate, Fitting, Settings, Slab, Step
from hdmc_core._preparation.survey import CACHED_VALUES
from hdmc_core._summary.slabs import Fill
from hdmc_core._util import Array, listing, row_dots
from hdmc_core._util.doubts import Bearing, Check, Topic

# Warn if a tenth of the features, and at most this many, carry most of the variance.
MAX_DOMINANT_FEATURES = 10
DOMINANT_FEATURES = Check(
    "dominant-features",
    Topic.NORMALISATION,
    Bearing.VERDICT,
    meaning="A few features hold most of the variance, and so decide the overall test.",
    harmless="The features share a unit, and the large ones are meant to count most.",
    action="Mend the units, or take logs. --scale evens them out, at a cost in power.",
)


@dataclass
class LimitFills(Step):
    """Averages replicates, and fills the gaps that lie under the detection limit.

    A fill is drawn around one SD under its sample's limit. One constant would give a group of
    gaps no variance, which a test would take for certainty. With `under_floor`, it also lies under
    the `floor`, the least that was seen of its feature, and any other gap is only a placeholder.
    """

    seed: int = 0
    under_floor: bool = False

    def learn(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        self.seed, self.under_floor = fitting.settings.seed, fitting.settings.impute == "auto"

    def judge(self, slab: Slab, columns: Columns, fitting: Fitting) -> None:
        if self.under_floor and slab["from_limit"].any():
            is_seen = np.isfinite(slab.values)
            slab["floor"] = slab.values.min(axis=1, where=is_seen, initial=np.inf)

    def _draws(self, slab: Slab, columns: Columns) -> Array:
        # A weighted mean's last digits depend on the other samples, and must not seed the draws.
        keys = slab.values.astype(np.float32) if self.under_floor else slab.values
        rngs = generators(keys, columns.by_sample(columns.totals), self.seed)
        below = 1 - np.column_stack([rng.standard_normal(len(slab.values)) for rng in rngs])
        limits = columns.by_sample(columns.limits)
        if self.under_floor:
            limits, below = np.minimum(limits, slab["floor"][:, None]), np.abs(below)
        return np.asarray(limits - columns.fill_spread * below)

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        if np.isfinite(slab.values.sum()):
            return slab.holding(columns.by_sample(slab.values))
        by_block = columns.by_sample(columns.in_lacking_blocks(np.isnan(slab.values))) == 1
        slab = slab.holding(columns.by_sample(slab.values))
        gaps = ~np.isfinite(slab.values)
        is_low = gaps & slab["from_limit"][:, None] & ~by_block
        other = Fill.PLACEHOLDER if self.under_floor else Fill.STAND_IN
        slab.filled = np.select([is_low, gaps], [Fill.STAND_IN, other]).astype(np.int8)
        if not is_low.any():
            return slab
        return slab.holding(np.where(is_low, self._draws(slab, columns), slab.values))


def _allowed_gaps(slab: Slab, fitting: Fitting) -> Array:
    """The share of the samples that may lack each feature.

    One that is filled from the limit needs only enough values for one group, unless the user asks
    for fewer gaps than is usual: that is a wish for complete data.
    """
    allowed, sizes = fitting.settings.max_missing, fitting.design.membership.value_counts()
    on_off = (sizes.sum() - enough_to_be_found(sizes.min())) / sizes.sum()
    is_lenient = slab["from_limit"] & (allowed >= Settings().max_missing)
    return np.where(is_lenient, max(allowed, on_off), allowed)


@dataclass
class FeatureFills(Step):
    """Drops the features that are constant or too often missing, and fills the other gaps."""

    def judge(self, slab: Slab, columns: Columns, fitting: Fitting) -> tuple[int, int]:
        """Return how many values are imputed, and how many of those at the limit."""
        values, settings = slab.values, fitting.settings
        by_minimum = settings.impute == "minimum"
        gaps, partial = np.zeros(len(values), int), np.zeros(len(values), bool)
        fill = np.zeros(len(values))
        if slab.filled is not None:
            gaps, still_open = np.count_nonzero(slab.filled, axis=1), np.isnan(values)
            partial = still_open.any(axis=1) & (gaps < values.shape[1])
            fill[partial] = (np.nanmin if by_minimum else np.nanmedian)(values[partial], axis=1)
            if fitting.design.against_zero:  # any other fill would repeat the measured values' mean
                fill[:] = 0
            values = np.where(still_open, fill[:, None], values)
        lowest = values.min(axis=1)
        # Where nothing was missing, these stand in for a value that a new batch lacks.
        slab["fill"] = np.where(partial, fill, lowest if by_minimum else values.mean(axis=1))
        # A constant feature adds nothing to a distance, but it is a point on a profile.
        if settings.scale or not settings.profile:
            slab.drop(lowest == values.max(axis=1), Fate.CONSTANT)
        slab.drop(gaps / values.shape[1] > _allowed_gaps(slab, fitting), Fate.OFTEN_MISSING)
        slab.drop(gaps == values.shape[1], Fate.ALWAYS_MISSING)
        imputed = gaps[slab.kept].sum()
        return imputed, imputed and imputed - still_open[slab.kept].sum()

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        slab = slab.only(slab.kept)
        if slab.filled is None:
            return slab
        return slab.holding(np.where(np.isfinite(slab.values), slab.values, slab["fill"][:, None]))

    def conclude(
        self, parts: list[tuple[int, int]], known: ByFeature, columns: Columns, fitting: Fitting
    ) -> None:
        imputed, at_limit = np.sum(parts, axis=0)
        if not imputed:
            return
        share = imputed / (known["fate"] == Fate.KEPT).sum() / len(fitting.design.membership)
        wish = fitting.settings.impute
        how = f"with their feature's {'minimum' if wish == 'minimum' else 'median'}"
        if fitting.design.against_zero:
            how = "with zero"
        if wish == "auto":
            how += ", which the tests of single features leave out"
        if at_limit:
            others = f", and the rest, which look random or span a block, {how}"
            near = f"{at_limit:,} under their sample's detection limit"
            how = f"without regard to group: {near}{others if at_limit < imputed else ''}"
        fitting.note(f"{imputed:,} missing values ({share:.1%}) were imputed {how}.")


@dataclass
class Subtraction(Step):
    """Takes each feature relative to its baseline, as a site to its protein, if there is one."""

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        if (baseline := columns.baseline) is None:
            return slab
        rows = baseline.rows[slab.positions]
        slab = slab.holding(slab.values - baseline.values[rows])
        slab.filled = np.maximum(baseline.filled[rows], slab.imputed)
        return slab


def _variances(values: Array) -> Array:
    """Compute each row's variance, a few rows at a time so that the centred copy is cached."""
    blocks = np.array_split(values, max(1, values.size // CACHED_VALUES))
    centred = (block - block.mean(axis=1, keepdims=True) for block in blocks)
    return np.concatenate([row_dots(block, block) for block in centred]) / (values.shape[1] - 1)


@dataclass
class Scaling(Step):
    """Gives each feature unit variance if it is `scaled`, or else warns of those that dominate."""

    scaled: bool = False

    def learn(self, held: Slab, columns: Columns, fitting: Fitting) -> None:
        self.scaled = fitting.settings.scale

    def judge(self, slab: Slab, columns: Columns, fitting: Fitting) -> Array:
        variances = _variances(slab.values)
        if self.scaled:
            slab["scale"] = np.sqrt(variances)
        return variances

    def apply(self, slab: Slab, columns: Columns) -> Slab:
        return slab.holding(slab.values / slab["scale"][:, None]) if self.scaled else slab

    def conclude(
        self, parts: list[Array], known: ByFeature, columns: Columns, fitting: Fitting
    ) -> None:
        if self.scaled:
            fitting.note("Each feature was scaled to unit variance.")
            return
        variances, ids = np.concatenate(parts), fitting.ids[known["fate"] == Fate.KEPT]
        most = min(MAX_DOMINANT_FEATURES, np.count_nonzero(variances) // 10)
        order = np.argsort(-variances, kind="stable")[:most]
        shares = np.cumsum(variances[order]) / (variances.sum() or 1)
        if most and shares[-1] > 0.5:
            count = int((shares <= 0.5).sum()) + 1
            message = (
                f"{shares[count - 1]:.0%} of the variance comes from "
                f"{listing(ids.iloc[order[:count]], 3)}, which will decide the overall test. "
                "Check their units, and whether the values need logs."
            )
            fitting.notes.append(DOMINANT_FEATURES.doubt(message, n_features=count))
