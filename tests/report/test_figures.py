"""A run's figures show its tables, and are files of the run."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import hdmc
from hdmc.report.drawing.colours import UP
from hdmc.report.figures import features, planning, samples
from hdmc.report.sections.parts import Picture, Section, named_figures
from hdmc.storage.store import read_manifest
from tests.report.test_designs import run, trial  # noqa: F401


def texts(svg):
    return [text.text for text in ElementTree.fromstring(svg).findall("{*}text")]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three groups of six. In C, g0 to g2 are up and g3 is down, and s00 is an outlier."""
    values = np.random.default_rng(0).normal(size=(18, 60))
    values[12:, :4] += [12, 12, 12, -12]
    values[0, 4:] *= 4
    sheet = {"group": np.repeat(list("ABC"), 6)}
    return run(tmp_path_factory.mktemp("study"), values, sheet, resamples=199)[1].store.folder


def test_each_picture_of_the_page_is_a_file_in_the_manifest(study):
    files = {f"figures/{path.name}" for path in study.glob("figures/*")}
    assert files == {path for path in read_manifest(study).outputs if path.endswith(".svg")}
    assert len(files) == (study / "report.html").read_text().count('<img src="data:image/svg')
    # Three rows need no picture.
    assert not files & {"figures/distances.svg", "figures/error_rates.svg", "figures/spread.svg"}


def test_a_volcano_counts_and_names_the_significant_features_of_its_comparison(study):
    rows = hdmc.read_table(study, "feature_effects").query("reference == 'B' and q_value <= 0.05")
    shown = texts((study / "figures/volcano-c-vs-b.svg").read_text())
    assert f"{(rows['difference'] > 0).sum()} up" in shown
    assert f"{(rows['difference'] < 0).sum()} down" in shown
    assert "g3" in shown and {text for text in shown if text[0] == "g"} <= set(rows["feature"])


def test_a_heat_maps_row_has_its_own_features_values(study):
    drawing = ElementTree.fromstring((study / "figures/leading_features.svg").read_text())
    names = [text.text for text in drawing.findall("{*}text")][:30]
    fills = [cell.get("fill") for cell in drawing.findall("{*}rect")[1 : 1 + 30 * 18]]
    is_red = np.reshape([fill[1:3] > fill[5:7] for fill in fills], (30, 18))
    assert is_red[names.index("g0")].tolist() == [False] * 12 + [True] * 6
    assert is_red[names.index("g3")].tolist() == [True] * 12 + [False] * 6


def test_a_flagged_sample_is_named_on_the_map_and_on_the_page(study):
    shown = texts((study / "figures/sample_map.svg").read_text())
    assert [text for text in shown if re.fullmatch(r"s\d\d", text)] == ["s00"]
    assert "kept in the analysis: s00 (an outlier)" in (study / "report.html").read_text()


def test_two_factors_get_an_interaction_plot_of_the_features_that_cross(trial):  # noqa: F811
    shown = texts((trial[1].store.folder / "figures/interaction.svg").read_text())
    assert {"g0", "g1", "1st", "2nd", "drug (n = 12)"} <= set(shown)


def test_close_samples_are_neighbours_in_the_heat_map():
    places = np.array([0, 10, 1, 11.5])
    grouping = samples.Grouping(np.array(list("wxyz")), np.zeros(4, int), np.zeros(4, bool), ["A"])
    order = "".join(texts(samples.distance_map(abs(places[:, None] - places), grouping))[:4])
    assert {frozenset(order[:2]), frozenset(order[2:])} == {frozenset("wy"), frozenset("xz")}


def test_a_p_value_of_zero_is_drawn_at_the_top_right():
    table = pd.DataFrame({"difference": [2, -1, 0.1], "p_value": [0, 1e-9, 0.5], "name": [*"abc"]})
    svg = features.volcano(table.assign(significant=[True, True, False]), "", "Difference")
    x, y = map(float, re.search(rf'd="M(\S+) (\S+)h.01" stroke="{UP}"', svg).groups())
    assert x > 400 and y < 30


def test_the_planning_plots_name_their_rows_and_curves():
    rates = {"test": "global", "method": ["a", "b"], "rate": [0.05, 0.3], "std_error": 0.01}
    shown = texts(planning.calibration(pd.DataFrame(rates).assign(source="split"), 0.05))
    assert {"global: a", "global: b", "split", "30%"} <= set(shown)
    powers = {"size": [3, 30] * 2, "assumption": np.repeat(["estimate", "lower"], 2), "power": 0.5}
    svg = planning.power_curves(pd.DataFrame(powers).assign(reference="A", target="B"))
    assert {"B vs A", "3", "30"} <= set(texts(svg)) and svg.count("stroke-dasharray") == 1


def test_labels_give_safe_and_distinct_file_names():
    names = ["volcano ../A vs b", "volcano a vs B", "volcano 对照"]
    section = Section("", "", "", (), pictures=[Picture(name, "", "", "") for name in names])
    assert list(named_figures([section])) == [
        "volcano-a-vs-b",
        "volcano-a-vs-b-2",
        "volcano",
    ]
