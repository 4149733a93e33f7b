"""The warnings that the rows of `sheet_effects` call for."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from hdmc.schemas.messages import listing
from hdmc.tasks.stages.validate.nuisance import named_like_a_batch
from hdmc_core import Note
from hdmc_core.blockwise import CONFOUNDED, TECHNICAL

# What the user must know to be true before adding the option, by the column's role
_CONDITIONS = {
    "subject": "If its samples are repeats of one animal, patient, cage or the like",
    "block": "Unless it is itself a result of what is being tested",
    "covariate": "Unless it is itself a result of what is being tested",
    "factor": "If its levels are conditions, such as tissues or times, and not subjects",
}


def _change(row: Any) -> str:
    return f"'{row.term}' has p = {row.group_p_value:.2g}, not p = {row.stated_p_value:.2g}"


def _technical_note(rows: pd.DataFrame, labels: list[str]) -> Note:
    message = f"The groups {listing(labels)} look like technical or unlabelled samples."
    tested = [_change(row) for row in rows.itertuples() if row.flag]
    if not tested:
        return Note("warning", f"{message} Without them, too little is left to compare.")
    advice = f"To leave them out, give {rows['flag'].max()}"
    return Note("warning", f"{message} Without them, {'; '.join(tested)}. {advice}")


def _changed_verdict_note(rows: pd.DataFrame, n_missing: int) -> Note:
    """Warn once of a column, however many terms it changes."""
    row: Any = next(rows.itertuples())
    effects = {"overturns": "overturns the verdict", "reveals": "may hide a difference"}
    start = " and ".join(words for column, words in effects.items() if rows[column].any())
    how = "Within one of its levels" if row.role == "factor" else "Once it is allowed for"
    step = f"add {row.flag}" if row.flag else "put it in a column, and give that as the --subject"
    if row.replaces:
        step = f"give {row.flag} in place of {row.replaces}"
    if n_missing:
        step = f"fill in its missing cells ({n_missing}) and {step}"
    return Note(
        "warning",
        f"'{row.column}' explains {row.share:.0%} of the variance and {start}. {how}, "
        f"{'; '.join(map(_change, rows.itertuples()))}. {_CONDITIONS[row.role]}, {step}",
    )


def _confounded_note(column: str) -> Note:
    if not named_like_a_batch(column):
        return Note("info", f"'{column}' follows the groups, so its effects would count as theirs.")
    return Note(
        "warning",
        f"The column '{column}' looks like a batch, and is confounded with the groups. It cannot "
        "be allowed for, so any difference between the groups may be its effect.",
    )


def effect_notes(table: pd.DataFrame, unused: pd.DataFrame, technical: list[str]) -> Iterator[Note]:
    """Warn of technical groups, of each changed verdict, and of a batch that cannot be removed."""
    is_technical = table["relation"] == TECHNICAL
    if technical:
        yield _technical_note(table[is_technical], technical)
    n_missing = unused.isna().sum()
    for column, rows in table[~is_technical].groupby("column", sort=False):
        if len(changed := rows[rows["overturns"] | rows["reveals"]]):
            yield _changed_verdict_note(changed, n_missing.get(column, 0))
        elif (rows["relation"] == CONFOUNDED).any():
            yield _confounded_note(str(column))
