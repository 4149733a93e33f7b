"""Warnings have codes, one function decides where each goes, and every view agrees."""

import json
import re
from types import SimpleNamespace

import pandas as pd
import pytest

import hdmc
from hdmc._cli.explain import all_checks
from hdmc.report import checks
from hdmc.report.checks import global_and_pairs
from hdmc.report.triage import notes_table, triage
from hdmc_core import Note
from hdmc_core.blockwise import Bearing, Check, Topic
from tests.support import ROOT, study_settings, write_study

SOURCE = ("hdmc", "hdmc_core", "tasks", "flows", "schemas", "deployments")


def check(code, bears_on, topic=Topic.DESIGN):
    return Check(code, topic, bears_on, "Meaning.", "Harmless.", "Action.")


def shown(*notes):
    return triage(notes_table({"stage": notes}))


@pytest.mark.parametrize(
    ("overall", "pair", "words"),
    [
        (True, False, ["no comparison is significant alone"]),
        (False, True, ["significant although the global test is not"]),
        (True, True, []),
        (False, False, []),
    ],
)
def test_the_global_and_pairwise_tests_are_said_to_disagree_only_if_they_do(overall, pair, words):
    run = SimpleNamespace(group="g", differs=overall, pairs=pd.DataFrame({"reject": [pair, False]}))
    for doubt, expected in zip(global_and_pairs.check(run), words, strict=True):
        assert expected in doubt.message


def test_warnings_come_gravest_first_whatever_their_stage_and_words():
    result = shown(
        check("aside", Bearing.ASIDE).doubt("hidden factor"),
        Note("info", "give --levels"),
        check("hint", Bearing.RECORD).doubt("A hint.", remedy="--control a"),
        check("list", Bearing.LIST).doubt("List."),
        check("verdict", Bearing.VERDICT).doubt("Verdict.", headline="But mind."),
        check("verdict", Bearing.VERDICT).doubt("Another.", headline="And mind."),
    )
    assert [warning.code for warning in result.warnings] == ["verdict", "verdict", "list", "aside"]
    assert (result.caveat, result.hints) == ("But mind.", ["A hint."])
    assert result.notes["code"].tolist() == ["aside", "", "hint", "list", "verdict", "verdict"]


def test_a_hidden_factor_is_blamed_once_and_yields_to_a_better_account():
    hidden = check("hidden-factor", Bearing.VERDICT, Topic.HIDDEN)
    twice = [hidden.doubt(text, headline=text, remedy="--hidden auto") for text in "ab"]
    assert (shown(*twice).caveat, len(shown(*twice).warnings)) == ("a", 1)
    result = shown(*twice, check("cell-composition", Bearing.VERDICT).doubt("c", headline="c"))
    assert (result.caveat, len(result.warnings), result.hints) == ("c", 1, [])


def test_a_sample_gets_one_warning_unless_the_second_has_a_remedy():
    def about(code, **more):
        return check(code, Bearing.LIST, Topic.SAMPLES).doubt(code, samples=["s1"], **more)

    result = shown(about("shallow"), about("outlying"), about("suspect", remedy="--exclude s1"))
    assert [warning.code for warning in result.warnings] == ["shallow", "suspect"]


def test_a_check_that_is_listed_reaches_every_view(tmp_path, monkeypatch, cli):
    gap = check("gap", Bearing.VERDICT, Topic.SAMPLES)
    doubt = gap.doubt("Mind the gap.", headline="There is a gap.", samples=["s01", "s02"])
    monkeypatch.setattr("hdmc.tasks.stages.report.CHECKS", [*checks.CHECKS, lambda run: [doubt]])
    write_study(tmp_path)
    settings = study_settings(tmp_path)
    result = cli(
        "run", settings.pop("matrix"), "--samples", "samples.csv", "--group", "group", "--direct",
        "--out", "run",
    )  # fmt: skip
    run = hdmc.load(tmp_path / "run")
    row = run.table("notes").set_index("code").loc["gap"]
    assert (row["level"], row["bears_on"], row["samples"]) == ("warning", "verdict", "s01, s02")
    summary = json.loads((run.folder / "summary.json").read_text())
    assert summary["codes"][0] == "gap" and summary["checks"]["Samples"] == "caution"
    assert run.warnings[0] == summary["warnings"][0] == "Mind the gap."
    assert "Mind the gap. [gap]" in result.err
    page = (run.folder / "report.html").read_text()
    for view in (result.out, page, run.verdict, summary["verdict"], run._repr_html_()):
        assert "There is a gap." in view


def test_only_a_check_can_make_a_warning():
    makes_one = re.compile(r"""[Nn]ote\(\s*["']warning|["']warning["'] if |else ["']warning""")
    paths = [path for folder in SOURCE for path in (ROOT / folder).rglob("*.py")]
    assert {path.name for path in paths if makes_one.search(path.read_text())} == {"doubts.py"}


def test_codes_are_distinct_and_explained(cli):
    codes = [one.code for one in all_checks()]
    assert len(set(codes)) == len(codes) and all(re.fullmatch("[a-z]+(-[a-z]+)*", c) for c in codes)
    listed = cli("explain").out
    assert all(code in listed for code in codes)
    assert "--hidden auto" in cli("explain", "[hidden-factor]").out
    wrong = cli("explain", "hiden-factors")
    assert wrong.status == 2 and "Did you mean 'hidden-factor'?" in wrong.err
