"""`hdmc export`, against what the input and least squares say."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import hdmc
from tests.support import ROOT

SHEET = pd.DataFrame(
    {"group": list("BA") * 6, "batch": list("xxxxxyxyyyyy")}, [f"mouse{i}" for i in range(12)]
)
IS_B, IS_Y = (SHEET["group"] == "B").to_numpy(), (SHEET["batch"] == "y").to_numpy()
LOGS = pd.DataFrame(np.random.default_rng(0).normal(12, 0.3, (60, 12)), columns=SHEET.index)
LOGS = (LOGS + IS_Y + 2 * np.outer(LOGS.index < 8, IS_B)).rename(index="g{}".format)
LOGS.loc["g9", IS_B] = np.nan
LOGS = LOGS.rename(index={"g1": "=1+1"})


def analysed(folder, **settings):
    table = (2**LOGS).rename_axis("id")
    table.insert(0, "description", "about " + table.index)
    table.to_csv(folder / "m.csv")
    SHEET.to_csv(folder / "s.csv", index_label="sample")
    (folder / "s.gmt").write_text("up\t\tg0\tg2\tg3\nflat\t\tg9\tg20\n")
    files = {"matrix": "m.csv", "samples": "s.csv", "gene_sets": "s.gmt", "out": "run"}
    settings |= {key: folder / name for key, name in files.items()}
    settings |= {"transform": "log2", "normalise": "off", "resamples": 99, "direct": True}
    return hdmc.load(hdmc.analyze(group="group", block="batch", **settings))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return analysed(tmp_path_factory.mktemp("export"))


def texts(svg):
    return [node.text for node in ElementTree.fromstring(svg).iter() if node.text]


def test_the_supplement_and_the_tsv_are_complete_and_annotated(run, cli):
    assert cli("export", run.folder, "--supplement", "s.xlsx").status == 0
    sheets = pd.read_excel("s.xlsx", sheet_name=None)
    assert list(sheets) == ["legend", "B_vs_A", "gene_sets", "samples"]
    assert sheets["B_vs_A"]["pvalue"].dropna().is_monotonic_increasing
    assert "=1+1" in set(sheets["B_vs_A"]["feature"])
    tsv = pd.read_csv(run.folder / "results/B_vs_A.tsv", sep="\t")
    assert list(tsv)[8:] == ["caveat", "lfcLower", "lfcUpper", "lfcShrunk", "description"]
    stored = run.features().set_index("feature")
    for table in (sheets["B_vs_A"], tsv):
        table = table.set_index(table["feature"].str.lstrip("'")).loc[LOGS.index]
        assert table["description"].tolist() == [f"about {name}" for name in LOGS.index]
        np.testing.assert_allclose(table["lfcLower"], stored["ci_lower"], rtol=1e-6)
        assert table.loc["g9"].filter(regex="lfc|log2").isna().tolist() == [True] * 5
    expected = sorted(run.table("gene_sets")["competitive_q_value"])
    assert sheets["gene_sets"]["padj"].tolist() == pytest.approx(expected)
    for column in {*sheets["B_vs_A"]} - {"feature", "symbol", "description"}:
        assert sheets["legend"]["Item"].str.contains(column).any()


@pytest.mark.parametrize("adjusted", [False, True])
def test_the_matrix_and_the_scores_hold_only_what_was_measured(run, tmp_path, adjusted):
    paths = run.export(matrix=tmp_path / "m.tsv", set_scores=tmp_path / "z.csv", adjusted=adjusted)
    matrix, scores = (
        pd.read_csv(paths[0], sep="\t", index_col=0),
        pd.read_csv(paths[1], index_col=0),
    )
    assert list(matrix) == list(LOGS) and matrix.index[1] == "'=1+1"
    assert (matrix.isna().to_numpy() == LOGS.isna().to_numpy()).all()
    expected = LOGS.drop("g9")
    if adjusted:
        design = np.column_stack([np.ones(12), IS_B, IS_Y])
        expected -= np.outer(np.linalg.lstsq(design, expected.T)[0][2], IS_Y - IS_Y.mean())
    np.testing.assert_allclose(matrix.drop("g9"), expected, atol=1e-4)
    z = ((expected.T - expected.mean(axis=1)) / expected.std(axis=1)).T
    np.testing.assert_allclose(scores.loc["up"], z.loc[["g0", "g2", "g3"]].mean(), atol=1e-4)
    np.testing.assert_allclose(scores.loc["flat"][IS_B], z.loc["g20"][IS_B], atol=1e-4)


@pytest.mark.parametrize("name", ["volcano", "mean_difference", "heatmap", "features"])
def test_chosen_features_are_named_legibly_at_the_stated_size(run, name):
    svg = run.plot(name, "G30,g31,g9,=1+1", "85x70mm").svg
    root = ElementTree.fromstring(svg)
    assert (root.get("width"), root.get("height")) == ("85mm", "70mm")
    assert {"g30", "g31", "g9", "=1+1"} <= set(texts(svg)) and "g0" not in texts(svg)
    points = min([85, 70] / np.array(root.get("viewBox").split()[2:], float)) * 72 / 25.4
    assert 5 <= points * min(map(float, re.findall(r'font-size="(.*?)"', svg))) <= 7.5
    assert ("not measured" in svg) == (name in ("heatmap", "features"))


def test_a_pdf_has_the_stated_size_and_a_font(run, tmp_path):
    (path,) = run.export(figure="sample_map", size="4x2in", out=tmp_path / "a.pdf")
    box = re.search(rb"/MediaBox \[(.*?)\]", path.read_bytes())[1]
    assert list(map(float, box.split())) == pytest.approx([0, 0, 288, 144])
    assert b"/FontFile" in path.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "Give --supplement"),
        ("--matrix RUN/m.tsv", "inside the run"),
        ("--matrix kept.tsv", "--overwrite"),
        ("--matrix m.tsv --set-scores m.tsv", "of its own"),
        ("--supplement s.csv", ".xlsx"),
        ("--matrix m.tsv --figure features --features nope --out f.svg", "'nope' was not analysed"),
        ("--figure nope --out f.svg", "'volcano-b-vs-a'"),
        ("--figure sample_map --features g0 --out f.svg", "can be chosen for"),
        ("--figure volcano --size 85 --out f.svg", "such as 85x60mm"),
        ("--figure heatmap --size 40x30mm --out f.svg", "under 5 points"),
    ],
)
def test_a_refusal_says_why_and_writes_nothing(run, cli, tmp_path, arguments, words):
    (tmp_path / "kept.tsv").write_text("mine")
    given = [word.replace("RUN", str(run.folder)) for word in arguments.split()]
    result = cli("export", run.folder, *given)
    assert result.status == 2 and words in " ".join(result.err.split())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_no_sample_values_holds_in_every_export(tmp_path):
    run = analysed(tmp_path, no_sample_values=True)
    for kind in ("matrix", "set_scores"):
        with pytest.raises(hdmc.InputError, match="--no-sample-values"):
            run.export(**{kind: tmp_path / "x.tsv"})
    (path,) = run.export(supplement=tmp_path / "s.xlsx")
    assert list(pd.read_excel(path, sheet_name=None)) == ["legend", "B_vs_A", "gene_sets"]
    assert "mouse" not in run.plot("heatmap", "g0,g2").svg
    # A mean for each group, and its key
    assert len(re.findall(r"M[\d.]+ [\d.]+m", run.plot("features", "g0").svg)) == 4


@pytest.mark.parametrize(("version", "refused"), [(1, "no q-values"), (2, "imputed"), (3, None)])
def test_earlier_formats_export_or_say_what_they_lack(tmp_path, version, refused):
    run = hdmc.load(ROOT / f"tests/format_{version}/run")
    if version > 1:
        run.export(supplement=tmp_path / "s.xlsx")
        assert len(pd.read_excel(tmp_path / "s.xlsx", "B_vs_A")) == len(run.table("matrix"))
        assert "g0" in texts(run.plot("volcano", "g0", "85x60mm").svg)
    if refused:
        with pytest.raises(hdmc.InputError, match=refused):
            run.plot("features", "g0")
    else:
        assert "g0" in texts(run.plot("features", "g0").svg)
