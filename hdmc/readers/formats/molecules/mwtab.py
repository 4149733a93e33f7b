"""The Metabolomics Workbench's mwTab: sections of metadata round one table of measurements."""

import re
from itertools import takewhile

import pandas as pd

from hdmc.readers.formats.molecules.assembled import Assembled, parse_section
from hdmc.readers.grids.grid import Grid, Row
from hdmc.readers.header import Header
from hdmc.readers.source import FEATURES_AS_ROWS, Kind, Request, Source
from hdmc_core import InputError

_START = re.compile(r"(MS_METABOLITE|NMR_METABOLITE|NMR_BINNED)_DATA_START")


def _factors(cell: str) -> dict[str, str]:
    """Read 'Diet:fasted | Sex:F'."""
    pairs = (pair.partition(":") for pair in cell.split("|"))
    return {name.strip(): value.strip() for name, colon, value in pairs if colon}


def _table(rows: list[Row], grid: Grid) -> list[Row]:
    starts = [position for position, row in enumerate(rows) if _START.fullmatch(row.cell(0))]
    if not starts:
        raise InputError(
            f"{grid.path}: this mwTab file has no table of measurements. Download the study's "
            "results file, and give it with a sample sheet."
        )
    if len(starts) > 1:
        raise InputError(
            f"{grid.path}, line {rows[starts[1]].line}: a second analysis's table starts here. "
            "Download the mwTab file of one analysis."
        )
    end, below = rows[starts[0]].cell(0).replace("_START", "_END"), rows[starts[0] + 1 :]
    table = list(takewhile(lambda row: row.cell(0) != end, below))
    if len(table) == len(below) or not table:
        raise InputError(
            f"{grid.path}: found no table that ends with '{end}', so the file may be cut short. "
            "Download it again."
        )
    return table


def read_mwtab(grid: Grid, request: Request) -> Source:
    rows = list(grid.cleaned_rows())
    header_row, *body = _table(rows, grid)
    names = header_row.cells[: header_row.extent]
    # Each of these rows gives a subject, a sample and its factors.
    design = {row.cell(2): row for row in rows if row.cell(0) == "SUBJECT_SAMPLE_FACTORS"}
    listed = [design.get(sample, Row(0, [])) for sample in names[1:]]
    factors = [row.cell(3) for row in listed]
    if body and body[0].cell(0).casefold() == "factors":
        repeated = body.pop(0)
        factors = [cell or repeated.cell(i) for i, cell in enumerate(factors, 1)]
    labels = pd.DataFrame(map(_factors, factors), range(len(factors))).fillna("")
    subjects = [row.cell(1).strip("-") for row in listed]
    if all(subjects) and len(set(subjects)) < len(subjects) and "subject" not in labels:
        labels["subject"] = subjects
    header = Header(grid, header_row.line, names, body)
    text, values = parse_section(header, request, [0], list(range(1, len(names))), ragged=True)
    units = " ".join(row.cell(1) for row in rows if row.cell(0).endswith("_DATA:UNITS"))
    is_logged = re.search(r"(?i)\b(log(\b|\d|_|arithm)|ln\b)", units)
    kind: Kind = "logged" if is_logged else "intensities"
    found = Assembled(text.set_axis(["feature"], axis=1), names[1:], labels, values)
    return found.source(grid, request, "mwTab", FEATURES_AS_ROWS, kind)
