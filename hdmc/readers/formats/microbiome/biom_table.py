"""A QIIME or BIOM feature table, as `biom convert --to-tsv` writes it."""

from hdmc.readers.header import Layout, features_as_rows
from hdmc.readers.source import Request, Source


def read_biom(layout: Layout, request: Request) -> Source | None:
    announced = "constructed from biom" in layout.grid.head[0].cells[0].lower()
    if (
        not announced
        and layout.keys[0] not in ("otuid", "asvid")
        and layout.names[0].lower() != "#feature id"
    ):
        return None
    text = [0, *layout.find("taxonomy", "taxon", "consensuslineage", "confidence", "sequence")]
    text, numbers = layout.split(text, request)
    return features_as_rows(
        layout, request, text=text, numbers=numbers, format="QIIME/BIOM table", kind="microbiome"
    )
