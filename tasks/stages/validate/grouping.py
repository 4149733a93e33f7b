"""Which samples are analysed, and in which groups."""

import re
import shlex
import unicodedata
from collections import defaultdict
from pathlib import Path

import pandas as pd

from hdmc.schemas.config import Config, comma_separated
from hdmc.tasks.readers.grids.cells import is_missing, is_number
from hdmc.tasks.readers.names import GROUP_NAMES, column_key, find_column
from hdmc_core import InputError, Note
from hdmc_core.blockwise import MAX_GROUPS, listing

# Missing as numbers, but as likely to be real labels: untreated, CD4-negative, normal diet
_ALSO_LABELS = {"none", "nil", "nd", "-", "--", "filtered"}


def lacks_label(text: str) -> bool:
    return is_missing(text) and text.casefold() not in _ALSO_LABELS


def column_named(name: str, table: pd.DataFrame, where: Path, flag: str) -> str:
    if (column := find_column(name, list(table.columns))) is None:
        choices = (
            f"The columns are {listing(table.columns, 30)}."
            if len(table.columns)
            else ("There are no labels: give a sample sheet with --samples.")
        )
        raise InputError(f"{where}: no column '{name}' for {flag}. {choices}")
    return column


def group_column(table: pd.DataFrame, config: Config, where: Path, notes: list[Note]) -> str:
    if config.group:
        return column_named(config.group, table, where, "--group")
    if table.columns.empty:
        raise InputError(
            f"{where}: nothing says which group a sample is in. Give --samples, or --group."
        )
    usable = [
        name for name in table if 2 <= table[name].nunique() <= min(MAX_GROUPS, len(table) // 2)
    ]
    candidates = [name for name in table if column_key(name) in GROUP_NAMES] or usable
    if len(candidates) != 1:
        raise InputError(
            f"{where}: name the column of groups with --group: {listing(candidates or table, 30)}."
        )
    notes.append(
        Note("info", f"No --group was given, so the groups were taken from '{candidates[0]}'.")
    )
    return candidates[0]


def _groups_flag(labels: list[str]) -> str:
    return f"--groups {shlex.quote(comma_separated(labels))}"


def select_samples(groups: pd.Series, config: Config, where: Path, notes: list[Note]) -> pd.Series:
    """Leave out samples without a group, and those that `--groups` does not name."""
    named = {*config.groups, config.control}
    unlabelled = groups.map(
        lambda g: not g or (lacks_label(g) and not config.keep_na and g not in named)
    )
    if unlabelled.any():
        spelled = sorted(set(groups[unlabelled]) - {""})
        advice = f" If {listing(spelled)} is a real group, give --keep-na." if spelled else ""
        left_out = listing(groups.index[unlabelled])
        notes.append(
            Note("warning", f"Left out, as they have no '{groups.name}': {left_out}.{advice}")
        )
    groups = groups[~unlabelled]
    present = sorted(groups.unique())
    if unknown := [label for label in config.groups if label not in present]:
        raise InputError(
            f"{where}: --groups names {listing(unknown)}, but '{groups.name}' has "
            f"{listing(present, 50)}."
        )
    spellings = defaultdict(list)
    for label in present:
        spellings[re.sub(r"\s", "", unicodedata.normalize("NFKC", label).casefold())].append(label)
    for alike in spellings.values():
        if len(alike) > 1 and not config.groups:
            raise InputError(
                f"{where}: the groups {listing(alike)} differ only in letter case or "
                "spacing. Spell "
                f"them alike or, if they are different groups, give {_groups_flag(present[:50])}"
            )
        if len(alike) > 1 and set(alike) & set(config.groups):
            notes.append(
                Note(
                    "warning", f"The groups {listing(alike)} differ only in letter case or spacing."
                )
            )
    if config.groups and (others := [label for label in present if label not in config.groups]):
        notes.append(
            Note(
                "info",
                f"Left out by --groups: {groups.isin(others).sum()} samples of {listing(others)}.",
            )
        )
    return groups[groups.isin(config.groups)] if config.groups else groups


def check_groups(groups: pd.Series, config: Config, where: Path) -> None:
    sizes = groups.value_counts().sort_index()
    if len(sizes) > MAX_GROUPS:
        kind = "measurements" if all(map(is_number, sizes.index)) else "ids"
        raise InputError(
            f"{where}: '{groups.name}' has {len(sizes):,} groups; the limit is {MAX_GROUPS}. If it "
            f"holds {kind}, choose another --group; otherwise choose some with --groups."
        )
    enough = sizes.index[sizes > 1].tolist()
    if len(single := sizes.index[sizes == 1]):
        advice = (
            f"Leave them out with {_groups_flag(enough)}"
            if len(enough) > 1
            else "Choose another --group."
        )
        raise InputError(
            f"{where}: in '{groups.name}', these groups have only one sample, and each needs at "
            f"least 2: {listing(single)}. {advice}"
        )
    if len(sizes) < 2:
        found = f"only the group {listing(sizes.index)}" if len(sizes) else "no groups"
        raise InputError(
            f"{where}: '{groups.name}' leaves {found}. A comparison needs at least two."
        )
    if config.control is not None and config.control not in sizes:
        raise InputError(
            f"{where}: the control '{config.control}' is not one of the groups "
            f"{listing(sizes.index, 50)}."
        )


def merge_replicates(
    table: pd.DataFrame, column: str, fixed: list[str], where: Path
) -> pd.DataFrame:
    """One row for each value of `column`. Other values that differ are joined with ';'."""
    if len(blank := table.index[table[column].map(lacks_label)]):
        raise InputError(
            f"{where}: '{column}' is empty for {listing(blank)}. Fill it in to use --average."
        )
    replicates = table.groupby(table[column].to_numpy(), sort=False)
    for name in fixed:
        if (varies := replicates[name].nunique() > 1).any():
            raise InputError(
                f"{where}: the samples of {listing(varies.index[varies])} in '{column}' differ in "
                f"'{name}', so they are not replicates. Average a column that names each specimen; "
                "for one subject in several groups, use --block."
            )
    return replicates.agg(lambda values: ";".join(dict.fromkeys(values)))
