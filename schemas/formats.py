"""How the runs of each earlier format differ from today's. No other code asks for a run's format.

A setting or a column that is added gets one line here, under the last format that lacks it.
"""

from typing import Any, NamedTuple

import pandas as pd

FORMAT_VERSION = 4


class Format(NamedTuple):
    """What a format lacks that the next one has. So it also lacks all that later ones lack.

    `schemes` is what it meant by "auto". `settings` have the values that give its numbers.
    `columns` are by table, each with its value or a function of the table. Left out are results
    that it never computed, and what `Learned.restore` takes to do nothing.
    """

    schemes: str
    settings: dict[str, Any]
    columns: dict[str, dict[str, Any]]


def _normaliser(preparation: pd.DataFrame) -> pd.Series:
    loading = preparation["normalised"].map({True: "median_loading", False: "none"})
    implied = preparation["transform"].map({"counts": "size_factors", "clr": "geometric_mean"})
    return implied.astype(object).where(implied.notna(), loading)


def _bearing(notes: pd.DataFrame) -> pd.Series:
    return notes["level"].map({"warning": "aside", "info": "record"})


FORMATS = {
    1: Format(
        schemes="v1",
        settings={
            "verdict": "distance",
            "moderation": "none",
            "classifier": "distance",
            "cls_zero_first": True,
            "normalise": "none",
            "depth": "ignore",
            "zeros": "measured",
            "keep_all": True,
        },
        columns={"preparation": {"normalised": False}},
    ),
    2: Format(
        schemes="v2",
        settings={"lengths": "none", "weights": "none", "keep_case": True},
        columns={"preparation": {"normaliser": _normaliser}, "notes": {"headline": ""}},
    ),
    3: Format(
        schemes="v3",
        settings={},
        columns={
            "notes": {"code": "", "bears_on": _bearing, "topic": "", "remedy": "", "samples": ""},
            "gene_sets": {"theme": ""},
            "hidden_factors": {"adjustable": True},
            "sheet_effects": {"features_halved": 0},
        },
    ),
}


def settings_today(stored: dict[str, Any], version: int) -> dict[str, Any]:
    """Turn the settings of a run of this format into those that give its numbers today."""
    for lacking in range(version, FORMAT_VERSION):
        stored = FORMATS[lacking].settings | stored
    if version < FORMAT_VERSION and stored.get("schemes", "auto") == "auto":
        return stored | {"schemes": FORMATS[version].schemes}
    return stored


def table_today(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Give a stored table of any format the columns that it lacks."""
    for earlier in FORMATS.values():
        columns = earlier.columns.get(name, {})
        if lacking := {column: columns[column] for column in columns if column not in table}:
            table = table.assign(**lacking)
    return table
