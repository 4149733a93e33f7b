"""`results.xlsx`: the result tables, with text always stored as text."""

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import xlsxwriter

from hdmc.report.answer import Answer
from hdmc.report.feature_scan import leading_columns, rows_at
from hdmc.report.findings import Findings
from hdmc.report.privacy import SAMPLE_TABLES, Privacy
from hdmc.report.sheet_rows import fill_sheets

# A sheet is for reading, so it has about this many rows. Each comparison keeps at least the second.
MAX_ROWS, MIN_OF_EACH = 6000, 5
SHEETS = (
    *("global", "sheet_effects", "terms", "within_levels", "pairwise", "distances", "intervals"),
    *("feature_tests", "feature_effects", "term_effects", "gene_sets", "contrasts", "profile"),
    *(
        "classifier_performance",
        "classifier",
        "signature",
        "predictions",
        "covariance",
        "detection",
        "samples",
    ),
    *("sample_quality", "sensitivity", "notes"),
)
# These can be larger than memory.
STREAMED = ("feature_tests", "feature_effects", "term_effects")


def _write_header(sheet: Any, table: pd.DataFrame, bold: Any) -> None:
    for i, (name, column) in enumerate(table.items()):
        sheet.write_string(0, i, str(name), bold)
        longest = 10 if column.dtype.kind in "bfi" else max(map(len, column[:200]), default=0)
        sheet.set_column(i, i, min(80, max(longest, len(str(name))) + 3))
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)


def _leaders_of_each(path: Path, width: int) -> pd.DataFrame:
    """The rows with the smallest p-values in each of a table's `width` comparisons."""
    positions = leading_columns(path, width, max(MIN_OF_EACH, MAX_ROWS // width))["position"]
    return rows_at(path, (positions * width + np.arange(width)[:, None]).ravel())


def write_workbook(run: Findings, answer: Answer, privacy: Privacy, path: Path) -> None:
    lines = [answer.headline, *answer.paragraphs, *answer.messages, answer.files]
    tables = {}
    for name in filter(run.store.has, SHEETS):
        if privacy.hides_samples and name in SAMPLE_TABLES:
            continue
        if name in STREAMED:
            total = pq.read_metadata(run.store.source(name)).num_rows
            tables[name] = _leaders_of_each(run.store.source(name), total // run.kept.sum())
        else:
            table = privacy.notes(run.table(name)) if name == "notes" else run.table(name)
            total = len(table)
            ranked = total > MAX_ROWS and "p_value" in table
            tables[name] = table.nsmallest(MAX_ROWS, "p_value") if ranked else table[:MAX_ROWS]
        if total > len(tables[name]):
            lines.append(
                f"The sheet {name} is cut to its leading {len(tables[name]):,} of {total:,} rows. "
                f"All of them are in tables/{name}.parquet."
            )
    headers = BytesIO()
    with xlsxwriter.Workbook(headers, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        summary = book.add_worksheet("summary")
        summary.set_column(0, 0, 120, book.add_format({"text_wrap": True}))
        for row, line in enumerate(lines):
            summary.write_string(row, 0, line, None if row else bold)
        for name, table in tables.items():
            _write_header(book.add_worksheet(name), table, bold)
    fill_sheets(headers, dict(enumerate(tables.values(), 2)), path)
