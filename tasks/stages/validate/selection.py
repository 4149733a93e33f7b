"""`--where`: choosing samples by their labels."""

import shlex
from pathlib import Path

import pandas as pd

from hdmc.readers.checks import SAMPLES_LEFT_OUT
from hdmc.schemas.config import Config, comma_separated
from hdmc.schemas.messages import listing
from hdmc.tasks.stages.validate.grouping import column_named, lacks_label, spelled_alike
from hdmc_core import InputError, Note


def where_flag(column: str, values: list[str]) -> str:
    """Spell the option that keeps these values, as a shell takes it."""
    return f"--where {shlex.quote(f'{column}={comma_separated(values)}')}"


def _conditions(table: pd.DataFrame, config: Config, where: Path) -> dict[str, list[str]]:
    """Find each condition's column, and refuse a value that no sample has."""
    conditions: dict[str, list[str]] = {}
    for name, wanted in config.conditions():
        column = column_named(name, table, where, "--where")
        if column in conditions:
            raise InputError(
                f"--where names '{column}' twice. Give its values together: "
                f"{where_flag(column, conditions[column] + wanted)}"
            )
        present = sorted(set(table[column]) - {""})
        if unknown := [value for value in wanted if value not in present]:
            raise InputError(
                f"{where}: --where asks for {listing(unknown)}, but '{column}' has "
                f"{listing(present, 50) if present else 'no values'}."
            )
        conditions[column] = wanted
    return conditions


def _doubtful_notes(values: pd.Series, wanted: list[str]) -> list[Note]:
    """Warn of samples that a condition leaves out, though they may have been meant."""
    near = {label for alike in spelled_alike(values) if set(alike) & set(wanted) for label in alike}
    left_out = values[~values.isin(wanted)]
    reasons = {
        f"their '{values.name}' is in another letter case or spacing": left_out.isin(near),
        f"they have no '{values.name}'": left_out.map(lacks_label).astype(bool),
    }
    text = "Left out by --where, as {}: {}. Mend the labels of any that belong."
    return [
        SAMPLES_LEFT_OUT.doubt(text.format(reason, listing(ids, 3)), samples=ids)
        for reason, applies in reasons.items()
        if len(ids := left_out.index[applies])
    ]


def apply_where(
    table: pd.DataFrame, config: Config, where: Path, notes: list[Note]
) -> pd.DataFrame:
    """Keep the samples that meet every condition."""
    if not (conditions := _conditions(table, config, where)):
        return table
    kept = table[table[list(conditions)].isin(conditions).all(axis=1)]
    flags = " ".join(where_flag(column, wanted) for column, wanted in conditions.items())
    if kept.empty:
        raise InputError(f"{where}: no sample meets all of {flags}")
    notes.append(Note("info", f"Kept {len(kept)} of {len(table)} samples by {flags}."))
    for column, wanted in conditions.items():
        notes += _doubtful_notes(table[column], wanted)
    return kept
