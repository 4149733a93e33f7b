"""Guessing what kind of data a matrix holds, from its values and never its groups."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._util import setting

# Logs of measured amounts stay below this, in any usual base.
LARGEST_LOG = 50
# The 99th percentile is this many times the median in skewed data, and in very skewed data.
SKEW = 3
STRONG_SKEW = 20
# Intensities less their background reach this high, and this many times as far up as down.
MIN_INTENSITY = 100
SIGNAL_TO_BACKGROUND = 5
# Read counts pass SMALL_COUNT. Unlike whole intensities, they have a modest median or a share
# of small values.
SMALL_COUNT = 20
LARGEST_MEDIAN_COUNT = 2000
SMALL_COUNT_SHARE = 0.005
# Estimated counts are whole wherever no read is ambiguous. Of the values under ROUNDED_FROM, which
# rounding seldom makes whole, this share are, and they take several values, unlike a floor.
WHOLE_SHARE = 0.25
ROUNDED_FROM = 100
DISTINCT_WHOLE = 10
# Logs of this size do not also have a 99th percentile this many times their median.
LARGE_LOG = 25
LINEAR_SKEW = 8
# A log changes little unless the 99th percentile is this many times the first.
WIDE_RANGE = 2
PERCENT = 100
# Each sample of a TPM table sums to a million, to within the rounding of its values.
TPM_TOTAL, TPM_TOLERANCE = 1e6, 1e-3
# Ct values start above the first of these, and end between the other two. Late ones can fail.
CYCLES, LATE_CYCLE = (5, 22, 50), 30
MAX_QPCR_TARGETS = 2000
_REFERENCE_GENES = r"(?i)ACTB|GAPDH|B2M|(RNA?)?18S|RPLP0|RPL13A|PPIA|UBC"
# A pattern with the first of these z scores raises a question, and with the second settles it.
LIKELY_Z, SURE_Z = 2.0, 3.1
# Smaller values that end at 1 are shares of a total, and no proportions of their own.
MIN_MEAN_PROPORTION = 0.1
# The log of amounts' spread has at least this slope on the log of their level.
LINEAR_SLOPE = 0.7
MIN_FEATURES_FOR_SLOPE = 20
# A table is of taxa if this share of its first ids look like theirs.
TAXON_SHARE = 0.8
IDS_EXAMINED = 200
# Whatever their ids, taxa have few reads, many zeros, and a squared CV well beyond Poisson's.
MAX_TAXON_DEPTH, MIN_TAXON_ZEROS, MIN_TAXON_DISPERSION = 300_000, 0.3, 0.5
# Features with means in this range show whether values are reads: their variance is then within
# these multiples of their mean, and few of their values lie between zero and part of a read.
FEW_READS, POISSON_RATIOS = (0.5, 10), (0.6, 4)
PART_OF_READ, MAX_SHARE_OF_PARTS = 0.3, 0.05
_TAXON = r"(?i)(?:z?otu|asv)[_ .-]?\d+|[kd]__.*|[0-9a-f]{32}|[ACGT]{50,}"


class Guess(NamedTuple):
    """A kind's name, the reason as the report words it, and any doubt, with the `other` kind."""

    kind: str
    reason: str
    doubt: str = ""
    other: str = ""


def _are_often_whole(positive: np.ndarray) -> bool:
    small = positive[positive < ROUNDED_FROM]
    whole = small[small == np.rint(small)]
    return len(whole) > WHOLE_SHARE * len(small) and len(np.unique(whole)) >= DISTINCT_WHOLE


def rank_z(first: np.ndarray, second: np.ndarray) -> float:
    """Spearman's correlation, as a z score."""
    if len(first) < 3 or not (np.ptp(first) and np.ptp(second)):
        return 0.0
    ranks = pd.DataFrame({"first": first, "second": second}).rank().to_numpy()
    return float(np.corrcoef(ranks.T)[0, 1] * np.sqrt(len(first) - 1))


def _high_ones_missing(gaps: np.ndarray, means: np.ndarray) -> float:
    """A z score for gaps that lie in the highest features. For a few, its chance is exact."""
    if not gaps.any():
        return 0.0
    n_gappy, n_as_high = np.count_nonzero(gaps), (means >= means[gaps > 0].min()).sum()
    chance = np.prod((n_as_high - np.arange(n_gappy)) / (len(means) - np.arange(n_gappy)))
    return max(rank_z(gaps, means), float(-special.ndtri(max(chance, 1e-12))))


def _as_cycles(values: np.ndarray, hint: str, ids: pd.Series) -> Guess | None:
    """Ct values look like log intensities, but that it is the high ones that go undetected."""
    is_seen = ~np.isnan(values).all(axis=1)
    low, top = np.nanquantile(values, [0.01, 0.99])
    if not (low >= CYCLES[0] and CYCLES[1] <= top <= CYCLES[2] and len(ids) <= MAX_QPCR_TARGETS):
        return None
    if hint == "ct":
        return Guess("ct", "the file is a table of qPCR results")
    means = np.nanmean(values[is_seen], axis=1)
    evidence = _high_ones_missing(np.isnan(values[is_seen]).sum(axis=1), means) * (top > LATE_CYCLE)
    if evidence > SURE_Z:
        return Guess("ct", "it is the high values that go missing, as in qPCR")
    if len(ids) == len(values):
        references = means[ids[is_seen].str.fullmatch(_REFERENCE_GENES).to_numpy()]
        if len(references) > 1 and references.max() < np.quantile(means, 1 / 3):
            return Guess("ct", "the usual reference genes have the lowest values, as in qPCR")
    if evidence < LIKELY_Z:
        return None
    doubt = (
        "The high values are the ones that go missing, as Ct values do. If they are Ct, every "
        f"difference points the wrong way: give {setting('kind', 'ct')}."
    )
    return Guess("none", "the values span a narrow range, as data on a log scale does", doubt)


def _as_proportions(values: np.ndarray) -> Guess | None:
    if np.nanmax(values) > 1 or np.nanmean(values) < MIN_MEAN_PROPORTION:
        return None
    doubt = (
        "The values lie from 0 to 1, so a difference is one of proportions, and no fold change. If "
        f"they are methylation betas, {setting('kind', 'm-values')} usually finds more."
    )
    return Guess("none", "the values are proportions", doubt)


def _as_amounts(values: np.ndarray) -> Guess | None:
    """On a linear scale a feature's spread is in proportion to its level, and on a log one not."""
    rows = values[(values > 0).all(axis=1)]
    if len(rows) < MIN_FEATURES_FOR_SLOPE or rows.shape[1] < 4:
        return None
    lower, middle, upper = np.quantile(rows, [0.25, 0.5, 0.75], axis=1)
    # Among logs too, the spread rises from the floor of the background.
    used = (middle >= np.quantile(middle, 1 / 3)) & (upper > lower)
    levels, spreads = np.log(middle[used]), np.log((upper - lower)[used])
    if used.sum() < MIN_FEATURES_FOR_SLOPE / 2 or np.ptp(levels) < np.log(WIDE_RANGE):
        return None
    slope, evidence = np.polyfit(levels, spreads, 1)[0], rank_z(levels, spreads)
    is_skewed = np.quantile(middle, 0.99) > SKEW * np.median(middle)
    if slope < LINEAR_SLOPE or evidence < LIKELY_Z or not is_skewed:
        return None
    if evidence > SURE_Z:
        return Guess("log2", "the features' spread grows with their level, as that of amounts does")
    doubt = (
        "The features' spread seems to grow with their level, so the values may be amounts and "
        f"not logs. If so, give {setting('kind', 'log2')}."
    )
    return Guess("none", "the values span a narrow range, as data on a log scale does", doubt)


def _look_like_taxa(counts: np.ndarray, totals: np.ndarray) -> bool:
    if np.median(totals) > MAX_TAXON_DEPTH or (counts == 0).mean() < MIN_TAXON_ZEROS:
        return False
    scaled = counts * totals.mean() / np.maximum(totals, 1)
    rows = scaled[scaled.mean(axis=1) >= 1]
    dispersions = (rows.var(axis=1, ddof=1) - rows.mean(axis=1)) / rows.mean(axis=1) ** 2
    return len(rows) >= MIN_FEATURES_FOR_SLOPE and np.median(dispersions) > MIN_TAXON_DISPERSION


def _look_like_scaled_counts(values: np.ndarray) -> bool:
    means = values.mean(axis=1)
    rows = values[(means > FEW_READS[0]) & (means < FEW_READS[1])]
    if len(rows) < MIN_FEATURES_FOR_SLOPE or rows.all():
        return False
    ratio = np.median(rows.var(axis=1, ddof=1) / rows.mean(axis=1))
    has_parts = (rows[rows > 0] < PART_OF_READ).mean() > MAX_SHARE_OF_PARTS
    return bool(POISSON_RATIOS[0] < ratio < POISSON_RATIOS[1] and not has_parts)


def _with_second_thought(guess: Guess, values: np.ndarray, totals: np.ndarray) -> Guess:
    """Ask about values that behave like another kind's. Only their owner can tell."""
    if guess.kind == "counts" and _look_like_taxa(values, totals):
        other, signs = "clr", "The counts are shallow, uneven and often zero, as those of taxa are"
    elif guess.kind == "log2" and _look_like_scaled_counts(values):
        other, signs = "counts", "The small values vary as estimated or normalised counts do"
    else:
        return guess
    doubt = f"{signs}. If that is what they are, give {setting('kind', other)}."
    return guess._replace(doubt=doubt, other=other)


def guess_kind(
    values: np.ndarray, lowest: float, hint: str, ids: pd.Series, totals: np.ndarray
) -> Guess:
    """Guess from `values`, a glimpse of the rows, and the whole matrix's minimum and `totals`.

    `hint` is what the file's format says of the values.
    """
    guess = _guess(values, lowest, hint, ids)
    if guess.kind == "none" and hint in ("", "ct") and lowest >= 0:
        guess = (
            _as_cycles(values, hint, ids) or _as_proportions(values) or _as_amounts(values) or guess
        )
    fractional = guess.kind == "counts" and (values % 1 > 0).any()
    is_per_million = np.allclose(totals, TPM_TOTAL, rtol=TPM_TOLERANCE)
    if fractional and is_per_million:
        return Guess("log2", "each sample sums to a million, like TPM")
    is_settled = hint or is_per_million or lowest != 0 or len(totals) < 2
    return guess if is_settled else _with_second_thought(guess, values, totals)


def _guess(values: np.ndarray, lowest: float, hint: str, ids: pd.Series) -> Guess:
    if hint == "logged":
        return Guess("none", "the format holds values on a log scale")
    present = values[~np.isnan(values)]
    positive = present[present > 0]
    if not len(positive):
        return Guess("none", "no value is above zero, so the data is taken to be on a log scale")
    low, middle, top = np.quantile(positive, [0.01, 0.5, 0.99])
    skewed = top > LARGEST_LOG and top > SKEW * middle
    if lowest < 0:
        background = -np.quantile(present, 0.01)
        if skewed and top > MIN_INTENSITY and top > SIGNAL_TO_BACKGROUND * background:
            why = "the values are large and skewed, like intensities with the background subtracted"
            return Guess("log2", why)
        why = "some values are negative, so the data is taken to be logged or scaled already"
        return Guess("none", why)
    integers = bool((present == np.rint(present)).all())
    sparse = len(positive) < 0.5 * len(present)
    if hint == "microbiome" or ids[:IDS_EXAMINED].str.fullmatch(_TAXON).mean() > TAXON_SHARE:
        return Guess("clr", "this is a microbiome table, in which only proportions are meaningful")
    if hint == "intensities" or (hint == "proteomics" and top > LARGEST_LOG):
        return Guess("log2", "the format holds raw intensities")
    if hint == "proteomics":
        return Guess("none", "these intensities are small enough to be logs already")
    small = positive[positive <= SMALL_COUNT]
    # One small value alone is a filler of gaps.
    has_small_values = len(small) > SMALL_COUNT_SHARE * len(positive) and np.ptp(small) > 0
    is_modest = middle < LARGEST_MEDIAN_COUNT or has_small_values
    like_counts = positive.max() > SMALL_COUNT and is_modest
    if integers and (hint == "counts" or like_counts):
        return Guess("counts", "the values are whole numbers, like read counts")
    if hint == "counts" and positive.max() > LARGEST_LOG:
        for_tpm = f"TPM or FPKM need {setting('kind', 'log2')}"
        return Guess("counts", f"the format holds estimated read counts ({for_tpm})")
    if like_counts and positive.max() > LARGEST_LOG and _are_often_whole(positive):
        return Guess("counts", "many values are whole numbers, like estimated read counts")
    if skewed or (top > LARGEST_LOG and integers):
        return Guess("log2", "the values are large, positive and skewed, like raw intensities")
    if sparse and top > STRONG_SKEW * middle:
        why = "the values are mostly zero and otherwise very skewed, like abundances"
        return Guess("log2", why)
    if top > LARGE_LOG and top > LINEAR_SKEW * middle:
        return Guess("log2", "the values are too skewed to be logs")
    if top > LARGEST_LOG:
        if positive.max() > PERCENT and top > WIDE_RANGE * low:
            return Guess("log2", "the values are positive, and too large to be logs")
        return Guess("none", "the values are not logs, but are bounded or vary little")
    return Guess("none", "the values span a narrow range, as data on a log scale does")
