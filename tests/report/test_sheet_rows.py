"""Rows written by columns, read back by openpyxl."""

from io import BytesIO

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from openpyxl.utils.escape import unescape

from hdmc.report import sheet_rows


def read_back(table, path):
    headers = BytesIO()
    with xlsxwriter.Workbook(headers, {"in_memory": True}) as book:
        book.add_worksheet().write_row(0, 0, table.columns)
    sheet_rows.fill_sheets(headers, {1: table}, path)
    # In this mode openpyxl trusts the sheet's stated dimension, as other readers do.
    book = openpyxl.load_workbook(path, read_only=True)
    header, *rows = book.active.iter_rows()
    book.close()
    assert [cell.value for cell in header] == list(table)
    return rows


def test_numbers_keep_every_digit_and_their_place(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet_rows, "ROWS_AT_ONCE", 2)
    table = pd.DataFrame(
        {
            "x": [1 / 3, np.nan, -np.inf, 5e-300, 1e22],
            "n": [1, -2, 3, 4, 5],
            "flag": [True, False, True, True, False],
        }
    )
    assert [[cell.value for cell in row] for row in read_back(table, tmp_path / "a.xlsx")] == [
        [1 / 3, 1, True],
        [None, -2, False],
        ["-inf", 3, True],
        [5e-300, 4, True],
        [1e22, 5, False],
    ]


@pytest.mark.parametrize(
    "text",
    ["=1+1", "007", "1-Mar", "</t>&amp;<b>", " a ", "é\n線", "a\x01\rb", "_x0041_", "\uffff"],
)
def test_text_stays_text(tmp_path, text):
    ((cell,),) = read_back(pd.DataFrame({"feature": [text]}), tmp_path / "a.xlsx")
    assert (unescape(cell.value), cell.data_type) == (text, "s")
