"""The pieces that every section of the page is made of."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, NamedTuple

import pandas as pd

from hdmc.readers.names import distinct_files
from hdmc.report.answer import Listing
from hdmc.report.drawing.canvas import data_uri
from hdmc.report.results import Results
from hdmc.report.wording import fold_change, interval, number, p_of, probability, shortened
from hdmc_core.blockwise import feature_plan

MAX_ROWS = 30
# A table of this many rows is read at a glance, and needs no picture.
FEW_ROWS = 3
LONGEST_FILE_NAME = 80
# A column's title, and what to show for a row. A title that starts with ">" is a number's.
Column = tuple[str, Callable[[Any], object]]

GROUP: Column = ("Group", attrgetter("Index"))
METHOD: Column = ("Method", lambda row: row.method + (" (verdict)" if row.primary else ""))
STATISTIC: Column = (">Statistic", lambda row: number(row.statistic))
P_VALUE: Column = (">p", p_of)
P_ADJUSTED: Column = (">Adjusted p", lambda row: p_of(row, "p_adjusted"))


def if_filled(table: pd.DataFrame, name: str) -> list[Column]:
    """The column of this name, unless it is empty in every row."""
    return [(name.title(), attrgetter(name))] if (table[name] != "").any() else []


def _estimate(row: Any) -> str:
    if pd.isna(row.ci_lower):
        return "–"
    return f"{number(row.difference)} ({interval(row.ci_lower, row.ci_upper)})"


def feature_columns(results: Results, top: pd.DataFrame, comparison: Column) -> list[Column]:
    """The columns for leading rows of `feature_effects` or `term_effects`."""
    plan = feature_plan(results.settings["feature_resamples"], 0, results.alpha)
    floor = 1 / (1 + plan.resamples) * (1 + 1e-9)
    fold: Column = (">Fold change", lambda row: fold_change(row.log2_fold_change))
    return [
        ("Feature", lambda row: shortened(row.feature, 40)),
        *if_filled(top, "symbol"),
        comparison,
        (f">Difference ({results.confidence} interval)", _estimate),
        (">Shrunk", lambda row: number(row.shrunk_difference)),
        *([fold] if top["log2_fold_change"].notna().any() else []),
        (">q", lambda row: probability(row.q_value)),
        (">Family-wise p", lambda row: probability(row.p_adjusted, bound=row.p_adjusted <= floor)),
        *if_filled(top, "caveat"),
    ]


class Picture(NamedTuple):
    """A figure. Its `name` may hold the user's labels.

    One that `has_live_twin` is hidden on screen once the page's script has drawn the same plot.
    """

    name: str
    svg: str
    alt: str
    caption: str
    has_live_twin: bool = False

    @property
    def uri(self) -> str:
        return data_uri(self.svg)


def figure_stem(name: str) -> str:
    return "-".join(re.findall("[a-z0-9_]+", name.lower()))[:LONGEST_FILE_NAME]


def named_figures(sections: Sequence["Section"]) -> dict[str, str]:
    """Give each figure's SVG a file's name that is safe, and distinct whatever the letter case."""
    pictures = [one for section in sections for one in section.pictures]
    names = distinct_files(figure_stem(one.name) for one in pictures)
    return {name: one.svg for name, one in zip(names, pictures, strict=True)}


@dataclass
class Section:
    """`key` names the section's help in help.html.j2; `stages` those whose notes it shows.

    The pictures come before the tables, unless `tables_lead`.
    """

    key: str
    title: str
    sentence: str
    stages: tuple[str, ...]
    tables_lead: bool = False
    pictures: list[Picture] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)

    def draw(
        self, name: str, svg: str, alt: str, caption: str = "", *, has_live_twin: bool = False
    ) -> None:
        self.pictures.append(Picture(name, svg, alt, caption, has_live_twin))

    def show(
        self,
        table: pd.DataFrame,
        columns: Iterable[Column],
        caption: str = "",
        *,
        folded: bool = False,
        most: int = MAX_ROWS,
        note: str = "",
    ) -> None:
        if len(table) > most:
            cut = f"The first {most} of {len(table):,} rows; the tables have the rest"
            caption = f"{caption}. {cut}" if caption else cut
        titles, cells = zip(*columns, strict=True)
        rows = [[cell(row) for cell in cells] for row in table[:most].itertuples()]
        if rows:
            self.listings.append(Listing(caption, titles, rows, folded, note))
