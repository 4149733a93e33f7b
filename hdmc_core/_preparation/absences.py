"""Where values are missing: by sample, by group, and the features that one group alone has."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._preparation.checks import MISSING_VALUES
from hdmc_core._preparation.steps import ByFeature, Columns, Fate, Fitting, Slab, Step
from hdmc_core._util.base import Array, listing
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.linalg import TINY

# A feature is found in a group if this share of its samples have it, and two at least.
MIN_SHARE_TO_BE_FOUND = 0.75
# Name a sample that lacks most values, if it lacks this share more than the median sample.
MAX_EXCESS_MISSING = 0.25
# Warn if the groups' shares of missing values are this far apart, and differ at this level.
MIN_GAP_IN_MISSINGNESS = 0.02
MISSINGNESS_ALPHA = 0.05
# So many on/off features are named in the note. The table has them all.
MAX_NAMED = 10
ON_OFF_FEATURES = Check(
    "on-off-features",
    Topic.RESULTS,
    Bearing.LIST,
    meaning="Some features are detected in one group and absent from another.",
    harmless="The groups were measured in different batches, which explains it.",
    action="Read the table `detection`, as the tests may miss these features.",
)
MISSINGNESS_BY_GROUP = Check(
    "missingness-by-group",
    Topic.NORMALISATION,
    Bearing.VERDICT,
    meaning="One group lacks more values than another, which can pass for a difference.",
    harmless="That group is expected to hold less, as a pull-down's control does.",
    action="Check loading and run order, and rerun with a lower --max-missing.",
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


def _on_off_message(table: pd.DataFrame) -> str:
    """Name the features of the `detection` table, with their counts."""
    features = table[~table.index.duplicated()]
    named = []
    for position, feature in features["feature"].head(MAX_NAMED).items():
        rows = table.loc[[position]]
        best = rows.iloc[(rows["detected"] / rows["samples"]).argmax()]
        named.append(
            f"'{feature}' ({best['detected']} of {best['samples']} in '{best['group']}', "
            f"{rows['detected'].sum() - best['detected']} of "
            f"{rows['samples'].sum() - best['samples']} others)"
        )
    more = len(features) - len(named)
    message = (
        f"Found in one group and absent from another: {', '.join(named)}"
        f"{f' and {more:,} more' if more else ''}. The table 'detection' has the counts."
    )
    if len(dropped := features["feature"][~features["kept"]]):
        message += f" Too often missing to be tested: {listing(dropped)}."
    if len(middling := features["feature"][features["kept"] & ~features["from_limit"]]):
        message += f" Filled from their own values, which hides it: {listing(middling)}."
    return message


def _note_missingness(share: Array, fitting: Fitting) -> None:
    """Warn of samples that lack most values, and of groups that differ in this by an F test."""
    groups = fitting.design.membership
    unusual = (share > 0.5) & (share > np.median(share) + MAX_EXCESS_MISSING)
    if len(gappy := groups.index[unusual]):
        message = f"Most values are missing in the samples {listing(gappy)}."
        fitting.notes.append(MISSING_VALUES.doubt(message, samples=gappy))
    by_group = pd.Series(share).groupby(groups.to_numpy())
    means, fitted = by_group.mean(), by_group.transform("mean").to_numpy()
    if np.ptp(means) < MIN_GAP_IN_MISSINGNESS:
        return
    df = len(means) - 1, len(share) - len(means)
    between, within = ((fitted - share.mean()) ** 2).sum(), ((share - fitted) ** 2).sum()
    if special.fdtrc(*df, between / df[0] / max(within / df[1], TINY)) < MISSINGNESS_ALPHA:
        message = (
            f"Missingness differs by group, from {means.min():.0%} of values in "
            f"'{means.idxmin()}' to {means.max():.0%} in '{means.idxmax()}'. Differences may "
            "reflect what was detected."
        )
        fitting.notes.append(MISSINGNESS_BY_GROUP.doubt(message))


class _Part(NamedTuple):
    n_features: int
    missing: Array
    on_off: pd.DataFrame | None


@dataclass
class Absences(Step):
    """Changes nothing, but tells where the gaps are."""

    def judge(self, slab: Slab, columns: Columns, fitting: Fitting) -> _Part:
        absent, on_off = np.isnan(slab.values), None
        if absent.any():
            found = columns.by_sample(~absent) > 0
            on_off = _on_off_counts(found, slab.positions, fitting.design.membership.to_numpy())
        return _Part(len(absent), np.count_nonzero(absent, axis=0), on_off)

    def conclude(
        self, parts: list[_Part], known: ByFeature, columns: Columns, fitting: Fitting
    ) -> None:
        n_features = sum(part.n_features for part in parts)
        columns.missing = np.sum([part.missing for part in parts], axis=0) / max(1, n_features)
        if found := [p.on_off for p in parts if p.on_off is not None and len(p.on_off)]:
            table = pd.concat(found)
            table.insert(0, "feature", fitting.ids.to_numpy()[table.index])
            table["kept"] = known["fate"][table.index] == Fate.KEPT
            table["from_limit"] = known["from_limit"][table.index]
            fitting.tables["detection"] = table
            message = _on_off_message(table)
            fitting.notes.append(ON_OFF_FEATURES.doubt(message, n_features=table.index.nunique()))
        _note_missingness(columns.by_sample(columns.missing), fitting)
