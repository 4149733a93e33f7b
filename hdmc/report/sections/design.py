"""The page's sections on terms and contrasts, and on the columns that the design left out."""

from math import isnan
from operator import attrgetter
from typing import Any

from hdmc.report import design_sentences
from hdmc.report.disagreements import interval_sentences
from hdmc.report.figures.groups import share_bars
from hdmc.report.findings import Findings
from hdmc.report.headline import claim, headline_terms
from hdmc.report.results import TermKind
from hdmc.report.sections import features, parts
from hdmc.report.sections.parts import METHOD, P_ADJUSTED, P_VALUE, STATISTIC, Column, Section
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


def _show_features(section: Section, run: Findings, term: str) -> None:
    """Add a folded table of a term's leading features, if they were tested."""
    if term in run.term_features:
        top = run.term_features[term].top
        caption = f"Leading features of {term}: {run.n_significant(term):,} significant"
        section.show(top, parts.feature_columns(run, top, CONTRAST), caption, folded=True)


def _draw_features(section: Section, run: Findings, names: list[str]) -> None:
    """Plot the first of these terms, and the next ones that have significant features."""
    tested = [name for name in names if name in run.term_features]
    shown = tested[:1] + [name for name in tested[1:] if run.n_significant(name)]
    leading = [features.leading_part(run, name) for name in shown[: features.MAX_COMPARISONS]]
    for part in leading:
        features.draw_clouds(section, run, part)
    if leading and section.key == "terms":
        features.draw_heat_map(section, run, leading[:1])


def terms(run: Findings) -> Section | None:
    if not run.store.has("terms"):
        return None
    leading: list[TermKind] = [*headline_terms(run), "interaction", *run.terms]
    kinds = [kind for kind in dict.fromkeys(leading) if kind in run.terms]
    claims = [claim(run, kind) for kind in kinds if kind not in headline_terms(run)]
    folds = "" if run.group else run.which_folds()
    sentence = " ".join(filter(None, [*claims, design_sentences.which_levels(run), folds]))
    tables = "terms", "term_effects", "feature_tests"
    section = Section("terms", "Terms of the design", sentence, tables, tables_lead=True)
    rows = run.primary("terms")
    section.show(rows, [TERM, P_VALUE, *SIZE], note=" ".join(interval_sentences(run, ["terms"])))
    _draw_features(section, run, [run.terms[kind].term for kind in kinds])
    for kind in kinds:
        if kind != "groups":
            show_patterns(section, run, run.terms[kind].term)
    if (row := run.terms.get("interaction")) and row.term in run.term_features:
        features.draw_interaction(section, run, features.leading_part(run, row.term))
    if run.store.has("within_levels"):
        section.show(
            run.primary("within_levels"),
            [("Level", attrgetter("level")), ("Comparison", run.pair), P_ADJUSTED, *SIZE],
            f"The groups within each level of {run.factor}",
            note=" ".join(interval_sentences(run, ["within_levels"])),
        )
    for term in run.term_features:
        if term not in run.contrast_names:
            _show_features(section, run, term)
    null: Column = ("Null hypothesis", attrgetter("hypothesis"))
    section.show(rows, [TERM, null], "What each term tests", folded=True)
    columns = [TERM, METHOD, STATISTIC, P_VALUE]
    section.show(run.table("terms"), columns, "Every method", folded=True)
    return section


def contrasts(run: Findings) -> Section | None:
    if not run.store.has("contrasts"):
        return None
    sentence = " ".join(design_sentences.which_contrasts(run))
    section = Section("contrasts", "Contrasts", sentence, ("contrasts",), tables_lead=True)
    rows = run.primary("contrasts")
    note = " ".join(interval_sentences(run, ["contrasts"]))
    section.show(rows, [CONTRAST, P_ADJUSTED, *SIZE], note=note)
    _draw_features(section, run, rows.sort_values("p_adjusted")["contrast"].tolist())
    for name in run.contrast_names:
        _show_features(section, run, name)
    columns = [CONTRAST, METHOD, STATISTIC, P_ADJUSTED]
    section.show(run.table("contrasts"), columns, "Every method", folded=True)
    return section


def sheet_effects(run: Findings) -> Section | None:
    if not run.store.has("sheet_effects") or (table := run.table("sheet_effects")).empty:
        return None
    shares = table.groupby("column")["share"].max().dropna().sort_values(ascending=False)
    if shares.empty and not run.sheet_changes:
        return None
    if run.columns_left_out:
        sentence = f"Allowing for {series(run.columns_left_out)} changes a verdict."
    else:
        sentence = "No other column of the sheet calls a verdict into question."
    if run.has_technical_groups:
        sentence += " Some groups look technical, and the table gives the verdict without them."
    title = "What the sheet's other columns explain"
    section = Section("sheet_effects", title, sentence, ("sheet_effects",))
    if len(shares) > parts.FEW_ROWS:
        section.draw(
            "sheet_effects",
            share_bars(shares[: parts.MAX_ROWS]),
            "Bar chart of the variance that each column explains; the table has the numbers.",
            "A column with many levels explains much by chance: see its own p.",
        )
    columns: list[Column] = [
        ("Column", attrgetter("column")),
        *([TERM] if run.terms else []),
        ("Relation to the groups", attrgetter("relation")),
        (">Share of variance", lambda row: "–" if isnan(row.share) else percent(row.share)),
        (">Its own p", lambda row: probability(row.p_value)),
        (">Verdict's p as stated", lambda row: probability(row.stated_p_value)),
        (">And allowing for it", lambda row: probability(row.group_p_value)),
        ("Option", attrgetter("flag")),
        ("Changes it", lambda row: _changes(row, run.alpha)),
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
