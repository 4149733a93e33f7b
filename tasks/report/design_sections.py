"""The page's sections on terms and contrasts, and on the columns that the design left out."""

from math import isnan
from operator import attrgetter

from hdmc.tasks.report import design_sentences
from hdmc.tasks.report.findings import Findings
from hdmc.tasks.report.headline import claim
from hdmc.tasks.report.parts import (
    METHOD,
    P_ADJUSTED,
    P_VALUE,
    STATISTIC,
    Column,
    Section,
    feature_columns,
)
from hdmc.tasks.report.wording import interval, number, percent, probability, series

SIZE: list[Column] = [
    (
        ">Effect size",
        lambda row: f"{number(row.effect_size)} ({interval(row.effect_lower, row.effect_upper)})",
    ),
    (">Share of variance", lambda row: percent(row.share)),
    ("Tested against", attrgetter("tested_against")),
]
TERM: Column = ("Term", attrgetter("term"))
CONTRAST: Column = ("Contrast", attrgetter("contrast"))


def _show_features(section: Section, found: Findings, term: str) -> None:
    """Add a folded table of a term's leading features, if they were tested."""
    if term in found.term_features:
        top, distinct = found.term_features[term]
        caption = f"Leading features of {term}: {distinct:,} significant"
        section.show(top, feature_columns(found, top, CONTRAST), caption, folded=True)


def terms(found: Findings) -> Section | None:
    if not found.store.has("terms"):
        return None
    claims = [claim(found, kind) for kind in found.terms]
    sentence = " ".join([*claims, design_sentences.which_levels(found)]).strip()
    section = Section("terms", "Terms of the design", sentence, ("terms", "term_effects"))
    rows = found.primary("terms")
    section.show(rows, [TERM, P_VALUE, *SIZE])
    if found.store.has("within_levels"):
        section.show(
            found.primary("within_levels"),
            [("Level", attrgetter("level")), ("Comparison", found.pair), P_ADJUSTED, *SIZE],
            f"The groups within each level of {found.factor}",
        )
    for term in found.term_features:
        if term not in found.contrast_names:
            _show_features(section, found, term)
    null: Column = ("Null hypothesis", attrgetter("hypothesis"))
    section.show(rows, [TERM, null], "What each term tests", folded=True)
    section.show(
        found.table("terms"), [TERM, METHOD, STATISTIC, P_VALUE], "Every method", folded=True
    )
    return section


def contrasts(found: Findings) -> Section | None:
    if not found.store.has("contrasts"):
        return None
    sentence = " ".join(design_sentences.which_contrasts(found))
    section = Section("contrasts", "Contrasts", sentence, ("contrasts",))
    rows = found.primary("contrasts")
    section.show(rows, [CONTRAST, P_ADJUSTED, *SIZE])
    for name in found.contrast_names:
        _show_features(section, found, name)
    columns = [CONTRAST, METHOD, STATISTIC, P_ADJUSTED]
    section.show(found.table("contrasts"), columns, "Every method", folded=True)
    return section


def sheet_effects(found: Findings) -> Section | None:
    if not found.store.has("sheet_effects") or (table := found.table("sheet_effects")).empty:
        return None
    if found.columns_left_out:
        sentence = f"Allowing for {series(found.columns_left_out)} changes a verdict."
    else:
        sentence = "None of the sheet's other columns both matters and changes a verdict."
    if found.has_technical_groups:
        sentence += " Some groups look technical, and the table gives the verdict without them."
    section = Section("sheet_effects", "What the design left out", sentence, ("sheet_effects",))
    columns: list[Column] = [
        ("Column", attrgetter("column")),
        *([TERM] if found.terms else []),
        ("Relation to the groups", attrgetter("relation")),
        (">Share of variance", lambda row: "–" if isnan(row.share) else percent(row.share)),
        (">Its own p", lambda row: _if_known(row.p_value)),
        (">Verdict's p as stated", lambda row: _if_known(row.stated_p_value)),
        (">And allowing for it", lambda row: _if_known(row.group_p_value)),
        ("Option", attrgetter("flag")),
        ("Changes it", lambda row: "⚠ yes" if row.overturns or row.reveals else "no"),
    ]
    section.show(table.sort_values(["overturns", "reveals", "share"], ascending=False), columns)
    return section


def _if_known(p: float) -> str:
    return "–" if isnan(p) else probability(p)
