"""A QIIME or BIOM feature table, as `biom convert --to-tsv` writes it."""

from hdmc.readers.header import Header, features_as_rows
from hdmc.readers.source import Request, Source


def read_biom(header: Header, request: Request) -> Source | None:
    announced = "constructed from biom" in header.grid.head[0].cells[0].lower()
    if (
        not announced
        and header.keys[0] not in ("otuid", "asvid")
        and header.names[0].lower() != "#feature id"
    ):
        return None
    text = [0, *header.find("taxonomy", "taxon", "consensuslineage", "confidence", "sequence")]
    text, numbers = header.split(text, request)
    return features_as_rows(
        header, request, text=text, numbers=numbers, format="QIIME/BIOM table", kind="microbiome"
    )
