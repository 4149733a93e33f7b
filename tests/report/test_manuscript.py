"""The manuscript text names the methods that gave the verdicts."""

import numpy as np
import pandas as pd
import pytest

from hdmc import analyze, read_table
from hdmc.report.audit import methods_paragraph
from hdmc.report.findings import Findings
from hdmc.storage.store import Store, read_manifest


@pytest.mark.parametrize(
    ("groups", "resamples", "method", "words"),
    [
        ("ABC", 0, "l2_cornish_fisher", "Cornish–Fisher"),
        ("AB", 0, "l2_cornish_fisher", "Cornish–Fisher"),
        ("ABC", 199, "resampling", "drawn by permutation"),
    ],
)
def test_the_pairwise_method_is_that_of_the_primary_rows(
    tmp_path, groups, resamples, method, words
):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(10 * len(groups), 60)))
    table = table.add_prefix("g").rename(index="s{}".format).rename_axis("sample")
    table.assign(group=list(groups) * 10).to_csv(tmp_path / "m.csv")
    settings = {"group": "group", "resamples": resamples, "no_features": True, "direct": True}
    run = analyze(matrix=tmp_path / "m.csv", out=tmp_path / "run", **settings)
    assert set(read_table(run, "pairwise").query("primary")["method"]) == {method}
    manifest = read_manifest(run)
    text, _ = methods_paragraph(Findings(Store(run), manifest.settings), manifest)
    assert words in text.partition("Pairs were compared")[2].partition(". ")[0]


@pytest.mark.parametrize("hidden", [False, True])
def test_the_paragraph_has_what_a_reviewer_needs_to_repeat_the_run(tmp_path, hidden):
    names = [f"mouse{i}" for i in range(12)]
    counts = pd.DataFrame(np.random.default_rng(0).poisson(80, (60, 12)), columns=names)
    counts = counts.rename(index="g{}".format)
    counts.iloc[:7] = 1
    counts.rename(index={"g59": "__no_feature"}).to_csv(tmp_path / "m.csv", index_label="gene")
    sheet = pd.DataFrame({"group": list("AB") * 6}, names)
    sheet[:-1].to_csv(tmp_path / "s.csv", index_label="sample")
    (tmp_path / "mine.gmt").write_text("a\t\tg10\tg11\tg12\nb\t\tg20\tg21\nc\t\tg1\tg30\n")
    run = analyze(
        matrix=tmp_path / "m.csv",
        samples=tmp_path / "s.csv",
        gene_sets=tmp_path / "mine.gmt",
        group="group",
        exclude=["mouse0", "g40"],
        alpha=0.1,
        min_count=5,
        resamples=99,
        no_sample_values=hidden,
        out=tmp_path / "run",
        direct=True,
    )
    text = (run / "report.html").read_text().partition('id="methods"')[2].partition("</section>")[0]
    for words in (
        "51 features were compared",
        "1 sample had been excluded" if hidden else "1 sample (mouse0) had been excluded",
        "1 feature had been excluded" if hidden else "1 feature (g40) had been excluded",
        "Of the 12 samples in the input, 10 were used",
        "Of the 60 features in the input, 9 were removed",
        "fewer than 2 samples with 5 counts: 7;",
        "not a gene: 1",
        "Each sample was normalised by",
        "false discovery rate of 10% within each comparison (Benjamini and Hochberg, 1995)",
        "2 gene sets of mine.gmt",
        "Wu D, Smyth GK. Camera",
    ):
        assert words in text
    assert "[" not in text and ("mouse" in text) != hidden
