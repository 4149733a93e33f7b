"""mzTab 1.0 and mzTab-M 2.0: the abundances of proteins, small molecules or peptides by assay."""

import re
from collections import defaultdict
from urllib.parse import unquote

import pandas as pd

from hdmc.readers.formats.molecules.assembled import Assembled, parse_section
from hdmc.readers.formats.molecules.protein_tables import ADDED_ENTRIES
from hdmc.readers.formats.molecules.wide import reasons
from hdmc.readers.grids.grid import Row
from hdmc.readers.grids.text import TextGrid
from hdmc.readers.header import Header
from hdmc.readers.names import file_stem
from hdmc.readers.source import FEATURES_AS_ROWS, Kind, Request, Source
from hdmc_core import InputError

OPENING = rb'(\xef\xbb\xbf)?("?COM\b[^\n]*\n|\s)*MTD\tmzTab-version'
# Each section's header, the prefix of its rows, and what they are. The first with values is read.
_SECTIONS = {
    "PRH": ("PRT", "proteins"),
    "SMH": ("SML", "small molecules"),
    "SFH": ("SMF", "features of small molecules"),
    "PEH": ("PEP", "peptides"),
}
_IDS = ("accession", "smlid", "smfid", "identifier", "sequence")
_ANNOTATIONS = ("description", "chemicalname", "databaseidentifier", "chemicalformula")
_ABUNDANCE = re.compile(r"(?:\w+_)?abundance_(assay\[\d+\])")


def _sample_names(assays: list[str], metadata: dict[str, str], request: Request) -> list[str]:
    """An assay is known by its name, its sample's, its run's file, or its number."""

    def referred(assay: str, link: str, field: str = "") -> str:
        return metadata.get(metadata.get(f"{assay}-{link}", "") + field, "")

    spellings = [
        [metadata.get(assay, "") for assay in assays],
        [referred(assay, "sample_ref") for assay in assays],
        [file_stem(unquote(referred(assay, "ms_run_ref", "-location"))) for assay in assays],
        assays,
    ]
    usable = [names for names in spellings if all(names) and len(set(names)) == len(names)]
    return max(usable, key=request.matches)


def _study_variables(assays: list[str], metadata: dict[str, str]) -> list[str]:
    groups: dict[str, str] = {}
    for key, members in metadata.items():
        if (variable := key.removesuffix("-assay_refs")) != key:
            name = metadata.get(variable) or metadata.get(f"{variable}-description") or variable
            groups |= dict.fromkeys(re.findall(r"assay\[\d+\]", members), name)
    return [groups.get(assay, "") for assay in assays]


def _abundances(header: Header) -> dict[int, str]:
    """The assay of each column that holds one's abundances."""
    return {i: own[1] for i, name in enumerate(header.names) if (own := _ABUNDANCE.fullmatch(name))}


def _quantified_section(grid: TextGrid, rows: dict[str, list[Row]]) -> tuple[Header, str]:
    for start, (prefix, what) in _SECTIONS.items():
        for top in rows[start] if rows[prefix] else ():
            header = Header(grid, top.line, top.cells[: top.extent], rows[prefix])
            if _abundances(header) and header.find(*_IDS):
                return header, what
    raise InputError(
        f"{grid.path}: this mzTab file has no abundances by assay, which only a complete "
        "quantification has. Export it again with them."
    )


def read_mztab(request: Request) -> Source:
    grid = TextGrid(request.path, "\t", request.settings.encoding)
    rows: dict[str, list[Row]] = defaultdict(list)
    for row in grid.cleaned_rows():
        if row.cell(0) != "PSM":
            rows[row.cell(0)].append(row)
    metadata = {row.cell(1): row.cell(2) for row in rows["MTD"]}
    header, what = _quantified_section(grid, rows)
    found, ids = _abundances(header), header.find_in_order(*_IDS)
    text, assays = [ids[0], *header.find(*_ANNOTATIONS)], list(found.values())
    features, values = parse_section(header, request, text, list(found))
    features = features.set_axis(["feature", *(header.names[i] for i in text[1:])], axis=1)
    features = features.replace("null", "")
    features["reason"] = reasons(features, ADDED_ENTRIES, request)
    # Without a sheet, the study's variables are the groups.
    name = "study variable" if request.known_ids else "condition"
    labels = pd.DataFrame({name: _study_variables(assays, metadata)}, dtype=str)
    grid.note(f"The {what} were read, with an abundance for each assay.")
    kind: Kind = "intensities" if "molecules" in what else "proteomics"
    table = Assembled(features, _sample_names(assays, metadata, request), labels, values)
    return table.source(grid, request, "mzTab", FEATURES_AS_ROWS, kind)
