"""A folder as Cell Ranger or STARsolo writes it: a sparse matrix, its features and its barcodes.

The three files may share a prefix, as on GEO. Cell Ranger 2 calls the features `genes.tsv`.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hdmc.readers.formats.containers.matrix_market import read_header, read_values
from hdmc.readers.grids.cells import clean
from hdmc.readers.grids.decoding import read_text
from hdmc.readers.names import column_key
from hdmc.readers.single_cell.evidence import Glimpse, examine_rows, notes_of_unsummed
from hdmc.readers.single_cell.pseudobulk import Pseudobulk, plan_pseudobulk
from hdmc.readers.single_cell.sums import Entries, ReadEntries, pseudobulk_source
from hdmc.readers.source import FEATURES_AS_ROWS, Request, Source, no_labels
from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note
from hdmc_core.blockwise import check_limits

FORMAT = "10x Matrix Market"
_GENES = "geneexpression"


def _side_file(matrix: Path, *words: str) -> Path:
    """Find the list that goes with a matrix. A packed copy gives way to an unpacked one."""
    prefix = re.sub(r"(?i)(matrix)?\.mtx.*", "", matrix.name)
    pattern = rf"(?i)({re.escape(prefix)})?[._-]?({'|'.join(words)})\.(tsv|txt)(\.(gz|bz2|xz))?"
    found = [path for path in sorted(matrix.parent.iterdir()) if re.fullmatch(pattern, path.name)]
    if len({re.sub(r"\.(gz|bz2|xz)$", "", path.name) for path in found}) > 1:
        raise InputError(
            f"{matrix.parent}: {listing(path.name for path in found)} could each name the "
            f"{words[0]}. Keep one of them in the folder."
        )
    if not found:
        raise InputError(
            f"{matrix.parent}: {prefix}{words[0]}.tsv is missing. Put it beside {matrix.name}, "
            "which holds no names."
        )
    return found[0]


def _read_list(path: Path, request: Request, notes: list[Note]) -> list[list[str]]:
    lines = read_text(path, request.settings.encoding, notes).split("\n")
    # A spreadsheet may have saved it with another separator.
    mark = next((mark for mark in "\t,;" if mark in lines[0]), "\t")
    rows = ([clean(cell).strip('"') for cell in line.split(mark)] for line in lines)
    return [row for row in rows if any(row)]


def describe_features(rows: Iterable[Sequence[str]]) -> pd.DataFrame:
    """Beside genes, the counts of antibodies, guides, hashtags and peaks are no features."""
    table = pd.DataFrame([row[:3] for row in rows], dtype=str).fillna("")
    table.columns = ["feature", "gene_symbol", "feature_type"][: table.shape[1]]
    if "feature_type" in table:
        types = table["feature_type"]
        if (is_gene := types.map(column_key).eq(_GENES)).any():
            table["reason"] = (types + ", not gene expression").mask(is_gene | types.eq(""), "")
    return table


def _labels(barcodes: list[str]) -> pd.DataFrame:
    """`cellranger aggr` ends each barcode with the number of its library."""
    ends = [re.fullmatch(r"[ACGT]+-(\d+)", barcode) for barcode in barcodes]
    libraries = [end[1] for end in ends if end]
    if len(libraries) == len(barcodes) and len(set(libraries)) > 1:
        return pd.DataFrame({"library": libraries}, dtype=str)
    return no_labels(len(barcodes))


def tenx_source(
    format: str,
    request: Request,
    barcodes: list[str],
    features: pd.DataFrame,
    read: ReadEntries,
    seen: Glimpse,
) -> Source:
    """With `--subject`, single cells become pseudobulk samples. Else each barcode is a sample."""
    labels, subject = _labels(barcodes), request.settings.subject
    evidence = examine_rows(barcodes, labels, seen, subject)
    if evidence.is_single_cell and subject:
        plan = plan_pseudobulk(barcodes, labels, request)
        source = pseudobulk_source(format, plan, features, read, seen.is_counts)
        source.notes.insert(0, Note("info", f"The barcodes are single cells: {evidence.reason}."))
        return source
    n, notes = len(barcodes), notes_of_unsummed("barcodes", labels, evidence, request)
    each_alone = Pseudobulk(barcodes, labels, np.arange(n), np.ones(n), notes)
    source = pseudobulk_source(format, each_alone, features, read, seen.is_counts)
    return replace(source, orientation=FEATURES_AS_ROWS)


def read_tenx(matrices: list[Path], request: Request) -> Source:
    if len(matrices) > 1:
        raise InputError(
            f"{request.path}: there are {len(matrices):,} Matrix Market files "
            f"({listing(path.name for path in matrices)}). Keep one in the folder; to join "
            "libraries, use cellranger aggr, or write them as one h5ad file."
        )
    matrix = matrices[0]
    header, notes = read_header(matrix), list[Note]()
    lists = _side_file(matrix, "features", "genes"), _side_file(matrix, "barcodes")
    genes, cells = (_read_list(path, request, notes) for path in lists)
    shape = header.n_rows, header.n_columns
    is_turned = shape != (len(genes), len(cells))
    if 0 in shape or (is_turned and shape != (len(cells), len(genes))):
        raise InputError(
            f"{matrix}: the matrix is {shape[0]:,} by {shape[1]:,}, but {lists[0].name} has "
            f"{len(genes):,} lines and {lists[1].name} has {len(cells):,}. Give the lists that "
            "were written with it, without header lines."
        )
    check_limits(n_features=len(genes))
    if is_turned:
        message = f"The rows of {matrix.name} are barcodes, going by their number."
        notes.append(Note("info", message))

    def entries(band: range) -> Iterator[Entries]:
        for rows, columns, values in read_values(matrix, header):
            yield Entries(rows, columns, values) if is_turned else Entries(columns, rows, values)

    first = next((part.values for part in entries(range(len(genes)))), np.empty(0))
    seen = Glimpse(first[first != 0], 1 - header.n_values / (len(genes) * len(cells)))
    barcodes = [row[0] for row in cells]
    source = tenx_source(FORMAT, request, barcodes, describe_features(genes), entries, seen)
    source.notes += notes
    return source
