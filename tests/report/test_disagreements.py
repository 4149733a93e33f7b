"""Results that seem to contradict each other get a sentence that says why."""

from types import SimpleNamespace

import pandas as pd
import pytest

import hdmc
from hdmc.report.disagreements import interval_sentences
from tests.support import ROOT


@pytest.mark.parametrize("verdict", ["auto", "distance"])
def test_an_interval_far_from_zero_is_significant_or_explained(tmp_path, verdict):
    case = ROOT / "tests/cases/interval-vs-verdict"
    files = {"matrix": case / "intensities.tsv", "samples": case / "samples.csv"}
    out = hdmc.analyze(**files, out=tmp_path / "run", direct=True, verdict=verdict)
    assert hdmc.read_table(out, "distances").query("primary")["effect_lower"].item() > 0.5
    differs = hdmc.read_table(out, "pairwise").query("primary")["reject"].item()
    page = (out / "report.html").read_text()
    explained = "B vs A is not significant although its interval lies above zero" in page
    assert (differs, explained) == (verdict == "auto", verdict == "distance")


@pytest.mark.parametrize(
    ("broad", "sparse", "lower", "floor", "words"),
    [
        (0.036, 0.003, 0, 0, "although its interval reaches zero: the evidence lies mainly in"),
        (0.02, 0.5, 0, 0, "borderline"),
        (0.04, 0.5, 0.1, 0, "doubles its p-value"),
        (0.1, 0.5, 0.1, 0.2, "no smaller p-value"),
        (0.1, 0.5, 0.1, 0, "too narrow"),
        (0.1, 0.5, 0, 0, None),
        (0.01, 0.5, 0.1, 0, None),
    ],
)
def test_a_clash_gets_its_own_reason(broad, sparse, lower, floor, words):
    p_values = {"combined": 2 * min(broad, sparse), "resampling": broad, "sparse": sparse}
    table = pd.Series(p_values, name="p_value").rename_axis("method").reset_index()
    table = table.assign(term="time", effect_lower=lower, p_floor=floor)
    results = SimpleNamespace(
        store=SimpleNamespace(has=bool),
        table=lambda _: table,
        primary=lambda _: table[:1],
        alpha=0.05,
    )
    found = [words in sentence for sentence in interval_sentences(results, ["terms"])]
    assert found == ([True] if words else [])
