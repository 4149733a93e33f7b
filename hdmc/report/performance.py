"""A classifier's performance as a table and a sentence, for the run and for new samples alike."""

from math import isnan
from typing import Any

import pandas as pd

from hdmc.report.answer import Listing
from hdmc.report.wording import percent, shortened
from hdmc_core.blockwise import MEASURES


def _cell(row: Any, measure: str) -> str:
    value, lower, upper = (getattr(row, measure + end) for end in ("", "_lower", "_upper"))
    if isnan(value):
        return "–"
    style = "{:.2f}" if measure == "auc" else "{:.0%}"
    return f"{style} ({style} to {style})".format(value, lower, upper)


def performance_listing(table: pd.DataFrame, alpha: float) -> Listing:
    """A row for each group of a table like `classifier_performance`."""
    rows = [
        [shortened(row.group), f"{row.samples:,}", *(_cell(row, name) for name in MEASURES)]
        for row in table.itertuples()
    ]
    caption = f"Each group against the rest, with {100 * (1 - alpha):g}% intervals"
    return Listing(caption, ["Group", ">Samples", ">Sensitivity", ">Specificity", ">AUC"], rows)


def in_brief(table: pd.DataFrame) -> str:
    """The error with the groups weighted equally, and how it is shared between them."""
    error, worst = 1 - table["sensitivity"].mean(), table.loc[table["sensitivity"].idxmin()]
    detail = f"sensitivity {worst['sensitivity']:.0%} or more"
    if len(table) == 2:
        second = table.iloc[1]
        detail = (
            f"for {shortened(second['group'])}, sensitivity {second['sensitivity']:.0%} and "
            f"specificity {second['specificity']:.0%}; AUC {second['auc']:.2f}"
        )
    return f"{percent(round(error, 4)) if error else 'none'} of the held-out samples ({detail})"
