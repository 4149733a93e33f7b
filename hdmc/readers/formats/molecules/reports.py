"""The long reports of Skyline and DIA-NN, which have many rows for each molecule and run."""

import numpy as np
import pandas as pd

from hdmc.readers.formats.molecules.assembled import pivot
from hdmc.readers.formats.molecules.protein_tables import ADDED_ENTRIES
from hdmc.readers.formats.molecules.wide import Quantity, WideFormat, reasons, zeros_note
from hdmc.readers.header import Header
from hdmc.readers.source import LONG, Request, Source
from hdmc_core import InputError, Note

_MOLECULES = (
    *("peptidemodifiedsequence", "modifiedsequence", "peptide", "peptidesequence"),
    *("moleculename", "molecule"),
)
SKYLINE_MOLECULES = "|".join(_MOLECULES)
_LISTS = ("protein", "proteinname", "moleculelistname", "moleculelist")
SKYLINE_LISTS = "|".join(_LISTS)
SKYLINE_PIVOT = WideFormat(
    "Skyline pivot report",
    "intensities",
    ids=_MOLECULES,
    quantities=(
        Quantity("Normalized Area", "(.+) Normalized Area"),
        Quantity("Total Area", "(.+) Total Area"),
        Quantity("Area", "(.+) Area"),
    ),
    annotations=_LISTS,
    qualifier="fragmention",
)
# DIA-NN filters its own matrices of proteins at these q-values.
_MAX_Q_VALUES = {"qvalue": 0.01, "globalqvalue": 0.01, "globalpgqvalue": 0.01}


def read_skyline(header: Header, request: Request) -> Source:
    """A molecule's value is its normalised or total area, or else the sum over its transitions."""
    value = header.find_in_order("normalizedarea", "area", "totalarea")[0]
    is_summed, labels = header.keys[value] != "normalizedarea", header.find("isotopelabeltype")
    found = pivot(
        header,
        request,
        sample=header.find_in_order("replicatename", "replicate")[0],
        feature=header.find_in_order(*_MOLECULES)[0],
        value=value,
        of_samples=header.find("condition", "bioreplicate", *request.label_names),
        of_features=header.find_in_order(*_LISTS)[:1],
        of_rows=labels,
        keep=lambda rows: rows[labels].isin(["light", ""]).all(axis=1),
        summed=is_summed,
    )
    message = f"'{header.names[value]}' was read for each molecule"
    message += ", summed over its rows" if is_summed else ""
    message += ", without heavy standards" if labels else ""
    header.grid.note(f"{message}.")
    return found.source(header.grid, request, "Skyline report", LONG, "intensities")


def read_diann(header: Header, request: Request) -> Source:
    """The main report repeats a protein group's quantity for each of its precursors."""
    runs = header.find_in_order("run", "filename")
    values = header.find_in_order("pgmaxlfq", "pgnormalised")
    if not (runs and values):
        raise InputError(
            f"{header.grid.path}: this is DIA-NN's table of precursors, without the quantities of "
            "proteins. Give its pg_matrix file, or its main report."
        )
    limits = {i: limit for key, limit in _MAX_Q_VALUES.items() for i in header.find(key)}
    decoys = header.find("decoy")

    def is_confident(rows: pd.DataFrame) -> pd.Series:
        q_values = rows[list(limits)].apply(pd.to_numeric, errors="coerce")
        return ~(q_values.gt(list(limits.values())).any(axis=1) | rows[decoys].eq("1").any(axis=1))

    found = pivot(
        header,
        request,
        sample=runs[0],
        feature=header.find("proteingroup")[0],
        value=values[0],
        of_samples=[],
        of_features=header.find("genes", "proteinnames"),
        of_rows=[*limits, *decoys],
        keep=is_confident,
    )
    kept = ", ".join(f"{header.names[i]} ≤ {limit:g}" for i, limit in limits.items())
    message = f"'{header.names[values[0]]}' was read once for each protein group"
    message += f", from the rows with {kept}." if kept else "."
    header.grid.notes += [Note("info", message), zeros_note("DIA-NN")]
    found.features["reason"] = reasons(found.features, ADDED_ENTRIES, request)
    found.values[found.values == 0] = np.nan
    return found.source(header.grid, request, "DIA-NN report", LONG, "proteomics")
