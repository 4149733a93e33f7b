"""Count tables from featureCounts and nf-core/rnaseq."""

from hdmc.tasks.readers.grids.cells import mostly_text
from hdmc.tasks.readers.layout import Layout, features_as_rows
from hdmc.tasks.readers.recognition import ByHeader, Format
from hdmc.tasks.readers.source import Request, Source


def read_featurecounts(layout: Layout, request: Request) -> Source | None:
    """Read the output of featureCounts, or return None if this is something else."""
    if layout.keys[:6] != ["geneid", "chr", "start", "end", "strand", "length"]:
        return None
    text, numbers = layout.split(list(range(6)), request)
    return features_as_rows(
        layout, request, text=[0, *text[5:]], numbers=numbers, format="featureCounts", kind="counts"
    )


def read_salmon(layout: Layout, request: Request) -> Source | None:
    """Read a merged salmon table, or return None if this is not one.

    Counts and TPM have the same columns. Preparation tells them apart by the samples' totals.
    """
    if layout.keys[:2] not in (["geneid", "genename"], ["tx", "geneid"]) or not layout.rows:
        return None
    if len(layout.names) < 3 or layout.is_text(2) or layout.find("length", "start", "chr"):
        return None
    # The same columns also come with a row of labels.
    if mostly_text(layout.rows[0].cells[2:]):
        return None
    text, numbers = layout.split([0, 1], request)
    return features_as_rows(
        layout,
        request,
        text=text,
        numbers=numbers,
        format="nf-core/rnaseq salmon table",
        kind="counts",
    )


FORMATS: list[Format] = [
    ByHeader("featureCounts", read_featurecounts, first="geneid", needs=("strand", "length")),
    ByHeader("nf-core/rnaseq salmon table", read_salmon, first="geneid|tx"),
]
