"""The page, the figures and the workbook are safe to send."""

import re
from html import unescape

import numpy as np
import openpyxl
import pandas as pd
import pytest

import hdmc


def sent(folder, **settings):
    """Run a study with an outlier and unmatched samples. Return the text of what is sent."""
    home = folder / "dr o'hara" / "secret"
    home.mkdir(parents=True)
    values = np.random.default_rng(0).normal(size=(14, 60))
    values[6:, :20] += 3
    values[0] *= 6
    ids = pd.Index([f"zq{i}x" for i in range(15)], name="sample")
    matrix = pd.DataFrame(values, ids[:14]).add_prefix("g").T
    matrix.iloc[:, :7].to_csv(home / "first.csv", index_label="gene")
    matrix.iloc[:, 7:].to_csv(home / "second.csv", index_label="gene")
    sheet = pd.DataFrame({"group": ["A"] * 6 + ["B"] * 9}, ids)
    sheet.drop("zq13x").to_csv(home / "sheet.csv")
    out = hdmc.analyze(
        matrix=[home / "first.csv", home / "second.csv"],
        samples=home / "sheet.csv",
        group="group",
        exclude="zq12x",
        out=folder / "run",
        direct=True,
        resamples=99,
        **settings,
    )
    book = openpyxl.load_workbook(out / "results.xlsx")
    return {
        "page": unescape(re.sub(r"[\w+/=]{200,}", "", (out / "report.html").read_text())),
        "figures": "".join(path.read_text() for path in out.glob("figures/*")),
        "workbook": str([list(sheet.values) for sheet in book]),
    }


@pytest.mark.parametrize("hidden", [False, True])
def test_folders_are_never_shown_and_samples_only_if_allowed(tmp_path, hidden):
    documents = sent(tmp_path, no_sample_values=hidden)
    for name, text in documents.items():
        assert "secret" not in text and tmp_path.name not in text, name
        assert bool(re.search(r"zq\d+x", text)) != hidden, name
    assert "hdmc run first.csv second.csv --samples sheet.csv" in documents["page"]
    assert "Outliers hold" in documents["page"]
    assert ("Component 1" in documents["figures"]) != hidden
    assert ("A column is the mean of a group" in documents["page"]) == hidden
