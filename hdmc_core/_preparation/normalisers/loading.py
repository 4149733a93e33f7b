"""How much of each sample was loaded: its median log ratio to the features' medians."""

import numpy as np

from hdmc_core import Note
from hdmc_core._preparation.association import Layout
from hdmc_core._preparation.normalisers.size_factors import ENOUGH_COMPLETE, ENOUGH_COMPLETE_SHARE
from hdmc_core._preparation.survey import Raw

# Among fewer features, the median is no longer likely to be of unchanged ones.
FEWEST_FEATURES = 20
# Groups whose offsets are this far apart, in log2, differ by a fifth: worth a warning.
NOTABLE_OFFSET = 0.25
# A common shift is named if it is more than this share of the squared distance between groups.
MOST = 0.5


def logs_of(slab: np.ndarray, transform: str) -> np.ndarray:
    """Put values on their log scale. Those that have no log are missing."""
    return slab if transform == "none" else np.log2(np.where(slab > 0, slab, np.nan))


def reference_levels(logs: Raw, usable: np.ndarray) -> np.ndarray:
    """Each feature's median, or NaN if it takes no part.

    A faint sample shows only the high values of scarce features, which would hide its faintness.
    So only the features with the fewest gaps take part, which are usually those with none.
    """
    levels, gaps = logs.by_row(lambda slab: [row_medians(slab), np.isnan(slab).sum(axis=1)])
    candidates = np.sort(gaps[usable & ~np.isnan(levels)])
    if not len(candidates):
        return np.full(len(usable), np.nan)
    enough = max(FEWEST_FEATURES, min(ENOUGH_COMPLETE, ENOUGH_COMPLETE_SHARE * len(candidates)))
    return np.where(usable & (gaps <= candidates[: int(enough)][-1]), levels, np.nan)


def row_medians(values: np.ndarray) -> np.ndarray:
    """Each row's median over the values that it has; NaN if it has none."""
    ordered, counts = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2


def offsets_from(logs: Raw, levels: np.ndarray) -> np.ndarray:
    """Each column's median difference from the reference; zero if they share no feature."""
    return np.nan_to_num(logs.column_quantiles(~np.isnan(levels), 0.5, levels))


def rough_offsets(logs: np.ndarray) -> np.ndarray:
    """Estimate the offsets from a spread of rows, for data that is not normalised."""
    if not len(logs):
        return np.zeros(logs.shape[1])
    return np.nan_to_num(row_medians((logs - row_medians(logs)[:, None]).T))


def removed_notes(offsets: np.ndarray, layout: Layout) -> list[Note]:
    """Say that the offsets were removed, and how far they differed by group."""
    message = (
        "Each sample was normalised for its loading, by its median log ratio to the features' "
        f"medians. The offsets range {layout.by_group(offsets, '+.2f')} (log2)."
    )
    everyone = np.ones(len(offsets), bool)
    followed = layout.followed_by(offsets * np.log(2), everyone)
    if not followed or np.ptp(layout.typical(offsets)) < NOTABLE_OFFSET:
        return [Note("info", message)]
    message += (
        f" They follow {followed}, and were taken as technical. If a shift of most features is "
        "the biology, as in a pull-down, --normalise none keeps it."
    )
    return [Note("warning", message)]


def common_shift_notes(logs: np.ndarray, offsets: np.ndarray, layout: Layout) -> list[Note]:
    """Warn if offsets that were left in carry most of what the design explains in `logs`."""
    everyone = np.ones(len(offsets), bool)
    logs = logs[~np.isnan(logs).all(axis=1)]
    if len(logs) < 2 or not layout.followed_by(offsets * np.log(2), everyone):
        return []
    logs = np.where(np.isnan(logs), row_medians(logs - offsets)[:, None] + offsets, logs)
    explained = layout.explained(logs.T)
    total = (explained**2).sum()
    common = len(logs) * (explained.mean(axis=1) ** 2).sum()
    # Chance alone gives the common shift one feature's share, which is much among few features.
    if common <= MOST * total or len(logs) < FEWEST_FEATURES / 2:
        return []
    message = (
        f"A shift common to all features carries {common / total:.0%} of the squared distance. "
        f"The samples' offsets range {layout.by_group(offsets, '+.2f')}. Unless that is the "
        "biology, it is loading or dilution, and --normalise median removes it."
    )
    return [Note("warning", message)]
