"""Values that were not detected: which gaps they are, and what fills them.

A gap lies under the detection limit if its feature is scarce and scarce features have more gaps,
or if its feature has too many gaps for chance. Neither rule looks at the groups.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc.schemas.messages import listing
from hdmc_core import Note
from hdmc_core._preparation.survey import Raw, generator_for

# A sample's limit is this quantile of its values, which one stray value does not move.
LIMIT_QUANTILE = 0.01
# A low fill in a gap that is random makes an outlier, so chance must be this unlikely.
CHANCE = 0.001
# A feature is scarce if its lowest value is within this many typical SDs of the limit.
NEAR_LIMIT = 3
# A feature is found in a group if this share of its samples have it, and two at least.
FOUND_SHARE = 0.75
# A limit is blurred. A common one lies where faint samples lack under this share more than the
# others, in a window of this share of the features, but it hides at most this share of features.
EXCESS_GAPS = 0.05
WINDOW = 0.05
MOST_HIDDEN = 0.25
# So many on/off features are named in the note. The table has them all.
MOST_NAMED = 10


class Undetected(NamedTuple):
    """Which features' gaps lie under the limit, and the SD of the draws that fill them.

    `by_abundance` says whether scarce features have more gaps than others.
    """

    features: np.ndarray
    spread: float
    by_abundance: bool


def enough_to_be_found(n_samples: int) -> int:
    """How many of a group's samples must have a feature for it to be found there."""
    return max(2, ceil(FOUND_SHARE * n_samples))


def _random_rate(gaps: np.ndarray, n_columns: int) -> float:
    """Estimate the chance of a random gap, unmoved by a few features that have many."""
    complete = (gaps == 0).sum() / (len(gaps) + 1)
    from_complete = 1 - complete ** (1 / n_columns) if complete else 0
    return float(max(from_complete, np.median(gaps) / n_columns))


def _describe_rows(slab: np.ndarray) -> list[np.ndarray]:
    """Each row's number of gaps, and the mean, least and standard deviation of its values."""
    rows = np.ma.masked_invalid(slab)
    summaries = (rows.mean(axis=1), rows.min(axis=1), rows.std(axis=1, ddof=1))
    return [slab.shape[1] - rows.count(axis=1), *(s.filled(np.nan) for s in summaries)]


def find_undetected(values: Raw, kept: np.ndarray, limit: float) -> Undetected:
    """Judge the gaps of normalised `values`, whose typical detection limit is `limit`."""
    n = values.n_columns
    gaps, means, lowest, spreads = values.by_row(_describe_rows)
    seen = kept & (gaps < n)
    if not (spreads[seen] > 0).any():
        return Undetected(np.zeros(len(kept), bool), 0.0, False)
    abundant = seen & (means >= np.median(means[seen]))
    scarce = seen & ~abundant
    rate = _random_rate(gaps[abundant], n)
    undetected = seen & (gaps > 1) & (special.bdtrc(gaps - 1, n, rate) < CHANCE)
    # Scarce features vary more, and the fills must not look more certain than they do.
    varying = [among & (spreads > 0) for among in (seen, scarce)]
    spread = max(np.median(spreads[among]) for among in varying if among.any())
    by_abundance = False
    if np.ptp(gaps[seen]) and np.ptp(means[seen]):
        ranks = pd.DataFrame({"gaps": gaps[seen], "means": means[seen]}).rank().to_numpy()
        correlation = np.corrcoef(ranks.T)[0, 1]
        by_abundance = bool(special.ndtr(correlation * np.sqrt(seen.sum() - 1)) < CHANCE)
    if by_abundance:
        undetected |= seen & (lowest < limit + NEAR_LIMIT * spread)
    return Undetected(undetected, float(spread), by_abundance)


def common_limit(values: Raw, kept: np.ndarray, faint: np.ndarray, least: float) -> float:
    """Find the level, `least` or more, above which the `faint` columns miss no more than others."""

    def excess_by_level(rows: slice, slab: np.ndarray) -> pd.Series:
        gaps = np.isnan(slab)
        seen = kept[rows] & ~gaps.all(axis=1)
        excess = gaps[:, faint].mean(axis=1) - gaps[:, ~faint].mean(axis=1)
        return pd.Series(excess[seen], np.nanmean(slab[seen], axis=1))

    excess = pd.concat(values.map(excess_by_level)).sort_index()
    excess = excess[excess.index >= least]
    if excess.empty:
        return least
    # The mean excess among each feature and the next more abundant ones
    ahead = excess[::-1].rolling(ceil(WINDOW * len(excess)), min_periods=1).mean()[::-1]
    settled = ahead.to_numpy() < EXCESS_GAPS
    settled[int(MOST_HIDDEN * len(settled))] = True
    return float(excess.index[settled.argmax()])


def draws_at_limit(values: np.ndarray, limits: np.ndarray, spread: float, seed: int) -> np.ndarray:
    """Draw a stand-in for each of features × samples, around one SD under the sample's limit.

    One constant would give a group of gaps no variance, which a test would take for certainty.
    """
    noise = [generator_for(column, seed).standard_normal(len(column)) for column in values.T]
    return limits + spread * (np.column_stack(noise) - 1)


def on_off_counts(found: np.ndarray, ids: pd.Series, groups: pd.Series) -> pd.DataFrame:
    """Count the detections of the features that are found in one group and absent from another.

    `found` is features × samples. The result has a row for each such feature and each group, and
    the index of `ids`.
    """
    codes, labels = pd.factorize(groups, sort=True)
    sizes = np.bincount(codes)
    counts = np.column_stack([found[:, codes == g].sum(axis=1) for g in range(len(labels))])
    needed = [enough_to_be_found(size) for size in sizes]
    on_off = (counts >= needed).any(axis=1) & (counts == 0).any(axis=1)
    return (
        ids[on_off]
        .repeat(len(labels))
        .to_frame("feature")
        .assign(
            group=np.tile(labels, on_off.sum()),
            detected=counts[on_off].ravel(),
            samples=np.tile(sizes, on_off.sum()),
        )
    )


def on_off_notes(table: pd.DataFrame) -> list[Note]:
    """Name the features of the `detection` table, with their counts."""
    if table.empty:
        return []
    features = table[~table.index.duplicated()]
    named = []
    for position, feature in features["feature"].head(MOST_NAMED).items():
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
    return [Note("warning", message)]
