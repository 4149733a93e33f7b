"""A matrix saved by Perseus, whose rows under the header give each column's type and groups."""

import re

from hdmc.readers.formats.molecules.protein_tables import MAXQUANT_PROTEINS
from hdmc.readers.formats.molecules.wide import BARE, WideFormat
from hdmc.readers.grids.grid import Grid
from hdmc.readers.header import Header
from hdmc.readers.layout import LabelRow
from hdmc.readers.source import Request, Source

OPENING = r"#!\{Type\}"
# What starts such a row: its name, after C: for categories or N: for numbers
_MARKER = re.compile(r"#!\{(?:[CN]:)?(.*?)\}")


def read_perseus(grid: Grid, request: Request) -> Source | None:
    """The main columns, of type E, are the samples. T is text, C a category, N and M numbers."""
    marked = {i: found for i, row in enumerate(grid.head) if (found := _MARKER.match(row.cell(0)))}
    header = Header.below(grid, max(0, min(marked) - 1))
    header.rows = grid.head[max(marked) + 1 :]
    said = {
        found[1]: [found.string[found.end() :], *grid.head[i].cells[1:]]
        for i, found in marked.items()
    }
    types = dict(enumerate(said.pop("Type")[: len(header.names)]))
    main = [i for i, kind in types.items() if kind == "E"]
    said.pop("Description", None)
    header.labels = [
        LabelRow(name, {i: cells[i] for i in main if i < len(cells)})
        for name, cells in said.items()
    ]
    text = [header.keys[i] for i, kind in types.items() if kind == "T"]
    return WideFormat(
        "Perseus matrix",
        "proteomics",
        ids=(*MAXQUANT_PROTEINS.ids, *text),
        quantities=(BARE,),
        annotations=tuple(text),
        own="|".join(re.escape(header.keys[i]) for i in types if i not in main),
        marks=MAXQUANT_PROTEINS.marks,
        shorten=lambda name: re.sub(r"^(LFQ intensity|Intensity|iBAQ) ", "", name),
        may_be_logged=True,
        always=True,
    ).read(header, request)
