"""The headline, page and manuscript text follow the design, and say what it left out."""

import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest

from hdmc import analyze, read_table
from hdmc._cli import hdmc as commands
from hdmc.report.answering import answer_of
from hdmc.report.audit import methods_paragraph, reproduce_command
from hdmc.report.findings import Findings
from hdmc.storage.store import Store, read_manifest


def run(folder, values, sheet, **settings):
    """Analyse samples × features, and return the manifest and the findings."""
    ids = pd.Index([f"s{i:02}" for i in range(len(values))], name="sample")
    pd.DataFrame(values, ids).add_prefix("g").T.to_csv(folder / "m.csv", index_label="gene")
    pd.DataFrame(sheet, ids).to_csv(folder / "s.csv")
    files = {"matrix": folder / "m.csv", "samples": folder / "s.csv", "out": folder / "run"}
    out = analyze(**files, direct=True, transform="none", **settings)
    manifest = read_manifest(out)
    return manifest, Findings(Store(out), manifest.settings)


def twice(values):
    """Two groups with the very same mean, so that no test can tell them apart."""
    noise = np.random.default_rng(1).normal(size=values.shape)
    return np.vstack([values, values + noise - noise.mean(axis=0)])


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """Twelve patients, numbered 1 to 6 in each arm. The arms cross over in g0 and g1 alone."""
    rng = np.random.default_rng(0)
    values = np.repeat(rng.normal(size=(12, 40)), 2, axis=0) + rng.normal(size=(24, 40)) / 3
    values[:, :2] += 3 * (np.repeat([1, -1], 12) * np.tile([1, -1], 12))[:, None]
    sheet = {
        "arm": np.repeat(["drug", "placebo"], 12),
        "visit": ["1st", "2nd"] * 12,
        "patient": [f"P{i}" for i in range(1, 7) for _ in range(2)] * 2,
        "site": "north",
    }
    design = {"group": "arm", "factor": "visit", "subject": "patient", "where": "site=north"}
    return run(tmp_path_factory.mktemp("trial"), values, sheet, **design)


def test_an_interaction_leads_the_headline_with_the_subjects_as_they_were_read(trial):
    manifest, found = trial
    first = manifest.verdict.partition(". ")[0]
    assert first.startswith("The difference between the groups placebo and drug depends on visit")
    assert "from 12 subjects" in first
    assert "arm:visit" in found.sentences()[0]
    assert re.search("features: (g0 and g1|g1 and g0)", found.sentences()[0])


def test_the_page_and_the_workbook_have_the_terms(trial):
    folder = trial[1].store.folder
    assert 'id="terms"' in (folder / "report.html").read_text()
    sheets = openpyxl.load_workbook(folder / "results.xlsx").sheetnames
    assert sheets == ["summary", "feature_effects", "term_effects", "samples"]


def test_the_manuscript_and_the_command_state_the_design(trial):
    manifest, found = trial
    text, _ = methods_paragraph(found, manifest)
    for words in ("12 subjects", "arm:visit (within subjects)", "site=north", "one-subject-out"):
        assert words in text
    words = shlex.split(reproduce_command(manifest))[2:]
    given = commands.commands["run"].make_context("run", words).params
    assert (given["subject"], given["factor"]) == ("patient", "visit")
    assert list(given["where"]) == ["site=north"]


@pytest.mark.parametrize("group", [None, "sex"])
def test_a_trend_leads_the_headline_where_no_groups_differ(tmp_path, group):
    age = np.linspace(30.5, 60.5, 12)
    values = twice(np.random.default_rng(0).normal(size=(12, 40)) + age[:, None] / 10)
    sheet = {"age": np.tile(age, 2), "sex": np.repeat(["F", "M"], 12)}
    manifest, found = run(tmp_path, values, sheet, trend="age", group=group)
    assert manifest.verdict.startswith("The features change with age (p ")
    assert found.terms["trend"].p_value <= 0.0001
    assert ("do not show that the groups F and M differ" in manifest.verdict) == bool(group)
    assert ("classifier" in methods_paragraph(found, manifest)[0]) == bool(group)


def test_an_unstated_subject_qualifies_the_headline_with_the_p_value_that_its_flag_gives(tmp_path):
    rng = np.random.default_rng(0)
    values = np.repeat(rng.normal(size=(12, 40)), 4, axis=0) + rng.normal(size=(48, 40)) / 2
    sheet = {"diet": np.repeat(["chow", "fat"], 24), "mouse": np.repeat(list("abcdefghijkl"), 4)}
    manifest, found = run(tmp_path, values, sheet, group="diet")
    assert "do not allow for mouse" in answer_of(found).ignored
    assert 'id="sheet_effects"' in (tmp_path / "run/report.html").read_text()
    run(tmp_path, values, sheet, group="diet", subject="mouse", overwrite=True)
    p = read_table(tmp_path / "run", "global").query("primary")["p_value"].item()
    assert manifest.verdict.startswith("The groups chow and fat differ (p ")
    assert manifest.verdict.endswith(
        f"but that is not shown once mouse is allowed for (p = {p:.2g}; add --subject mouse)."
    )


@pytest.mark.parametrize("shift", [0, 2])
def test_technical_groups_qualify_the_headline_only_if_it_rests_on_them(tmp_path, shift):
    rng = np.random.default_rng(0)
    values = np.vstack([twice(rng.normal(size=(8, 40))), rng.normal(size=(4, 40)) - 5])
    values[:8] += shift
    sheet = {"group": ["case"] * 8 + ["ctrl"] * 8 + ["Blank"] * 4}
    manifest, _ = run(tmp_path, values, sheet, group="group")
    assert "--groups case,ctrl" in " ".join(manifest.warnings)
    assert ("but that is not shown without the technical groups" in manifest.verdict) == (not shift)
    assert manifest.verdict.endswith("add --groups case,ctrl).") == (not shift)
