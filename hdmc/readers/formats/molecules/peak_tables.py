"""Aligned peaks from MZmine and MS-DIAL."""

import pandas as pd

from hdmc.readers.formats.molecules.wide import Quantity, WideFormat
from hdmc.readers.grids.grid import Grid
from hdmc.readers.header import Header, features_as_rows
from hdmc.readers.names import column_key
from hdmc.readers.source import Request, Source
from hdmc.schemas.messages import listing
from hdmc_core import Note

# The export for GNPS has "run.mzML Peak area", and the full one "datafile:run.mzML:area".
MZMINE = WideFormat(
    "MZmine",
    "intensities",
    ids=("rowid", "id", "rowmz"),
    quantities=(
        Quantity("Peak area", "(.+?)(?: filtered)? Peak area"),
        Quantity("Peak height", "(.+?)(?: filtered)? Peak height"),
        Quantity("area", "datafile[:.](.+)[:.]area"),
        Quantity("height", "datafile[:.](.+)[:.]height"),
    ),
    annotations=(
        *("rowmz", "rowretentiontime", "rowidentitymainid", "rowidentity"),
        *("mz", "rt", "spectraldbmatchescompoundname"),
    ),
    advice="Export it again with 'Peak area' for each data file.",
)

_LAST_DESCRIPTIONS = ("msmsspectrum", "eispectrum", "spectrumreferencefilename")
_ANNOTATIONS = ("averagertmin", "averagemz", "quantmass", "metabolitename", "adducttype", "formula")
_NOT_STUDY_SAMPLES = ("Blank", "QC", "Standard")


def read_msdial(grid: Grid, request: Request) -> Source | None:
    """An alignment result: rows of labels above the header, and each class's mean to the right."""
    position = [column_key(row.cell(0)) for row in grid.head].index("alignmentid")
    header = Header.below(grid, position)
    if not (descriptions := header.find(*_LAST_DESCRIPTIONS)):
        return None
    # The labels' names stand above the last column that describes the peaks.
    above = [row for row in grid.head[:position] if not row.cell(0)]
    corners = [next(i for i, cell in enumerate(row.cells) if cell) for row in above]
    last = max(descriptions + corners[:1])
    said = {row.cell(last): row for row in above if row.cell(last)}
    text, columns = header.split(list(range(last + 1)), request)
    labels = pd.DataFrame(
        {name: [row.cell(i) for i in columns] for name, row in said.items()}, columns, dtype=str
    )
    is_summary = labels.isin(["Average", "Stdev"]).any(axis=1)
    is_control = labels.filter(regex="(?i)type$").isin(_NOT_STUDY_SAMPLES).any(axis=1)
    controls = [i for i in labels.index[is_control] if not request.matches([header.names[i]])[0]]
    if is_summary.any():
        header.notes.append(Note("info", "The classes' Average and Stdev columns are no samples."))
    if controls:
        names = listing(header.names[i] for i in controls)
        header.notes.append(Note("info", f"Blanks, QCs and standards were left out: {names}."))
    labels = labels[~is_summary].drop(index=controls)
    if request.known_ids:  # the sheet says what the groups are, and the default class is 1
        labels = labels.rename(columns={"Class": "MS-DIAL class"})
    return features_as_rows(
        header,
        request,
        text=[0, *header.find(*_ANNOTATIONS), *text[last + 1 :]],
        numbers=labels.index.tolist(),
        format="MS-DIAL alignment",
        kind="intensities",
        labels=labels.reset_index(drop=True),
    )
