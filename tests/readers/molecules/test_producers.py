"""Each producer's table gives its samples and its features, and nothing else."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hdmc import InputError
from hdmc.readers.detect import open_matrix
from hdmc.readers.source import Request
from hdmc.schemas.config import Config
from hdmc.tasks.stages.ingest import read_settings
from tests.readers.molecules.examples import FILES, SAMPLES, SHEET, VALUES, each, tsv, wide

CASES = Path(__file__).parents[2] / "cases"
TEN = [group + number for group in "AB" for number in "12345"]


@pytest.fixture
def source(tmp_path):
    """The reader's own result, with no sheet."""

    def opened(text, **settings):
        (tmp_path / "table").write_text(text)
        return open_matrix(
            Request(read_settings(Config(matrix=tmp_path / "table", **settings)), tmp_path)
        )

    return opened


def case(read, name, file):
    sheet = CASES / name / "samples.csv"
    return read(CASES / name / file, sheet if sheet.exists() else None)


def ids(source):
    return [feature for slab in source.slabs() for feature in slab.features["feature"]]


@pytest.mark.parametrize("name", FILES)
def test_only_samples_and_features_are_read(read, source, name):
    kind, text = FILES[name]
    opened = source(text)
    assert (opened.format, opened.kind, opened.samples) == (name, kind, SAMPLES)
    found = read(text, SHEET)
    assert found.prepared.index.tolist() == ["P1", "P2", "P3"]
    np.testing.assert_array_equal(found.raw.iloc[:3], VALUES)


@pytest.mark.parametrize("name", ["Spectronaut report", "MS-DIAL alignment", "mwTab"])
def test_groups_come_from_the_file(read, name):
    assert read(FILES[name][1]).groups == {"a1": "A", "a2": "A", "b1": "B", "b2": "B"}


def test_case_fragpipe(read):
    table = pd.read_csv(CASES / "fragpipe/combined_protein.tsv", sep="\t")
    expected = table[[f"{sample} Intensity" for sample in TEN]].replace(0, np.nan)
    np.testing.assert_allclose(case(read, "fragpipe", "combined_protein.tsv").raw, expected)


def test_case_spectronaut(read):
    table = pd.read_csv(CASES / "spectronaut-long/report.tsv", sep="\t")
    expected = table.pivot_table("PG.Quantity", "PG.ProteinGroups", "R.FileName", "first")
    np.testing.assert_allclose(case(read, "spectronaut-long", "report.tsv").raw, expected)


def test_case_olink(read):
    found = case(read, "olink-wide", "npx.xlsx")
    assert found.prepared.shape == (12, 10) and found.facts["transform"] == "none"
    assert found.prepared.loc["AS1", "A1"] == pytest.approx(5.299)


def test_case_mwtab(read):
    found = case(read, "mwtab", "ST999999.txt")
    assert found.prepared.shape == (30, 10) and found.facts["transform"] == "log2"
    assert found.groups == {sample: sample[0] for sample in TEN}


def test_case_maxquant_decoys_go_unless_all_is_kept(read):
    folder = CASES / "maxquant-decoy"
    files = folder / "proteinGroups.txt", folder / "samples.csv"
    assert read(*files).prepared.index.tolist() == [f"P{i}" for i in range(10, 100)]
    assert len(read(*files, keep_all=True).prepared) == 100
    unflagged = files[0].read_text().replace("Decoy", "Something else")
    assert len(read(unflagged, files[1]).prepared) == 90


def test_case_discoverer_ids(read):
    found = case(read, "id-column", "proteins.txt")
    assert found.prepared.index.tolist() == [f"Q{i:05}" for i in range(100)]


@pytest.mark.parametrize(
    ("prefix", "totals", "samples"),
    [
        ("Reporter intensity corrected", ["1", "2"], ["1 x", "2 x", "1 y", "2 y"]),
        ("Reporter intensity corrected", [], ["1", "2", "3", "4"]),
        ("Intensity", ["L", "H", "x", "y"], ["L x", "H x", "L y", "H y"]),
        ("Intensity", [], ["H", "K", "L", "M"]),
    ],
)
def test_maxquant_totals_are_no_samples(source, prefix, totals, samples):
    names = [f"{prefix} {name}" for name in totals + samples]
    text = tsv(["Protein IDs", *names], *([p, *[500] * len(names)] for p in ("P1", "P2")))
    assert source(text).samples == samples
    assert source(text, keep_all=True).samples == totals + samples


def test_maxquant_sites_are_read_once(source):
    before = ["Protein", "Positions within proteins", "Position", "Localization prob"]
    found = source(
        wide([*before, *each("Intensity {}___1")], ["Q1", 1, "{}", 1, 5, 5, 5, 5], "Intensity {}")
    )
    assert found.samples == SAMPLES and ids(found) == ["Q1 1", "Q1 2", "Q1 3"]


def test_logs_are_told_from_amounts_under_one_header(source):
    header = ["Index", "ReferenceIntensity", "a", "b"]
    assert source(tsv(header, ["P1", 20, 0, -0.5], ["P2", 21, 1.25, 0.5])).kind == "logged"


def test_fragpipe_without_intensities_has_counts(source):
    before = ["Protein", "Protein ID", "Combined Spectral Count", *each("{} Intensity")]
    found = source(wide(before, ["X{}", "P{}", 9, 0, 0, 0, 0], "{} Spectral Count"))
    assert (found.kind, found.samples) == ("counts", SAMPLES)


def test_a_sheet_may_name_discoverers_samples_by_file(read):
    text = wide(["Accession"], ["P{}"], "Abundances (Normalized): F{n}: Sample, {}")
    sheet = "sample,condition\nF1,A\nF2,A\nF3,B\nF4,B\n"
    assert read(text, sheet).groups == {"F1": "A", "F2": "A", "F3": "B", "F4": "B"}


def test_geomx_negative_probes_are_no_features(source):
    found = source(wide(["TargetName"], ["P{}"], "scan | 00{n} | {}", [["NegProbe-WTX"]]))
    assert next(found.slabs()).features["reason"].tolist() == ["", "", "", "a control probe"]


def test_olink_names_flagged_samples_and_tells_panels_apart(read):
    text = FILES["Olink long"][1].replace("OID2\tP2", "OID2\tP1").replace("PASS", "WARN", 1)
    found = read(text, SHEET)
    assert found.prepared.index.tolist() == ["P1 (OID1)", "P1 (OID2)", "P3"]
    assert "flags 'a1'" in found.warnings and "'PC1'" in found.notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILES["Spectronaut report"][1] + "A\ta1\tP1\tFalse\t7.5\n", "more than one 'PG.Quantity'"),
        (FILES["Spectronaut report"][1].replace("PG.Quantity", "F.Area"), "Export a report with"),
        (wide(["PG.ProteinGroups", "EG.PrecursorId"], ["P", "K{}"], "{}.PG.Quantity"), "one row"),
        (wide(["Checked", "Accession"], [False, "P{}"], "Abundances (Grouped): {}"), "Show the"),
        (FILES["mwTab"][1].split("P3")[0], "cut short"),
        (FILES["mwTab"][1].split("MS_METABOLITE")[0], "results file"),
        (FILES["Olink wide"][1].replace("NPX data", "Ct data"), "Export NPX"),
        (wide(["Protein.Group", "Precursor.Id"], ["P", "K{}"], "{}"), "pg_matrix"),
        ("<Header>\nFileVersion,1.7\n</Header>\n", "nSolver"),
    ],
    ids=range(9),
)
def test_what_cannot_be_read_is_named(source, text, message):
    with pytest.raises(InputError, match=message):
        source(text)


@pytest.mark.parametrize("name", ["FragPipe combined_protein", "Spectronaut report", "Olink long"])
def test_an_added_total_is_no_feature(read, name):
    text = FILES[name][1]
    gaps = [""] * (text.split("\n")[0].count("\t") - 1)
    found = read(text + tsv(["Total", *gaps, 99999.5]), SHEET)
    assert found.prepared.index.tolist() == ["P1", "P2", "P3"]
    assert found.raw.columns.tolist() == SAMPLES


def test_olink_ids_may_name_the_features(read):
    found = read(FILES["Olink long"][1], SHEET, feature_column="OlinkID")
    assert found.prepared.index.tolist() == ["OID1", "OID2", "OID3"]
