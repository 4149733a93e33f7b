"""What `--transform auto` chooses, and why. It sees the values, never the groups."""

from typing import NamedTuple

import numpy as np
import pandas as pd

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
# Zeros stand apart if 99% of the other values exceed this.
FAR_FROM_ZERO = 10
# A table is of taxa if this share of its first ids look like theirs.
TAXON_SHARE = 0.8
IDS_EXAMINED = 200
_TAXON = r"(?i)(?:z?otu|asv)[_ .-]?\d+|[kd]__.*|[0-9a-f]{32}|[ACGT]{50,}"


class Choice(NamedTuple):
    """A transform, and the reason for it as the report words it."""

    transform: str
    reason: str


def _are_often_whole(positive: np.ndarray) -> bool:
    small = positive[positive < ROUNDED_FROM]
    whole = small[small == np.rint(small)]
    return len(whole) > WHOLE_SHARE * len(small) and len(np.unique(whole)) >= DISTINCT_WHOLE


def zeros_are_gaps(values: np.ndarray, transform: str, kind: str) -> bool:
    """Whether the zeros among `values`, a spread of rows, stand for "not detected"."""
    positive = values[values > 0]
    if transform in ("counts", "clr") or kind == "counts" or not len(positive):
        return False
    if transform == "log2" and kind in ("proteomics", "intensities"):
        return True
    low, top = np.quantile(positive, [0.01, 0.99])
    return bool(low > FAR_FROM_ZERO and (transform == "log2" or top < LARGEST_LOG))


def choose_transform(values: np.ndarray, lowest: float, kind: str, ids: pd.Series) -> Choice:
    """Choose a transform from `values`, a spread of rows, and `lowest`, the true minimum."""
    if kind == "logged":
        return Choice("none", "the format holds values on a log scale")
    present = values[~np.isnan(values)]
    positive = present[present > 0]
    if not len(positive):
        return Choice("none", "no value is above zero, so the data is taken to be on a log scale")
    low, middle, top = np.quantile(positive, [0.01, 0.5, 0.99])
    skewed = top > LARGEST_LOG and top > SKEW * middle
    if lowest < 0:
        background = -np.quantile(present, 0.01)
        if skewed and top > LEAST_INTENSITY and top > SIGNAL_TO_BACKGROUND * background:
            return Choice(
                "log2",
                "the values are large and skewed, like intensities with the background subtracted",
            )
        return Choice(
            "none", "some values are negative, so the data is taken to be logged or scaled already"
        )
    integers = bool((present == np.rint(present)).all())
    sparse = len(positive) < 0.5 * len(present)
    if kind == "microbiome" or ids[:IDS_EXAMINED].str.fullmatch(_TAXON).mean() > TAXON_SHARE:
        return Choice("clr", "this is a microbiome table, in which only proportions are meaningful")
    if kind == "intensities":
        return Choice("log2", "the format holds raw intensities")
    if kind == "proteomics":
        if top > LARGEST_LOG:
            return Choice("log2", "the format holds raw intensities")
        return Choice("none", "these intensities are small enough to be logs already")
    has_small_values = (positive <= SMALL_COUNT).mean() > SMALL_COUNT_SHARE
    like_counts = positive.max() > SMALL_COUNT and (
        middle < LARGEST_MEDIAN_COUNT or has_small_values
    )
    if integers and (kind == "counts" or like_counts):
        return Choice("counts", "the values are whole numbers, like read counts")
    if kind == "counts" and positive.max() > LARGEST_LOG:
        return Choice(
            "counts", "the format holds estimated read counts (TPM or FPKM need --transform log2)"
        )
    if like_counts and positive.max() > LARGEST_LOG and _are_often_whole(positive):
        return Choice("counts", "many values are whole numbers, like estimated read counts")
    if skewed or (top > LARGEST_LOG and integers):
        return Choice("log2", "the values are large, positive and skewed, like raw intensities")
    if sparse and top > STRONG_SKEW * middle:
        return Choice(
            "log2", "the values are mostly zero and otherwise very skewed, like abundances"
        )
    if top > LARGE_LOG and top > LINEAR_SKEW * middle:
        return Choice("log2", "the values are too skewed to be logs")
    if top > LARGEST_LOG:
        if positive.max() > PERCENT and top > WIDE_RANGE * low:
            return Choice("log2", "the values are positive, and too large to be logs")
        return Choice("none", "the values are not logs, but are bounded or vary little")
    return Choice("none", "the values span a narrow range, as data on a log scale does")
