"""The two small tables that open the page, the terminal's summary and a notebook's view."""

from math import isnan
from typing import Any

import pandas as pd

from hdmc.report.feature_scan import significant
from hdmc.report.headline import headline_terms
from hdmc.report.results import Results
from hdmc.report.sections.parts import MAX_LISTS, Listing
from hdmc.report.wording import fold_change, number, probability, shortened

MAX_LEADERS = 8


def _leading_term(run: Results) -> str | None:
    """The term of `term_effects` that the headline opens with, if it does not with the groups."""
    row = run.terms.get(headline_terms(run)[0])
    return row.term if row is not None and row.term in run.term_features else None


def counts(run: Results) -> Listing | None:
    """The features that are up and down in each comparison: the headline's, then the longest."""
    lists = run.lists.assign(n=lambda table: table["up"] + table["down"])
    if lists.empty:
        return None
    is_pair, leads = lists["table"] == "feature_effects", lists["term"] == _leading_term(run)
    is_asked = ~lists["term"].map(str).str.startswith(f"{run.group} within ")
    ranked = lists.assign(rank=4 * leads + 2 * is_pair + is_asked)
    shown = ranked.sort_values(["rank", "n"], ascending=False, kind="stable")[:MAX_LISTS]
    note = "Up is higher in the one named first."
    if more := len(lists) - len(shown):
        note += f" {more:,} more are below."
    rows = [[shortened(r.name, 44), f"{r.up:,}", f"{r.down:,}"] for r in shown.itertuples()]
    caption = f"At a false discovery rate of {100 * run.alpha:g}%"
    return Listing(caption, ["Comparison", ">Up", ">Down"], rows, note=note)


def _change(row: Any) -> str:
    return (
        number(row.difference) if isnan(row.log2_fold_change) else fold_change(row.log2_fold_change)
    )


def leaders(run: Results) -> Listing | None:
    """The leading significant features, each in its strongest comparison."""
    if term := _leading_term(run):
        top = run.term_features[term].top
    elif run.store.has("feature_effects"):
        top = run.top_features
    else:
        return None
    top = top[significant(top, run.alpha)].drop_duplicates("feature")[:MAX_LEADERS]
    if top.empty:
        return None
    rows = [
        [
            shortened(row.symbol or row.feature, 20) + " *" * bool(row.caveat),
            shortened(run.comparison(row), 24),
            _change(row),
            probability(row.q_value),
        ]
        for row in top.itertuples()
    ]
    is_known = not pd.isna(top["log2_fold_change"]).any()
    notes = [] if is_known else ["The scale is not known, so these are differences."]
    notes += [f"* {caveat.capitalize()}." for caveat in top["caveat"].unique() if caveat]
    header = ["Feature", "Comparison", ">Fold change" if is_known else ">Difference", ">q"]
    return Listing("", header, rows, note=" ".join(notes))
