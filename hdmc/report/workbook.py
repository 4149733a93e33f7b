"""The run's `results.xlsx`, with its leading rows, and the supplement, with all of them."""

from collections.abc import Iterable, Iterator
from io import BytesIO
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter

from hdmc.readers.names import distinct_files
from hdmc.report.answer import Answer
from hdmc.report.exported_columns import exported
from hdmc.report.feature_scan import leading_columns, rows_at
from hdmc.report.findings import Findings
from hdmc.report.wording import safe_stem
from hdmc.storage.stored_matrix import COMPARISON_COLUMNS
from hdmc_core import InputError

# A sheet of the run's workbook has about this many rows. Each comparison keeps at least the second.
MAX_ROWS, MIN_OF_EACH = 500, 5
# Excel's limits for a sheet's rows, and for its name less any number
MAX_EXCEL_ROWS, MAX_SHEET_NAME = 1_048_575, 27
LEGEND = {
    "log2FoldChange": "The target less the reference. Empty if a group has no measured value",
    "lfcSE": "Its standard error",
    "lfcLower, lfcUpper": "Its own {confidence} confidence interval",
    "lfcShrunk": "The same, shrunk by empirical Bayes, for ranking and plotting",
    "stat, pvalue": "The t statistic and its two-sided p-value; for a set, the competitive test's",
    "padj": "The q-value in this comparison (Benjamini and Hochberg). Significant: ≤ {alpha:g}",
    "fold_q_value": "The q-value for a change of more than {fold}-fold",
    "equivalence_q_value": "The q-value for a change of less than that",
    "caveat": "Why the result may mislead",
    "size, direction": "A set's members among the features, and how they move against the others",
    "theme": "The significant set that stands for this one",
    "leading_features": "The members that move most",
}
_SET_COLUMNS = {
    **{name: name for name in ("gene_set", "reference", "target", "size", "direction")},
    "competitive_statistic": "stat",
    "competitive_p_value": "pvalue",
    "competitive_q_value": "padj",
    **{name: name for name in ("theme", "leading_features")},
}
Sheet = tuple[str, pd.DataFrame]


def _write_rows(sheet: Any, table: pd.DataFrame) -> None:
    """Text is never read as a formula or a date. A missing value is an empty cell."""
    for row, values in enumerate(table.to_numpy(object).tolist(), 1):
        for column, value in enumerate(values):
            if not isinstance(value, str):
                if value is not None and isfinite(value):
                    sheet.write_number(row, column, value)
            elif value.startswith("<r>"):  # XlsxWriter would take it for XML
                sheet.write_rich_string(row, column, "<", "r", value[2:])
            elif value:
                sheet.write_string(row, column, value)


def write_sheets(sheets: Iterable[Sheet], path: Path, *, is_large: bool = False) -> None:
    """Write each table under its name. The first is prose, and the others can be filtered."""
    packed, mode = BytesIO(), "constant_memory" if is_large else "in_memory"
    with xlsxwriter.Workbook(packed, {mode: True}) as book:
        bold = book.add_format({"bold": True})
        prose = book.add_format({"text_wrap": True, "valign": "top"})
        for position, (name, table) in enumerate(sheets):
            sheet = book.add_worksheet(name)
            for i, (title, cells) in enumerate(table.items()):
                texts = [str(title), *(cell for cell in cells[:200] if isinstance(cell, str))]
                width = min(50 if position else 110, max(10, *map(len, texts)) + 3)
                sheet.set_column(i, i, width, None if position else prose)
                sheet.write_string(0, i, str(title), bold)
            _write_rows(sheet, table)
            if position:
                sheet.freeze_panes(1, 1)
                sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
    path.write_bytes(packed.getvalue())


def _features(run: Findings, rows: pa.Table, positions: np.ndarray) -> pd.DataFrame:
    """Annotate rows of a feature table, which are about the features at `positions`."""
    numbers = pa.table(exported(rows, run.exported_units[positions])).to_pandas()
    names = run.feature_names[["feature", "symbol"]].take(positions).reset_index(drop=True)
    annotation = run.annotation.take(positions).reset_index(drop=True)
    first = annotation.columns.intersection(["description"])
    return pd.concat([names, annotation[first], numbers, annotation.drop(columns=first)], axis=1)


def _sets_and_samples(run: Findings, most: int) -> Iterator[Sheet]:
    if run.store.has("gene_sets"):
        sets = run.table("gene_sets").filter(_SET_COLUMNS).rename(columns=_SET_COLUMNS)
        yield "gene_sets", sets.sort_values(["padj", "pvalue"], kind="stable")[:most]
    if run.shows_samples:
        yield "samples", run.table("samples")


def _legend(run: Findings, rows: list[tuple[str, str]]) -> pd.DataFrame:
    """The `rows` that describe a workbook, and then what its columns mean."""
    fold = run.settings.get("min_fold")
    facts = {"confidence": run.confidence, "alpha": run.alpha, "fold": fold}
    meant = (names for names in LEGEND if fold or not names.endswith("_q_value"))
    rows = rows + [(names, LEGEND[names].format(**facts)) for names in meant]
    if np.isnan(run.prepared.kind.log_base):
        rows.append(("Unit", "The scale is not known, so the sizes are plain differences."))
    if run.trend and run.spline == 1:
        rows.append(("Slopes", f"The size of a trend is its change per unit of {run.trend}."))
    return pd.DataFrame(rows, columns=["Item", "Meaning"])


def write_workbook(run: Findings, answer: Answer, path: Path) -> None:
    """Write the finding, and each comparison's leading features."""
    sheets = []
    for name, keys in COMPARISON_COLUMNS.items():
        if width := int((run.lists["table"] == name).sum()):
            source, most = run.store.source(name), max(MIN_OF_EACH, MAX_ROWS // width)
            positions = leading_columns(source, width, most)["position"]
            rows = rows_at(source, (positions * width + np.arange(width)[:, None]).ravel())
            table = _features(run, pa.table(rows), rows["row"].to_numpy() // width)
            sheets.append((name, table.join(rows[keys])[["feature", *keys, *table.columns[1:]]]))
    cut = f"About {MAX_ROWS} leading features or sets. hdmc export RUN --supplement writes all."
    rows_about = [("Finding", line) for line in (answer.headline, *answer.paragraphs)]
    rows_about += [*(("Note", line) for line in answer.messages), ("Rows", cut)]
    summary = ("summary", _legend(run, rows_about))
    write_sheets([summary, *sheets, *_sets_and_samples(run, MAX_ROWS)], path)


def write_supplement(run: Findings, version: str, path: Path) -> None:
    """Write every feature of every comparison, with the smallest p-value first."""
    if run.lists.empty or run.kept.sum() > MAX_EXCEL_ROWS:
        many = "no tests of single features" if run.lists.empty else "too many features for Excel"
        raise InputError(f"{run.store.folder} has {many}. Its results are in its folder tables.")
    lists = list(run.lists.itertuples())
    titles = [
        f"{one.target} vs {one.reference}"
        if one.table == "feature_effects"
        else ", ".join(dict.fromkeys([str(one.term), str(one.contrast)]))
        for one in lists
    ]
    stems = (safe_stem(title, MAX_SHEET_NAME) for title in titles)
    names = distinct_files(["legend", "gene_sets", "samples", *stems])[3:]
    about = [("Source", f"hdmc {version}. Each comparison has the {run.kept.sum():,} features.")]
    about += [
        (f"Sheet {name}", f"{title}: {one.up:,} features up and {one.down:,} down")
        for name, title, one in zip(names, titles, lists, strict=True)
    ]

    def sheets() -> Iterator[Sheet]:
        yield "legend", _legend(run, about)
        for name, one in zip(names, lists, strict=True):
            wanted = [(key, "==", getattr(one, key)) for key in COMPARISON_COLUMNS[str(one.table)]]
            rows = pq.read_table(run.store.source(str(one.table)), filters=wanted)
            table = _features(run, rows, np.arange(len(rows)))
            yield name, table.sort_values("pvalue", kind="stable")
        yield from _sets_and_samples(run, MAX_EXCEL_ROWS)

    write_sheets(sheets(), path, is_large=True)
