"""`results.xlsx`: the result tables, with text always stored as text."""

from math import isinf, isnan
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from hdmc.tasks.report.feature_scan import leading_rows
from hdmc.tasks.report.findings import Findings
from hdmc.tasks.report.privacy import SAMPLE_TABLES, Privacy

# Excel allows a million rows, but a sheet that long takes minutes to write and to open.
MOST_ROWS = 100_000
SHEETS = (
    *("global", "sheet_effects", "terms", "within_levels", "pairwise", "distances", "intervals"),
    *("feature_effects", "term_effects", "gene_sets", "contrasts", "profile", "classifier"),
    *("signature", "predictions", "covariance", "detection", "samples"),
    *("sample_quality", "sensitivity", "notes"),
)
# These can be larger than memory.
STREAMED = ("feature_effects", "term_effects")


def _write_sheet(sheet: Any, table: pd.DataFrame, bold: Any) -> None:
    writers = []
    for i, (name, column) in enumerate(table.items()):
        sheet.write_string(0, i, str(name), bold)
        kind = column.dtype.kind
        writers.append(
            {"b": sheet.write_boolean, "f": sheet.write_number, "i": sheet.write_number}.get(
                kind, sheet.write_string
            )
        )
        longest = 10 if kind in "bfi" else max(map(len, column[:200]), default=0)
        sheet.set_column(i, i, min(80, max(longest, len(str(name))) + 3))
    for row, cells in enumerate(zip(*(table[name].tolist() for name in table), strict=True), 1):
        for i, cell in enumerate(cells):
            if type(cell) is float and isnan(cell):
                continue
            if type(cell) is float and isinf(cell):
                sheet.write_string(row, i, str(cell))
            else:
                writers[i](row, i, cell)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)


def write_workbook(found: Findings, privacy: Privacy, path: Path) -> None:
    lines = [privacy.text(line) for line in (found.headline(), *found.sentences())]
    lines += map(privacy.message, found.warnings())
    tables = {}
    for name in filter(found.store.has, SHEETS):
        if privacy.hides_samples and name in SAMPLE_TABLES:
            continue
        if name in STREAMED:
            tables[name] = leading_rows(found.store.source(name), MOST_ROWS)
            total = pq.read_metadata(found.store.source(name)).num_rows
        else:
            table = privacy.notes(found.table(name)) if name == "notes" else found.table(name)
            total = len(table)
            ranked = total > MOST_ROWS and "p_value" in table
            tables[name] = table.nsmallest(MOST_ROWS, "p_value") if ranked else table[:MOST_ROWS]
        if total > MOST_ROWS:
            lines.append(
                f"The sheet {name} is cut to the top {MOST_ROWS:,} of {total:,} rows, by p-value. "
                f"All of them are in tables/{name}.parquet."
            )
    options = {"constant_memory": True, "tmpdir": str(path.parent)}
    try:
        with xlsxwriter.Workbook(path, options) as book:
            bold = book.add_format({"bold": True})
            summary = book.add_worksheet("summary")
            summary.set_column(0, 0, 120, book.add_format({"text_wrap": True}))
            for row, line in enumerate(lines):
                summary.write_string(row, 0, line, None if row else bold)
            for name, table in tables.items():
                _write_sheet(book.add_worksheet(name), table, bold)
    except FileCreateError as error:
        raise error.args[0] from None
