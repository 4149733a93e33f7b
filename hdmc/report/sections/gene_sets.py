"""The section on gene sets."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

from hdmc.report.figures.groups import directions
from hdmc.report.findings import Findings
from hdmc.report.sections.parts import FEW_ROWS, Column, Section
from hdmc.report.wording import probability, shortened

MAX_SETS = 15


def gene_sets(run: Findings) -> Section | None:
    if not run.store.has("gene_sets"):
        return None
    section = Section("gene_sets", "Which gene sets differ", run.which_sets(), ("gene_sets",))
    table = run.table("gene_sets").sort_values("competitive_p_value", kind="stable")
    best = table.drop_duplicates("gene_set")[:MAX_SETS]
    if len(best) > FEW_ROWS:
        several = len(run.pairs) > 1
        labels = [
            shortened(row.gene_set, 40) + (f", {run.pair(row)}" if several else "")
            for row in best.itertuples()
        ]
        section.draw(
            "gene_sets",
            directions(
                labels,
                best["competitive_statistic"].to_numpy(),
                (best["competitive_q_value"] <= run.alpha).to_numpy(),
            ),
            "Chart of how far the leading gene sets move; the table below has the numbers.",
            "Each leading set in its strongest comparison. Filled: significant.",
        )

    def bounded(column: str) -> Callable[[Any], str]:
        return lambda row: probability(
            getattr(row, column), bound=row.p_value * (1 + row.resamples) < 1.5
        )

    columns: list[Column] = [
        ("Gene set", attrgetter("gene_set")),
        (">Size", attrgetter("size")),
        ("Comparison", run.pair),
    ]
    section.show(
        table,
        [
            *columns,
            ("Direction", attrgetter("direction")),
            (">Competitive q", lambda row: probability(row.competitive_q_value)),
            (">q as camera gives it", lambda row: probability(row.fixed_correlation_q_value)),
            (">Any difference, q", bounded("q_value")),
            ("Led by", lambda row: shortened(", ".join(row.leading_features.split(", ")[:4]), 44)),
        ],
        most=MAX_SETS,
    )
    return section
