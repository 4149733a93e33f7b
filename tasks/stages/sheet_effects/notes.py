"""The warnings that the rows of `sheet_effects` call for."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from hdmc.schemas.messages import listing
from hdmc_core import Note
from hdmc_core.blockwise import (
    CONFOUNDED,
    MIN_SHARE_LOST,
    TECHNICAL,
    Bearing,
    Check,
    Topic,
    named_like_a_batch,
)

# What the user must know to be true before adding the option, by the column's role
_CONDITIONS = {
    "subject": "If its samples are repeats of one animal, patient, cage or the like",
    "block": "Unless it is itself a result of what is being tested",
    "covariate": "Unless it is itself a result of what is being tested",
    "factor": "If its levels are conditions, such as tissues or times, and not subjects",
}
TECHNICAL_GROUPS = Check(
    "technical-groups",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="Some groups look like pooled QCs, blanks or unlabelled samples.",
    harmless="They are conditions of the study.",
    action="Leave them out with --where.",
)
UNSTATED_COLUMN = Check(
    "unstated-column",
    Topic.DESIGN,
    Bearing.LIST,
    meaning="A column of the sheet is not in the design, and allowing for it changes the results.",
    harmless="The column is itself a result of what is being tested.",
    action="Add the option that the warning names.",
)
ALREADY_CORRECTED = Check(
    "already-corrected",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="The values look batch-corrected, which makes p-values too small in uneven batches.",
    harmless="Every batch holds the groups in the same proportions.",
    action="Give the uncorrected values if you have them, and the batch as --block.",
)
CONFOUNDED_BATCH = Check(
    "confounded-batch",
    Topic.DESIGN,
    Bearing.LIST,
    meaning="A technical column coincides with the groups, so no method can tell them apart.",
    harmless="The column only restates the groups, and nothing was done differently.",
    action="Measure some samples of each group in one batch, and report the limit.",
)


def _change(row: Any) -> str:
    return f"'{row.term}' has p = {row.group_p_value:.2g}, not p = {row.stated_p_value:.2g}"


def _technical_note(rows: pd.DataFrame, labels: list[str]) -> Note:
    message = f"The groups {listing(labels)} look like technical or unlabelled samples."
    tested = [_change(row) for row in rows.itertuples() if row.flag]
    if not tested:
        return TECHNICAL_GROUPS.doubt(f"{message} Without them, too little is left to compare.")
    remedy = rows["flag"].max()
    message += f" Without them, {'; '.join(tested)}. To leave them out, give {remedy}"
    return TECHNICAL_GROUPS.doubt(message, remedy=remedy)


def _losses(rows: pd.DataFrame) -> str:
    """Count the findings that the advice costs, in the term where it costs most."""
    worst, pairs = rows.loc[rows["features_lost"].idxmax()], rows["pairs_lost"].max()
    lost, listed = worst["features_lost"], worst["stated_features"]
    parts = [f"{lost:,} of the {listed:,} significant features"] * bool(lost)
    return " and ".join(parts + [f"{pairs} of the pairs"] * bool(pairs))


def _step(rows: pd.DataFrame, unused: pd.DataFrame, stems: str) -> str:
    flags, replaced = rows["flag"].iloc[0], " ".join(dict.fromkeys(filter(None, rows["replaces"])))
    steps = []
    if n_missing := sum(unused[name].isna().sum() for name in set(rows["column"]) & set(unused)):
        steps.append(f"fill in its missing cells ({n_missing})")
    if stems in set(rows["column"]):
        steps.append("put it in a column, and give that as the --subject")
    if flags:
        steps.append(f"give {flags} in place of {replaced}" if replaced else f"add {flags}")
    return " and ".join(steps)


def _why(row: Any) -> str:
    if row.looks_corrected:
        return (
            f"As in data that was batch-corrected already, '{row.column}' explains less than "
            "chance would, though it leans on the groups"
        )
    if row.role == "factor" and not row.reveals:
        return f"The difference between the groups depends on '{row.column}'"
    return f"'{row.column}' explains {row.share:.0%} of the variance"


def _advice_note(rows: pd.DataFrame, step: str) -> Note:
    """One warning for the columns that are advised together, however many terms they change."""
    columns, terms = rows.drop_duplicates("column"), rows.drop_duplicates("term")
    first: Any = next(columns.itertuples())
    names, losses = " and ".join(columns["column"]), _losses(terms)
    effects = {"overturns": " and overturns the verdict", "reveals": " and may hide a difference"}
    start = "; ".join(map(_why, columns.itertuples()))
    start += "".join(words for name, words in effects.items() if rows[name].any())
    changed = terms[terms["overturns"] | terms["reveals"]]
    outcomes = [*map(_change, changed.itertuples()), *[f"{losses} are lost"] * bool(losses)]
    if gained := terms["features_gained"].max():
        outcomes.append(f"{gained:,} other features are significant")
    is_within = first.role == "factor" and first.reveals
    how = "Within one of its levels" if is_within else "Once that is allowed for"
    result = f"{how}, {'; '.join(outcomes)}." if outcomes else "The verdict stands."
    message = f"{start}. {result} {_CONDITIONS[first.role]}, {step}"
    if columns["looks_corrected"].any():
        caution = "The data looks batch-corrected already, which makes p-values too small"
        headline = f"{caution} where {names} leans on the groups ({step})."
        return ALREADY_CORRECTED.doubt(message, headline=headline, remedy=first.flag)
    # A factor is advised for its interaction alone, which may cost the list little.
    is_costly = terms["features_lost"] > terms["features_gained"]
    if first.role == "factor":
        is_costly &= terms["features_lost"] >= MIN_SHARE_LOST * terms["stated_features"]
    rests = terms["pairs_lost"].any() or is_costly.any()
    overturns = terms["overturns"].any()  # the claim itself then says so
    return UNSTATED_COLUMN.doubt(
        message,
        headline=f"Allowing for {names} loses {losses} ({step})."
        if rests and not overturns
        else "",
        remedy=first.flag,
        n_features=terms["features_lost"].max(),
        bears_on=Bearing.VERDICT if rests or overturns else Bearing.LIST,
    )


def _confounded_note(column: str) -> Note:
    if not named_like_a_batch(column):
        return Note("info", f"'{column}' follows the groups, so its effects would count as theirs.")
    return CONFOUNDED_BATCH.doubt(
        f"The column '{column}' looks like a batch, and is confounded with the groups. It cannot "
        "be allowed for, so any difference between the groups may be its effect.",
    )


def effect_notes(
    table: pd.DataFrame, unused: pd.DataFrame, technical: list[str], stems: str
) -> Iterator[Note]:
    """Warn of technical groups, give the advice, and name a batch that cannot be removed."""
    if technical:
        yield _technical_note(table[table["relation"] == TECHNICAL], technical)
    for _, rows in table[table["advised"].astype(bool)].groupby("flag", sort=False):
        yield _advice_note(rows, _step(rows, unused, stems))
    for column in table["column"][table["relation"] == CONFOUNDED].unique():
        yield _confounded_note(str(column))
