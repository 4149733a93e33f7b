"""The index's plots and its search."""

import re
import shutil
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from hdmc.service.inbox import drift
from hdmc.service.inbox.entry import Entry
from hdmc.service.inbox.index import write_index
from tests.support import ROOT

START = datetime(2026, 1, 1, tzinfo=UTC)


def done(name, day=0):
    return Entry(name, "done", START + timedelta(day), "They differ.", [], f"{name}/report.html")


def test_a_runs_measures_are_read_once(tmp_path):
    (tables := tmp_path / "new/tables").mkdir(parents=True)
    for name, columns in {
        "sample_preparation": {"total": [1e6, 2e6, 4e6, 9e6], "missing": [0, 0, 0.1, 0.3]},
        "sample_quality": {"flag": ["", "outlier", "", ""]},
        "preparation": {"transform": ["counts"]},
    }.items():
        pd.DataFrame(columns).to_parquet(tables / f"{name}.parquet")
    shutil.copytree(ROOT / "tests/format_1/run", tmp_path / "old")
    shutil.copytree(tables.parent, tmp_path / "broken")
    (tmp_path / "broken/tables/sample_quality.parquet").write_text("no table")
    entries = [done(name) for name in ("new", "old", "broken", "classified")]
    found = drift.measures_of(tmp_path, entries, keep=True)
    assert found["new/report.html"][:3] == pytest.approx((3e6, 0.1, 0.25))
    assert found["old/report.html"].depth is None and "broken/report.html" not in found
    shutil.rmtree(tables)
    assert drift.measures_of(tmp_path, entries) == found


def test_dots_lie_at_their_times_and_on_their_labelled_levels():
    runs = [(0, 1e7, 0.0), (10, 5e6, 0.25), (40, 2e6, 0.5)]
    depth, missing, outliers, *_ = drift.plots(
        [(START + timedelta(day), drift.Measures(*values)) for day, *values in runs]
    )
    for plot, labels in [(depth, ["10M", "5M", "2M"]), (missing, ["0%", "25%", "50%"])]:
        xs, ys = zip(*re.findall(r"M(\d+) (\d+)", plot.dots), strict=True)
        levels = {label: y for y, label in plot.levels}
        assert list(map(int, ys)) == [levels[label] for label in labels]
        shares = [(int(x) - drift.LEFT) / (drift.RIGHT - drift.LEFT) for x in xs]
        assert shares == pytest.approx([0, 0.25, 1], abs=0.005)
    assert [label for _, label in depth.dates] == ["2026-01-01", "2026-01-21", "2026-02-10"]
    assert not outliers.dots


def test_the_search_reaches_folded_rows_and_names_stay_text(tmp_path):
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("Chromium is not on PATH")
    odd = done("<b>50% Dose</b>")._replace(state="failed")
    write_index(tmp_path, [*(done(f"plate{i}") for i in range(250)), odd])
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        complaints = []
        for kind in ("console", "pageerror"):
            page.on(kind, lambda event: complaints.append(event))
        page.goto((tmp_path / "index.html").as_uri())
        names = page.locator("tbody td:first-child:visible")
        assert names.count() == 200
        page.fill("#search", "failed dose")
        assert names.all_inner_texts() == [odd.batch]
        page.fill("#search", "")
        assert names.count() == 200 and not complaints
