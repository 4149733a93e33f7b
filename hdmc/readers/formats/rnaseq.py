"""Count tables from featureCounts, nf-core/rnaseq, RSEM and tximport."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from hdmc.readers.header import Header, features_as_rows
from hdmc.readers.joining.sample_files import read_lone_file
from hdmc.readers.recognition import ByHeader, ByOpening, Format
from hdmc.readers.source import Request, Slab, Source, no_labels

# tximport's list, written as one data frame, has these before each sample's name.
_TXIMPORT_COUNTS = re.compile(r"counts[._](.+)")
_RSEM_ENDING = re.compile(r"\.(genes|isoforms)\.results$")
_read_counts = partial(features_as_rows, kind="counts")


def read_featurecounts(header: Header, request: Request) -> Source | None:
    """Read the output of featureCounts, or return None if this is something else."""
    if header.keys[:6] != ["geneid", "chr", "start", "end", "strand", "length"]:
        return None
    text, numbers = header.split(list(range(6)), request)
    text = [0, *text[5:]]
    return _read_counts(header, request, text=text, numbers=numbers, format="featureCounts")


def read_salmon(header: Header, request: Request) -> Source | None:
    """Read a merged salmon table, or return None if this is not one.

    Counts and TPM have the same columns. Preparation tells them apart by the samples' totals.
    """
    if header.keys[:2] not in (["geneid", "genename"], ["tx", "geneid"]) or not header.rows:
        return None
    if len(header.names) < 3 or header.is_text(2) or header.find("length", "start", "chr"):
        return None
    return _read_counts(header, request, text=[0, 1], format="nf-core/rnaseq salmon table")


def read_rsem(header: Header, request: Request) -> Source | None:
    """Read RSEM's expected counts as nf-core/rnaseq merges them, under two columns of ids."""
    starts = ["geneid", "transcriptids"], ["transcriptid", "geneid"]
    if header.keys[:2] not in starts or not header.rows:
        return None
    return _read_counts(header, request, text=[0, 1], format="merged RSEM table")


def read_rsem_matrix(header: Header, request: Request) -> Source | None:
    """Read the output of rsem-generate-data-matrix, which names each column by its file."""
    if not all(map(_RSEM_ENDING.search, header.names[1:])):
        return None
    numbers = list(range(1, len(header.names)))
    return _read_counts(header, request, text=[0], numbers=numbers, format="merged RSEM table")


def read_tximport(header: Header, request: Request) -> Source | None:
    """Read the counts from tximport's whole result, which also has abundances and lengths."""
    matches = enumerate(map(_TXIMPORT_COUNTS.fullmatch, header.names))
    found = {i: match[1] for i, match in matches if match}
    if not found:
        return None
    header.note("Read tximport's counts, and not its abundances.")
    lengths = [header.find(f"length{header.keys[i].removeprefix('counts')}") for i in found]
    is_scaled = any(set(header.column(i)) != {"no"} for i in header.find("countsfromabundance"))
    has_lengths = all(lengths) and not is_scaled and request.settings.lengths == "auto"
    wanted = list(found)
    if has_lengths:
        wanted = [i for own, count in zip(lengths, found, strict=True) for i in (own[0], count)]
    order = np.argsort(np.argsort(wanted))
    source = features_as_rows(
        header,
        request,
        text=[0],
        numbers=sorted(wanted),
        samples=list(found.values()),
        labels=no_labels(len(found)),
        finish=lambda slab: Slab(slab.features, slab.values[:, order]),
    )
    return replace(source, format="tximport table", kind="counts", has_lengths=has_lengths)


FORMATS: list[Format] = [
    ByOpening("(name|target_id|gene_id|transcript_id|N_unmapped)$", read_lone_file),
    ByHeader(read_rsem, first="geneid|transcriptid", lacks="length"),
    ByHeader(read_rsem_matrix, ".*(genes|isoforms)results"),
    ByHeader(read_tximport, "abundance.+ counts.+ countsfromabundance|length.+"),
    ByHeader(read_featurecounts, "strand length", first="geneid"),
    ByHeader(read_salmon, first="geneid|tx"),
]
