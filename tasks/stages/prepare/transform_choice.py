"""What `--transform auto` chooses, and why. It sees the values, never the groups."""

from typing import NamedTuple

import numpy as np
import pandas as pd

# Logs of measured amounts stay below this, in any usual base.
LARGEST_LOG = 50
_TAXON = r"(?i)(?:z?otu|asv)[_ .-]?\d+|[kd]__.*|[0-9a-f]{32}|[ACGT]{50,}"


class Choice(NamedTuple):
    transform: str
    reason: str


def choose_transform(values: np.ndarray, lowest: float, kind: str, ids: pd.Series) -> Choice:
    """`values` is a spread of rows, and `lowest` the true minimum."""
    present = values[~np.isnan(values)]
    positive = present[present > 0]
    if not len(positive):
        return Choice("none", "no value is above zero, so the data is taken to be on a log scale")
    middle, top = np.quantile(positive, [0.5, 0.99])
    skewed = top > LARGEST_LOG and top > 3 * middle
    if lowest < 0:
        if skewed and top > 100 and top > -5 * np.quantile(present, 0.01):
            return Choice(
                "log2",
                "the values are large and skewed, like intensities with the background subtracted",
            )
        return Choice(
            "none", "some values are negative, so the data is taken to be logged or scaled already"
        )
    integers = bool((present == np.rint(present)).all())
    sparse = len(positive) < 0.5 * len(present)
    if kind == "microbiome" or ids[:200].str.fullmatch(_TAXON).mean() > 0.8:
        return Choice("clr", "this is a microbiome table, in which only proportions are meaningful")
    if kind == "proteomics":
        if top > LARGEST_LOG:
            return Choice("log2", "the format holds raw intensities")
        return Choice("none", "these intensities are small enough to be logs already")
    if integers and (
        kind == "counts"
        or (positive.max() > 20 and (middle < 2000 or (positive <= 20).mean() > 0.005))
    ):
        return Choice("counts", "the values are whole numbers, like read counts")
    if kind == "counts" and positive.max() > LARGEST_LOG:
        return Choice(
            "counts", "the format holds estimated read counts (TPM or FPKM need --transform log2)"
        )
    if skewed or (top > LARGEST_LOG and integers):
        return Choice("log2", "the values are large, positive and skewed, like raw intensities")
    if sparse and top > 20 * middle:
        return Choice(
            "log2", "the values are mostly zero and otherwise very skewed, like abundances"
        )
    return Choice("none", "the values span a narrow range, as data on a log scale does")
