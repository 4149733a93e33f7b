"""Warnings that come from reading several stages' tables together."""

from types import SimpleNamespace

import pandas as pd
import pytest

import hdmc
from hdmc.report.findings import Findings
from tests.support import study_settings, write_study


def cautions(overall=0.03, pair=0.03):
    """The cautions for a run with these results, at a level of 0.05."""

    def test(p, **columns):
        row = {"primary": True, "p_value": p, "p_adjusted": p, "reject": p <= 0.05}
        return pd.DataFrame([row | {"method": "resampling", "scheme": "permutation"} | columns])

    tables = {
        "design": pd.DataFrame({"column": ["group"], "role": ["group"]}),
        "global": test(overall),
        "pairwise": test(pair, reference="A", target="B"),
        "distances": test(pair, reference="A", target="B").drop(
            columns=["p_value", "p_adjusted", "reject", "scheme"]
        ),
        "samples": pd.DataFrame({"group": ["A"] * 5 + ["B"] * 15}),
    }
    return Findings(SimpleNamespace(read=tables.__getitem__), {"alpha": 0.05}).cautions()


@pytest.mark.parametrize(
    ("results", "words"),
    [
        ({"pair": 0.2}, "no comparison is significant alone"),
        ({"overall": 0.2}, "significant although the global test is not"),
    ],
)
def test_a_doubtful_result_gets_its_one_caution(results, words):
    (caution,) = cautions(**results)
    assert words in caution


@pytest.mark.parametrize(
    "results",
    [
        {},
        {"overall": 0.2, "pair": 0.2},
    ],
    ids=str,
)
def test_a_sound_result_gets_none(results):
    assert cautions(**results) == []


def test_a_caution_reaches_the_notes_and_the_page(tmp_path, monkeypatch):
    monkeypatch.setattr(Findings, "cautions", lambda _: ["Mind the gap."])
    write_study(tmp_path)
    run = hdmc.analyze(study_settings(tmp_path), out=tmp_path / "run", direct=True, resamples=0)
    notes = hdmc.read_table(run, "notes").set_index("message")
    assert notes.loc["Mind the gap.", "level"] == "warning"
    assert "Mind the gap." in (run / "report.html").read_text()
