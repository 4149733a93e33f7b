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
