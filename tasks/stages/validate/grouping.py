"""Which samples are analysed, and in which groups."""

import re
import shlex
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from hdmc.readers.checks import LABELS_NEARLY_ALIKE, SAMPLES_LEFT_OUT
from hdmc.readers.grids.cells import NO_CYCLE, is_missing, is_number
from hdmc.readers.names import GROUP_NAMES, column_key, find_column
from hdmc.schemas.config import Config, comma_separated
from hdmc.schemas.messages import flag, listing
from hdmc_core import InputError, Note
from hdmc_core.blockwise import MAX_GROUPS, Bearing, Check, Topic

# Missing as numbers, but as likely to be real labels: untreated, CD4-negative, normal diet
_ALSO_LABELS = {"none", "nil", "nd", "-", "--", "filtered", *NO_CYCLE}
# From this many distinct numbers, a column is more likely a measurement than a set of groups.
MIN_MEASUREMENT_VALUES = 6
# Groups of one are strays that may be left out only if they hold at most this share of the samples.
MAX_LONE_SAMPLE_SHARE = 0.25
NUMBERS_AS_GROUPS = Check(
    "numbers-as-groups",
    Topic.DESIGN,
    Bearing.ASIDE,
    meaning="The groups are many different numbers, and their order is ignored.",
    harmless="The numbers are only names, or no trend is expected.",
    action="Test the measurement with --trend in place of --group.",
)


def lacks_label(text: str) -> bool:
    return is_missing(text) and text.casefold() not in _ALSO_LABELS


def spelled_alike(labels: Iterable[str]) -> list[list[str]]:
    """Find the sets of labels that differ only in letter case or spacing."""
    spellings = defaultdict(list)
    for label in sorted(set(labels)):
        spellings[re.sub(r"\s", "", unicodedata.normalize("NFKC", label).casefold())].append(label)
    return [alike for alike in spellings.values() if len(alike) > 1]


def _advice_for_several(name: str, columns: list[str], flag: str) -> str | None:
    """Say how to give several columns, if `name` joins some as a list or a formula would."""
    found = [find_column(part.strip(), columns) for part in re.split(r"[,+*:]", name)]
    parts = [shlex.quote(column) for column in found if column]
    if len(found) < 2 or len(parts) < len(found):
        return None
    if flag == "--group":
        flags = [f"--group {parts[0]} --factor {parts[1]}", *(f"--block {p}" for p in parts[2:])]
        return f"For crossed factors, give {' '.join(flags)}"
    if flag in ("--block", "--covariate"):
        return f"Repeat the option: {' '.join(f'{flag} {part}' for part in parts)}"
    return "It takes one column."


def column_named(name: str, table: pd.DataFrame, where: Path, flag: str) -> str:
    """Find the column that an option names, or refuse the name."""
    columns = list(table.columns)
    if (column := find_column(name, columns)) is not None:
        return column
    advice = "There are no labels: give a sample sheet with --samples."
    if columns:
        several = _advice_for_several(name, columns, flag)
        advice = several or f"The columns are {listing(columns, 30)}."
    raise InputError(f"{where}: no column '{name}' for {flag}. {advice}")


def group_column(table: pd.DataFrame, config: Config, where: Path, notes: list[Note]) -> str:
    if config.group:
        return column_named(config.group, table, where, "--group")
    if table.columns.empty:
        raise InputError(
            f"{where}: nothing says which group a sample is in. Give --samples, or --group."
        )
    most = min(MAX_GROUPS, len(table) // 2)
    usable = [name for name in table if 2 <= table[name].nunique() <= most]
    candidates = [name for name in table if column_key(name) in GROUP_NAMES] or usable
    if len(candidates) != 1:
        raise InputError(
            f"{where}: name the column of groups with --group: {listing(candidates or table, 30)}."
        )
    message = f"No --group was given, so the groups were taken from '{candidates[0]}'."
    notes.append(Note("info", message))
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
        left_out, remedy = groups.index[unlabelled], "--keep-na" if spelled else ""
        message = f"Left out, as they have no '{groups.name}': {listing(left_out, 3)}.{advice}"
        notes.append(SAMPLES_LEFT_OUT.doubt(message, samples=left_out, remedy=remedy))
    groups = groups[~unlabelled]
    present = sorted(groups.unique())
    if unknown := [label for label in config.groups if label not in present]:
        raise InputError(
            f"{where}: --groups names {listing(unknown)}, but '{groups.name}' has "
            f"{listing(present, 50)}."
        )
    for alike in spelled_alike(present):
        if not config.groups:
            as_they_are = _groups_flag(present[:50])
            raise InputError(
                f"{where}: the groups {listing(alike)} differ only in letter case or spacing. "
                f"Spell them alike or, if they are different groups, give {as_they_are}"
            )
        if set(alike) & set(config.groups):
            message = f"The groups {listing(alike)} differ only in letter case or spacing."
            notes.append(LABELS_NEARLY_ALIKE.doubt(f"{message} If they are one, spell them alike."))
    if config.groups and (others := [label for label in present if label not in config.groups]):
        message = f"Left out by --groups: {groups.isin(others).sum()} samples of {listing(others)}."
        notes.append(Note("info", message))
    return groups[groups.isin(config.groups)] if config.groups else groups


def _trend_advice(sizes: pd.Series, name: str) -> str | None:
    """Advise --trend, if the groups' labels look like the values of a measurement."""
    if len(sizes) < MIN_MEASUREMENT_VALUES or not all(map(is_number, sizes.index)):
        return None
    return (
        f"If it is a measurement, give --trend {shlex.quote(name)} in place of --group. For a "
        "curve, add --spline 3."
    )


def _advice_for_singles(sizes: pd.Series) -> str:
    enough = sizes.index[sizes > 1].tolist()
    if len(enough) > 1 and len(sizes) - len(enough) <= MAX_LONE_SAMPLE_SHARE * sizes.sum():
        return f"Leave them out with {_groups_flag(enough)}"
    return "Choose another --group."


def check_groups(groups: pd.Series, config: Config, where: Path, notes: list[Note]) -> None:
    """Refuse groups that are too many, too few or too small, and warn of a measurement."""
    sizes = groups.value_counts().sort_index()
    trend = _trend_advice(sizes, str(groups.name))
    if len(sizes) > MAX_GROUPS:
        advice = "If it holds ids, choose another --group; otherwise choose some with --groups."
        raise InputError(
            f"{where}: '{groups.name}' has {len(sizes):,} groups; the limit is {MAX_GROUPS}. "
            f"{trend or advice}"
        )
    if len(single := sizes.index[sizes == 1]):
        raise InputError(
            f"{where}: in '{groups.name}', these groups have only one sample, and each needs at "
            f"least 2: {listing(single)}. {trend or _advice_for_singles(sizes)}"
        )
    if trend:
        start = f"The {len(sizes)} numbers in '{groups.name}' are compared as unordered groups."
        notes.append(NUMBERS_AS_GROUPS.doubt(f"{start} {trend}", remedy=flag("trend", groups.name)))
    if len(sizes) < 2:
        found = f"only the group {listing(sizes.index)}" if len(sizes) else "no groups"
        raise InputError(
            f"{where}: '{groups.name}' leaves {found}. A comparison needs at least two. "
            "To test log ratios or changes against zero, give --against-zero."
        )
    if config.control is not None and config.control not in sizes:
        raise InputError(
            f"{where}: the control '{config.control}' is not one of the groups "
            f"{listing(sizes.index, 50)}."
        )


def merge_replicates(
    table: pd.DataFrame, column: str, fixed: list[str], where: Path, flag: str
) -> pd.DataFrame:
    """One row for each value of `column`. Other values that differ are joined with ';'."""
    if len(blank := table.index[table[column].map(lacks_label)]):
        raise InputError(
            f"{where}: '{column}' is empty for {listing(blank)}. Fill it in to use {flag}."
        )
    replicates = table.groupby(table[column].to_numpy(), sort=False)
    for name in fixed:
        if (varies := replicates[name].nunique() > 1).any():
            raise InputError(
                f"{where}: the samples of {listing(varies.index[varies])} in '{column}' differ in "
                f"'{name}', so they are not replicates. Give a column that names each specimen. "
                f"If '{column}' names subjects, give --subject {shlex.quote(column)} in place of "
                f"{flag}."
            )
    return replicates.agg(lambda values: ";".join(dict.fromkeys(values)))
