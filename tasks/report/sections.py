"""One section for each stage: a sentence, a picture and a compact table."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from hdmc.tasks.report import design_sections, figures
from hdmc.tasks.report.feature_scan import significant
from hdmc.tasks.report.findings import Findings
from hdmc.tasks.report.headline import claim
from hdmc.tasks.report.parts import (
    GROUP,
    METHOD,
    P_ADJUSTED,
    P_VALUE,
    STATISTIC,
    Column,
    Listing,
    Section,
    feature_columns,
)
from hdmc.tasks.report.results import PAIR
from hdmc.tasks.report.wording import (
    count,
    interval,
    number,
    p_of,
    p_phrase,
    percent,
    probability,
    shortened,
)

MOST_IN_FOREST = 21
MATRIX_FROM_GROUPS = 7


def preparation(found: Findings) -> Section:
    facts, kept = found.table("preparation").iloc[0], found.kept
    share = "" if kept.all() else f"{kept.sum():,} of "
    sentence = (
        f"{count(found.sizes.sum(), 'sample')} and {share}"
        f"{count(len(kept), 'feature')} "
        f"were analysed. The file was read as {facts['format']}, {facts['orientation']}."
    )
    section = Section(
        "input",
        "Input and preparation",
        sentence,
        ("ingest", "validate", "prepare", "preflight", "gram", "traces"),
    )
    if not found.group:
        return section
    section.draw(
        figures.group_bars(found.sizes.rename(found.short), "Samples"),
        "Bar chart of the number of samples in each group.",
    )
    columns = found.table("sample_preparation").merge(found.table("samples")[["sample", "group"]])
    table = columns.groupby("group")[["missing"]].mean().assign(n=found.sizes)
    section.show(
        table,
        [
            GROUP,
            *([("Shown as", lambda row: found.short[row.Index])] if found.is_abbreviated else []),
            (">Samples", attrgetter("n")),
            (">Missing values", lambda row: percent(row.missing)),
        ],
        most=50,
    )
    return section


def covariance(found: Findings) -> Section:
    screen = found.primary("covariance").sort_values("p_adjusted", kind="stable")
    unequal = int((screen["p_adjusted"] <= found.alpha).sum())
    pooled = "the methods that pool them (Dempster, Hotelling, Wilks, LDA)"
    spread = np.sqrt(found.table("group_traces").set_index("group")["trace"] / found.kept.sum())
    if screen.empty:
        sentence = "The covariances could not be compared in this design."
    elif unequal:
        sentence = (
            "The groups vary in different ways "
            f"({p_phrase(next(screen.itertuples()), 'p_adjusted')}), so "
            f"do not rely on {pooled}. The verdict allows for unequal spreads."
        )
    else:
        # The screen has little power against a difference in spread alone.
        advice = (
            f"but {found.short[spread.idxmax()]} varies much more than "
            f"{found.short[spread.idxmin()]}, so do not rely on"
            if spread.max() > 1.5 * spread.min()
            else "so nothing speaks against"
        )
        sentence = (
            "The screen does not show unequal covariances "
            f"({p_phrase(next(screen.itertuples()), 'p_adjusted')}), {advice} {pooled}."
        )
    section = Section("covariance", "Covariance screen", sentence, ("covariance",))
    if not found.adjusted_for:
        section.draw(
            figures.group_bars(
                spread.rename(found.short), "Standard deviation of a typical feature"
            ),
            "Bar chart of the spread within each group.",
        )
    section.show(screen, [("Comparison", found.pair), STATISTIC, P_ADJUSTED], most=10)
    return section


def global_test(found: Findings) -> Section:
    sentence = claim(found, "groups", with_basis=True)
    if row := found.overall and found.evidence(found.overall).get("resampling"):
        sentence += (
            f" The squared differences between their means are {number(row.statistic)} "
            "times what noise "
            "alone would give."
        )
    section = Section("global", "Global test", sentence, ("global",))
    if row and found.store.has("global_null"):
        null = found.table("global_null")["statistic"].to_numpy()
        section.draw(
            figures.null_histogram(null, row.statistic),
            f"Histogram of resampled ratios, from {number(null.min())} to "
            f"{number(null.max())}; the observed one is {number(row.statistic)}.",
            f"Grey: what the ratio would be if the groups were alike "
            f"({row.scheme.replace('_', ' ')}; {len(null):,} draws shown).",
        )
    section.show(found.table("global"), [METHOD, STATISTIC, P_VALUE])
    return section


def _draw_matrix(section: Section, found: Findings) -> None:
    labels = found.sizes.index
    effects, significant = np.full((len(labels),) * 2, np.nan), np.zeros((len(labels),) * 2, bool)
    a, b = (labels.get_indexer(found.pairs[side]) for side in PAIR)
    effects[a, b] = effects[b, a] = found.pairs["effect_size"]
    significant[a, b] = significant[b, a] = found.pairs["reject"]
    section.draw(
        figures.effect_matrix(list(found.short.values()), effects, significant),
        "Heat map of the effect size between every two groups.",
        "Darker is further apart. A dot marks a significant pair.",
    )


def _methods_side_by_side(section: Section, found: Findings) -> None:
    tests = found.table("pairwise")
    methods, rows, split = tests["method"].unique().tolist(), [], 0
    for _, part in tests.groupby(PAIR, sort=False):
        by_method = {row.method: row for row in part.itertuples()}
        verdict = part.loc[part["primary"], "reject"].any()
        split += bool((part["reject"] != verdict).any())
        cells = [
            p_of(row, "p_adjusted") + (" ⚠" if row.reject != verdict else "")
            if (row := by_method.get(method))
            else "–"
            for method in methods
        ]
        rows.append([found.pair(next(part.itertuples())), *cells])
    if len(methods) > 1:
        rows.sort(key=lambda cells: not any("⚠" in cell for cell in cells[1:]))
        outcome = (
            f"they disagree with the verdict (⚠) on {count(split, 'comparison')}"
            if split
            else "all agree with the verdict"
        )
        cut = " (the first 50 are shown)" if len(rows) > 50 else ""
        header = ["Comparison", *(">" + method.replace("_", " ") for method in methods)]
        section.listings.append(
            Listing(f"Adjusted p-values by each method: {outcome}{cut}", header, rows[:50], True)
        )


def pairs(found: Findings) -> Section:
    verdict = found.which_pairs() or claim(found, "groups", with_basis=True)
    sentence = f"{verdict} {found.how_much()}"
    section = Section("pairs", "Which groups differ, and by how much", sentence, ("pairwise",))
    table = found.pairs.sort_values("estimate", ascending=False, kind="stable")
    measured = table.dropna(subset="estimate")
    if len(found.sizes) >= MATRIX_FROM_GROUPS and not found.settings["control"] and len(measured):
        _draw_matrix(section, found)
    if len(shown := measured[:MOST_IN_FOREST]):
        values = shown[["estimate", "lower", "upper"]].clip(lower=0).to_numpy()
        section.draw(
            figures.forest(
                list(map(found.pair, shown.itertuples())),
                values,
                shown["reject"].to_numpy(),
                "Squared distance between means",
            ),
            "Forest plot of the distances between groups; the table below has the numbers.",
            f"{'The largest distances, with' if len(shown) < len(measured) else 'With'} "
            f"simultaneous {found.confidence} intervals. Filled: significant.",
        )

    def estimated(*columns: str) -> Callable[[Any], str]:
        def cell(row: Any) -> str:
            value, lower, upper = attrgetter(*columns)(row)
            return "–" if np.isnan(value) else f"{number(max(0, value))} ({interval(lower, upper)})"

        return cell

    columns: list[Column] = [
        ("Comparison", found.pair),
        (">Squared distance", estimated("estimate", "lower", "upper")),
        (">Effect size", estimated("effect_size", "effect_lower", "effect_upper")),
        P_ADJUSTED,
        ("Verdict", lambda row: "differ" if row.reject else "not shown"),
    ]
    section.show(table, columns, most=MOST_IN_FOREST)
    _methods_side_by_side(section, found)
    return section


def features(found: Findings) -> Section | None:
    if not found.store.has("feature_effects"):
        return None
    section = Section("features", "Which features differ", found.which_features(), ("features",))
    top, counts = found.top_features, found.significant_features.counts
    single = len(found.pairs) == 1
    if len(shown := top[np.isfinite(top["upper"])]):
        labels = [
            shortened(row.symbol or row.feature, 30 if single else 13)
            + ("" if single else f", {found.pair(row)}")
            for row in shown.itertuples()
        ]
        title = (
            f"Difference, {found.pair(next(shown.itertuples()))}"
            if single
            else "Difference between means"
        )
        section.draw(
            figures.forest(
                labels,
                shown[["difference", "lower", "upper"]].to_numpy(),
                significant(shown, found.alpha).to_numpy(),
                title,
            ),
            "Forest plot of the leading features' differences; the table below has the numbers.",
            f"The leading features, with {found.confidence} intervals that hold for all "
            "features and comparisons at once. Filled: significant at the false discovery rate.",
        )
    section.show(top, feature_columns(found, top, ("Comparison", found.pair)))
    if not single and counts.any():
        tally = counts[counts > 0].sort_values(ascending=False).rename("n").reset_index()
        section.show(
            tally,
            [("Comparison", found.pair), (">Features", attrgetter("n"))],
            "Significant features in each comparison",
            folded=True,
        )
    return section


def gene_sets(found: Findings) -> Section | None:
    if not found.store.has("gene_sets"):
        return None
    section = Section("gene_sets", "Which gene sets differ", found.which_sets(), ("gene_sets",))
    table = found.table("gene_sets").sort_values("competitive_p_value", kind="stable")
    best = table.drop_duplicates("gene_set")[:15]
    section.draw(
        figures.from_zero(
            best["gene_set"],
            best["competitive_statistic"],
            best["competitive_q_value"] <= found.alpha,
            "t against the other features",
        ),
        "Chart of how far the leading gene sets move; the table below has the numbers.",
        "Each leading set in its strongest comparison. Right of zero is up. Filled: significant.",
    )

    def bounded(column: str) -> Callable[[Any], str]:
        return lambda row: probability(
            getattr(row, column), bound=row.p_value * (1 + row.resamples) < 1.5
        )

    columns: list[Column] = [
        ("Gene set", attrgetter("gene_set")),
        (">Size", attrgetter("size")),
        ("Comparison", found.pair),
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
        most=15,
    )
    return section


def profile(found: Findings) -> Section | None:
    if not found.store.has("profile"):
        return None
    section = Section("profile", "Profiles", found.which_profiles(), ("profile",))
    curves = found.table("profile_curves")
    thinned = (
        f" At {curves['position'].nunique()} evenly spaced features."
        if (curves["position"].nunique() < found.kept.sum())
        else ""
    )
    section.draw(
        figures.profile_curves(curves),
        "Line chart of each group's mean across the features.",
        f"Flatness concerns the average of these curves, not each one.{thinned}",
        legend=True,
    )
    section.show(
        found.table("profile"),
        [("Hypothesis", attrgetter("hypothesis")), METHOD, STATISTIC, P_VALUE],
    )
    return section


def classifier(found: Findings) -> Section:
    section = Section(
        "classifier", "Could a new sample be classified?", found.classification(), ("classifier",)
    )
    table, left_out = found.table("classifier"), found.table("predictions")
    errors = table.pivot(index="group", columns="method", values="error").rename(found.short)
    section.draw(
        figures.error_rates(errors, 1 - 1 / len(errors)),
        "Dot plot of each group's error rate; the table below has the numbers.",
    )
    titles = {"leave_one_out": ">Leave one out", "plug_in": ">Formula", "nested": ">With selection"}

    def rate(method: str) -> Callable[[Any], str]:
        return lambda row: percent(getattr(row, method))

    section.show(
        errors, [GROUP, *((title, rate(m)) for m, title in titles.items() if m in errors)], most=50
    )
    labels = found.sizes.index
    confusion = pd.crosstab(left_out["group"], left_out["predicted"]).reindex(
        columns=labels, fill_value=0
    )
    many = len(labels) >= MATRIX_FROM_GROUPS
    header = [
        "True group",
        *(f">{i + 1 if many else found.short[label]}" for i, label in enumerate(labels)),
    ]
    rows = [
        [
            f"{i + 1}: {found.short[label]}" if many else found.short[label],
            *(n or "·" for n in confusion.loc[label]),
        ]
        for i, label in enumerate(labels)
    ]
    section.listings.append(
        Listing("Confusion matrix: where each left-out sample went", header, rows, many)
    )
    wrong = left_out[left_out["group"] != left_out["predicted"]].sort_values(
        "margin", ascending=False
    )
    columns: list[Column] = [
        ("Sample", attrgetter("sample")),
        ("Group", lambda row: found.short[row.group]),
        ("Predicted", lambda row: found.short[row.predicted]),
        (">Margin", lambda row: number(row.margin)),
    ]
    section.show(wrong, columns, "Misclassified samples", folded=len(wrong) > 8)
    columns = [
        ("Group", attrgetter("group")),
        ("Method", attrgetter("method")),
        (">Error", rate("error")),
    ]
    if found.store.has("signature"):
        section.show(
            found.table("signature").drop_duplicates("position"),
            [("Feature", lambda row: shortened(row.feature, 40)), ("Symbol", attrgetter("symbol"))],
            "The signature",
            folded=True,
        )
    section.show(
        table[table["rule"] == "lda"], columns, "Linear discriminant analysis", folded=True
    )
    return section


Builder = Callable[[Findings], Section | None]
# A run with a trend and no groups has only these.
DESIGN_SECTIONS: list[Builder] = [preparation, design_sections.sheet_effects, design_sections.terms]
GROUP_SECTIONS: list[Builder] = [
    covariance,
    global_test,
    pairs,
    features,
    gene_sets,
    design_sections.contrasts,
    profile,
    classifier,
]


def sections_of(found: Findings) -> list[Section]:
    """Build the sections that this run has, in the page's order."""
    builders = DESIGN_SECTIONS + GROUP_SECTIONS if found.group else DESIGN_SECTIONS
    return [section for build in builders if (section := build(found))]
