"""The page, the workbook and the terminal summary."""

import base64
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import hdmc
from hdmc.report import feature_scan, workbook
from hdmc.report.wording import abbreviations
from tests.support import study_settings, write_study

HOSTILE = [
    "<script>alert(1)</script>",
    "=1+1",
    "$x_1$",
    "[red]",
    "对照",
    '"><img src=x onerror=f()>',
]


@pytest.fixture
def hostile(cli, tmp_path):
    matrix, sheet = write_study(tmp_path, sizes=(5,) * 6, p=12, shift=3)
    matrix.set_axis([*HOSTILE, *matrix.index[6:]]).to_csv(tmp_path / "matrix.csv")
    sheet.assign(group=np.repeat(HOSTILE, 5), note="\x1b[31m=2+2").to_csv(
        tmp_path / "samples.csv", index=False
    )
    (tmp_path / "sets.gmt").write_text("<b>set</b>\t\t=1+1\t对照\n")
    options = (
        "--profile",
        "--gene-sets",
        "sets.gmt",
        "--contrast",
        '<i>c: "=1+1" - [red]',
        "--control",
        "[red]",
    )
    result = cli(
        "run",
        "matrix.csv",
        "--samples",
        "samples.csv",
        "--group",
        "group",
        "--out",
        "run",
        "--direct",
        *options,
    )
    assert result.status == 0, result.err
    return tmp_path / "run", result.out


def test_hostile_labels_stay_text_in_the_terminal_the_plots_and_the_workbook(hostile):
    run, printed = hostile
    drawn = set()
    for picture in re.findall(r'base64,([^"]+)"', (run / "report.html").read_text()):
        drawn |= {node.text for node in ElementTree.fromstring(base64.b64decode(picture)).iter()}
    cells = [
        cell
        for sheet in openpyxl.load_workbook(run / "results.xlsx")
        for row in sheet.rows
        for cell in row
    ]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    for label in HOSTILE:
        assert label in printed and label in drawn and label in {cell.value for cell in cells}


def test_the_page_is_quiet_inert_and_narrow_in_chromium(hostile):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not on PATH")
    address, events, requests = (hostile[0] / "report.html").as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 380, "height": 800})
        for kind in ("console", "pageerror", "dialog"):
            page.on(kind, lambda event: events.append(event))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert page.locator("main script, [onerror], b, i").count() == 0
        assert all(label in page.inner_text("#input") for label in HOSTILE)
        images = page.eval_on_selector_all(
            "img", "all => all.map(i => [i.naturalWidth, i.alt.length])"
        )
        assert len(images) == len(list(hostile[0].glob("figures/*.svg")))
        assert np.min(images) > 10
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        browser.close()
    assert events == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_the_finding_comes_first_with_its_bound(demo_run):
    page = (demo_run / "report.html").read_text()
    assert (
        "<h1>The 4 groups differ (p &lt; 1e-16), both overall and in single features.</h1>" in page
    )
    assert "Khan et al." in page
    assert len(page.encode()) < 2_000_000


def test_a_null_result_is_not_called_no_difference(tmp_path):
    write_study(tmp_path, shift=0)
    page = (
        hdmc.analyze(study_settings(tmp_path), out=tmp_path / "run", direct=True) / "report.html"
    ).read_text()
    assert "<h1>The data do not show that the 3 groups differ" in page
    assert "could still differ by up to" in page
    assert not re.search("no difference|do not differ", page, re.IGNORECASE)


def test_a_broad_difference_without_single_features_is_no_disagreement(tmp_path):
    matrix, sheet = write_study(tmp_path, sizes=(10, 10), p=5000)
    matrix[:] = np.random.default_rng(0).normal(0.2 * sheet["group"].eq("A"), size=matrix.shape)
    matrix.to_csv(tmp_path / "matrix.csv")
    run = hdmc.analyze(study_settings(tmp_path), out=tmp_path / "run", direct=True)
    rejects = hdmc.read_table(run, "pairwise").set_index("method")["reject"]
    assert rejects["combined"] and not rejects["sparse"]
    assert "the tests of the distance all agree" in (run / "report.html").read_text()


def test_a_quiet_screen_does_not_vouch_for_pooling_when_the_spreads_differ(tmp_path):
    matrix, _ = write_study(tmp_path, sizes=(4, 4), p=2000, shift=0)
    matrix.iloc[:, 4:] = 2 * matrix.iloc[:, 4:] - 5
    matrix.to_csv(tmp_path / "matrix.csv")
    run = hdmc.analyze(study_settings(tmp_path), out=tmp_path / "run", direct=True)
    page = (run / "report.html").read_text()
    assert "but B varies much more than A, so do not rely on" in page
    assert "9,999 rotations among Scheffé-type replicates" in page


def test_a_long_sheet_is_cut_to_its_top_rows_with_a_note(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_ROWS", 48)
    monkeypatch.setattr(workbook, "MIN_OF_EACH", 1)
    write_study(tmp_path)
    run = hdmc.analyze(study_settings(tmp_path), out=tmp_path / "run", direct=True)
    sheets = pd.read_excel(run / "results.xlsx", sheet_name=None)
    of_each = hdmc.read_table(run, "feature_effects").groupby(["reference", "target"])["p_value"]
    assert sorted(sheets["feature_effects"]["pvalue"]) == pytest.approx(
        sorted(of_each.nsmallest(16))
    )
    assert sheets["summary"]["Meaning"].str.contains("About 48 leading .* --supplement").any()


@pytest.mark.parametrize("most", [1, 25, 500])
def test_a_scan_by_row_groups_equals_a_look_at_the_whole_table(tmp_path, most):
    p_values = np.random.default_rng(0).random(300).round(1)  # with many ties
    table = pd.DataFrame(
        {
            "reference": list("AAB") * 100,
            "target": list("BCC") * 100,
            "feature": np.repeat(range(100), 3),
            "p_value": p_values,
            "q_value": 2 * p_values,
            "difference": np.resize([1, -1], 300),
        }
    )
    table.to_parquet(path := tmp_path / "effects.parquet", row_group_size=21)
    expected = table.assign(row=table.index).sort_values(
        "p_value", kind="stable", ignore_index=True
    )[:most]
    pd.testing.assert_frame_equal(feature_scan.leading_rows(path, most), expected)
    significant, keys = table.query("q_value <= 0.2"), ["reference", "target"]
    counted = feature_scan.directions(path, keys, 100, 0.2).set_index(keys)["up"]
    assert counted.to_dict() == significant.query("difference > 0").groupby(keys).size().to_dict()
    assert feature_scan.n_distinct(path, np.ones(3, bool), 0.2) == significant["feature"].nunique()


def test_long_names_stay_distinct_when_shortened():
    doses = [f"liver, treated with {dose} mg for six long weeks" for dose in (5, 50)]
    assert list(abbreviations(doses).values()) == ["5", "50"]
    alike = [f"{'a' * 20}{i}{'b' * 20}" for i in range(3)]
    assert len(set(abbreviations(alike).values())) == 3
