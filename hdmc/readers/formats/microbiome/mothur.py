"""mothur's shared files, count tables and taxonomy summaries."""

from dataclasses import replace

from hdmc.readers.header import Header, features_as_rows, samples_as_rows
from hdmc.readers.recognition import refusing
from hdmc.readers.screening.strays import TOTAL
from hdmc.readers.source import Request, Slab, Source, no_labels
from hdmc.schemas.messages import listing
from hdmc_core import InputError

_ROOT = "0"
refuse_compressed = refusing(
    "a mothur count table in the compressed format",
    "Write it in full with count.seqs(count=..., compress=f).",
)


def read_shared(header: Header, request: Request) -> Source | None:
    """Read a shared file, in which 'Group' is the sample and 'label' the OTUs' cutoff."""
    if header.keys[:3] != ["label", "group", "numotus"]:
        return None

    def refuse_several(cutoffs: list[str]) -> None:
        if len(found := dict.fromkeys(cutoffs)) > 1:
            raise InputError(
                f"{header.grid.path}: this shared file holds OTUs at several cutoffs, "
                f"{listing(found)}. Keep the rows of one, as make.shared(label=...) does."
            )

    # Other cutoffs have fewer OTUs, and would be reported as rows that are cut short.
    refuse_several([row.cell(0) for row in header.rows if row.extent > 1])
    text, numbers = header.split([0, 1, 2], request)
    source = samples_as_rows(header, request, text=text, numbers=numbers, ids=1)
    refuse_several(source.labels.iloc[:, 0].tolist())
    added = source.labels.iloc[:, 2:] if text[3:] else no_labels(len(source.samples))
    return replace(source, format="mothur shared file", labels=added, kind="microbiome")


def read_counts(header: Header, request: Request) -> Source:
    text, format = [0, *header.find("total")], "mothur count table"
    return features_as_rows(header, request, text=text, format=format, kind="microbiome")


def read_summary(header: Header, request: Request) -> Source | None:
    """Read a tax.summary, naming each taxon by its lineage. Rank 0.1.2 lies within rank 0.1."""
    if header.keys[:5] != ["taxlevel", "rankid", "taxon", "daughterlevels", "total"]:
        return None
    lineages: dict[str, str] = {}

    def name_lineages(slab: Slab) -> Slab:
        places = slab.features[header.names[1]]
        for place, taxon in zip(places, slab.features["feature"], strict=True):
            parent = place.rpartition(".")[0]
            within = parent != _ROOT and parent in lineages
            lineages[place] = f"{lineages[parent]};{taxon}" if within else taxon
        reasons = [TOTAL if place == _ROOT else "" for place in places]
        return Slab(slab.features.assign(feature=places.map(lineages), reason=reasons), slab.values)

    text, numbers = header.split(list(range(5)), request)
    text = [2, 1, *text[5:]]
    source = features_as_rows(header, request, text=text, numbers=numbers, finish=name_lineages)
    return replace(source, format="mothur taxonomy summary", kind="microbiome")
