"""Olink's exports, wide and long. NPX is a normalised log2 scale; values below the LOD are kept."""

import re

import pandas as pd

from hdmc.readers.checks import flagged_by_vendor
from hdmc.readers.formats.molecules.assembled import Assembled, joined, parse_section, pivot
from hdmc.readers.grids.grid import Grid, Row
from hdmc.readers.header import Header
from hdmc.readers.names import column_key
from hdmc.readers.source import LONG, SAMPLES_AS_ROWS, Kind, Request, Source
from hdmc.schemas.messages import listing
from hdmc_core import InputError

_CONTROL_ASSAY = r"(?i)(inc|det|ext|amp)[a-z]*[\W_](ctrl|control)"
_CONTROL_SAMPLE = re.compile(r"CONTROL_SAMPLE_AS|.*_CS_AS")
# A study's own samples may have such names too, and then its sheet lists them.
_LIKELY_CONTROL = re.compile(r"(?i)control[ _]sample|(neg[a-z]*|plate)[ _](ctrl|control)|ipc\b")
_CONTROL_TYPE = r"CONTROL|(PLATE|NEGATIVE|SAMPLE)_CONTROL|CALIBRATOR"
# Rows of the wide form, and columns of the long one, that describe an assay or one measurement
_OF_ASSAYS = re.compile(
    r"(max|plate)?lod.*|missing(data)?freq.*|normali[sz]ation|assay(qc)?(warning)?|[lu]loq|unit"
    r"|(plate)?lql|(low|high)estquantifiablelevel|panel.*|uniprot(id)?|olinkid|qcdeviation.*"
    r"|.*npx|count|block|assaytype|quantifiedvalue|belowl(od|ql)|(intra|inter)cv|index"
    r"|dataanalysisrefid|wellid"
)
_QC_COLUMNS = ("qcwarning", "sampleqc")


def _is_control(sample: str, request: Request) -> bool:
    likely = _LIKELY_CONTROL.match(sample) and not request.knows(sample)
    return bool(likely or _CONTROL_SAMPLE.match(sample))


def _finish(found: Assembled, controls: set[str], grid: Grid, request: Request) -> None:
    """Name the assays, set the control assays aside, and report controls and QC warnings."""
    features = found.features
    keys = {column_key(name): features[name] for name in features}
    ids, assays = features["feature"], keys.get("assay", features["feature"])
    is_control = assays.str.match(_CONTROL_ASSAY)
    if "assaytype" in keys:
        is_control |= keys["assaytype"].str.contains("ctrl", case=False)
    is_control &= not request.settings.keep_all
    found.features = features.assign(
        # A protein may be on several panels, each time with an id of its own.
        feature=assays.mask(assays.duplicated(keep=False), assays + " (" + ids + ")"),
        OlinkID=ids,
        symbol=assays,
        reason=is_control.map({True: "a control assay", False: ""}),
    )
    if controls:
        grid.note(f"Olink's control samples were left out: {listing(sorted(controls))}.")
    for name in (name for name in found.labels if column_key(name) in _QC_COLUMNS):
        flagged = found.labels[name].str.contains("warn|fail", case=False).to_numpy()
        if len(names := pd.Index(found.samples)[flagged]):
            grid.notes.append(flagged_by_vendor("Olink's quality control flags", names))


def _kind_of_wide(top: dict[str, Row], grid: Grid) -> Kind:
    """A title above the header says what the values are."""
    if "ctdata" in top:
        raise InputError(f"{grid.path}: these are Olink's raw Ct values. Export NPX instead.")
    return "intensities" if any(key.startswith("quantified") for key in top) else "logged"


def read_wide(grid: Grid, request: Request) -> Source | None:
    """Rows that describe the assays, a row for each sample, and then the assays' limits."""
    rows = grid.cleaned_rows()
    top: dict[str, Row] = {}
    for row in rows:
        top[column_key(row.cell(0))] = row
        if "olinkid" in top:
            break
    if not {"assay", "olinkid"} <= top.keys():
        return None
    kind, names = _kind_of_wide(top, grid), top["assay"].cells[: top["assay"].extent]
    assays = [i for i in range(1, len(names)) if top["olinkid"].cell(i).startswith("OID")]
    others = sorted(set(range(1, len(names))) - set(assays))
    internal = [i for i in others if re.match(f"{_CONTROL_ASSAY}|QC.Deviation", names[i])]
    described = [i for i in others if names[i] and i not in internal]
    measured, controls, limits = [], set(), []
    for row in rows:
        if _OF_ASSAYS.fullmatch(column_key(row.cell(0))):
            limits.append(row.cell(0))
        elif _is_control(row.cell(0), request):
            controls.add(row.cell(0))
        elif row.extent > 1 or request.knows(row.cell(0)):  # else a remark
            measured.append(row)
    header = Header(grid, top["olinkid"].line, names, measured)
    if aside := list(dict.fromkeys([*limits, *(names[i] for i in internal)])):
        header.note(f"{listing(aside)}: neither samples nor assays.")
    text, values = parse_section(header, request, [0, *described], assays)
    labels = pd.DataFrame(index=text.index)
    for name in dict.fromkeys(names[i] for i in described):
        same = [place for place, i in enumerate(described, 1) if names[i] == name]
        labels[name] = text[same].agg(joined, axis=1)
    headings = {"olinkid": "feature", "assay": "Assay", "uniprotid": "UniProt", "panel": "Panel"}
    said = {name: map(top[key].cell, assays) for key, name in headings.items() if key in top}
    features = pd.DataFrame({name: list(cells) for name, cells in said.items()})
    found = Assembled(features, text[0].tolist(), labels, values.T)
    _finish(found, controls, grid, request)
    return found.source(grid, request, "Olink wide", SAMPLES_AS_ROWS, kind)


def read_long(header: Header, request: Request) -> Source:
    """A row for each sample and assay. Columns that the user added become labels."""
    sample, types = header.find("sampleid")[0], header.find("sampletype")
    value = header.find_in_order("npx", "quantifiedvalue")[0]
    labels = [i for i, key in enumerate(header.keys) if key and not _OF_ASSAYS.fullmatch(key)]
    controls: set[str] = set()

    def is_study_sample(rows: pd.DataFrame) -> pd.Series:
        named = [name for name in rows[sample].unique() if _is_control(name, request)]
        is_control = rows[sample].isin(named)
        for column in types:
            is_control |= rows[column].str.fullmatch(_CONTROL_TYPE)
        controls.update(rows[sample][is_control])
        return ~is_control

    found = pivot(
        header,
        request,
        sample=sample,
        feature=header.find("olinkid")[0],
        value=value,
        of_samples=[i for i in labels if i != sample],
        of_features=header.find("assay", "uniprot", "panel", "assaytype"),
        of_rows=types,
        keep=is_study_sample,
    )
    _finish(found, controls, header.grid, request)
    kind: Kind = "logged" if header.keys[value] == "npx" else "intensities"
    return found.source(header.grid, request, "Olink long", LONG, kind)
