"""The sections on the samples and their preparation, and the map that heads the page."""

from operator import attrgetter

import numpy as np
import pandas as pd

from hdmc.tasks.report.figures import samples as figures
from hdmc.tasks.report.findings import Findings
from hdmc.tasks.report.sections.parts import GROUP, Picture, Section
from hdmc.tasks.report.wording import count, percent, series
from hdmc.tasks.storage.matrix_slabs import read_rows

# A heat map of more samples than this has cells too small to see.
MOST_CLUSTERED = 200
# A table of more samples than this is folded, unless it holds only flagged ones.
MOST_OPEN = 12


def _flags(found: Findings) -> pd.Series:
    """Each sample's flag, or "", in the order of `samples`."""
    names = found.table("samples")["sample"]
    if not found.store.has("sample_quality"):
        return pd.Series("", names)
    return found.table("sample_quality").set_index("sample")["flag"].reindex(names).fillna("")


def grouping_of(found: Findings) -> figures.Grouping:
    """Describe the samples for a plot, in the order of `samples`."""
    table = found.table("samples")
    return figures.Grouping(
        table["sample"].to_numpy(),
        found.sizes.index.get_indexer(pd.Index(table["group"])),
        (_flags(found) != "").to_numpy(),
        [f"{found.short[str(label)]} (n = {size:,})" for label, size in found.sizes.items()],
    )


def sample_map(found: Findings) -> Picture | None:
    if not found.shows_samples:
        return None
    marked = ", marked by group" if found.group else ""
    return Picture(
        "sample_map",
        figures.sample_map(found.table("components"), grouping_of(found)),
        f"Scatter plot of the samples on their first two principal components{marked}.",
        "Each mark is a sample, and close marks are alike."
        + (" The picture is not adjusted." if found.adjusted_for else ""),
    )


def _draw_distances(section: Section, found: Findings, grouping: figures.Grouping) -> None:
    n = len(grouping.names)
    spaced = np.linspace(0, n - 1, min(n, MOST_CLUSTERED)).round().astype(int)
    rows = np.sort(np.argsort(grouping.codes, kind="stable")[spaced])
    products = read_rows(found.store.source("gram"), rows)[:, rows]
    squares = products.diagonal()
    distances = np.sqrt(np.maximum(squares[:, None] + squares - 2 * products, 0))
    cut = f" It shows {len(rows)} of the {n:,} samples, taken evenly." if len(rows) < n else ""
    section.draw(
        "sample_distances",
        figures.distance_map(distances, grouping.take(rows)),
        "Clustered heat map of the distances between samples.",
        f"Darker is more alike: Euclidean distances, clustered by average linkage.{cut}",
    )


def _quality(found: Findings) -> pd.DataFrame:
    """The measures of each sample, in the order of `samples`."""
    if found.store.has("sample_quality"):
        table = found.table("sample_quality").set_index("sample")
    else:
        measures = found.table("sample_preparation").rename(columns={"total": "depth"})
        table = measures.groupby("sample")[["depth", "detected", "missing", "offset"]].mean()
    return table.reindex(found.table("samples")["sample"])


def _draw_quality(section: Section, found: Findings, grouping: figures.Grouping) -> None:
    table = _quality(found)
    are_counts = found.table("preparation")["transform"][0] in ("counts", "clr")
    titles = {
        **({"depth": "Depth (total count)"} if are_counts else {"offset": "Loading (log2)"}),
        "detected": "Features detected",
        "missing": "Values missing",
        "distance": "Distance from its group",
    }
    measures = {
        title: table[column].to_numpy(float)
        for column, title in titles.items()
        if column in table and table[column].nunique() > 1 and np.isfinite(table[column]).all()
    }
    if measures:
        section.draw(
            "sample_quality",
            figures.quality_panels(measures, {titles["missing"]}, grouping),
            f"Dot plots for each sample: {series(title.lower() for title in measures)}.",
            "Each sample, group by group. A measure that is the same in all is not drawn.",
        )


def samples(found: Findings) -> Section | None:
    if not found.shows_samples:
        return None
    section = Section("samples", "The samples", "Do the samples cluster as they should?", ())
    grouping = grouping_of(found)
    _draw_distances(section, found, grouping)
    _draw_quality(section, found, grouping)
    return section


def preparation(found: Findings) -> Section:
    facts, kept = found.table("preparation").iloc[0], found.kept
    share = "" if kept.all() else f"{kept.sum():,} of "
    sentence = (
        f"{count(found.sizes.sum(), 'sample')} and {share}"
        f"{count(len(kept), 'feature')} "
        f"were analysed. The file was read as {facts['format']}, {facts['orientation']}."
    )
    if not found.shows_samples:
        sentence += (
            " The samples' names and values are withheld, and so are the notes on reading the "
            "files, which tables/notes.parquet holds."
        )
    section = Section("input", "Input and preparation", sentence, ())
    if not found.group:
        return section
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
        "The groups",
        most=50,
        folded=len(table) > MOST_OPEN,
    )
    return section
