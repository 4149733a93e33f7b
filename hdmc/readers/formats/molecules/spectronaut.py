"""Spectronaut reports, whose columns have a prefix for their level: R. run, PG. protein group."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdmc.readers.checks import PSEUDOREPLICATION
from hdmc.readers.formats.molecules.assembled import pivot
from hdmc.readers.formats.molecules.protein_tables import ADDED_ENTRIES
from hdmc.readers.formats.molecules.wide import Quantity, WideFormat, reasons, zeros_note
from hdmc.readers.header import Header
from hdmc.readers.source import LONG, Request, Source
from hdmc_core import InputError

_PROTEINS = ("pgproteingroups", "pgproteinaccessions", "pguniprotids", "pggenes")
_ANNOTATIONS = ("pggenes", "pgproteinnames", "pgproteindescriptions")
_ADVICE = "Export a report with R.FileName, PG.ProteinGroups and PG.Quantity."


def _per_run(name: str) -> Quantity:
    """The columns of a pivot report, such as '[1] run.raw.PG.Quantity'."""
    field = name.replace(".", " ")
    return Quantity(name, rf"(?:\[\d+\] |X\.\d+\.\.)?(.+) {field}(?:\W+Settings\W*)?")


PROTEIN_PIVOT = WideFormat(
    "Spectronaut pivot report",
    "proteomics",
    ids=_PROTEINS,
    quantities=tuple(map(_per_run, ("PG.Quantity", "PG.MS2Quantity", "PG.MS1Quantity"))),
    annotations=_ANNOTATIONS,
    renamed={"pggenes": "Genes"},
    marks=ADDED_ENTRIES,
    advice=_ADVICE,
)
# Where rows are peptides, a protein's quantity is repeated on each, and must not be read.
PEPTIDE_PIVOT = replace(
    PROTEIN_PIVOT,
    ids=("pepgroupingkey", "pepstrippedsequence"),
    quantities=(_per_run("PEP.Quantity"),),
    annotations=(*_ANNOTATIONS, "pgproteingroups"),
    advice="Export a pivot report with one row for each protein group, and PG.Quantity.",
)
PRECURSOR_PIVOT = replace(
    PEPTIDE_PIVOT,
    ids=("egprecursorid", "egmodifiedsequence"),
    quantities=(_per_run("EG.TotalQuantity"),),
)


def read_report(header: Header, request: Request) -> Source:
    """The long report, which repeats a protein's quantity for each precursor and fragment."""
    grid, path = header.grid, header.grid.path
    runs = header.find_in_order("rfilename", "rlabel")
    proteins = header.find_in_order(*_PROTEINS)
    quantities = header.find("pgquantity") or header.find("pgms2quantity")
    if not (runs and proteins and quantities):
        raise InputError(f"{path}: this Spectronaut report lacks protein quantities. {_ADVICE}")
    decoys, n_decoys = header.find("egisdecoy"), 0

    def is_target(rows: pd.DataFrame) -> pd.Series:
        nonlocal n_decoys
        is_decoy = rows[decoys].isin(["True", "TRUE", "true", "1"]).any(axis=1)
        n_decoys += int(is_decoy.sum())
        return ~is_decoy

    found = pivot(
        header,
        request,
        sample=runs[0],
        feature=proteins[0],
        value=quantities[0],
        of_samples=header.find("rcondition", "rreplicate", "rfraction"),
        of_features=[i for i in header.find(*_ANNOTATIONS) if i != proteins[0]],
        of_rows=decoys,
        keep=is_target,
    )
    grid.note(f"'{header.names[quantities[0]]}' was read, once for each protein.")
    grid.notes.append(zeros_note("Spectronaut"))
    if n_decoys:
        grid.note(f"{n_decoys:,} rows of decoys were left out.")
    if any(found.labels[header.names[i]].nunique() > 1 for i in header.find("rfraction")):
        message = "These runs are fractions, which are not replicates. Export one value per sample."
        grid.notes.append(PSEUDOREPLICATION.doubt(message))
    # Without a sheet, the conditions are the groups.
    if not request.known_ids and "rcondition" not in request.label_names:
        names = {header.names[i]: "condition" for i in header.find("rcondition")}
        found.labels = found.labels.rename(columns=names)
    genes = {header.names[i]: "Genes" for i in header.find("pggenes")}
    found.features = found.features.rename(columns=genes)
    found.features["reason"] = reasons(found.features, ADDED_ENTRIES, request)
    found.values[found.values == 0] = np.nan
    return found.source(grid, request, "Spectronaut report", LONG, "proteomics")
