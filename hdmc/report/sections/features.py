"""The sections on single features, and the feature plots that terms share."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdmc.report.answering import MAX_LISTS
from hdmc.report.feature_scan import one_comparison, significant
from hdmc.report.figures import features as figures
from hdmc.report.figures.groups import forest
from hdmc.report.figures.samples import MAX_NAMED, Grouping
from hdmc.report.findings import Findings
from hdmc.report.results import PAIR
from hdmc.report.sections.parts import FEW_ROWS, Column, Section, feature_columns, if_filled
from hdmc.report.sections.patterns import show_patterns
from hdmc.report.sections.samples import grouping_of
from hdmc.report.wording import count, shortened
from hdmc.storage.levels import shown_order
from hdmc_core.blockwise import FOLD_COLUMNS, Margins

MAX_COMPARISONS = 3
FEATURES_IN_MAP = 30
FEATURES_IN_INTERACTION = 4
# With more samples than this, the heat map shows the means of their groups.
MAX_COLUMNS = 340
# The on/off features that are in view, and the cells of their whole list
MAX_ON_OFF, MAX_CELLS = 15, 60_000


class Effects(NamedTuple):
    """Every feature's result in one comparison, indexed by its row in `matrix`."""

    title: str
    measure: str
    table: pd.DataFrame
    contrast: str = ""


def list_title(row: Any) -> str:
    """Title the figures of a row of `Results.lists`."""
    if row.table == "feature_effects":
        return str(row.name)
    return shortened(", ".join(dict.fromkeys([row.term, row.contrast])), 60)


def effects_of(run: Findings, row: Any) -> Effects:
    """Read the comparison of a row of `Results.lists`."""
    table = one_comparison(run.store.source(row.table), len(run.feature_names), row.place)
    table = table.assign(significant=significant(table, run.alpha), name=run.feature_names["name"])
    if len(run.chosen):
        table["chosen"] = table.index.isin(run.chosen)
    measure = "Difference" if row.table == "feature_effects" else "Effect"
    return Effects(list_title(row), f"{measure}{_unit(run)}", table)


def _unit(run: Findings) -> str:
    facts = run.table("preparation").iloc[0]
    if facts["scaled"]:
        return " (standard deviations)"
    return {2.0: " (log2)", np.e: " (natural log)"}.get(run.prepared.kind.log_base, "")


def leading_pairs(run: Findings) -> list[Effects]:
    """The comparisons with the most significant features, or else the one that comes closest."""
    lists = run.pair_lists.assign(n=lambda table: table["up"] + table["down"])
    shown = lists[lists["n"] > 0].sort_values("n", ascending=False, kind="stable")
    if shown.empty:
        shown = lists.merge(run.top_features[PAIR][:1])
    return [effects_of(run, row) for row in shown[:MAX_COMPARISONS].itertuples()]


def leading_part(run: Findings, term: str) -> Effects:
    """The part of a term or contrast that holds its strongest feature."""
    lists, contrast = run.lists, run.term_features[term].top["contrast"].iloc[0]
    parts = lists[(lists["term"] == term) & (lists["contrast"] == contrast)]
    return effects_of(run, next(parts.itertuples()))


def draw_clouds(section: Section, run: Findings, effects: Effects) -> None:
    """Add a comparison's volcano and mean-difference plots."""
    title, measure, table, contrast = effects
    tally = f"{table['significant'].sum():,} of {count(len(table), 'feature')} are significant"
    fold, margin = run.settings.get("min_fold"), 0.0
    caption = f"Volcano plot. Coloured: q ≤ {run.alpha:g}."
    if fold:
        beyond, within = (table[name] <= run.alpha for name in FOLD_COLUMNS)
        table = table.assign(significant=beyond, equivalent=within)
        bound = run.fold(contrast)
        tally = f"{beyond.sum():,} features change more than {bound}, {within.sum():,} less"
        caption += f" Up and down: by more than {bound}. Within: by significantly less."
        margins = Margins.of(fold, run.prepared.doublings(), run.prepared.scales).values
        margin = 0.0 if np.ptp(margins) else margins[0]
    section.draw(
        f"volcano {title}",
        figures.volcano(table, title, measure, margin),
        f"Volcano plot of {title}: {tally}.",
        caption,
        has_live_twin=not fold,
    )
    section.draw(
        f"mean_difference {title}",
        figures.mean_difference(table, title, measure),
        f"Mean–difference plot of {title}: {tally}.",
        "Mean–difference plot. The cloud should lie along zero.",
        has_live_twin=True,
    )


def _leaders(run: Findings, parts: Sequence[Effects], most: int) -> np.ndarray:
    """The chosen rows, or else those of the leading features, from each comparison in turn."""
    if len(run.chosen):
        return run.chosen
    ranked = np.column_stack([part.table["p_value"].nsmallest(most).index for part in parts])
    return pd.unique(ranked.ravel())[:most]


def draw_heat_map(section: Section, run: Findings, parts: Sequence[Effects]) -> None:
    """Add the leading features' values: each sample's or, if it cannot be, each group's mean."""
    # The leaders of pure noise make a convincing picture.
    if not len(run.chosen) and not any(part.table["significant"].any() for part in parts):
        return
    rows, grouping = _leaders(run, parts, FEATURES_IN_MAP), grouping_of(run)
    scores = np.where(run.is_imputed(rows), np.nan, figures.standardised(run.values(rows)))
    variables = run.variables
    keys = pd.DataFrame({"group": grouping.codes})
    if variables.factor is not None:
        keys["level"] = pd.Categorical(variables.factor, shown_order(variables.factor))
    if run.shows_samples and len(keys) <= MAX_COLUMNS:
        if variables.trend is not None:
            keys["trend"] = np.asarray(variables.trend)
        order = keys.sort_values(list(keys), kind="stable").index.to_numpy()
        scores, columns = scores[:, order], grouping.take(order)
        names = columns.axis_names()
        if names and "level" in keys:
            levels = keys["level"][order]
            names = [f"{n}, {shortened(level, 12)}" for n, level in zip(names, levels, strict=True)]
        ordering = filter(None, [run.group, run.factor, run.trend])
        what = f"A column is a sample, in order of {', then '.join(ordering)}."
    elif run.group:
        means = pd.DataFrame(scores.T).groupby([keys[key] for key in keys], observed=True).mean()
        cells = means.index.to_frame()
        codes, scores = cells["group"].to_numpy(), means.to_numpy().T
        labels = np.array(list(run.short.values()), object)[codes]
        if "level" in cells:
            labels = labels + ", " + cells["level"].to_numpy(object)
        columns = Grouping(labels, codes, np.zeros(len(codes), bool), grouping.labels)
        names = labels.tolist() if len(labels) <= MAX_NAMED else []
        what = "A column is the mean of a group."
    else:
        return
    section.draw(
        f"leading_features {section.key}" if section.key != "features" else "leading_features",
        figures.feature_map(scores, run.feature_names["name"][rows].tolist(), columns, names),
        "Heat map of the leading features.",
        f"The {count(len(rows), 'leading feature')}, unadjusted. {what} They were chosen for "
        "differing, so the pattern is no further evidence.",
    )


def draw_interaction(section: Section, run: Findings, effects: Effects) -> None:
    """Add the group means, at each level of the factor, of the interaction's leading features."""
    rows = _leaders(run, [effects], FEATURES_IN_INTERACTION)
    values, levels = run.measured(rows), pd.Series(run.variables.factor)
    n_significant = effects.table["significant"][rows].sum()
    section.draw(
        "interaction",
        figures.feature_values(values, grouping_of(run), levels, "Mean ± SE", has_dots=False),
        f"Line charts of each group's mean at each level of {run.factor}.",
        f"The interaction's leading features ({n_significant or 'none'} of them significant). "
        "Without an interaction the lines would be parallel. Bars: one standard error of the "
        "samples, unadjusted.",
    )


def _draw_intervals(section: Section, run: Findings) -> None:
    top, single = run.top_features, len(run.pairs) == 1
    if len(shown := top[top["ci_upper"].notna()]) <= FEW_ROWS:
        return
    labels = [
        shortened(row.symbol or row.feature, 30 if single else 13)
        + ("" if single else f", {run.pair(row)}")
        for row in shown.itertuples()
    ]
    which = f", {run.pair(next(shown.itertuples()))}" if single else ""
    values, called = shown[["difference", "ci_lower", "ci_upper"]], significant(shown, run.alpha)
    section.draw(
        "feature_intervals",
        forest(labels, values.to_numpy(), called.to_numpy(), f"Difference{_unit(run)}{which}"),
        "Forest plot of the leading features' differences; the table below has the numbers.",
        f"The leading features, each with its own {run.confidence} interval. "
        "Filled: significant at the false discovery rate.",
    )


def features(run: Findings) -> Section | None:
    if not run.store.has("feature_effects"):
        return None
    top, counts = run.top_features, run.pair_lists["up"] + run.pair_lists["down"]
    parts = leading_pairs(run)
    sentence = run.on_average(run.which_features())
    sentence = f"{sentence} {run.which_folds()}".strip()
    if len(parts) < len(counts):
        sentence += f" The plots show the leading {len(parts)} of {len(counts):,} comparisons."
    sentence += f" {run.what_a_difference_is()}"
    section = Section("features", "Which features differ", sentence, ("features",))
    show_patterns(section, run, str(run.group))
    for part in parts:
        draw_clouds(section, run, part)
    draw_heat_map(section, run, parts)
    if counts.any():
        _draw_intervals(section, run)
    columns = feature_columns(run, top, ("Comparison", run.pair))
    section.show(top, columns, "The leading features")
    if len(run.lists) > MAX_LISTS:
        titles = {"name": "Comparison", "up": ">Up", "down": ">Down"}
        columns = [(title, attrgetter(name)) for name, title in titles.items()]
        caption = "Significant features in each comparison"
        note = "Each list keeps the false discovery rate, but their union does not."
        section.show(run.lists, columns, caption, folded=True, most=len(run.lists), note=note)
    if len(run.folds) > 1:
        fold = f"{run.settings['min_fold']:g}-fold"
        columns = [
            ("Comparison", attrgetter("comparison")),
            (f">More than {fold}", attrgetter("beyond")),
            (">Significantly less", attrgetter("within")),
        ]
        caption, note = f"Features against {fold}", run.fold_over_range()
        section.show(run.folds, columns, caption, folded=True, note=note)
    return section


def detection(run: Findings) -> Section | None:
    """List the features that are found in one group and absent from another."""
    if not run.store.has("detection") or (table := run.table("detection")).empty:
        return None
    # The table has a row for each feature and group, feature by feature.
    labels = table["group"].unique()
    detected = table["detected"].to_numpy().reshape(-1, len(labels))
    sizes = table["samples"].to_numpy()[: len(labels)]
    rows = table[:: len(labels)].reset_index(drop=True)
    rows["gap"], rows["found"] = np.ptp(detected / sizes, axis=1), detected.sum(axis=1)
    rows["alone"] = np.count_nonzero(detected, axis=1) == 1
    symbols = run.store.read("features", ["feature", "symbol"]).drop_duplicates("feature")
    rows["symbol"] = rows["feature"].map(symbols.set_index("feature")["symbol"]).fillna("")
    sentence = (
        f"{count(len(rows), 'feature')} {'is' if len(rows) == 1 else 'are'} found in one group "
        "and in no sample of another. These are counts, not tests: chance gives some too."
    )
    section = Section("detection", "On in one group, off in another", sentence, ())

    def found_in(group: int) -> Callable[[Any], str]:
        return lambda row: f"{detected[row.Index, group]} of {sizes[group]}"

    def tested(row: Any) -> str:
        if not row.kept:
            return "no: too often missing"
        if row.from_limit:
            return "imputed at the detection limit"
        is_left_out = run.settings.get("impute") == "auto"
        return "only where it was measured" if is_left_out else "imputed from its own values"

    columns: list[Column] = [
        ("Feature", attrgetter("feature")),
        *if_filled(rows, "symbol"),
        *((f">{run.short.get(label, label)}", found_in(i)) for i, label in enumerate(labels)),
        ("Tested", tested),
    ]
    ranked = rows.sort_values(["alone", "gap", "found"], ascending=False, kind="stable")
    caption = "Samples in which each was detected. Those in one group alone come first"
    section.show(ranked[:MAX_ON_OFF], columns, caption)
    if len(rows) > MAX_ON_OFF:
        section.show(ranked, columns, "The whole list", folded=True, most=MAX_CELLS // len(columns))
    return section
