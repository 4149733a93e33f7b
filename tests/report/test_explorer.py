"""The interactive part of the page, in Chromium, against the run's Parquet tables."""

import base64
import gzip
import json
import re

import numpy as np
import pandas as pd
import pytest

import hdmc
from hdmc.report import explorer
from hdmc.report.explorer.limits import Limits
from hdmc.report.feature_scan import leading_columns
from hdmc.report.results import Results
from hdmc.storage.store import Store, read_manifest
from tests.report.pages import cells, is_rounded, saved, serious_violations

pytestmark = pytest.mark.xdist_group("explorer")

MARKUP = "</script><img src=x onerror=alert(1)>"
FORMULAS = ["=1+1", "@SUM(A1)", '-2+"3",4']
DRUG = "<b>药</b>"
N_FEATURES = 60
MEMBERS = ["g10", "g11", "g12", "g30"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two arms × two visits, in shuffled rows. The patients are numbered 1 to 6 in each arm."""
    folder, rng = tmp_path_factory.mktemp("explorer"), np.random.default_rng(0)
    sheet = pd.DataFrame(
        {
            "sample": [MARKUP, *(f"s{i:02}" for i in range(1, 24))],
            "arm": np.repeat([DRUG, "placebo"], 12),
            "day": [2, 10] * 12,
            "patient": [f"P{i}" for i in range(1, 7) for _ in range(2)] * 2,
            "batch": np.tile(list("xyyx"), 6),
            "weight": np.linspace(50, 96, 24),
            "site": np.tile(["north", "north", "<i>south", "<i>south"], 6),
            "file": [f"/home/analyst/{i}.fastq" for i in range(24)],
        }
    )
    values = np.repeat(rng.normal(8, size=(N_FEATURES, 12)), 2, axis=1)
    values += rng.normal(size=values.shape) / 2
    values[10:16, :12] += 5
    values[20] += 1e6
    ids = [MARKUP, *FORMULAS, *(f"g{j}" for j in range(4, N_FEATURES))]
    matrix = pd.DataFrame(values, pd.Index(ids, name="gene_id"), sheet["sample"])
    matrix.loc["flat"] = 1.0
    matrix = matrix.iloc[:, rng.permutation(24)]
    matrix.insert(0, "gene_name", [f"Sym{j}" for j in range(len(matrix))])
    matrix.to_csv(folder / "matrix.csv")
    sheet.sample(frac=1, random_state=0).to_csv(folder / "samples.csv", index=False)
    (folder / "sets.gmt").write_text("\t".join(["<u>set", "", *MEMBERS]) + "\nother\t\tg40\tg41\n")
    return hdmc.analyze(
        matrix=folder / "matrix.csv",
        samples=folder / "samples.csv",
        gene_sets=folder / "sets.gmt",
        group="arm",
        factor="day",
        subject="patient",
        block="batch",
        transform="none",
        out=folder / "run",
        direct=True,
    )


@pytest.fixture
def page(visit, run):
    with visit(run / "report.html") as opened:
        yield opened


def rebuilt(run, folder, **settings):
    """The run's page, with its data gathered again."""
    found = Results(Store(run), read_manifest(run).settings | settings)
    data = explorer.build_explorer(found).data
    text = re.sub('(?<=id="explore-data">)[^<]*', data, (run / "report.html").read_text())
    (folder / "report.html").write_text(text)
    return folder / "report.html"


def picture(page, canvas):
    return page.eval_on_selector(canvas, "canvas => canvas.toDataURL()")


@pytest.mark.parametrize(
    ("query", "feature"), [("sym12", "g12"), ("G4", "g4"), ("g20", "g20"), ("=1+", "=1+1")]
)
def test_a_gene_is_found_and_its_values_are_those_of_the_matrix(page, run, query, feature):
    page.get_by_label("Search by id or symbol").fill(query)
    page.locator("#feature-table tbody button").first.click()
    assert page.inner_text("#feature-name").endswith(f"({feature})")
    page.get_by_text("These values as a table").click()
    page.wait_for_selector("#value-table td")
    samples = hdmc.read_table(run, "samples")
    matrix = pd.read_parquet(run / "tables" / "matrix.parquet").set_index("feature")
    rows = cells(page, "#value-table")
    assert [row[0] for row in rows] == samples["sample"].tolist()
    assert all(group in row for row, group in zip(rows, samples["group"], strict=True))
    for row, value in zip(rows, matrix.loc[feature, "values"], strict=True):
        assert is_rounded(row[-1], value) and abs(float(row[-1]) - value) < 1e-3


def test_every_comparison_saves_its_table_with_formulas_neutralised(page, run):
    pairs = hdmc.read_table(run, "feature_effects").groupby(["reference", "target"], sort=False)
    terms = hdmc.read_table(run, "term_effects").groupby(["term", "contrast"], sort=False)
    assert page.locator("#feature-comparison option").count() == len(pairs) + len(terms) > 2
    pictures = set()
    for index, (key, expected) in enumerate([*pairs, *terms]):
        page.get_by_label("Comparison", exact=True).select_option(index=index)
        pictures.add(picture(page, "#volcano"))
        rows = saved(page)
        assert all(part in rows[0]["comparison"] for part in key)
        for row, test in zip(rows, expected.sort_values("p_value").itertuples(), strict=True):
            assert row["feature"] == (
                f"'{test.feature}" if test.feature in FORMULAS else test.feature
            )
            assert row["significant"] == ("true" if test.q_value <= 0.05 else "false")
            for column in ("difference", "p_value", "q_value", "mean"):
                assert is_rounded(row[column], getattr(test, column))
    assert len(pictures) == len(pairs) + len(terms)


def test_the_filters_choose_what_is_shown_and_saved(page, run):
    page.select_option("#feature-comparison", index=0)
    table = hdmc.read_table(run, "feature_effects").sort_values("p_value")
    for menu, option, query in [
        ("direction", "Down", "difference < 0"),
        ("q", "Significant", "q_value <= 0.05"),
        ("fold", "≥ 2.00", "abs(difference) >= 2"),
        ("caveat", "With", "caveat != ''"),
    ]:
        page.select_option(f"#filter-{menu}", label=option)
        table, rows = table.query(query), saved(page)
        assert [row["symbol"] for row in rows] == table["symbol"].tolist()
        for column in ("std_error", "reference_mean", "target_mean"):
            assert all(map(is_rounded, [row[column] for row in rows], table[column]))
        assert rows or menu == "caveat"


def test_the_four_answers_need_no_scrolling(visit, run, demo_run):
    for folder in (run, demo_run):
        page = visit(folder / "report.html")
        page.set_viewport_size({"width": 1280, "height": 800})
        for answer in ("h1", "#counts", "#leaders", "#checks"):
            box = page.locator(answer).bounding_box()
            assert box["y"] + box["height"] <= 800 and box["x"] + box["width"] <= 1280


def test_the_table_sorts_and_turns_by_keyboard(page, run):
    page.select_option("#feature-comparison", index=0)
    expected = hdmc.read_table(run, "feature_effects").sort_values("difference", ascending=False)
    page.get_by_role("button", name="Difference").focus()
    page.keyboard.press("Enter")
    page.keyboard.press("Space")
    rows = cells(page, "#feature-table")
    page.get_by_role("button", name="Next").press("Enter")
    rows += cells(page, "#feature-table")
    assert len(rows) == 24
    assert all(map(is_rounded, [row[2] for row in rows], expected["difference"]))


def test_the_plots_and_the_search_work_by_keyboard(page, run):
    page.select_option("#feature-comparison", index=0)
    second = hdmc.read_table(run, "feature_effects").sort_values("p_value")["feature"].iloc[1]
    page.focus("#feature-set")
    for key in ("Tab", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    assert f"({second})" in page.inner_text("#volcano-tip")
    assert f"({second})" in page.inner_text("#feature-name")
    for _ in range(4):  # past the other plot, and the button that saves each
        page.keyboard.press("Tab")
    page.keyboard.type("Sym5\n")
    assert page.inner_text("#feature-name") == "Sym5 (g5)"


def test_each_sample_is_named_where_its_components_put_it(page, run):
    components = hdmc.read_table(run, "components")
    page.get_by_label("Across", exact=True).select_option(index=1)
    page.get_by_label("Up", exact=True).select_option(index=0)
    page.focus("#sample-map")
    places = {}
    for _ in range(len(components)):
        name = page.inner_text("#sample-map-tip").partition(" · ")[0]
        box = page.locator("#explore-samples .ring").bounding_box()
        places[name] = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.keyboard.press("ArrowRight")
    x, y = np.array([places[name] for name in components["sample"]]).T
    assert np.corrcoef(x, components["pc2"])[0, 1] > 0.9999
    assert np.corrcoef(y, components["pc1"])[0, 1] < -0.9999
    page.keyboard.press("Escape")
    page.mouse.move(*places[MARKUP])
    assert page.inner_text("#sample-map-tip").startswith(f"{MARKUP} · ")


def test_the_map_is_coloured_by_any_column_but_an_identifier(page):
    before = picture(page, "#sample-map")
    assert f"{DRUG} (12)" in page.inner_text("#sample-key")
    page.get_by_label("Colour by").select_option(label="site")
    assert "<i>south (12)" in page.inner_text("#sample-key")
    assert picture(page, "#sample-map") != before
    page.get_by_label("Colour by").select_option(label="day")
    assert re.findall(r"(\d+) \(12\)", page.inner_text("#sample-key")) == ["2", "10"]
    page.get_by_label("Colour by").select_option(label="weight")
    ends = page.locator("#sample-key li").all_inner_texts()
    assert len(ends) == 5 and "50" in ends[0] and "96" in ends[-1]
    assert "differs for every sample: file." in page.inner_text("#explore-samples")


def test_the_map_shows_the_components_with_the_blocks_removed(page, run):
    share = hdmc.read_table(run, "components")["adjusted_share3"][0]
    page.get_by_label("Up", exact=True).select_option(index=2)
    before = picture(page, "#sample-map")
    page.get_by_label("View", exact=True).select_option(label="With batch, patient removed")
    assert f"PC3 ({100 * share:.1f}%)" in page.get_attribute("#sample-map", "aria-label")
    assert picture(page, "#sample-map") != before


def test_only_one_patients_samples_are_joined(run):
    subjects = explorer.sample_data(Results(Store(run), read_manifest(run).settings), Limits())
    samples = hdmc.read_table(run, "samples")
    expected = pd.factorize(samples["group"] + samples["patient"])[0]
    assert pd.factorize(subjects["subjects"])[0].tolist() == expected.tolist()


def test_a_gene_set_shows_its_direction_and_marks_its_members(page):
    page.select_option("#feature-comparison", label=f"placebo vs {DRUG}")
    option = page.locator("#feature-set option", has_text="<u>set (down, q ")
    before = picture(page, "#volcano")
    page.get_by_label("Mark a gene set").select_option(option.get_attribute("value"))
    assert sorted(row[0] for row in cells(page, "#feature-table")) == MEMBERS
    assert "<u>set (4 of 4)" in page.inner_text("#feature-key")
    assert picture(page, "#volcano") != before


def test_a_search_says_why_a_feature_was_not_tested(page, run):
    reason = hdmc.read_table(run, "features").set_index("feature").loc["flat", "reason"]
    page.fill("#feature-search", "flat")
    assert f"Sym60 was not tested: {reason}." in page.inner_text("#feature-status")


@pytest.mark.parametrize("width", [360, 1280])
def test_labels_stay_text_the_page_fits_and_axe_finds_nothing_serious(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.fill("#feature-search", "onerror")
    page.keyboard.press("Enter")
    page.get_by_text("These values as a table").click()
    assert MARKUP in page.inner_text("#feature-name")
    assert page.locator(".explorer :is(script, img, b, i, u)").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert serious_violations(page) == []


def test_without_scripts_and_in_print_the_static_figures_stand(browser, page, run):
    page.emulate_media(media="print")
    still = browser.new_page(java_script_enabled=False)
    still.goto((run / "report.html").as_uri())
    for view in (page, still):
        assert view.locator(".explorer").count() == 2
        assert view.locator(".explorer:visible").count() == 0
        assert view.locator("#features img:visible").count() > 0
    still.close()


def test_a_page_that_is_cut_keeps_each_comparisons_leaders_and_says_so(
    visit, run, tmp_path, monkeypatch
):
    monkeypatch.setattr(explorer, "Limits", lambda: Limits(features=20, values=240, tests=50))
    page = visit(rebuilt(run, tmp_path))
    terms = hdmc.read_table(run, "term_effects").groupby(["term", "contrast"], sort=False)
    for index, (_, expected) in enumerate(terms, 1):
        page.select_option("#feature-comparison", index=index)
        assert (
            cells(page, "#feature-table")[0][1] == expected.nsmallest(1, "p_value")["symbol"].item()
        )
        assert page.is_visible("#value-plot")
        assert f"{(expected['q_value'] <= 0.05).sum()} of 60" in page.inner_text("#feature-summary")
    said = page.inner_text("#feature-left-out")
    assert "20 of the 60 features" in said and "values for 10 features" in said
    assert "of the 60 tests" in said


def test_data_that_is_too_large_is_cut_until_it_fits(run, monkeypatch):
    found = Results(Store(run), read_manifest(run).settings)
    most = len(explorer.build_explorer(found).data) * 3 // 4
    monkeypatch.setattr(explorer, "MAX_BYTES", most)
    assert len(explorer.build_explorer(found).data) <= most


def test_no_sample_is_embedded_when_their_values_are_left_out(visit, run, tmp_path):
    page = visit(rebuilt(run, tmp_path, no_sample_values=True))
    packed = gzip.decompress(base64.b64decode(page.text_content("#explore-data")))
    assert b"Sym12" in packed
    assert not re.search(rb'"s\d\d"|"P\d"|north', packed)
    content = json.loads(packed[4 : 4 + int.from_bytes(packed[:4], "little")])
    assert content["samples"] is None and content["features"]["values"] is None
    assert page.is_hidden("#explore-samples") and page.locator("#value-plot").count() == 0
    assert "without the samples' values" in page.inner_text("#feature-result")


@pytest.mark.parametrize("most", [1, 7, 500])
def test_streaming_keeps_the_rows_that_sorting_the_whole_table_would(tmp_path, most):
    columns = ["p_value", "q_value", "difference", "mean"]
    table = pd.DataFrame(np.random.default_rng(0).random((300, 4)), columns=columns)
    table.to_parquet(path := tmp_path / "effects.parquet", row_group_size=21)
    leading = leading_columns(path, 3, most, ["difference"])
    for comparison in range(3):
        rows = table[comparison::3].reset_index(drop=True)
        expected = rows.sort_values("p_value")[:most]
        assert leading["position"][comparison].tolist() == expected.index.tolist()
        assert leading["difference"][comparison].tolist() == expected["difference"].tolist()
