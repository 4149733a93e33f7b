"""Tables of taxa, genes and pathways, laid out as their producers' scripts write them."""

import json
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest

from hdmc import InputError
from tests.support import ROOT

CASES = ROOT / "tests" / "cases"
NESTED, BIOM = CASES / "nested-ranks", CASES / "biom"
SAMPLES = ["S1", "S2", "S3", "S4"]
SHEET = "sample,group\nS1,A\nS2,A\nS3,B\nS4,B\n"
COUNTS = np.array([[30, 50, 70, 20], [90, 10, 40, 60], [5, 0, 25, 15]])


def tsv(*rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def test_metaphlan_gives_what_its_species_alone_give(read):
    found = read(NESTED / "merged_abundance_table.txt", NESTED / "samples.csv")
    species = read(NESTED / "expected_species_only.tsv", NESTED / "samples.csv")
    assert len(found.prepared) == 12 and "rank of species" in found.notes
    pd.testing.assert_frame_equal(found.prepared.sort_index(), species.prepared.sort_index())


def test_another_rank_or_all(read):
    files = NESTED / "merged_abundance_table.txt", NESTED / "samples.csv"
    assert all(
        "|g__" in name and "|s__" not in name for name in read(*files, rank="Genus").prepared.index
    )
    assert len(read(*files, rank="all").prepared) == 30
    with pytest.raises(InputError, match=r"'strain'.*'species' only"):
        read(*files, rank="strain")


def test_metaphlan_with_taxids_strains_and_unclassified_reads(read):
    rows = [["UNCLASSIFIED", -1, 9, 8, 7, 6], ["k__B", 2, *COUNTS.sum(axis=0)]]
    for i, counts in enumerate(COUNTS):
        rows += [[f"k__B|s__{i}", i, *counts], [f"k__B|s__{i}|t__SGB{i}", "", *counts]]
    header = ["clade_name", "NCBI_tax_id", *(f"{s}_profile" for s in SAMPLES)]
    found = read(tsv(["#mpa_vJan21"], header, *rows), SHEET)
    assert found.prepared.index.tolist() == [f"k__B|s__{i}" for i in range(3)]


def test_humann_gives_totals_or_strata(read):
    rows = [
        [name, 900, 800, 700, 600]
        for name in ("UNMAPPED", "UNINTEGRATED", "UNINTEGRATED|unclassified")
    ]
    for i, counts in enumerate(COUNTS):
        rows += [[f"PWY-{i}: x, y", *counts], [f"PWY-{i}: x, y|g__A.s__A_b", *counts / 2]]
    matrix = tsv(["# Pathway", *(f"{s}_Abundance" for s in SAMPLES)], *rows)
    totals = [f"PWY-{i}: x, y" for i in range(3)]
    assert read(matrix, SHEET).prepared.index.tolist() == totals
    strata = read(matrix, SHEET, rank="species").prepared.index
    assert strata.tolist() == [f"{name}|g__A.s__A_b" for name in totals]


def test_bracken_gives_reads_without_fractions(read):
    header = ["name", "taxonomy_id", "taxonomy_lvl"]
    header += [f"{s}.bracken_{end}" for s in SAMPLES for end in ("num", "frac")]
    rows = [[f"E coli {i}", i, "S", *np.c_[row, row / 200].ravel()] for i, row in enumerate(COUNTS)]
    found = read(tsv(header, *rows), SHEET)
    assert found.raw.columns.tolist() == SAMPLES and (found.raw.to_numpy() == COUNTS).all()


def test_mothur_shared_file(read):
    header = ["label", "Group", "numOtus", "Otu1", "Otu2", "Otu3"]
    rows = [[0.03, name, 3, *counts] for name, counts in zip(SAMPLES, COUNTS.T, strict=True)]
    found = read(tsv(header, *rows), SHEET)
    assert (found.raw.to_numpy() == COUNTS).all() and found.facts["transform"] == "clr"
    with pytest.raises(InputError, match="several cutoffs"):
        read(tsv(header, *rows, [0.05, "S1", 2, 120, 5]), SHEET)


def test_mothur_taxonomy_summary_and_count_table(read):
    header = ["taxlevel", "rankID", "taxon", "daughterlevels", "total", *SAMPLES]
    whole = [COUNTS.sum(), *COUNTS.sum(axis=0)]
    rows = [[0, "0", "Root", 1, *whole], [1, "0.1", "Bacteria", 3, *whole]]
    rows += [[2, f"0.1.{i + 1}", f"P{i}", 0, sum(row), *row] for i, row in enumerate(COUNTS)]
    found = read(tsv(header, *rows), SHEET)
    assert found.prepared.index.tolist() == [f"Bacteria;P{i}" for i in range(3)]
    rows = [[f"seq{i}", sum(row), *row] for i, row in enumerate(COUNTS)]
    found = read(tsv(["Representative_Sequence", "total", *SAMPLES], *rows), SHEET)
    assert (found.raw.to_numpy() == COUNTS).all()


def test_metadata_in_a_qiime_level_table_are_labels(read):
    found = read(CASES / "qiime-level-metadata" / "level-6.csv", group="condition")
    assert len(found.raw) == 30 and found.raw.index.str.startswith("k__").all()


@pytest.mark.parametrize("name", ["table.qza", "feature-table.biom", "json.biom"])
def test_biom_in_each_container(read, name):
    expected = np.zeros((12, 10))
    content = json.loads((BIOM / "json.biom").read_text())
    if content["matrix_type"] == "dense":
        expected[:] = content["data"]
    else:
        for row, column, value in content["data"]:
            expected[row, column] = value
    found = read(BIOM / name, BIOM / "samples.csv")
    assert (found.raw.to_numpy() == expected).all() and found.facts["transform"] == "clr"


def test_biom_metadata_give_groups_and_lineages(read, tmp_path):
    with h5py.File(tmp_path / "t.biom", "w") as file:
        file["observation/ids"], file["sample/ids"] = ["a", "b", "c"], SAMPLES
        file["observation/matrix/data"] = COUNTS.ravel()
        file["observation/matrix/indices"] = [0, 1, 2, 3] * 3
        file["observation/matrix/indptr"] = [0, 4, 8, 12]
        file["observation/metadata/taxonomy"] = [["k__B", f"p__{i}"] for i in range(3)]
        file["sample/metadata/site"] = list("AABB")
    found = read(tmp_path / "t.biom", group="site", feature_column="taxonomy")
    assert list(found.groups.values()) == list("AABB")
    assert found.raw.loc["k__B; p__1"].tolist() == COUNTS[1].tolist()


def test_what_cannot_be_read_is_named(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "t.qza", "w") as archive:
        archive.writestr(f"{'0' * 36}/metadata.yaml", "uuid: 0\ntype: FeatureData[Taxonomy]\n")
        archive.writestr(f"{'0' * 36}/data/taxonomy.tsv", "")
    with pytest.raises(InputError, match=r"FeatureData\[Taxonomy\]"):
        read(tmp_path / "t.qza", SHEET)
    with pytest.raises(InputError, match="cut short"):
        read((BIOM / "json.biom").read_bytes()[:700], SHEET)
    with pytest.raises(InputError, match="merge_metaphlan_tables"):
        read(tsv(["#clade_name", "NCBI_tax_id", "relative_abundance"], ["k__B", 2, 100.0]), SHEET)
