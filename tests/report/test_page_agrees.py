"""In Chromium: the page agrees with the run's tables and with itself, and saves what it shows."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import hdmc
from hdmc.report.answering import answer_of
from hdmc.report.findings import Findings
from hdmc.report.html import render
from hdmc.storage.store import Store, read_manifest
from tests.report.pages import cells, downloaded, is_rounded, saved, serious_violations
from tests.tasks.cases import CASES, Case

pytestmark = pytest.mark.xdist_group("page")

SVG = "{http://www.w3.org/2000/svg}"
SAMPLES = [f"{group}{i}" for group in "abc" for i in range(6)]
N_PROTEINS, N_ALONE, N_IN_TWO = 400, 4, 16
# Rounded to three digits, each of these log2 fold changes is 1.00.
NEARLY_TWOFOLD = {"p30": 0.9998, "p31": 0.9999, "p32": 1.0001}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Proteins in three groups. Scarce ones go missing, CILP is never in c, and a0 is far off."""
    folder, rng = tmp_path_factory.mktemp("proteins"), np.random.default_rng(0)
    levels = np.linspace(30, 20, N_PROTEINS)[:, None]
    logs = pd.DataFrame(levels + rng.normal(0, 0.2, (N_PROTEINS, 18)), columns=SAMPLES)
    logs.index = ["CILP", "Grrp1", "Rp1", *(f"p{i}" for i in range(3, N_PROTEINS))]
    logs.iloc[40:240, 0] += rng.normal(0, 2, 200)
    logs.iloc[10:20, 6:12] += 3
    logs.iloc[20:25, 6:12] -= 3
    for feature, change in NEARLY_TWOFOLD.items():
        logs.loc[feature] = 29 + np.tile([0, 0, 0.1, -0.1, 0.2, -0.2], 3)
        logs.loc[feature, "b0":"b5"] += change
    logs = logs.mask(logs + rng.normal(0, 0.5, logs.shape) < 20.5)
    logs.loc["CILP", "c0":] = logs.loc["Rp1"] = np.nan
    logs.iloc[330 : 330 + N_IN_TWO, 12:] = np.nan
    logs.iloc[350 : 350 + N_ALONE, :13] = np.nan
    logs.iloc[350 : 350 + N_ALONE, 13:] = rng.normal(21.3, 0.2, (N_ALONE, 5))
    (2**logs).to_csv(folder / "matrix.csv", index_label="protein")
    sheet = pd.DataFrame({"sample": SAMPLES, "group": [name[0] for name in SAMPLES]})
    sheet.assign(site=["north", "<i>south"] * 9).to_csv(folder / "samples.csv", index=False)
    (folder / "names.csv").write_text(
        "id,description\n" + "".join(f"{name},<b>kinase {name}\n" for name in logs.index)
    )
    members = [f"p{i}" for i in range(15, 29)]
    (folder / "sets.gmt").write_text("\t".join(["movers", "", *members]) + "\n")
    return hdmc.analyze(
        matrix=folder / "matrix.csv",
        samples=folder / "samples.csv",
        gene_sets=folder / "sets.gmt",
        annotation=folder / "names.csv",
        group="group",
        transform="log2",
        normalise="off",
        weights="none",
        min_fold=1.5,
        resamples=99,
        feature_resamples=19,
        out=folder / "run",
        direct=True,
    )


@pytest.fixture(scope="module")
def opened(visit, run):
    return visit(run / "report.html")


@pytest.fixture
def page(opened):
    """The one page, put back in its first state by its address."""
    opened.evaluate(
        """() => new Promise(done => {
          for (const details of document.querySelectorAll("details")) details.open = false;
          addEventListener("hashchange", () => done(), { once: true });
          location.hash = "feature-comparison=b+vs+a&anew=";
        })"""
    )
    return opened


@pytest.fixture(scope="module")
def effects(run):
    return hdmc.read_table(run, "feature_effects").query("reference == 'a' and target == 'b'")


def saved_plot(page, plot):
    file = downloaded(page, f"#{plot}-save")
    return file.suggested_filename, ElementTree.parse(file.path()).getroot()


def texts(svg):
    return [text.text for text in svg.iter(f"{SVG}text")]


def marks(svg, **style):
    """How many closed marks have this style."""
    paths = (path for path in svg.iter(f"{SVG}path") if style.items() <= path.attrib.items())
    return sum(path.get("d").count("Z") for path in paths)


# The share of the canvas's inked pixels that the saved picture, drawn over it, also inks
OVERLAP = """async ([id, uri, top]) => {
  const seen = document.getElementById(id), image = new Image(), copy = seen.cloneNode();
  image.src = uri;
  await image.decode();
  copy.getContext("2d").drawImage(image, 0, top);
  const pixels = c => c.getContext("2d").getImageData(0, 0, c.width, c.height).data;
  const a = pixels(seen), b = pixels(copy);
  let inked = 0, same = 0;
  for (let i = 0; i < a.length; i += 4) {
    if (a[i + 3] < 255) continue;
    inked++;
    same += [0, 1, 2].every(k => Math.abs(a[i + k] - b[i + k]) < 60);
  }
  return same / inked;
}"""


def test_each_plot_is_saved_as_it_is_seen_with_its_legend(page):
    page.select_option("#sample-colour", label="site")
    page.select_option("#feature-set", index=1)
    page.click("#feature-table button:text-is('p20')")
    for plot, key, name, entry in [
        ("sample-map", "sample", "samples-site-PC1-PC2.svg", "<i>south (9)"),
        ("volcano", "feature", "volcano-b_vs_a-movers.svg", "movers (14 of 14)"),
        ("mean-difference", "feature", "mean_difference-b_vs_a-movers.svg", "movers (14 of 14)"),
        ("value-plot", "value", "p20-by-group.svg", "c (6)"),
    ]:
        file, svg = saved_plot(page, plot)
        legend = page.locator(f"#{key}-key li").all_inner_texts()
        assert file == name and entry in legend and texts(svg)[-len(legend) :] == legend
        uri = "data:image/svg+xml;base64," + base64.b64encode(ElementTree.tostring(svg)).decode()
        top = float(svg.get("viewBox").split()[1])
        assert page.evaluate(OVERLAP, [plot, uri, top]) > 0.9


def test_a_group_without_a_value_shows_no_measurement_and_no_fold_change(page):
    page.select_option("#feature-comparison", label="c vs b")
    page.fill("#feature-search", "CILP")
    assert saved(page)[0]["log2_fold_change"] == ""
    assert not re.search("fold change [−0-9]", page.inner_text("#feature-result"))
    changes = {row[0]: row[1] for row in cells(page, "#feature-comparisons")}
    assert changes["c vs a"] == changes["c vs b"] == "–" != changes["b vs a"]
    # Group c is green, and only its entry in the legend is solid.
    assert marks(saved_plot(page, "value-plot")[1], fill="#009E73") == 1
    page.get_by_text("These values as a table").click()
    page.wait_for_selector("#value-table td")
    rows = saved(page, "Save these values")
    assert [row["Value is"] == "measured" for row in rows] == [True] * 12 + [False] * 6


def test_imputed_values_are_hollow(page, run):
    given = pd.read_csv(run.parent / "matrix.csv", index_col=0).loc["p350"]
    page.fill("#feature-search", "p350")
    assert f"Imputed ({given.isna().sum()})" in page.inner_text("#value-key")
    svg = saved_plot(page, "value-plot")[1]
    assert marks(svg, stroke="#0072B2") == 6 and marks(svg, fill="#0072B2") == 1
    assert marks(svg, fill="#009E73") == 1 + given.notna().sum()


def test_a_feature_without_a_fold_change_keeps_its_direction(page, run):
    page.select_option("#feature-comparison", label="c vs b")
    page.select_option("#filter-direction", label="Up")
    rows = {row["feature"]: row for row in saved(page)}
    up = hdmc.read_table(run, "feature_effects").query("reference == 'b' and difference > 0")
    assert set(rows) == set(up["feature"]) and rows["p350"]["log2_fold_change"] == ""
    page.fill("#feature-search", "p350")
    assert "no fold change" in page.inner_text("#feature-result")


def test_features_in_one_group_alone_come_first_and_all_are_saved(page, run):
    detected = hdmc.read_table(run, "detection").groupby("feature")["detected"]
    alone = detected.agg(np.count_nonzero) == 1
    shown = [row[0] for row in cells(page, "#detection > .scroll")]
    assert len(alone) > len(shown) > alone.sum() >= N_ALONE
    assert set(shown[: alone.sum()]) == set(alone.index[alone])
    page.get_by_text("The whole list", exact=True).click()
    assert page.locator("#detection details tbody tr:visible").count() == len(alone)
    rows = saved(page, "Save the list")
    assert {row["Feature"]: row["c"] for row in rows} == {
        feature: f"{n} of 6" for feature, n in detected.last().items()
    }


def test_the_fold_filter_cuts_the_exact_values(page, effects):
    page.select_option("#filter-fold", label="≥ 2-fold")
    listed = {row["feature"] for row in saved(page)}
    assert listed & set(NEARLY_TWOFOLD) == {"p32"}
    assert listed == set(effects.query("abs(log2_fold_change) >= 1")["feature"])


def test_the_live_volcano_counts_as_the_static_one_and_the_table_do(page, run, effects):
    static = texts(ElementTree.parse(run / "figures" / "volcano-b-vs-a.svg"))
    live = re.findall(r"(Undecided|Within|Down|Up).*\((\d+)\)", page.inner_text("#feature-key"))
    assert len(live) == 4 and all(f"{n} {kind.lower()}" in static for kind, n in live)
    page.select_option("#filter-q", label="Significantly over 1.5-fold")
    assert len(saved(page)) == (effects["fold_q_value"] <= 0.05).sum() >= 15


def test_a_feature_has_one_table_of_all_comparisons(page, run):
    page.fill("#feature-search", "p10")
    rows = saved(page, "Save these results")
    expected = hdmc.read_table(run, "feature_effects").query("feature == 'p10'")
    assert [row["Comparison"] for row in rows] == ["b vs a", "c vs a", "c vs b"]
    assert all(map(is_rounded, [row["q"] for row in rows], expected["q_value"]))
    assert all(map(is_rounded, [row["log2 fold change"] for row in rows], expected["difference"]))


def test_the_panel_and_the_saved_list_have_the_interval_and_the_description(page, effects):
    page.fill("#feature-search", "p10")
    test, row = effects.set_index("feature").loc["p10"], saved(page)[0]
    assert page.inner_text("#feature-description") == row["description"] == "<b>kinase p10"
    shown = re.search(r"95% interval (\S+) to (\S+), shrunken (\S+),", page.inner_text("main"))
    for column, text in zip(
        ["ci_lower", "ci_upper", "shrunk_difference"], shown.groups(), strict=True
    ):
        assert is_rounded(text, test[column]) and is_rounded(row[column], test[column])


def test_an_exact_match_wins_and_the_search_says_what_hides_a_feature(page):
    page.fill("#feature-search", "Grrp1")
    page.keyboard.press("Enter")
    assert page.inner_text("#feature-name") == "Grrp1"
    for query, said in [("Rp1", "Rp1 was not tested: "), ("zzz", "No tested feature matches.")]:
        page.fill("#feature-search", query)
        page.keyboard.press("Enter")
        assert page.inner_text("#feature-status").startswith(said)
        assert page.is_hidden("#feature-name") and page.is_hidden("#value-plot")
    page.select_option("#filter-q", label="Significant")
    page.fill("#feature-search", "Grrp1")
    assert page.inner_text("#feature-status") == "The filters hide 1 matching feature."
    assert page.inner_text("#feature-name") == "Grrp1"


def test_the_marks_follow_the_filters(page):
    page.select_option("#feature-set", index=1)
    page.select_option("#filter-fold", label="≥ 4-fold")
    page.select_option("#filter-direction", label="Down")
    assert {row[0] for row in cells(page, "#feature-table")} == {f"p{i}" for i in range(20, 25)}
    assert "movers, ≥ 4-fold, down (5 of 14)" in page.inner_text("#feature-key")
    assert marks(saved_plot(page, "volcano")[1], fill="#1c2733") == 5 + 1  # and the legend's


def test_a_flagged_sample_is_ringed_and_named_on_the_live_map(page, run):
    flagged = hdmc.read_table(run, "sample_quality").query("flag != ''")["sample"].tolist()
    svg = saved_plot(page, "sample-map")[1]
    assert "a0" in flagged and set(texts(svg)) & set(SAMPLES) == set(flagged)
    assert marks(svg, stroke="#1c2733") == len(flagged) + 1
    assert f"Flagged ({len(flagged)})" in page.inner_text("#sample-key")


def test_caveats_are_whole_and_no_column_repeats_another(page, effects):
    page.select_option("#filter-caveat", label="With")
    rows = cells(page, "#feature-table")
    assert rows and {row[-1] for row in rows} <= set(effects["caveat"])
    page.select_option("#filter-caveat", label="Any")
    columns = list(zip(*cells(page, "#feature-table"), strict=True))
    assert len(set(columns)) == len(columns)
    assert serious_violations(page) == []


def test_each_caveat_of_the_leading_features_has_its_own_footnote(browser, run):
    findings = Findings(Store(run), read_manifest(run).settings)
    top = findings.top_features.drop_duplicates("feature")[:4]
    findings.top_features = top.assign(caveat=["one", "", "two", "one"])
    leaders = answer_of(findings).leaders
    with browser.new_page() as page:
        page.set_content(
            render(
                "notebook.html.j2",
                run={"verdict": "", "warnings": []},
                listings=[leaders],
                checks=[],
            )
        )
        assert [row[0].partition(" ")[2] for row in cells(page, "table")] == ["*", "", "†", "*"]
        assert page.inner_text(".soft") == "* One. † Two."


def test_a_list_is_named_for_what_it_holds_and_a_reload_keeps_the_view(page):
    button = "button:text-is('Save as CSV')"
    assert downloaded(page, button).suggested_filename == "b_vs_a.csv"
    page.select_option("#feature-comparison", label="c vs b")
    page.select_option("#feature-set", index=1)
    page.select_option("#filter-q", label="≤ 0.01")
    page.select_option("#filter-direction", label="Up")
    page.select_option("#sample-colour", label="site")
    page.fill("#feature-search", "p2")
    page.click("#feature-table button:text-is('p23')")
    name = downloaded(page, button).suggested_filename
    assert name == "c_vs_b-movers-matching_p2-q_0.01-up.csv"
    before = page.locator(".explorer").all_inner_texts()
    page.click("nav a[href='#methods']")
    page.wait_for_url(re.compile("feature=p23"))
    page.reload()
    page.wait_for_selector("html.explored")
    assert page.locator(".explorer").all_inner_texts() == before
    assert page.inner_text("#feature-name") == "p23"


def test_the_checklist_agrees_with_the_caveats_on_hidden_factors(visit, demo_run, tmp_path):
    batched = Case("unrecorded-batch", tmp_path, "counts.tsv.gz", resamples=99).run
    for folder, status in [(demo_run, "pass"), (batched, "caution")]:
        page = visit(folder / "report.html")
        assert f"Hidden factors: {status}" in page.inner_text("#checks")
        caveats = hdmc.read_table(folder, "feature_effects")["caveat"]
        assert caveats.str.contains("hidden factors").any() == (status == "caution")


def test_the_levels_name_themselves_and_lead_to_each_other_and_to_the_mix(visit, tmp_path):
    design = {"group": "disease", "subject": "donor", "by": "cell_type", "resamples": 99}
    case = Case("cell-composition", tmp_path, "cells.h5ad", **design)
    page = visit(case.run / "report.html", "h1")
    for link, name in [
        ("monocyte", "cell_type: monocyte"),
        ("T cell", "cell_type: T cell"),
        ("All levels of cell_type", None),
        ("The report on the mix", "The mix of cell_type"),
    ]:
        page.get_by_role("link", name=link, exact=True).click()
        if name:
            page.wait_for_selector(f".place:text-is('{name}')")
            assert name in page.title()
    assert "Samples: not checked" in page.inner_text("#checks")
    assert not re.search("near-duplicate", page.inner_text("main"), re.IGNORECASE)
    assert serious_violations(page) == []
    page.get_by_role("link", name="All levels of cell_type").click()
    page.wait_for_url((case.run / "report.html").as_uri())


def test_the_link_to_a_skipped_level_leads_to_the_reason(visit, tmp_path):
    sheet = pd.read_csv(CASES / "one-tissue" / "samples.csv")
    sheet.loc[sheet.index[sheet["tissue"] == "gut"][:2], "tissue"] = "<b>skin"
    sheet.loc[~sheet["tissue"].isin(["liver", "<b>skin"]), "tissue"] = ""
    sheet.to_csv(path := tmp_path / "sheet.csv", index=False)
    case = Case("one-tissue", tmp_path, "matrix.csv", samples=path, by="tissue", resamples=99)
    page = visit(case.run / "by" / "liver" / "report.html")
    page.get_by_role("link", name="<b>skin").click()
    page.get_by_role("link", name="The report on all levels").click()
    page.wait_for_selector("text=only one sample")
