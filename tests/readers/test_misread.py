"""Files that look like something else, and the refusal that shows how a file was read."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hdmc.readers.lists import read_names, read_tx2gene
from hdmc_core import InputError, Preparation

CASES = Path(__file__).parents[1] / "cases"
FILLED = CASES / "gaps-filled-with-a-tiny-number"
DESIGN_COLUMNS = ["analysis_batch", "injection_no", "age_at_sampling"]


def table(path, **options):
    return pd.read_csv(CASES / path, index_col=0, **options)


@pytest.mark.parametrize(
    ("filler", "scale"), [(1e-5, np.asarray), (1, np.asarray), (1e-5, np.log2), (1e-9, np.log10)]
)
def test_a_filler_is_read_as_the_gaps_that_it_filled(read, filler, scale):
    gappy, sheet = table(FILLED / "with_gaps.csv"), FILLED / "samples.csv"
    filled = read(gappy.fillna(filler).apply(scale), sheet)
    pd.testing.assert_frame_equal(filled.prepared, read(gappy.apply(scale), sheet).prepared)
    assert "far under the rest" in filled.notes


def test_a_filler_stays_if_asked_and_a_floor_is_none(read):
    kept = read(FILLED / "intensities.csv", FILLED / "samples.csv", zeros="measured")
    assert kept.prepared.min(axis=None) < np.log2(1e-4)
    gappy = table(FILLED / "with_gaps.csv")
    floored = read(gappy.fillna(gappy.min(axis=None) / 2), FILLED / "samples.csv")
    assert "far under the rest" not in floored.notes


def test_new_samples_lose_the_same_filler():
    groups = table(FILLED / "samples.csv")["group"]
    filled, gappy = (table(FILLED / name).T for name in ("intensities.csv", "with_gaps.csv"))
    preparation = Preparation().fit(filled, groups)
    np.testing.assert_allclose(preparation.transform(filled), preparation.transform(gappy))


@pytest.mark.parametrize(
    ("path", "kind", "n_kept"),
    [
        ("otus-named-by-accession/table.tsv", "clr", 373),
        ("counts-scaled-for-length/genes.tsv", "counts", 598),
    ],
)
def test_values_that_behave_like_another_kind_get_its_name(read, path, kind, n_kept):
    files = CASES / path, (CASES / path).with_name("samples.csv")
    assert f"--transform {kind}" in read(*files).warnings
    advised = read(*files, transform=kind)
    assert len(advised.prepared) == n_kept and "uncertain-scale" not in advised.codes


def test_shallow_rna_counts_and_their_fpkm_raise_no_such_doubt(read):
    rng, sheet = np.random.default_rng(0), FILLED / "samples.csv"
    means = rng.lognormal(0, 2, (2000, 1)) * rng.gamma(10, 0.1, (2000, 12))
    counts = pd.DataFrame(rng.poisson(means), columns=table(sheet).index).add_prefix("g", axis=0)
    assert "uncertain-scale" not in read(counts, sheet).codes
    assert "uncertain-scale" not in read(counts / rng.lognormal(2, 0.7, (2000, 1)), sheet).codes


@pytest.mark.parametrize("names", [DESIGN_COLUMNS, ["PlateNo", "Run order", "days in freezer"]])
@pytest.mark.parametrize("step", [1, -1])
def test_design_columns_at_either_end_are_no_features(read, names, step):
    given = table("file-labels-among-features/metabolites.csv")
    given = given.rename(columns=dict(zip(DESIGN_COLUMNS, names, strict=True))).iloc[:, ::step]
    opened = read(given, group="group")
    assert set(opened.features.index[~opened.features["kept"]]) == set(names)
    assert "stray-rows" in opened.codes
    assert len(read(given, group="group", keep_all=True).prepared) == 63


def test_whole_numbers_of_unknown_name_are_questioned(read):
    given = table("file-labels-among-features/metabolites.csv")
    opened = read(given.rename(columns={"age_at_sampling": "Alter"}), group="group")
    assert "'Alter' are analysed as features" in opened.warnings


@pytest.mark.parametrize("corner", ["sample,", ",", "", "Study 7\n\nsample,"])
def test_a_sheet_on_its_side_is_turned(read, corner):
    folder = CASES / "file-sheet-on-its-side"
    sheet = corner + (folder / "samples.csv").read_text().removeprefix("sample,")
    opened = read(folder / "expression.tsv", sheet, group="group")
    assert list(opened.groups.values()) == ["control"] * 4 + ["treated"] * 4
    assert opened.samples["sex"].tolist() == list("FMFMFMFM") and "turned" in opened.notes


@pytest.mark.parametrize("sheet", ["samples.csv", "samples_full_names.csv"])
@pytest.mark.parametrize("layer", [None, "Area"])
def test_compound_discoverer(read, sheet, layer):
    folder = CASES / "file-compound-discoverer"
    given = table(folder / "compounds.csv")
    given.iloc[0, 0] = ""
    opened = read(given, folder / sheet, layer=None if "full" in sheet else layer)
    block = "^Area:" if layer and "full" not in sheet else "^Norm"
    np.testing.assert_allclose(opened.raw, given.filter(regex=block))
    assert opened.facts["format"] == "Compound Discoverer"
    assert opened.prepared.index[0] == "413.98311@6.712"


def test_a_refusal_shows_both_files_and_what_each_part_was_taken_for(read):
    matrix = "Run 7\ngene,note,a,b,c,d\n" + "".join(f"g{i},x\x1by,1,2,3,{i}\n" for i in range(9))
    with pytest.raises(InputError) as refusal:
        read(matrix, "sample,group\nS1,u\nS2,u\nS3,v\nS4,v\n")
    shown = " ".join(str(refusal.value).split())
    for part in (
        "1: Run 7 2: gene | note | a | b | c | d 3: g0",
        "1: sample | group 2: S1 | u",
        "Header: line 2",
        "Rows: features (--orientation",
        "Ids: 'gene' (--feature-column) Annotations: 'note' Values: 'a', 'b', 'c', 'd'",
    ):
        assert shown.count(part) == 1
    assert "\x1b" not in shown


@pytest.mark.parametrize(
    "text",
    [
        "ACTB,B2M",
        "x\nACTB\nB2M",
        "Our controls\ngene,why\nACTB,a\nB2M,b",
        "why,Gene\na,ACTB\nb,B2M",
    ],
)
def test_controls_are_found_under_their_heading(tmp_path, text):
    (tmp_path / "list").write_text(text)
    assert read_names(tmp_path / "list", tmp_path, None, {"ACTB"}) == ["ACTB", "B2M"]


@pytest.mark.parametrize(
    "text",
    [
        "T1,G1,A\nT2,G1,A",
        "gene_name,gene_id,transcript_id\nA,G1,T1\nA,G1,T2",
        "Gene stable ID,Gene stable ID version,Transcript stable ID,Gene name\nG1,G1.4,T2,A",
    ],
)
def test_tx2gene_columns_are_known_by_their_names(tmp_path, text):
    (tmp_path / "list").write_text(text)
    assert read_tx2gene(tmp_path / "list", tmp_path, None).iloc[-1].tolist() == ["T2", "G1", "A"]


def test_a_second_matrix_may_spell_its_samples_otherwise(read, tmp_path):
    sites, prepared = table(FILLED / "with_gaps.csv").dropna(), []
    for spelling in (str, str.lower):
        (sites**0.5).rename(columns=spelling).iloc[:, ::-1].to_csv(tmp_path / "proteins.csv")
        opened = read(sites, FILLED / "samples.csv", relative_to=tmp_path / "proteins.csv")
        prepared.append(opened.prepared)
    pd.testing.assert_frame_equal(*prepared)


def test_numbers_among_the_labels_are_labels(read):
    given = table("file-labels-among-features/metabolites.csv").drop(columns=DESIGN_COLUMNS)
    given = given.assign(site="Kiel", tau=given["serine"] + 1, sex="f", mmse=given["valine"] + 1)
    opened = read(given, group="group")
    assert len(opened.raw) == 60 and {"tau", "mmse"} <= set(opened.samples)
    assert "'tau', 'mmse' stand among the labels" in opened.warnings
    assert len(read(given, group="group", keep_all=True).raw) == 62
