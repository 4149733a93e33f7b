"""A term's significant features, grouped by their pattern over its levels."""

from operator import attrgetter

import pandas as pd

from hdmc.report.figures import features as figures
from hdmc.report.findings import Findings
from hdmc.report.sections.parts import Column, Section, if_filled
from hdmc.report.wording import number, probability, series, shortened
from hdmc.storage.levels import shown_order

MAX_PANELS, LINES_IN_PANEL = 6, 25
# A curve is drawn through the means of at most this many stretches of the trend.
MAX_STRETCHES = 8
FEATURES_NAMED = 4


def _levels(run: Findings, term: str) -> pd.Categorical | None:
    """Each sample's place along the term, if the term has more than two places."""
    variables = run.variables
    if term == run.group:
        levels = pd.Categorical(variables.membership, run.sizes.index)
        levels = levels.rename_categories(run.short)
    elif term == run.factor and variables.factor is not None:
        levels = pd.Categorical(variables.factor, shown_order(variables.factor))
    elif term == run.trend and variables.trend is not None and run.spline > 1:
        stretches = trend = variables.trend
        if trend.nunique() > MAX_STRETCHES:
            stretches = pd.qcut(trend, min(MAX_STRETCHES, len(trend) // 3), duplicates="drop")
        levels = pd.Categorical(trend.groupby(stretches, observed=True).transform("mean"))
        levels = levels.rename_categories(number)
    else:
        return None
    return levels if len(levels.categories) > 2 else None


def _draw(section: Section, run: Findings, term: str, levels: pd.Categorical) -> None:
    patterns, panels = run.patterns(term), {}
    for pattern, rows in list(patterns.items())[:MAX_PANELS]:
        scores = figures.standardised(run.values(rows[:LINES_IN_PANEL]))
        means = pd.DataFrame(scores.T).groupby(levels, observed=True).mean()
        panels[f"{shortened(pattern, 28)} ({len(rows):,})"] = means
    section.draw(
        f"patterns {term}",
        figures.patterns(panels, term),
        f"Line charts of the significant features over {term}, one for each pattern.",
        f"The commonest {len(panels)} of {len(patterns):,} patterns, each with its number of "
        f"features. A thin line is one of its {LINES_IN_PANEL} leading features, unadjusted, and "
        "the thick line their mean.",
    )


def show_patterns(section: Section, run: Findings, term: str) -> None:
    """Add a term's patterns and its own leading features, if it has more than one part."""
    if not (patterns := run.patterns(term)) or (levels := _levels(run, term)) is None:
        return
    _draw(section, run, term, levels)
    names = run.feature_names["name"].to_numpy()
    columns: list[Column] = [
        ("Pattern", attrgetter("pattern")),
        (">Features", lambda row: f"{len(row.rows):,}"),
        ("Led by", lambda row: series(shortened(n, 20) for n in names[row.rows[:FEATURES_NAMED]])),
    ]
    table = pd.DataFrame(patterns.items(), columns=["pattern", "rows"])
    section.show(table, columns, f"The patterns over {term}", folded=True)
    top = run.features_of[term].top
    columns = [
        ("Feature", lambda row: shortened(row.symbol or row.feature, 40)),
        ("Pattern", attrgetter("pattern")),
        (">q", lambda row: probability(row.q_value)),
        *if_filled(top, "caveat"),
    ]
    section.show(top, columns, f"The leading features over all of {term}", folded=True)
