"""Where values are missing: by sample, by group, and the features that one group alone has."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._preparation.checks import MISSING_VALUES
from hdmc_core._preparation.steps import ByFeature, Columns, Fate, Fitting, Slab, Step
from hdmc_core._util import TINY, Array, Note, excluding, listing, with_setting
from hdmc_core._util.doubts import Bearing, Check, Topic

# A feature is found in a group if this share of its samples have it, and two at least.
MIN_SHARE_TO_BE_FOUND = 0.75
# Name a sample that lacks most values, if it lacks this share more than the median sample.
MAX_EXCESS_MISSING = 0.25
# Warn if the share of missing values follows the design, and differs by this much.
MIN_DIFFERENCE_IN_MISSINGNESS = 0.05
# Warn of on/off features if they are this many times what chance gives, and beyond it by a test.
MIN_RATIO_TO_CHANCE, ON_OFF_ALPHA = 2, 0.01
ON_OFF_FEATURES = Check(
    "on-off-features",
    Topic.RESULTS,
    Bearing.LIST,
    meaning="More features than chance would give are detected in one group and not in another.",
    harmless="The groups were measured in different batches, which explains it.",
    action="Read the table `detection`, as the tests may miss these features.",
)
MISSINGNESS_BY_GROUP = Check(
    "missingness-by-group",
    Topic.NORMALISATION,
    Bearing.VERDICT,
    meaning="One group lacks more values than another, which can pass for a difference.",
    harmless="That group is expected to hold less, as a pull-down's control does.",
    action="Check sample amounts and run order, and rerun with a lower --max-missing.",
)


def enough_to_be_found(n_samples: int) -> int:
    """How many of a group's samples must have a feature for it to be found there."""
    return max(2, ceil(MIN_SHARE_TO_BE_FOUND * n_samples))


def _on_off_counts(found: Array, positions: Array, groups: Array) -> pd.DataFrame:
    """Count the detections of the features that are found in one group and absent from another.

    `found` is features × samples. The result has a row for each such feature and each group, under
    the feature's position.
    """
    codes, labels = pd.factorize(groups, sort=True)
    sizes = np.bincount(codes)
    counts = np.column_stack([found[:, codes == g].sum(axis=1) for g in range(len(labels))])
    needed = [enough_to_be_found(size) for size in sizes]
    on_off = (counts >= needed).any(axis=1) & (counts == 0).any(axis=1)
    table = {
        "group": np.tile(labels, on_off.sum()),
        "detected": counts[on_off].ravel(),
        "samples": np.tile(sizes, on_off.sum()),
    }
    return pd.DataFrame(table, positions[on_off].repeat(len(labels)))


def on_off_chances(sizes: Array) -> Array:
    """The chance that a feature in 0, 1, 2, ... random samples is on in one group, off in one."""

    def ways(may_be_on: bool, may_be_off: bool) -> Array:
        """The binomial chance of each total, with every group's count among those allowed."""
        totals = np.ones(1)
        for n in sizes:
            k = np.arange(n + 1)
            allowed = (may_be_on | (k < enough_to_be_found(n))) & (may_be_off | (k > 0))
            logs = -special.betaln(k + 1, n - k + 1) - np.log1p(n) - n * np.log(2)
            totals = np.convolve(totals, np.exp(logs) * allowed)
        return totals

    every = ways(True, True)
    both = every - ways(False, True) - ways(True, False) + ways(False, False)
    return np.asarray(np.maximum(both, 0) / np.maximum(every, TINY))


def _on_off_note(table: pd.DataFrame, detections: Array) -> Note:
    """Compare the `detection` table with chance. `detections[k]` features are in k samples."""
    totals = table["detected"].groupby(level=0).sum()
    chances = on_off_chances(table.loc[[totals.index[0]], "samples"].to_numpy())
    count, expected = len(totals), chances @ detections
    message = f"Features on in one group, off in another: {count:,} (by chance, {expected:,.0f})."
    if count < MIN_RATIO_TO_CHANCE * expected or special.pdtrc(count - 1, expected) > ON_OFF_ALPHA:
        return ON_OFF_FEATURES.doubt(message, n_features=count, bears_on=Bearing.RECORD)
    rows = table.loc[[totals.index[chances[totals].argmin()]]]
    off, on = rows[rows["detected"] == 0], rows[rows["detected"] > 0]
    message += (
        f" '{off['feature'].iloc[0]}' is in 0 of {off['samples'].sum()} in "
        f"{listing(off['group'], 2)}, and {on['detected'].sum()} of {on['samples'].sum()} others. "
        "Report them from the table 'detection', as the tests may miss them."
    )
    return ON_OFF_FEATURES.doubt(message, n_features=count)


def lacks_most_values(missing: Array) -> Array:
    """Mark the samples that are warned of for their share of `missing` values."""
    return np.asarray(missing > max(0.5, np.median(missing) + MAX_EXCESS_MISSING))


def _note_missingness(columns: Columns, fitting: Fitting) -> None:
    """Warn of samples that lack most values, and of missingness that follows the design."""
    design, share = fitting.design, columns.by_sample(columns.missing)
    if (lacks := lacks_most_values(share)).any():
        ids, names = design.membership.index[lacks], columns.names[lacks[columns.sample_codes]]
        message = (
            f"Most values are missing in {listing(ids, 3)}: up to {share.max():.0%}, against "
            f"{np.median(share):.0%} in the median sample. If the measurement failed, leave them "
            f"out{with_setting('exclude')}."
        )
        fitting.notes.append(MISSING_VALUES.doubt(message, samples=ids, remedy=excluding(names)))
    if np.ptp(design.typical(columns.missing)) < MIN_DIFFERENCE_IN_MISSINGNESS:
        return
    logs = np.log(columns.missing + MIN_DIFFERENCE_IN_MISSINGNESS)
    if followed := design.followed_by(logs, clearly=True):
        message = (
            f"Missingness follows {followed}, {design.by_group(columns.missing, '.0%')}, which can "
            "pass for a difference. Check the sample amounts and the run order."
        )
        fitting.notes.append(MISSINGNESS_BY_GROUP.doubt(message))


class _Part(NamedTuple):
    detections: Array
    missing: Array
    on_off: pd.DataFrame | None


@dataclass
class Absences(Step):
    """Changes nothing, but tells where the gaps are."""

    def judge(self, slab: Slab, columns: Columns, fitting: Fitting) -> _Part:
        absent, on_off = np.isnan(slab.values), None
        groups = fitting.design.membership.to_numpy()
        detections = np.full(len(absent), len(groups))
        if absent.any():
            found = columns.by_sample(~absent) > 0
            on_off = _on_off_counts(found, slab.positions, groups)
            detections = found.sum(axis=1)
        counts = np.bincount(detections, minlength=len(groups) + 1)
        return _Part(counts, np.count_nonzero(absent, axis=0), on_off)

    def conclude(
        self, parts: list[_Part], known: ByFeature, columns: Columns, fitting: Fitting
    ) -> None:
        detections = np.sum([part.detections for part in parts], axis=0)
        missing = np.sum([part.missing for part in parts], axis=0)
        columns.missing = missing / max(1, detections.sum())
        if found := [p.on_off for p in parts if p.on_off is not None and len(p.on_off)]:
            fitting.tables["detection"] = table = pd.concat(found)
            table.insert(0, "feature", fitting.ids.to_numpy()[table.index])
            table["kept"] = known["fate"][table.index] == Fate.KEPT
            table["from_limit"] = known["from_limit"][table.index]
            fitting.notes.append(_on_off_note(table, detections))
        _note_missingness(columns, fitting)
