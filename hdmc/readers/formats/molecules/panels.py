"""Assay panels that come with a row for each sample: SomaScan, Biocrates and Nightingale."""

from itertools import dropwhile, islice

import pandas as pd

from hdmc.readers.formats.molecules.sample_rows import SampleRowsFormat
from hdmc.readers.formats.molecules.wide import Mark
from hdmc.readers.grids.grid import Grid
from hdmc.readers.header import Header
from hdmc.readers.layout import MAX_ROWS_ABOVE, PROBED_ROWS, LabelRow
from hdmc.readers.source import Request, Source
from hdmc_core import InputError

# The rows of an ADAT file that describe an aptamer; the others hold the plates' calibration.
_OF_APTAMERS = ("Target", "TargetFullName", "UniProt", "EntrezGeneSymbol", "Organism", "Type")

SOMASCAN = SampleRowsFormat(
    "SomaScan",
    "intensities",
    ids=("sampleid", "extidentifier", "samplename"),
    features=r"seq\d+",
    controls=(Mark("sampletype", "(?i)calibrator|qc|buffer|blank", "SomaScan's controls"),),
    flags=(Mark("rowcheck", "FLAG", "SomaScan's quality control flags"),),
    # Spuriomers, hybridisation controls, non-biotin, non-cleavable, non-human and deprecated
    marks=(Mark("type", "(?!Protein$).", "a control aptamer"),),
    describe=lambda features: features.rename(columns={"EntrezGeneSymbol": "symbol"}),
)
BIOCRATES = SampleRowsFormat(
    "Biocrates",
    "intensities",
    ids=("sampleidentification", "samplebarcode"),
    features=r"(?!(sample|well|plate|run|injection|cell|org|op$|measurement|collection|material)).*",
    controls=(Mark("sampletype", r"(?i)(?!sample)", "Biocrates' controls and limits"),),
    missing=frozenset({"No Intercept", "No Interception", "∞"}),
)
NIGHTINGALE = SampleRowsFormat(
    "Nightingale",
    "intensities",
    ids=("sampleid",),
    # The others are its tags of the samples' quality.
    features=r"(?!(low|medium|high)(ethanol|glucose|lactate|pyruvate|glutamine|protein)|.*plasma"
    r"|isopropyl|.*pyrrolidone|polysacch|aminocaproic|gluconolactone|unexpected|unidentified).*",
    controls=(Mark("sampleid", r"(?i)(success\W*|unit|(sub)?group)?$", "no samples"),),
    missing=frozenset({"TAG", "NDEF"}),
)


def read_adat(grid: Grid, request: Request) -> Source | None:
    """After ^TABLE_BEGIN come rows that describe the aptamers, a header, and the samples."""
    table = dropwhile(lambda row: row.cell(0) != "^TABLE_BEGIN", grid.cleaned_rows())
    grid.head = list(islice(table, 1, MAX_ROWS_ABOVE + PROBED_ROWS))
    position = next((i for i, row in enumerate(grid.head) if row.cell(0)), 0)
    corner = next((row.cells.index("SeqId") for row in grid.head if "SeqId" in row.cells), None)
    if not position or corner is None or position + 1 == len(grid.head):
        raise InputError(
            f"{grid.path}: this ADAT file has no table of samples after ^TABLE_BEGIN. It may be "
            "cut short; copy it again."
        )
    header, above = Header.below(grid, position), {r.cell(corner): r for r in grid.head[:position]}
    aptamers = above["SeqId"].cells[corner + 1 : above["SeqId"].extent]
    # Named as SomaDataIO names them, so that a table saved from R has the same features
    names = pd.Series(aptamers, dtype=str).str.replace(r"_\d+$", "", regex=True)
    header.names = [*header.names[:corner], "", *("seq." + names.str.replace("-", "."))]
    header.labels = [
        LabelRow(name, {i: above[name].cell(i) for i in range(corner + 1, len(header.names))})
        for name in _OF_APTAMERS
        if name in above
    ]
    return SOMASCAN.read(header, request)
