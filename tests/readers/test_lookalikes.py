"""Numbers that look like ids, ids that look like numbers, and other ways to misread quietly."""

import numpy as np
import pandas as pd
import pytest

from hdmc import InputError

ROWS = "g1,8.1,7.9,9.2,9.4\ng2,5.1,5.3,5.0,5.6\n"
MATRIX = "gene,S1,S2,S3,S4\n" + ROWS
SHEET = "sample,group\nS1,A\nS2,A\nS3,B\nS4,B\n"
NUMBERED = SHEET.replace("S", "")
GROUPS = {"S1": "A", "S2": "A", "S3": "B", "S4": "B"}


def test_a_row_counter_in_the_matrix_gives_way_to_real_ids(read):
    found = read(",sample,g1,g2\n1,3,9.2,5.0\n2,1,8.1,5.1\n3,4,9.4,5.6\n4,2,7.9,5.3\n", NUMBERED)
    assert found.raw.loc["g1"].to_dict() == {"1": 8.1, "2": 7.9, "3": 9.2, "4": 9.4}


def test_a_row_counter_in_the_sheet_gives_way_or_is_warned_of(read):
    matrix, sheet = MATRIX.replace("S", ""), ",sample,group\n1,X1,A\n2,X3,B\n3,X2,A\n4,X4,B\n"
    assert read(matrix, sheet).groups == {"1": "A", "2": "A", "3": "B", "4": "B"}
    with pytest.raises(InputError, match="both match"):
        read(matrix, sheet.replace("sample", "mouse"))
    assert "row numbers" in read(matrix, ",group\n1,A\n2,A\n3,B\n4,B\n").warnings


def test_ids_that_pandas_stored_as_a_range(read, tmp_path):
    values = np.array([[9.4, 5.6], [9.2, 5.0], [7.9, 5.3], [8.1, 5.1]])
    frame = pd.DataFrame(values, pd.RangeIndex(4, 0, -1, name="sample"), ["g1", "g2"])
    frame.to_parquet(tmp_path / "m.parquet", row_group_size=3)
    found = read(tmp_path / "m.parquet", NUMBERED)
    assert found.raw.loc["g1"].to_dict() == {"1": 8.1, "2": 7.9, "3": 9.2, "4": 9.4}


def test_ear_tags_are_ids(read):
    found = read("Mouse,group,g1,g2\n101,A,8.1,5.1\n102,A,7.9,5.3\n203,B,9.2,5.0\n204,B,9.4,5.6\n")
    assert found.groups == {"101": "A", "102": "A", "203": "B", "204": "B"}
    assert found.raw.index.tolist() == ["g1", "g2"]


def test_rows_of_numeric_labels(read):
    found = read("gene,S1,S2,S3,S4\ngroup,0,0,1,1\nage,34,71,55,23\n" + ROWS, SHEET)
    assert found.raw.index.tolist() == ["age", "g1", "g2"]
    assert "'age' are analysed as features" in found.warnings


def test_a_first_column_that_may_be_a_sample(read):
    found = read("S0,S1,S2,S3,S4\n" + ROWS.replace("g", "6."), SHEET)
    assert "under 'S0' were read as the features' ids" in found.warnings


def test_a_row_of_groups_above_the_names(read):
    assert read(",A,A,B,B\n" + MATRIX, SHEET).groups == GROUPS


def test_thousands_are_not_taken_for_decimals(read):
    matrix = "gene\tS1\tS2\tS3\tS4\ng1\t950\t1.020\t870\t1.100\ng2\t12\t15\t2.300\t40\n"
    with pytest.raises(InputError, match="--decimal"):
        read(matrix, SHEET)
    assert read(matrix, SHEET, decimal=",").raw.loc["g1"].tolist() == [950, 1020, 870, 1100]
    sheet = 'sample,group,cells\nS1,A,"1,200"\nS2,A,950\nS3,B,"2,500"\nS4,B,800\n'
    with pytest.raises(InputError, match="--decimal"):
        read(MATRIX, sheet, covariate=["cells"])


def test_sheets_with_a_short_header_or_none(read):
    assert read(MATRIX, "group\nS1\tA\nS2\tA\nS3\tB\nS4\tB\n", group="group").groups == GROUPS
    with pytest.raises(InputError, match="'S1', not a header"):
        read(MATRIX, SHEET.partition("\n")[2])


GEO = (
    "!Series_title,x\n!Sample_characteristics_ch1,dose: A,dose: A,dose: B,dose: B\n"
    "!Sample_characteristics_ch1,dose: 1,dose: 2,dose: 1,dose: 2\n"
    "!series_matrix_table_begin\nID_REF,S1,S2,S3,S4\n" + ROWS
).replace(",", "\t")


def test_geo_keeps_a_repeated_characteristic_and_needs_its_last_line(read):
    whole = GEO + "!series_matrix_table_end\n"
    assert read(whole, group="dose").groups == GROUPS
    assert list(read(whole, group="dose (2)").groups.values()) == list("1212")
    with pytest.raises(InputError, match="cut short"):
        read(GEO, group="dose")


def test_maxquant_as_r_saves_it_and_cut_short(read):
    header = "Protein.IDs," + "".join(f"LFQ.intensity.{s}," for s in GROUPS) + "Reverse\n"
    matrix = header + "P1,900,700,0,800,\nP2,500,100,300,200,\nP3,100,200,300,400,+\n"
    found = read(matrix, SHEET.replace("S", "LFQ intensity S"))
    assert found.prepared.index.tolist() == ["P1", "P2"] and np.isnan(found.raw.iloc[0, 2])
    with pytest.raises(InputError, match=r"line 5.*cut short"):
        read(matrix + "P4,100,20\n", SHEET)


@pytest.mark.parametrize(("ids", "cells"), [("OTU_ID", ""), ("gene_id,gene_name", "n,")])
def test_added_text_columns_are_annotations(read, ids, cells):
    matrix = f"{ids},S1,S2,S3,S4,kind\na,{cells}30,50,70,20,x\nb,{cells}90,10,40,60,y\n"
    assert read(matrix, SHEET).features["kind"].tolist() == ["x", "y"]
