"""The writer of both workbooks, read back by openpyxl."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

from hdmc.report.workbook import write_sheets

pytestmark = pytest.mark.parametrize("is_large", [False, True])


def read_back(table, folder, is_large):
    write_sheets([("a", table)], folder / "a.xlsx", is_large=is_large)
    header, *rows = openpyxl.load_workbook(folder / "a.xlsx").active.iter_rows()
    assert [cell.value for cell in header] == list(table)
    return rows


def test_numbers_keep_their_digits_and_their_place(tmp_path, is_large):
    table = pd.DataFrame({"x": [1 / 3, np.nan, 5e-300], "n": [1, -2, 3]})
    rows = [[cell.value for cell in row] for row in read_back(table, tmp_path, is_large)]
    assert rows == [[1 / 3, 1], [None, -2], [5e-300, 3]]


def test_text_stays_text(tmp_path, is_large):
    texts = [
        "=1+1",
        "007",
        "1-Mar",
        "</t>&amp;<b>",
        "<r>&</r>",
        " a ",
        "é\n線",
        "a\x01\rb",
        "\uffff",
    ]
    rows = read_back(pd.DataFrame({"feature": texts}), tmp_path, is_large)
    assert [(unescape(cell.value), cell.data_type) for (cell,) in rows] == [(t, "s") for t in texts]
