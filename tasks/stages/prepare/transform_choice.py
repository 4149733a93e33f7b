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
# A table is of taxa if this share of its first ids look like theirs.
TAXON_SHARE = 0.8
IDS_EXAMINED = 200
_TAXON = r"(?i)(?:z?otu|asv)[_ .-]?\d+|[kd]__.*|[0-9a-f]{32}|[ACGT]{50,}"


class Choice(NamedTuple):
    """A transform, and the reason for it as the report words it."""

    transform: str
    reason: str


def choose_transform(values: np.ndarray, lowest: float, kind: str, ids: pd.Series) -> Choice:
    """Choose a transform from `values`, a spread of rows, and `lowest`, the true minimum."""
    present = values[~np.isnan(values)]
    positive = present[present > 0]
    if not len(positive):
        return Choice("none", "no value is above zero, so the data is taken to be on a log scale")
    middle, top = np.quantile(positive, [0.5, 0.99])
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
    if skewed or (top > LARGEST_LOG and integers):
        return Choice("log2", "the values are large, positive and skewed, like raw intensities")
    if sparse and top > STRONG_SKEW * middle:
        return Choice(
            "log2", "the values are mostly zero and otherwise very skewed, like abundances"
        )
    return Choice("none", "the values span a narrow range, as data on a log scale does")
