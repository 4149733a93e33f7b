"""Vendors' tables. The expected values are those that each case was written with."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from hdmc import InputError
from hdmc.tasks.stages.validate.affixes import match_by_affixes
from tests.reading import read_input
from tests.support import ROOT

CASES = ROOT / "tests/cases"
SAMPLES = ["a1", "a2", "a3", "b1", "b2", "b3"]
SHEET = "sample,group\n" + "".join(f"{name},{name[0]}\n" for name in SAMPLES)
TABLE = pd.DataFrame(
    np.random.default_rng(0).integers(100, 9000, (8, 6)), [f"f{i}" for i in range(8)], SAMPLES
)


def case(path, group=None):
    sheet = None if group else (CASES / path).parent / "samples.csv"
    return read_input(matrix=CASES / path, samples=sheet, group=group)


def assert_is_the_table(found, expected=TABLE):
    np.testing.assert_array_equal(found.raw, expected)
    assert found.samples["group"].tolist() == list("aaabbb")


@pytest.mark.parametrize(
    ("path", "group", "first", "features", "size", "transform"),
    [
        ("file-metabolon/metabolon.xlsx", "Group", "compound 1", 40, 6, "log2"),
        ("file-biocrates/concentrations.xlsx", "Sample Description", "C2", 30, 6, "log2"),
        ("file-perseus/matrix.txt", "Grouping", "X90001", 60, 4, "none"),
        ("file-perseus/matrix_lfq.txt", None, "X90001", 60, 4, "none"),
        ("file-progenesis/compounds.csv", None, "1.00_200.0000m/z", 50, 4, "log2"),
        ("file-skyline-long/skyline.csv", None, "PC 30:1", 30, 5, "log2"),
        ("file-camera-text-column/peaks.tsv", None, "1", 50, 5, "log2"),
        ("file-rcc-collector/collector.xlsx", None, "POS_A(128)", 40, 4, "counts"),
        ("file-somascan/adat.csv", "Group", "seq.90000.1", 120, 12, "log2"),
        ("file-somascan/adat_samples_only.csv", "Group", "seq.90000.1", 120, 12, "log2"),
        (
            "file-kraken-unclassified/kraken_species_reads.txt",
            None,
            "classified at a higher level",
            62,
            5,
            "clr",
        ),
        ("file-dominated-sample/otus.csv", None, "Otu0001", 150, 8, "clr"),
        ("bismark-coverage/cov", None, "chr1:11843", 120, 3, "none"),
        ("ids-prefix-of-files/counts", None, "null_1", 82, 3, "counts"),
    ],
)
def test_each_case_is_read_as_it_was_written(path, group, first, features, size, transform):
    found = case(path, group)
    assert (found.raw.index[0], found.raw.shape) == (first, (features, 2 * size))
    assert found.samples["group"].value_counts().tolist() == [size, size]
    assert found.facts["transform"] == transform


def test_rows_that_are_no_features_are_set_aside():
    assert case("file-rcc-collector/collector.xlsx").features["kept"].sum() == 34
    kraken = case("file-kraken-unclassified/kraken_species_reads.txt").features
    assert kraken["reason"].eq("reads that were not assigned").tolist() == [True] * 2 + [False] * 60


def test_diagnoses_say_what_is_so():
    dominated = case("file-dominated-sample/otus.csv").warnings
    assert "A few features dominate 'S16'" in dominated and "empty" not in dominated
    assert "99% of the reads. Check that barcodes" in case("file-asvs-unshared/asvs.csv").warnings


def test_the_share_methylated_comes_from_the_counts():
    assert case("bismark-coverage/cov").raw.iloc[0, 0] == pytest.approx(
        pd.read_table(CASES / "bismark-coverage/cov/S01.bismark.cov", header=None).iloc[0, 3] / 100,
        abs=1e-4,
    )


def test_an_id_must_start_one_name_up_to_a_separator():
    pairs, _ = match_by_affixes(["c1_AC_1", "c10_GT_2", "t1_CA_3"], ["c1", "t1"])
    assert pairs == {"c1_AC_1": "c1", "t1_CA_3": "t1"}
    assert match_by_affixes(["c1_AC_1", "c1_GT_2", "t1_CA_3"], ["c1", "t1"])[0] == {}


def test_of_two_blocks_the_normalised_is_read_and_the_other_is_offered():
    path = CASES / "file-progenesis/compounds.csv"
    whole = pd.read_csv(path, skiprows=2)
    found = case(path)
    assert found.raw["ctl-1"].tolist() == whole["ctl-1"].tolist()
    assert "--layer chooses among 'Raw abundance'" in found.notes
    raw = read_input(matrix=path, samples=path.parent / "samples.csv", layer="raw abundance")
    assert raw.raw["ctl-1"].tolist() == whole["ctl-1.1"].tolist()


def test_blocks_are_found_by_the_words_round_the_sheets_ids(read):
    both = pd.concat([(TABLE / 1000).add_suffix(" RT"), TABLE.add_suffix(" Area")], axis=1)
    assert_is_the_table(read(both, SHEET))
    unclear = pd.concat([TABLE.add_suffix("_left"), TABLE.add_suffix("_right") + 1], axis=1)
    with pytest.raises(InputError, match=r"several values, under 'left', 'right'.*--layer"):
        read(unclear, SHEET)
    assert_is_the_table(read(unclear, SHEET, layer="right"), TABLE + 1)


def test_a_column_that_the_sheet_lacks_may_hold_anything_at_any_depth(read):
    table = pd.concat([TABLE] * 50, ignore_index=True).add_prefix("p", axis=0)
    odd = table.assign(c1=["7"] * 399 + ["0;99"], links=["7"] * 399 + ["0;99"])
    assert read(odd, SHEET).prepared.columns.tolist() == SAMPLES


def test_a_long_table_is_found_by_its_structure(read):
    long = TABLE.rename_axis(index="Lipid", columns="Vial").stack().rename("Response").reset_index()
    long["Mass"] = long["Lipid"].str[1:].astype(int) + 500.5
    assert_is_the_table(read(long.to_csv(index=False), SHEET))
    long["Width"] = np.arange(len(long)) / 7
    with pytest.raises(InputError, match="several values, under 'Response', 'Width'"):
        read(long.to_csv(index=False), SHEET)


def test_a_refusal_says_how_the_table_was_read(read):
    text = TABLE.rename_axis("gene").astype(str)
    text.loc["f5"] = "low"
    with pytest.raises(InputError, match=r"(?s)holds labels.*Header: line 1 .*Ids: 'gene'"):
        read(text, SHEET)


def test_a_row_called_sum_is_kept_on_request(read):
    assert "Sum" in read(TABLE.rename({"f3": "Sum"}), SHEET, keep_all=True).prepared.index


def test_humann_with_its_columns_reversed(read):
    table = TABLE.add_suffix("_Abundance").iloc[:, ::-1].assign(**{"# Pathway": TABLE.index})
    found = read(table.to_csv(index=False, sep="\t"), SHEET)
    assert found.facts["format"] == "HUMAnN" and found.raw[SAMPLES].equals(TABLE.astype(float))


def test_adat(read):
    def line(*cells):
        return "\t".join(map(str, cells)) + "\n"

    text = "^HEADER\n!Version\t1.2\n^TABLE_BEGIN\n"
    text += line("", "", "", "SeqId", *(f"1000{i}-{i}_3" for i in range(8)))
    text += line("", "", "", "Type", *["Protein"] * 7, "Spuriomer")
    text += line("SampleId", "SampleType", "RowCheck", *[""] * 9)
    text += line("170255", "QC", "PASS", "", *[5] * 8) * 2
    for name in SAMPLES:
        text += line(name, "Sample", "FLAG" if name == "b2" else "PASS", "", *TABLE[name])
    found = read(text, SHEET)
    assert_is_the_table(found)
    assert found.prepared.index.tolist() == [f"seq.1000{i}.{i}" for i in range(7)]
    assert "quality control flags 'b2'" in found.warnings


def test_nightingale(read):
    table = TABLE.T.astype(object).set_axis(["Total_C", "Remnant_C", *"CDEFGH"], axis=1)
    table.iloc[0, 2] = "TAG"
    found = read(table.assign(EDTA_plasma=0, High_lactate=1).rename_axis("Sample id"), SHEET)
    assert_is_the_table(found, TABLE.mask(TABLE.eq(TABLE.iloc[2, 0])))


def test_mztab(read):
    lines = [["MTD", "mzTab-version", "2.0.0-M"]]
    lines += [["MTD", f"assay[{i}]", name] for i, name in enumerate(SAMPLES, 1)]
    for i, name in enumerate("ab"):
        members = "|".join(f"assay[{3 * i + j}]" for j in (1, 2, 3))
        variable = f"study_variable[{i + 1}]"
        lines += [["MTD", variable, name], ["MTD", f"{variable}-assay_refs", members]]
    assays = [f"abundance_assay[{i}]" for i in range(1, 7)]
    lines += [["SMH", "SML_ID", *assays, "abundance_study_variable[1]"]]
    lines += [["SML", name, *map(str, row), "1"] for name, row in TABLE.iterrows()]
    assert_is_the_table(read("".join("\t".join(line) + "\n" for line in lines)))


def long_table(feature, sample, value):
    return TABLE.rename_axis(index=feature, columns=sample).stack().rename(value).reset_index()


def test_skyline_sums_the_light_transitions(read):
    once = long_table("Peptide", "Replicate Name", "Area").assign(**{"Isotope Label Type": "light"})
    report = pd.concat([once, once, once.assign(**{"Isotope Label Type": "heavy"})])
    assert_is_the_table(read(report.to_csv(index=False), SHEET), 2 * TABLE)


def test_the_main_report_of_diann(read):
    once = long_table("Protein.Group", "Run", "PG.MaxLFQ").assign(**{"Q.Value": 0.001})
    doubtful = once.assign(**{"Protein.Group": "other", "Q.Value": 0.04})
    report = pd.concat([once, once, doubtful], ignore_index=True).assign(**{"Precursor.Id": "AK2"})
    assert_is_the_table(read(report.to_parquet(), SHEET))


@pytest.mark.parametrize("program", ["Kraken", "Bracken"])
def test_a_taxon_that_a_samples_file_lacks_has_no_reads(read, tmp_path, program):
    table = TABLE.mask(TABLE < 1000, 0)
    (folder := tmp_path / "reports").mkdir()
    for name, reads in table.items():
        seen = reads[reads > 0].items()
        if program == "Kraken":
            lines = ["5.0\t9\t9\tU\t0\tunclassified", f"95.0\t{reads.sum()}\t0\tG\t5\t Genus"]
            lines += [f"1.0\t{count}\t1\tS\t1{taxon[1:]}\t   {taxon}" for taxon, count in seen]
        else:
            lines = [
                "name\ttaxonomy_id\ttaxonomy_lvl\tkraken_assigned_reads\tadded_reads\tnew_est_reads"
            ]
            lines += [f"s__{taxon}\t1{taxon[1:]}\tS\t1\t1\t{count}" for taxon, count in seen]
        (folder / f"{name}.{'kreport' if program == 'Kraken' else 'bracken'}").write_text(
            "\n".join(lines)
        )
    found = read(folder, SHEET)
    assert found.raw.sort_index().equals(table.add_prefix("s__", axis=0).astype(float))
    assert found.facts["transform"] == "clr"


def test_too_many_files_are_refused_before_they_are_opened(read, tmp_path):
    (folder := tmp_path / "counts").mkdir()
    (folder / "0.counts").write_text("g1\t5\ng2\t7\n")
    for i in range(1, 10_001):
        (folder / f"{i}.counts").touch()
    with pytest.raises(InputError, match="10,001"):
        read(folder, SHEET)


def test_cell_rangers_hdf5(read, tmp_path):
    matrix = sparse.csc_matrix(TABLE.mask(TABLE < 1000, 0))
    with h5py.File(tmp_path / "matrix.h5", "w") as file:
        for name in ("data", "indices", "indptr", "shape"):
            file[f"matrix/{name}"] = getattr(matrix, name)
        file["matrix/barcodes"] = np.array(SAMPLES, "S")
        file["matrix/features/id"] = file["matrix/features/name"] = np.array(TABLE.index, "S")
        file["matrix/features/feature_type"] = np.array(["Gene Expression"] * 7 + ["Peaks"], "S")
    found = read(tmp_path / "matrix.h5", SHEET)
    assert_is_the_table(found, matrix.toarray())
    assert found.features["reason"].iloc[-1] == "Peaks, not gene expression"
