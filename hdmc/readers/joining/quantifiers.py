"""The files of genes, taxa or methylation for one sample, and how each is recognised."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from hdmc.readers.grids.cells import mostly_text
from hdmc.readers.grids.grid import Grid, Row
from hdmc.readers.header import Header, header_position
from hdmc.readers.names import file_stem
from hdmc.readers.source import Kind, Request, Slab


@dataclass(frozen=True)
class Quantifier:
    """One kind of per-sample file.

    `header` matches the keys of its columns, joined by spaces, and `ending` the part of its name
    that the program adds. `counts` are the positions of the counts: one, or STAR's three in the
    order of `STRANDS`. `annotations` are the positions of text that is worth keeping. Unless
    `own_name`, users choose the file's name, and `ending` is only a habit. `length` is the
    position of the effective length, and `ids` that of the features' ids.

    If a file lists only what it saw, an `absent` feature has that value. `finish` turns the rows
    as read into features and their values.
    """

    name: str
    header: str
    ending: str
    counts: tuple[int, ...]
    annotations: tuple[int, ...] = ()
    unit: str = "gene"
    own_name: bool = True
    length: int | None = None
    ids: int = 0
    kind: Kind = "counts"
    values: str = "counts"
    absent: float | None = None
    finish: Callable[[Request, Slab], Slab] = lambda request, slab: slab

    def names_its_file(self, path: Path) -> bool:
        """Whether a file has the name that the program would give it."""
        return self._ending.search(path.name) is not None

    def sample_in(self, name: str) -> str:
        """Return what a file's name says of its sample, which may be nothing."""
        stem = self._ending.sub("", name)
        return stem and file_stem(stem)

    @property
    def _ending(self) -> re.Pattern[str]:
        return re.compile(rf"[._-]?({self.ending})(\.(gz|bz2))?$", re.IGNORECASE)


STRANDS = ("unstranded", "forward", "reverse")
_SALMON = "name length effectivelength tpm numreads"
_RSEM = "length effectivelength expectedcount tpm fpkm.*"
_GDC = "geneid genename genetype unstranded strandedfirst strandedsecond.*"
_BRACKEN = "name taxonomyid taxonomylvl krakenassignedreads addedreads newestreads.*"
_COUNTS = r"(htseq[._-]?counts?|htseq|counts?)(\.(txt|tsv|csv|tab))?"
# STAR and HTSeq write no header, so they are given these.
_STAR_NAMES = ["gene", *STRANDS]
# htseq-count --additional-attr puts text between the id and the count.
_HTSEQ_NAMES = {
    2 + extra: ["gene", *["gene_name", "other", "other", "other"][:extra], "count"]
    for extra in range(5)
}

_KRAKEN_COUNTS = ["percent", "clade reads", "own reads"]
_KRAKEN_TAXON = ["rank code", "taxid", "name"]
_KRAKEN_NAMES = {
    6: [*_KRAKEN_COUNTS, *_KRAKEN_TAXON],
    8: [*_KRAKEN_COUNTS, "minimizers", "distinct", *_KRAKEN_TAXON],
}
_BISMARK_NAMES = ["chromosome", "start", "end", "percent", "methylated", "unmethylated"]
# A share of fewer reads than this is mostly chance.
MIN_READS_AT_SITE = 5


def _one_rank(request: Request, slab: Slab) -> Slab:
    """A Kraken report counts each read at every rank above its own."""
    rank = request.settings.rank or "species"
    code = "D" if rank == "domain" else rank[0].upper()
    kept = (slab.features["rank code"] == code).to_numpy()
    features = slab.features[kept].drop(columns="rank code")
    features["feature"] = f"{code.lower()}__" + features["feature"]
    return Slab(features, slab.values[kept])


def _methylated_share(request: Request, slab: Slab) -> Slab:
    sites = slab.features["feature"] + ":" + slab.features["start"]
    reads = slab.values.sum(axis=1, keepdims=True)
    shares = slab.values[:, :1] / np.where(reads >= MIN_READS_AT_SITE, reads, np.nan)
    return Slab(sites.to_frame("feature"), shares)


_of_transcripts = partial(Quantifier, unit="transcript")
_of_taxa = partial(Quantifier, unit="taxon", own_name=False, kind="microbiome", absent=0)
_KALLISTO = "targetid length efflength estcounts tpm"
_RSEM_ISOFORMS = f"transcriptid geneid {_RSEM}"
_FEATURECOUNTS = r"geneid chr start end strand length \S+"
SALMON_GENES = Quantifier("salmon", _SALMON, r"quant\.genes\.sf", (4,), length=2)
# Where a folder holds two kinds for every sample, the earlier is read.
QUANTIFIERS = [
    SALMON_GENES,
    Quantifier("RSEM", f"geneid transcriptids {_RSEM}", r"(rsem\.)?genes\.results", (4,), length=3),
    _of_transcripts("salmon", _SALMON, r"quant\.sf", (4,), length=2),
    _of_transcripts("kallisto", _KALLISTO, r"abundance\.tsv", (3,), length=2),
    _of_transcripts("RSEM", _RSEM_ISOFORMS, r"(rsem\.)?isoforms\.results", (4,), (1,), length=3),
    Quantifier("STAR", " ".join(_STAR_NAMES), r"ReadsPerGene\.out\.tab", (1, 2, 3)),
    Quantifier("STAR", _GDC, r"rna_seq\.augmented_star_gene_counts\.tsv", (3, 4, 5), (1, 2)),
    Quantifier("featureCounts", _FEATURECOUNTS, r"featureCounts(\.t\w\w)?", (6,), own_name=False),
    Quantifier("HTSeq", "(gene|geneid|feature) counts?", _COUNTS, (1,), own_name=False),
    Quantifier(
        "HTSeq", "gene(id)? genename( other)* counts?", _COUNTS, (-1,), (1,), own_name=False
    ),
    _of_taxa("Bracken", _BRACKEN, r"bracken\w*(\.(tsv|txt|out))?", (5,), (1,)),
    _of_taxa(
        "Kraken",
        "percent cladereads .*",
        r"(kraken2?[._-]?)?(k?report2?|kraken2?)(\.(tsv|txt))?",
        (1,),
        (-3, -2),
        ids=-1,
        finish=_one_rank,
    ),
    Quantifier(
        "Bismark",
        " ".join(_BISMARK_NAMES),
        r"(_bismark_bt2\w*)?(\.deduplicated)?(\.bismark)?\.cov",
        (4, 5),
        (1,),
        unit="site",
        own_name=False,
        kind="",
        values=f"methylated shares (of {MIN_READS_AT_SITE} reads or more)",
        absent=np.nan,
        finish=_methylated_share,
    ),
]


def _is_like_htseq(header: Header) -> bool:
    """Whether the rows hold an id, perhaps names, and a whole number."""
    width = len(header.names)
    return (
        bool(header.rows)
        and all(row.extent == width and row.cell(width - 1).isdigit() for row in header.rows)
        and all(mostly_text(header.column(i)) for i in range(1, width - 1))
    )


def _is_coverage(row: Row) -> bool:
    """Whether a row gives a place, and a percentage that follows from the two counts after it."""
    numbers = " ".join(row.cells[1 : row.extent])
    if not re.fullmatch(r"\d+ \d+ \d+(\.\d*)?(e-\d+)? \d+ \d+", numbers):
        return False
    percent, methylated, unmethylated = map(float, row.cells[3:6])
    reads = methylated + unmethylated
    return abs(percent * reads - 100 * methylated) <= reads


def _own_or_supplied_header(grid: Grid) -> Header:
    """Find the header, or supply the one that the program leaves out."""
    first = grid.head[0]
    if first.cell(0) == "N_unmapped" and first.extent == len(_STAR_NAMES):
        return Header(grid, 0, _STAR_NAMES, grid.head)
    if first.extent in _KRAKEN_NAMES and re.fullmatch(r"[UR-] [01]", " ".join(first.cells[-3:-1])):
        return Header(grid, 0, _KRAKEN_NAMES[first.extent], grid.head)
    if all(map(_is_coverage, grid.head)):
        return Header(grid, 0, _BISMARK_NAMES, grid.head)
    if names := _HTSEQ_NAMES.get(first.extent):
        # htseq-count --with-header names only the alignment file.
        header = Header(grid, 0, names, grid.head)
        if not any(first.cells[: first.extent - 1]):
            header = Header(grid, first.line, names, grid.head[1:])
        if _is_like_htseq(header):
            return header
    return Header.below(grid, header_position(grid.head))


def recognise(grid: Grid) -> tuple[Quantifier, Header] | None:
    """Find the program that wrote a table for one sample. Only salmon's two differ by name."""
    header = _own_or_supplied_header(grid)
    for quantifier in QUANTIFIERS:
        if quantifier is SALMON_GENES and not quantifier.names_its_file(grid.path):
            continue
        if re.fullmatch(quantifier.header, " ".join(header.keys)):
            return quantifier, header
    return None
