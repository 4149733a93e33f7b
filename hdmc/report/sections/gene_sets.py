"""The section on gene sets."""

from operator import attrgetter
from typing import Any

from hdmc.report.figures.groups import directions
from hdmc.report.findings import Findings
from hdmc.report.results import PAIR
from hdmc.report.sections.parts import FEW_ROWS, Column, Section
from hdmc.report.wording import probability, series, shortened

MAX_SETS = 15


def gene_sets(run: Findings) -> Section | None:
    if not run.store.has("gene_sets"):
        return None
    section = Section("gene_sets", "Which gene sets differ", run.which_sets(), ("gene_sets",))
    tests = run.ranked_sets()
    is_theme = tests["theme"] == tests["gene_set"]
    table, alike = tests[is_theme], tests[~is_theme].groupby(["theme", *PAIR])["gene_set"].agg(list)
    best = table.drop_duplicates("gene_set")[:MAX_SETS]
    if len(best) > FEW_ROWS:
        several = len(run.pairs) > 1
        labels = [
            shortened(row.gene_set, 40) + (f", {run.pair(row)}" if several else "")
            for row in best.itertuples()
        ]
        shifts, called = best["competitive_statistic"].to_numpy(), best["is_called"].to_numpy()
        section.draw(
            "gene_sets",
            directions(labels, shifts, called),
            "Chart of how far the leading gene sets move; the table below has the numbers.",
            "Each leading theme in its strongest comparison. Filled: significant.",
        )

    def like_sets(row: Any) -> str:
        return series(alike.get((row.gene_set, row.reference, row.target), []), MAX_SETS)

    columns: list[Column] = [
        ("Gene set", attrgetter("gene_set")),
        (">Size", attrgetter("size")),
        ("Comparison", run.pair),
        ("Direction", attrgetter("direction")),
        (">q", lambda row: probability(row.competitive_q_value)),
        ("Led by", lambda row: shortened(", ".join(row.leading_features.split(", ")[:4]), 44)),
    ]
    if len(alike):
        columns.append(("Significant sets of the same theme", like_sets))
    order = "The significant sets come first, by the size of their shift."
    section.show(table, columns, most=MAX_SETS, note=f"{order} q is the competitive test's.")
    return section
