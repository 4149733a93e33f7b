"""Protein tables from MaxQuant and DIA-NN, in which zero means not quantified."""

import numpy as np

from hdmc.tasks.readers.layout import Layout, features_as_rows
from hdmc.tasks.readers.names import column_key
from hdmc.tasks.readers.source import Request, Slab, Source
from hdmc_core import InputError, Note

_FLAGS = {
    "reverse": "reverse hit",
    "potentialcontaminant": "contaminant",
    "contaminant": "contaminant",
    "onlyidentifiedbysite": "only identified by site",
}
_QUANTITIES = ("LFQ intensity ", "Reporter intensity corrected ", "Intensity ")
_DIANN_COLUMNS = (
    *("proteinids", "proteinnames", "genes", "firstproteindescription"),
    *("nsequences", "nproteotypicsequences"),
)


def _finish(slab: Slab) -> Slab:
    flags = [name for name in slab.features if column_key(name) in _FLAGS]
    features = slab.features.drop(columns=flags).assign(reason="")
    for name in flags:
        features.loc[slab.features[name] == "+", "reason"] = _FLAGS[column_key(name)]
    return Slab(features, np.where(slab.values == 0, np.nan, slab.values))


def _read(
    layout: Layout, request: Request, name: str, text: list[int], numbers: list[int], cut: int
) -> Source:
    layout.notes.append(Note("info", f"Zeros were read as missing values, as {name} means them."))
    whole = [layout.names[i] for i in numbers]
    samples = max([name[cut:] for name in whole], whole, key=request.matches)
    return features_as_rows(
        layout,
        request,
        text=text,
        numbers=numbers,
        format=name,
        kind="proteomics",
        samples=samples,
        ragged=name.startswith("DIA-NN"),
        finish=_finish,
    )


def read_maxquant(layout: Layout, request: Request) -> Source | None:
    ids = layout.find("proteinids") or layout.find("majorityproteinids")
    if not ids or layout.find("proteingroup"):
        return None
    for prefix in _QUANTITIES:
        if numbers := [
            i
            for i, name in enumerate(layout.names)
            if name.lower().replace(".", " ").startswith(prefix.lower())  # R writes dots
        ]:
            layout.notes.append(
                Note("info", f"The '{prefix.strip()}' columns were read as the samples.")
            )
            text = ids[:1] + layout.find("genenames", "proteinnames", *_FLAGS)
            return _read(layout, request, "MaxQuant proteinGroups", text, numbers, len(prefix))
    if layout.find("razoruniquepeptides"):
        raise InputError(
            f"{layout.grid.path}: this MaxQuant table has no 'LFQ intensity' or "
            "'Intensity' columns."
        )
    return None


def read_diann(layout: Layout, request: Request) -> Source | None:
    if layout.keys[:1] != ["proteingroup"] or not layout.find(*_DIANN_COLUMNS):
        return None
    if layout.find("precursorid"):
        raise InputError(
            f"{layout.grid.path}: this is DIA-NN's table of precursors. Give its pg_matrix file."
        )
    text = [0, *layout.find(*_DIANN_COLUMNS)]
    numbers = [i for i in range(len(layout.names)) if i not in text]
    return _read(layout, request, "DIA-NN pg_matrix", text, numbers, 0)
