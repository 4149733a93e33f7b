"""The warnings that the rows of `sheet_effects` call for."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from hdmc.schemas.messages import listing
from hdmc_core import Note
from hdmc_core.blockwise import (
    CONFOUNDED,
    NESTED,
    TECHNICAL,
    Bearing,
    Check,
    Topic,
    records_processing,
)

# The finding is qualified if a block or covariate halves the estimates of this share of its list.
MIN_SHARE_HALVED_TO_QUALIFY = 1 / 3
# What the user must know to be true before adding the option, by the column's role
_CONDITIONS = {
    "subject": "If it marks repeats of one subject or batch",
    "block": "Unless it is a result of the groups",
    "covariate": "Unless it is a result of the groups",
    "factor": "If its levels are conditions",
}
TECHNICAL_GROUPS = Check(
    "technical-groups",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="Some groups look like pooled QCs, blanks or unlabelled samples.",
    harmless="They are conditions of the study.",
    action="Leave them out with --groups.",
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
    Bearing.VERDICT,
    meaning="A technical column coincides with the groups, or is nested in them.",
    harmless="The column only restates the groups, and nothing was done differently.",
    action="Measure some samples of each group in one batch, and report the limit.",
)


def _change(row: Any) -> str:
    return f"'{row.term}' has p = {row.group_p_value:.2g}, not p = {row.stated_p_value:.2g}"


def _technical_note(rows: pd.DataFrame, labels: list[str]) -> Note:
    message = f"The groups {listing(labels, 3)} look like technical or unlabelled samples"
    if not (remedy := rows["flag"].max()):
        return TECHNICAL_GROUPS.doubt(f"{message}, and too little is left to compare without them.")
    change = _change(next(rows[rows["flag"] != ""].itertuples()))
    message += f": without them, {change}. To leave them out, give {remedy}"
    return TECHNICAL_GROUPS.doubt(message, remedy=remedy)


def _outcome(terms: pd.DataFrame) -> tuple[str, bool]:
    """The gravest thing that the advice does, and whether the finding's list rests on it."""
    if len(changed := terms[terms["overturns"] | terms["reveals"]]):
        return _change(next(changed.sort_values("reveals", kind="stable").itertuples())), False
    row: Any = next(terms.sort_values("features_lost", ascending=False).itertuples())
    listed = max(row.stated_features, 1)
    if row.role == "factor":
        return "the interaction can be tested", False
    if row.role != "subject" and row.features_halved:
        share = row.features_halved / listed
        halved = f"{share:.0%} of the significant features have their estimates halved"
        return halved, share > MIN_SHARE_HALVED_TO_QUALIFY
    if row.features_lost > row.features_gained:
        lost = f"{row.features_lost / listed:.0%} of the significant features are lost"
        return lost, row.role == "subject"
    if terms["pairs_lost"].any():
        return "fewer pairs of groups differ", True
    return "other features are significant", False


def _advice_note(rows: pd.DataFrame, unused: pd.DataFrame, stems: str) -> Note:
    """One warning for the columns that are advised together, however many terms they change."""
    columns, terms = rows.drop_duplicates("column"), rows.drop_duplicates("term")
    first: Any = next(columns.itertuples())
    names, remedy = listing(columns["column"]), first.flag
    replaced = " ".join(filter(None, columns["replaces"]))
    step = f"give {remedy} in place of {replaced}" if replaced else f"add {remedy}"
    # An option is a remedy only if the sheet can take it as it stands.
    if stems in set(columns["column"]):
        step, remedy = f"put it in a column for --subject{remedy and f', and {step}'}", ""
    elif unused.filter(columns["column"]).isna().any(axis=None):
        step, remedy = f"fill in its empty cells and {step}", ""
    if columns["looks_corrected"].any():
        seen = f"The data looks batch-corrected already for {names}, which is partly confounded"
        seen += " with the groups, so p-values are too small"
        message = f"{seen}. Use the uncorrected values if you have them, and {step}"
        return ALREADY_CORRECTED.doubt(message, headline=f"{seen} ({step}).", remedy=remedy)
    outcome, rests = _outcome(terms)
    seen = f"{columns['share'].sum():.0%} of the variance goes with {names}: adjusted for that"
    if first.role == "factor":
        how = "within one of its levels" if first.reveals else "with it as a factor"
        seen = f"The difference between the groups depends on '{first.column}': {how}"
    return UNSTATED_COLUMN.doubt(
        f"{seen}, {outcome}. {_CONDITIONS[first.role]}, {step}",
        headline=f"Adjusted for {names}, {outcome} ({step})." if rests else "",
        remedy=remedy,
        n_features=terms["features_lost"].max(),
        # A claim that is overturned says so itself.
        bears_on=Bearing.VERDICT if rests or terms["overturns"].any() else Bearing.LIST,
    )


def _confounded_notes(
    rows: pd.DataFrame, unused: pd.DataFrame, groups: list[str]
) -> Iterator[Note]:
    """Qualify the finding once for all technical columns. Others only name the groups again."""
    batches, labels = [], {label.casefold() for label in groups}
    for name, relation in rows.drop_duplicates("column")[["column", "relation"]].to_numpy():
        column = unused[name].dropna()
        restates = set(column.astype(str).str.casefold()) <= labels and not max(labels).isdigit()
        if records_processing(column) and 2 * column.nunique() <= len(column) and not restates:
            batches.append(name)
        elif relation == CONFOUNDED:
            message = f"'{name}' follows the groups, so its effects would count as theirs."
            yield Note("info", message)
    if batches:
        seen = f"The groups are confounded with {listing(batches, 3)}"
        seen += ", so any difference may be a batch effect."
        action = "Measure some samples of each group in one batch, or report this limit."
        yield CONFOUNDED_BATCH.doubt(f"{seen} {action}", headline=seen)


def effect_notes(
    table: pd.DataFrame, unused: pd.DataFrame, groups: list[str], technical: list[str], stems: str
) -> Iterator[Note]:
    """Warn of technical groups, give the advice, and name a batch that cannot be removed."""
    if technical:
        yield _technical_note(table[table["relation"] == TECHNICAL], technical)
    advised = table[table["advised"].astype(bool)]
    for _, rows in advised.groupby("flag", sort=False):
        yield _advice_note(rows, unused, stems)
    told = advised["column"][advised["overturns"].astype(bool)]
    others = table[table["column"].isin(set(unused) - {stems, *told})]
    confounded = others[others["relation"].isin([CONFOUNDED, NESTED])]
    yield from _confounded_notes(confounded, unused, groups)
