"""Rows and columns that are no features or samples, in tables of no known producer."""

import numpy as np
import pandas as pd
import pytest

from hdmc import InputError
from tests.support import ROOT

CASES = ROOT / "tests" / "cases"
SAMPLES = [f"S{i}" for i in range(1, 7)]
SHEET = pd.DataFrame({"group": list("AAABBB")}, pd.Index(SAMPLES, name="sample"))
GENES = [f"g{i}" for i in range(20)]


def counts(ids=GENES):
    values = np.random.default_rng(0).poisson(np.linspace(20, 200, len(ids)), (6, len(ids))).T
    return pd.DataFrame(values, pd.Index(ids, name="id"), SAMPLES)


@pytest.mark.parametrize("transposed", [False, True])
def test_strays_are_set_aside_in_either_orientation(read, transposed):
    table = counts()
    table.loc["age"], table.loc["longitude"] = [34, 71, 55, 23, 40, 61], [-3, -4, -5, 1, 2, 3]
    table.loc["kit"], table.loc["yield"] = 7, np.arange(1, 7) * 10**6
    table.loc["GFP"] = [30, 40, 50, 60, 70, 80]
    found = read(table.T if transposed else table, SHEET)
    assert found.prepared.index.tolist() == [*GENES, "GFP"]
    assert found.facts["transform"] == "counts"
    assert all(f"'{name}'" in found.warnings for name in table.index[20:])


def test_a_total_is_known_by_its_values(read):
    table = counts([*"abcdefgh"])
    table.loc["library"] = table.sum()
    assert read(table, SHEET).features.loc["library", "reason"] == "a total of the other rows"
    assert "library" in read(table, SHEET, keep_all=True).prepared.index


def test_controls_are_set_aside_unless_kept(read):
    controls = ["REV__P1", "CON__P2", "AFFX-BioB-5_at", "ERCC-00002", "rev_sp|P3|X", "NEG_A"]
    table = counts(["ERCC1", "REV1", "CONT", "NEGR1", *controls])
    assert read(table, SHEET).prepared.index.tolist() == ["ERCC1", "REV1", "CONT", "NEGR1"]
    assert len(read(table, SHEET, keep_all=True).prepared) == 10


def test_ids_that_only_look_nested_are_all_kept(read):
    groups = ["P1", "P1;P2", "P3", "P4", "P5;P6"]
    assert read(counts(groups), SHEET).prepared.index.tolist() == groups
    # The first rows hold only the reads that no finer name fits, and are the smallest.
    rests = ["k__B", "k__B;p__F", "k__B;p__F;c__C", "k__B;p__F;c__D"]
    assert read(counts(rests), SHEET).prepared.index.tolist() == rests


def test_nested_lineages_as_columns_that_r_renamed(read):
    table = counts(["k__B.p__F", "k__B.p__G", "k__B.p__H"])
    table.loc["k__B"] = table.sum()
    table.loc["reads"] = 1000 * table.sum()
    assert read(table.T, SHEET).prepared.index.tolist() == table.index[:3].tolist()


@pytest.mark.parametrize(
    "added",
    [
        ["baseMean", "log2FoldChange", "lfcSE", "stat", "pvalue", "padj"],
        ["logFC", "logCPM", "F", "PValue", "FDR"],
        ["logFC", "AveExpr", "t", "P.Value", "adj.P.Val", "B"],
        ["row m/z", "row retention time", "gene_length", "Score"],
    ],
)
def test_results_and_bookkeeping_are_no_samples(read, added):
    extra = pd.DataFrame({name: np.linspace(-1, 1, 20) for name in added}, counts().index)
    found = read(extra.join(counts()), SHEET)
    assert found.raw.columns.tolist() == SAMPLES and f"'{added[-1]}'" in found.notes
    assert bool(found.warnings) == ("Score" not in added)  # the sheet has settled the rest


def test_the_ids_are_the_column_that_identifies(read):
    table = counts().reset_index()
    table.insert(0, "Checked", False)
    table["code"] = range(500, 520)
    text = table.to_csv(index=False)
    assert read(text, SHEET).raw.index.tolist() == GENES
    found = read(text, SHEET, feature_column="code")
    assert found.raw.index[0] == "500" and found.raw.columns.tolist() == SAMPLES
    with pytest.raises(InputError, match="--feature-column is 'Gene'"):
        read(text, SHEET, feature_column="Gene")
    found = read(CASES / "id-column" / "proteins.txt", CASES / "id-column" / "samples.csv")
    assert found.raw.index[:3].tolist() == ["Q00000", "Q00001", "Q00002"]


def test_other_ids_do_not_hide_a_decoy(read):
    table = counts(["P1", "P2", "P3", "REV__P4"]).assign(name=list("wxyz"))
    assert read(table, SHEET, feature_column="name").prepared.index.tolist() == list("wxy")


def test_a_long_table_without_a_header_keeps_its_first_line(read):
    folder = CASES / "long-no-header"
    found = read(folder / "merged_counts.txt", folder / "samples.csv")
    assert found.raw.shape == (40, 4) and found.raw.loc["gene:X000", "A1"] == 900
    assert "have no row" not in found.notes
    spoilt = (folder / "merged_counts.txt").read_text().replace("900", "about 900", 1)
    with pytest.raises(InputError, match=r"line 1.*not a number"):
        read(spoilt, folder / "samples.csv")


def test_the_null_marker_of_gct_is_no_group(read):
    found = read(CASES / "gct-null-marker" / "matrix.gct")
    assert found.groups == {"A1": "A", "A2": "A", "B1": "B", "B2": "B"}
    assert "'A3', 'B3'" in found.warnings
