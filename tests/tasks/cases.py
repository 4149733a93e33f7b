"""Running an invented case, in which a feature's id says whether it truly differs."""

from contextlib import chdir

import pandas as pd

import hdmc
from tests.support import ROOT, one

CASES = ROOT / "tests" / "cases"


class Case:
    """A finished run of a case. Paths in `settings` are relative to the case's folder."""

    def __init__(self, name, out, matrix, **settings):
        defaults = {"group": "group", "resamples": 999, "feature_resamples": 99}
        if (CASES / name / "samples.csv").exists():
            defaults["samples"] = "samples.csv"
        self.name, self.settings = name, defaults | settings | {"matrix": matrix}
        with chdir(CASES / name):
            self.run = hdmc.analyze(self.settings, out=out / "run", direct=True, overwrite=True)

    def table(self, name):
        return hdmc.read_table(self.run, name)

    def found(self, table="feature_effects", column="q_value"):
        """The significant rows, with the `kind` that each one's id says."""
        rows = self.table(table).query(f"{column} <= 0.05")
        return rows.assign(kind=rows["feature"].str.replace(r"_?[\d.]+$", "", regex=True))

    def counts(self, table="feature_effects", column="q_value"):
        """How many true features were found, and how many others."""
        is_true = self.found(table, column)["feature"].drop_duplicates().str.startswith("true")
        return int(is_true.sum()), int((~is_true).sum())

    @property
    def p_value(self):
        return one(self.table("global"), primary=True).p_value

    @property
    def headline(self):
        return pd.read_json(self.run / "manifest.json", typ="series")["verdict"]

    @property
    def notes(self):
        return " ".join(self.table("notes")["message"])

    @property
    def warnings(self):
        return " ".join(self.table("notes").query("level == 'warning'")["message"])

    @property
    def reads_lost(self):
        columns = self.table("sample_preparation")
        return 1 - columns["total"] @ columns["reads_kept"] / columns["total"].sum()
