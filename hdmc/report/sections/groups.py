"""The sections that compare the groups as wholes."""

from collections import defaultdict
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np

from hdmc.report.answer import Listing
from hdmc.report.disagreements import interval_sentences
from hdmc.report.figures import groups as figures
from hdmc.report.findings import Findings
from hdmc.report.results import PAIR
from hdmc.report.sections import parts
from hdmc.report.sections.parts import METHOD, P_ADJUSTED, P_VALUE, STATISTIC, Column, Section
from hdmc.report.wording import count, interval, number, p_of, p_phrase

MAX_IN_FOREST = 21
MATRIX_FROM_GROUPS = 7


def covariance(run: Findings) -> Section | None:
    screen = run.primary("covariance").sort_values("p_adjusted", kind="stable")
    if screen.empty:
        return None
    least = p_phrase(next(screen.itertuples()), "p_adjusted")
    pooled = "the methods that pool them (Dempster, Hotelling, Wilks, LDA)"
    spread = np.sqrt(run.table("group_traces").set_index("group")["trace"] / run.kept.sum())
    if (screen["p_adjusted"] <= run.alpha).any():
        sentence = f"The groups vary in different ways ({least}), so do not rely on {pooled}."
        sentence += " The verdict allows for unequal variances."
    else:
        advice = "so nothing speaks against"
        # The screen has little power against a difference in spread alone.
        if spread.max() > 1.5 * spread.min():
            wide, narrow = run.short[spread.idxmax()], run.short[spread.idxmin()]
            advice = f"but {wide} varies much more than {narrow}, so do not rely on"
        sentence = f"The screen does not show unequal covariances ({least}), {advice} {pooled}."
    section = Section("covariance", "Covariance screen", sentence, ("covariance",))
    if not run.adjusted_for and len(spread) > parts.FEW_ROWS:
        section.draw(
            "spread",
            figures.group_bars(spread.rename(run.short), "Standard deviation of a typical feature"),
            "Bar chart of the standard deviation within each group.",
        )
    section.show(screen, [("Comparison", run.pair), STATISTIC, P_ADJUSTED], most=10)
    return section


def global_test(run: Findings) -> Section:
    sentence = ""
    if row := run.overall and run.evidence(run.overall).get("resampling"):
        sentence = (
            f"The squared differences between the groups' means are {number(row.statistic)} "
            "times what noise alone would give."
        )
    section = Section("global", "Global test", sentence, ("global",))
    if row and run.store.has("global_null"):
        null = run.table("global_null")["statistic"].to_numpy()
        section.draw(
            "global_null",
            figures.null_histogram(null, row.statistic),
            f"Histogram of resampled ratios, from {number(null.min())} to "
            f"{number(null.max())}; the observed one is {number(row.statistic)}.",
            f"Grey: what the ratio would be if the groups were alike "
            f"({row.scheme.replace('_', ' ')}; {len(null):,} draws shown).",
        )
    section.show(run.table("global"), [METHOD, STATISTIC, P_VALUE])
    return section


def _draw_matrix(section: Section, run: Findings) -> None:
    labels = run.sizes.index
    effects, significant = np.full((len(labels),) * 2, np.nan), np.zeros((len(labels),) * 2, bool)
    a, b = (labels.get_indexer(run.pairs[side]) for side in PAIR)
    effects[a, b] = effects[b, a] = run.pairs["effect_size"]
    significant[a, b] = significant[b, a] = run.pairs["reject"]
    section.draw(
        "effect_sizes",
        figures.effect_matrix(list(run.short.values()), effects, significant),
        "Heat map of the effect size between every two groups.",
        "Darker is further apart. A dot marks a significant pair.",
    )


def _methods_side_by_side(section: Section, run: Findings) -> None:
    tests = run.table("pairwise")
    methods, rows, split = tests["method"].unique().tolist(), [], 0
    by_pair: dict[str, dict[str, Any]] = defaultdict(dict)
    for test in tests.itertuples():
        by_pair[run.pair(test)][str(test.method)] = test
    for pair, by_method in by_pair.items():
        # `sparse` and `combined` ask other questions, so they can differ without a quarrel.
        rivals = {m: t for m, t in by_method.items() if m not in ("sparse", "combined")}
        leading = (t.reject for m, t in rivals.items() if t.primary or m == "resampling")
        verdict = next(leading, None)
        against = {m for m, t in rivals.items() if verdict is not None and t.reject != verdict}
        split += bool(against)
        cells = [
            p_of(row, "p_adjusted") + (" ⚠" if method in against else "")
            if (row := by_method.get(method))
            else "–"
            for method in methods
        ]
        rows.append([pair, *cells])
    if len(methods) > 1:
        rows.sort(key=lambda cells: not any("⚠" in cell for cell in cells[1:]))
        outcome = f"disagree (⚠) on {count(split, 'comparison')}" if split else "all agree"
        cut = " (the first 50 are shown)" if len(rows) > 50 else ""
        caption = f"Adjusted p-values by each method: the tests of the distance {outcome}{cut}"
        header = ["Comparison", *(">" + method.replace("_", " ") for method in methods)]
        section.listings.append(Listing(caption, header, rows[:50], True))


def pairs(run: Findings) -> Section:
    sentence = run.on_average(f"{run.which_pairs()} {run.how_much()}".strip())
    section = Section("pairs", "Which groups differ, and by how much", sentence, ("pairwise",))
    table = run.pairs.sort_values("estimate", ascending=False, kind="stable")
    measured = table.dropna(subset="estimate")
    if len(run.sizes) >= MATRIX_FROM_GROUPS and not run.settings["control"] and len(measured):
        _draw_matrix(section, run)
    if len(shown := measured[:MAX_IN_FOREST]) > parts.FEW_ROWS:
        values = shown[["estimate", "lower", "upper"]].clip(lower=0).to_numpy()
        labels, rejected = list(map(run.pair, shown.itertuples())), shown["reject"].to_numpy()
        section.draw(
            "distances",
            figures.forest(labels, values, rejected, "Squared distance between means"),
            "Forest plot of the distances between groups; the table below has the numbers.",
            f"{'The largest distances, with' if len(shown) < len(measured) else 'With'} "
            f"simultaneous {run.confidence} intervals. Filled: significant.",
        )

    def estimated(*columns: str) -> Callable[[Any], str]:
        def cell(row: Any) -> str:
            value, lower, upper = attrgetter(*columns)(row)
            return "–" if np.isnan(value) else f"{number(max(0, value))} ({interval(lower, upper)})"

        return cell

    columns: list[Column] = [
        ("Comparison", run.pair),
        ("Verdict", lambda row: "differ" if row.reject else "not shown"),
        P_ADJUSTED,
        (">Squared distance", estimated("estimate", "lower", "upper")),
        (">Effect size", estimated("effect_size", "effect_lower", "effect_upper")),
    ]
    note = " ".join(interval_sentences(run, ["pairwise"]))
    section.show(table, columns, most=MAX_IN_FOREST, note=note)
    _methods_side_by_side(section, run)
    return section


def profile(run: Findings) -> Section | None:
    if not run.store.has("profile"):
        return None
    section = Section("profile", "Profiles", run.which_profiles(), ("profile",))
    curves = run.table("profile_curves")
    n_shown = curves["position"].nunique()
    thinned = f" At {n_shown} evenly spaced features." if n_shown < run.kept.sum() else ""
    section.draw(
        "profiles",
        figures.profile_curves(curves, run.short),
        "Line chart of each group's mean across the features.",
        f"Flatness concerns the average of these curves, not each one.{thinned}",
    )
    hypothesis: Column = ("Hypothesis", attrgetter("hypothesis"))
    section.show(run.table("profile"), [hypothesis, METHOD, STATISTIC, P_VALUE])
    return section
