"""Sheets with a row for each lane, and ids that differ by a shared prefix or suffix."""

import numpy as np
import pandas as pd
import pytest

from hdmc import InputError
from tests.support import ROOT

CASE = ROOT / "tests/cases/lanes-sheet"
MATRIX = CASE / "salmon.merged.gene_counts.tsv"
IDS = ["A1", "A2", "A3", "B1", "B2", "B3"]


def test_lanes_that_agree_are_one_sample(read):
    found = read(MATRIX, CASE / "samplesheet.csv", group="condition")
    assert found.prepared.shape == (60, 10)
    assert found.groups == {f"{group}{i}": group for group in "AB" for i in range(1, 6)}
    assert "20 rows into 10 samples" in found.notes


@pytest.mark.parametrize("settings", [{}, {"group": "condition"}])
def test_lanes_that_disagree_about_the_group_are_refused(read, settings):
    sheet = (CASE / "samplesheet.csv").read_text().replace("reverse,A", "reverse,B", 1)
    with pytest.raises(InputError, match=r"lines 2, 3: conflicting rows .* in 'condition'"):
        read(MATRIX, sheet, **settings)


def study(column, listed):
    values = np.random.default_rng(0).normal(size=(20, 6))
    matrix = pd.DataFrame(values, [f"g{i}" for i in range(20)], [column.format(i) for i in IDS])
    return matrix, "sample,group\n" + "".join(f"{listed.format(i)},{i[0]}\n" for i in IDS[::-1])


@pytest.mark.parametrize(
    ("column", "listed"),
    [("norm.{}", "{}"), ("{}_L001", "{}"), ("x_m_{}-y", "m_{}"), ("{}", "P7_{}")],
)
def test_a_shared_prefix_or_suffix_is_passed_over(read, column, listed):
    found = read(*study(column, listed))
    assert found.groups == {column.format(i): i[0] for i in IDS}
    assert "Matched without the" in found.notes


def test_different_prefixes_on_both_sides_do_not_match(read):
    with pytest.raises(InputError, match="do not match"):
        read(*study("liver_{}", "lung_{}"))
