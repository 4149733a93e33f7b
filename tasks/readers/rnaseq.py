"""Count tables from featureCounts and nf-core/rnaseq."""

from hdmc.tasks.readers.layout import Layout, features_as_rows
from hdmc.tasks.readers.source import Request, Source


def read_featurecounts(layout: Layout, request: Request) -> Source | None:
    if layout.keys[:6] != ["geneid", "chr", "start", "end", "strand", "length"]:
        return None
    # --extraAttributes adds columns of text before the counts.
    extra = [i for i in range(6, len(layout.names)) if layout.rows and layout.is_text(i)]
    extra = [i for n, i in enumerate(extra) if i == 6 + n]
    numbers = list(range(6 + len(extra), len(layout.names)))
    return features_as_rows(
        layout, request, text=[0, 5, *extra], numbers=numbers, format="featureCounts", kind="counts"
    )


def read_salmon(layout: Layout, request: Request) -> Source | None:
    if layout.keys[:2] not in (["geneid", "genename"], ["tx", "geneid"]) or not layout.rows:
        return None
    numbers = list(range(2, len(layout.names)))
    if not numbers or layout.is_text(2) or layout.find("length", "start", "chr"):
        return None
    return features_as_rows(
        layout,
        request,
        text=[0, 1],
        numbers=numbers,
        format="nf-core/rnaseq salmon table",
        kind="counts",
    )
