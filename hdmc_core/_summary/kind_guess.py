"""Guessing what kind of data a matrix holds, from its values and never its groups."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc_core._util.spelling import setting

# Logs of measured amounts stay below this, in any usual base.
LARGEST_LOG = 50
# The 99th percentile is this many times the median in skewed data, and in very skewed data.
SKEW = 3
STRONG_SKEW = 20
# Intensities less their background reach this high, and this many times as far up as down.
LEAST_INTENSITY = 100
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
# A table is of taxa if this share of its first ids look like theirs.
TAXON_SHARE = 0.8
IDS_EXAMINED = 200
_TAXON = r"(?i)(?:z?otu|asv)[_ .-]?\d+|[kd]__.*|[0-9a-f]{32}|[ACGT]{50,}"


class Guess(NamedTuple):
    """The name of a kind, and the reason for it as the report words it."""

    kind: str
    reason: str


def _are_often_whole(positive: np.ndarray) -> bool:
    small = positive[positive < ROUNDED_FROM]
    whole = small[small == np.rint(small)]
    return len(whole) > WHOLE_SHARE * len(small) and len(np.unique(whole)) >= DISTINCT_WHOLE


def guess_kind(
    values: np.ndarray, lowest: float, hint: str, ids: pd.Series, totals: np.ndarray
) -> Guess:
    """Guess from `values`, a glimpse of the rows, and the whole matrix's minimum and `totals`.

    `hint` is what the file's format says of the values.
    """
    guess = _guess(values, lowest, hint, ids)
    fractional = guess.kind == "counts" and (values % 1 > 0).any()
    if fractional and np.allclose(totals, TPM_TOTAL, rtol=TPM_TOLERANCE):
        return Guess("log2", "each sample sums to a million, like TPM")
    return guess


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
        if skewed and top > LEAST_INTENSITY and top > SIGNAL_TO_BACKGROUND * background:
            return Guess(
                "log2",
                "the values are large and skewed, like intensities with the background subtracted",
            )
        return Guess(
            "none", "some values are negative, so the data is taken to be logged or scaled already"
        )
    integers = bool((present == np.rint(present)).all())
    sparse = len(positive) < 0.5 * len(present)
    if hint == "microbiome" or ids[:IDS_EXAMINED].str.fullmatch(_TAXON).mean() > TAXON_SHARE:
        return Guess("clr", "this is a microbiome table, in which only proportions are meaningful")
    if hint == "intensities":
        return Guess("log2", "the format holds raw intensities")
    if hint == "proteomics":
        if top > LARGEST_LOG:
            return Guess("log2", "the format holds raw intensities")
        return Guess("none", "these intensities are small enough to be logs already")
    has_small_values = (positive <= SMALL_COUNT).mean() > SMALL_COUNT_SHARE
    like_counts = positive.max() > SMALL_COUNT and (
        middle < LARGEST_MEDIAN_COUNT or has_small_values
    )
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
        return Guess(
            "log2", "the values are mostly zero and otherwise very skewed, like abundances"
        )
    if top > LARGE_LOG and top > LINEAR_SKEW * middle:
        return Guess("log2", "the values are too skewed to be logs")
    if top > LARGEST_LOG:
        if positive.max() > PERCENT and top > WIDE_RANGE * low:
            return Guess("log2", "the values are positive, and too large to be logs")
        return Guess("none", "the values are not logs, but are bounded or vary little")
    return Guess("none", "the values span a narrow range, as data on a log scale does")
