"""Results that seem to contradict each other get a sentence that says why."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import hdmc
from hdmc.report.disagreements import feature_sentence, interval_sentences
from hdmc.tasks.stages.sheet_effects.notes import effect_notes
from tests.report.test_designs import run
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


def test_only_a_significant_feature_whose_interval_holds_zero_is_explained():
    top = pd.DataFrame({"feature": [*"abc"], "q_value": [0.01, 0.04, 0.3], "lower": [1, -1, -1]})
    top = top.assign(upper=2, symbol="")
    assert feature_sentence(top, 0.05).startswith("b is significant although its interval")
    assert feature_sentence(top, 0.02) == ""


def test_an_error_above_guessing_is_explained_and_not_forecast(tmp_path):
    values = np.tile(np.random.default_rng(0).normal(size=(6, 40)), (2, 1))
    _, found = run(tmp_path, values, {"group": np.repeat(["A", "B"], 6)}, resamples=0)
    assert "worse than guessing (50%)" in found.classification()
    assert "expect" not in found.classification()


@pytest.mark.parametrize("classifier", ["auto", "distance"])
def test_a_faultless_classifier_gets_the_binomial_bound(tmp_path, classifier):
    values = np.random.default_rng(0).normal(size=(10, 60))
    values[:5, :30] += 9
    sheet = {"group": np.repeat(["A", "B"], 5)}
    _, found = run(tmp_path, values, sheet, resamples=0, classifier=classifier)
    # R: binom.test(0, 10, alternative = "less") has an upper limit of 0.2589.
    assert "up to 26%" in found.classification() and " 0%" not in found.classification()


def test_a_column_that_changes_three_terms_gets_one_warning():
    terms = ["arm", "visit", "arm:visit"]
    table = pd.DataFrame({"term": terms, "overturns": [True, False, False]}).assign(
        reveals=[False, True, True],
        column="mouse",
        relation="nested",
        role="subject",
        flag="--subject mouse",
        replaces="",
        advised=True,
        looks_corrected=False,
        stated_features=0,
        features_lost=0,
        features_gained=0,
        pairs_lost=0,
        share=0.5,
        stated_p_value=0.5,
        group_p_value=0.01,
    )
    (note,) = effect_notes(table, pd.DataFrame(), [], [], "")
    assert "'arm' has p" in note.message and note.bears_on == "verdict"
