"""The sections on the samples and their preparation."""

from math import isfinite, isnan
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from hdmc.report.figures import samples as figures
from hdmc.report.findings import Findings
from hdmc.report.sections.parts import GROUP, Column, Section
from hdmc.report.wording import count, number, percent, probability, series, shortened
from hdmc.storage.matrix_slabs import read_rows
from hdmc_core.blockwise import Topic

# A heat map of more samples than this has cells too small to see.
MAX_CLUSTERED = 200
# A table of more groups than this is folded.
MAX_OPEN = 12
# Imputation can hide a failed sample from the flags, so one is also named if it detects less
# than this share of what the median sample does.
MIN_DETECTED_SHARE = 1 / 3
MAX_FACTORS = 3
FLAGS = {"mislabelled": "perhaps mislabelled", "outlier": "an outlier", "duplicate": "a duplicate"}


def _quality(run: Findings) -> pd.DataFrame:
    """The measures of each sample, in the order of `samples`."""
    table = run.table("sample_quality").set_index("sample")
    return table.reindex(pd.Index(run.table("samples")["sample"]))


def grouping_of(run: Findings) -> figures.Grouping:
    """Describe the samples for a plot, in the order of `samples`."""
    table = run.table("samples")
    return figures.Grouping(
        table["sample"].to_numpy(),
        run.sizes.index.get_indexer(pd.Index(table["group"])),
        (_quality(run)["flag"] != "").to_numpy(),
        [f"{run.short[str(label)]} (n = {size:,})" for label, size in run.sizes.items()],
    )


def _draw_map(section: Section, run: Findings, grouping: figures.Grouping) -> None:
    marked = ", marked by group" if run.group else ""
    section.draw(
        "sample_map",
        figures.sample_map(run.table("components"), grouping),
        f"Scatter plot of the samples on their first two principal components{marked}.",
        "Each mark is a sample, and close marks are alike."
        + (" The picture is not adjusted." if run.adjusted_for else ""),
        has_live_twin=True,
    )


def _draw_distances(section: Section, run: Findings, grouping: figures.Grouping) -> None:
    n = len(grouping.names)
    spaced = np.linspace(0, n - 1, min(n, MAX_CLUSTERED)).round().astype(int)
    rows = np.sort(np.argsort(grouping.codes, kind="stable")[spaced])
    products = read_rows(run.store.source("gram"), rows)[:, rows]
    squares = products.diagonal()
    distances = np.sqrt(np.maximum(squares[:, None] + squares - 2 * products, 0))
    cut = f" It shows {len(rows)} of the {n:,} samples, taken evenly." if len(rows) < n else ""
    section.draw(
        "sample_distances",
        figures.distance_map(distances, grouping.take(rows)),
        "Clustered heat map of the distances between samples.",
        f"Darker is more alike: Euclidean distances, clustered by average linkage.{cut}",
    )


def _draw_quality(section: Section, run: Findings, grouping: figures.Grouping) -> None:
    table = _quality(run)
    are_counts = run.prepared.kind.is_counted
    titles = {
        **({"total": "Total count"} if are_counts else {"offset": "Normalisation factor (log2)"}),
        "detected": "Features detected",
        "missing": "Values missing",
        "distance": "Relative distance",
        "weight": "Weight",
    }
    varying = [column for column in titles if table[column].nunique() > 1]
    if measures := {titles[column]: table[column].to_numpy(float) for column in varying}:
        section.draw(
            "sample_quality",
            figures.quality_panels(measures, {titles["missing"]}, grouping),
            f"Dot plots for each sample: {series(title.lower() for title in measures)}.",
            "Each sample, group by group. The distance is from its group's mean, over the group's "
            "median. A measure that is the same in all is not drawn.",
        )


def _flag_sentence(flagged: pd.DataFrame) -> str:
    if flagged.empty:
        return "No sample is flagged as mislabelled, outlying or a duplicate."
    named = series(
        f"{shortened(row.Index)} ({FLAGS[str(row.flag)]}"
        + (f": it resembles {shortened(row.resembles)})" if row.resembles else ")")
        for row in flagged.itertuples()
    )
    return f"Flagged, and kept in the analysis: {named}."


def _show_sensitivity(section: Section, run: Findings) -> None:
    if not run.store.has("sensitivity"):
        return

    def without(row: Any) -> str:
        return "too few are left" if isnan(row.p_value) else probability(row.p_value)

    columns: list[Column] = [
        ("Term", attrgetter("term")),
        (">p as stated", lambda row: probability(row.stated_p_value)),
        (">p without them", without),
    ]
    if run.shows_samples:
        columns.append(("Left out", lambda row: shortened(row.left_out, 60)))
    note = "This is a check, not a finding: the samples were chosen by looking at the data."
    caption = "The verdict without the flagged samples"
    section.show(run.table("sensitivity"), columns, caption, note=note)


def samples(run: Findings) -> Section | None:
    table = _quality(run)
    flagged = table[table["flag"] != ""]
    sentence, stages = _flag_sentence(flagged), ("quality", "sensitivity")
    section = Section("samples", "The samples", sentence, stages, tables_lead=True)
    _show_sensitivity(section, run)
    if noisy := int((table["weight"] < 1).sum()):
        section.sentence += f" {count(noisy, 'noisy sample')} weigh{'s' * (noisy == 1)} less."
    if not run.shows_samples:
        section.sentence = f"{count(len(flagged), 'sample')} flagged, and kept in the analysis."
        return section if len(flagged) else None
    typical = table["detected"].median()
    if len(sparse := table.index[table["detected"] < MIN_DETECTED_SHARE * typical]):
        section.sentence += (
            f" Far fewer features than the usual {typical:,.0f} were detected in "
            f"{series(map(shortened, sparse))}."
        )
    grouping = grouping_of(run)
    _draw_map(section, run, grouping)
    _draw_distances(section, run, grouping)
    _draw_quality(section, run, grouping)
    columns: list[Column] = [
        ("Sample", lambda row: shortened(row.Index)),
        *([("Group", lambda row: run.short[row.group])] if run.group else []),
        ("Flag", attrgetter("flag")),
        (">Relative distance", lambda row: number(row.distance)),
        (">Weight", lambda row: f"{row.weight:.2g}"),
        (">Total", lambda row: number(row.total) if isfinite(row.total) else "–"),
        (">Normalisation factor (log2)", lambda row: number(round(row.offset, 3))),
        (">Detected", lambda row: f"{row.detected:,.0f}"),
        (">Missing", lambda row: percent(row.missing)),
    ]
    ranked = table.sort_values(["flag", "distance"], ascending=False, kind="stable")
    section.show(ranked, columns, "Each sample, the most doubtful first", folded=True)
    return section


def hidden_factors(run: Findings) -> Section | None:
    """Show the factors, if they were adjusted for or the finding rests on them."""
    if not run.store.has("hidden_factors"):
        return None
    table = run.table("hidden_factors")
    is_adjusted, n_factors = table["adjusted"].any(), table["factor"].nunique()
    if not is_adjusted and not run.warnings_on(Topic.HIDDEN):
        return None
    sentence = (
        f"The samples share {count(n_factors, 'factor')} that the design does not state. The "
        f"results are adjusted for {table.query('adjusted')['factor'].nunique() or 'none'}."
    )
    section = Section("hidden", "Hidden factors", sentence, ("variation",))
    if run.shows_samples:
        scores = {
            str(name).capitalize(): own["score"].to_numpy()
            for name, own in list(table.groupby("factor", sort=False))[:MAX_FACTORS]
        }
        section.draw(
            "hidden_factors",
            figures.quality_panels(scores, set(), grouping_of(run)),
            "Dot plots of each sample's score on the leading hidden factors.",
            "Each sample's score, group by group, in standard deviations.",
        )
    return section


def preparation(run: Findings) -> Section:
    facts, kept = run.table("preparation").iloc[0], run.kept
    share = "" if kept.all() else f"{kept.sum():,} of "
    sentence = (
        f"{count(run.sizes.sum(), 'sample')} and {share}{count(len(kept), 'feature')} "
        f"were analysed. The file was read as {facts['format']}, {facts['orientation']}."
    )
    if not run.shows_samples:
        sentence += (
            " The samples' names and values are withheld, and so are the notes on reading the "
            "files, which tables/notes.parquet holds."
        )
    section = Section("input", "Input and preparation", sentence, ())
    if run.store.has("qc_drift"):
        section.draw(
            "qc_drift",
            figures.qc_drift(run.table("qc_drift")),
            "Scatter plot of the pooled QCs along the run, before and after drift is corrected.",
            "The QCs' first principal component. Each corrected QC was left out of its own "
            "correction. The samples are corrected only with --qc and --order.",
        )
    if not run.group:
        return section
    columns = run.table("sample_preparation").merge(run.table("samples")[["sample", "group"]])
    table = columns.groupby("group")[["missing"]].mean().assign(n=run.sizes)
    shown: list[Column] = [
        GROUP,
        *([("Shown as", lambda row: run.short[row.Index])] if run.is_abbreviated else []),
        (">Samples", attrgetter("n")),
        (">Missing values", lambda row: percent(row.missing)),
    ]
    section.show(table, shown, "The groups", most=50, folded=len(table) > MAX_OPEN)
    return section
