"""The page's sections on terms and contrasts, and on the columns that the design left out."""

from math import isnan
from operator import attrgetter
from typing import Any

from hdmc.report import design_sentences
from hdmc.report.figures.groups import share_bars
from hdmc.report.findings import Findings
from hdmc.report.headline import claim, headline_terms
from hdmc.report.puzzles import feature_sentence, interval_sentences
from hdmc.report.results import TermKind
from hdmc.report.sections import features
from hdmc.report.sections.parts import (
    FEW_ROWS,
    METHOD,
    MOST_ROWS,
    P_ADJUSTED,
    P_VALUE,
    STATISTIC,
    Column,
    Section,
    feature_columns,
)
from hdmc.report.sections.patterns import show_patterns
from hdmc.report.wording import interval, number, percent, probability, series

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
        top = found.term_features[term].top
        caption = f"Leading features of {term}: {found.n_significant(term):,} significant"
        columns, note = feature_columns(found, top, CONTRAST), feature_sentence(top, found.alpha)
        section.show(top, columns, caption, folded=True, note=note)


def _draw_features(section: Section, found: Findings, names: list[str]) -> None:
    """Plot the first of these terms, and the next ones that have significant features."""
    tested = [name for name in names if name in found.term_features]
    shown = tested[:1] + [name for name in tested[1:] if found.n_significant(name)]
    parts = [features.leading_part(found, name) for name in shown[: features.MOST_COMPARISONS]]
    for part in parts:
        features.draw_clouds(section, found, part)
    if parts and section.key == "terms":
        features.draw_heat_map(section, found, parts[:1])


def terms(found: Findings) -> Section | None:
    if not found.store.has("terms"):
        return None
    leading: list[TermKind] = [*headline_terms(found), "interaction", *found.terms]
    kinds = [kind for kind in dict.fromkeys(leading) if kind in found.terms]
    claims = [claim(found, kind) for kind in kinds if kind not in headline_terms(found)]
    sentence = " ".join([*claims, design_sentences.which_levels(found)]).strip()
    section = Section(
        "terms",
        "Terms of the design",
        sentence,
        ("terms", "term_effects", "feature_tests"),
        tables_lead=True,
    )
    rows = found.primary("terms")
    section.show(rows, [TERM, P_VALUE, *SIZE], note=" ".join(interval_sentences(found, ["terms"])))
    _draw_features(section, found, [found.terms[kind].term for kind in kinds])
    for kind in kinds:
        if kind != "groups":
            show_patterns(section, found, found.terms[kind].term)
    if (row := found.terms.get("interaction")) and row.term in found.term_features:
        features.draw_interaction(section, found, features.leading_part(found, row.term))
    if found.store.has("within_levels"):
        section.show(
            found.primary("within_levels"),
            [("Level", attrgetter("level")), ("Comparison", found.pair), P_ADJUSTED, *SIZE],
            f"The groups within each level of {found.factor}",
            note=" ".join(interval_sentences(found, ["within_levels"])),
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
    section = Section("contrasts", "Contrasts", sentence, ("contrasts",), tables_lead=True)
    rows = found.primary("contrasts")
    note = " ".join(interval_sentences(found, ["contrasts"]))
    section.show(rows, [CONTRAST, P_ADJUSTED, *SIZE], note=note)
    _draw_features(section, found, rows.sort_values("p_adjusted")["contrast"].tolist())
    for name in found.contrast_names:
        _show_features(section, found, name)
    columns = [CONTRAST, METHOD, STATISTIC, P_ADJUSTED]
    section.show(found.table("contrasts"), columns, "Every method", folded=True)
    return section


def sheet_effects(found: Findings) -> Section | None:
    if not found.store.has("sheet_effects") or (table := found.table("sheet_effects")).empty:
        return None
    shares = table.groupby("column")["share"].max().dropna().sort_values(ascending=False)
    if shares.empty and not found.doubts:
        return None
    if found.columns_left_out:
        sentence = f"Allowing for {series(found.columns_left_out)} changes a verdict."
    else:
        sentence = "None of the sheet's other columns both matters and changes a verdict."
    if found.has_technical_groups:
        sentence += " Some groups look technical, and the table gives the verdict without them."
    section = Section(
        "sheet_effects", "What the sheet's other columns explain", sentence, ("sheet_effects",)
    )
    if len(shares) > FEW_ROWS:
        section.draw(
            "sheet_effects",
            share_bars(shares[:MOST_ROWS]),
            "Bar chart of the variance that each column explains; the table has the numbers.",
            "A column with many levels explains much by chance: see its own p.",
        )
    columns: list[Column] = [
        ("Column", attrgetter("column")),
        *([TERM] if found.terms else []),
        ("Relation to the groups", attrgetter("relation")),
        (">Share of variance", lambda row: "–" if isnan(row.share) else percent(row.share)),
        (">Its own p", lambda row: _if_known(row.p_value)),
        (">Verdict's p as stated", lambda row: _if_known(row.stated_p_value)),
        (">And allowing for it", lambda row: _if_known(row.group_p_value)),
        ("Option", attrgetter("flag")),
        ("Changes it", lambda row: _changes(row, found.alpha)),
    ]
    table = table.dropna(subset=["share", "stated_p_value", "group_p_value"], how="all")
    section.show(table.sort_values(["overturns", "reveals", "share"], ascending=False), columns)
    return section


def _changes(row: Any, alpha: float) -> str:
    if row.overturns or row.reveals:
        return "⚠ yes"
    crosses = (row.stated_p_value <= alpha) != (row.group_p_value <= alpha)
    is_unsupported = crosses and row.p_value > alpha and not isnan(row.group_p_value)
    return "no: not shown to matter" if is_unsupported else "no"


def _if_known(p: float) -> str:
    return "–" if isnan(p) else probability(p)
