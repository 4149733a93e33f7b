"""Joining the matrix's samples to the sheet's rows by id."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from hdmc.readers.checks import JOINED_BY_POSITION, SAMPLES_LEFT_OUT, SAMPLES_NOT_FOUND
from hdmc.readers.names import (
    SAMPLE_NAMES,
    column_key,
    file_stem,
    find_column,
    is_row_counter,
    loose_key,
    r_name,
)
from hdmc.readers.sheet import Sheet
from hdmc.schemas.config import Config
from hdmc.schemas.messages import listing
from hdmc.tasks.stages.validate.affixes import match_by_affixes
from hdmc.tasks.stages.validate.lanes import merge_lanes
from hdmc_core import InputError, Note

# Tried in turn on what is still unmatched
_SPELLINGS: list[tuple[str, Callable[[str], str]]] = [
    ("exactly", str),
    ("as R rewrites names", r_name),
    ("without folders and file suffixes", file_stem),
    ("without folders and file suffixes, as R rewrites names", lambda n: r_name(file_stem(n))),
    ("in another letter case", loose_key),
]


@dataclass
class Match:
    """`pairs` maps a sample to its id in the sheet. `how` lists the inexact ones by method."""

    pairs: dict[str, str]
    how: dict[str, list[str]]


def _unique_keys(names: Sequence[str], spelling: Callable[[str], str]) -> dict[str, str]:
    found = defaultdict(list)
    for name in names:
        found[spelling(name)].append(name)
    return {key: owners[0] for key, owners in found.items() if len(owners) == 1}


def match_ids(samples: Sequence[str], listed: Sequence[str]) -> Match:
    """A spelling counts only where it leaves one candidate on each side."""
    match, left, right = Match({}, {}), list(samples), [i for i in dict.fromkeys(listed) if i]
    for how, spelling in _SPELLINGS:
        ours, theirs = _unique_keys(left, spelling), _unique_keys(right, spelling)
        found = {name: theirs[key] for key, name in ours.items() if key in theirs}
        match.pairs |= found
        if found and spelling is not str:
            match.how[how] = list(found)
        taken = set(found.values())
        left, right = [n for n in left if n not in found], [n for n in right if n not in taken]
    return match


def _with_near_matches(names: Sequence[str], others: Sequence[str], most: int = 8) -> str:
    shown = []
    for name in names[:most]:
        near = difflib.get_close_matches(name, others, 1, 0.5)
        shown.append(f"'{name}'" + (f" (near '{near[0]}')" if near else ""))
    return ", ".join(shown) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _slip_key(name: str) -> str:
    """Equal for ids that differ only in punctuation, case or leading zeros."""
    unpunctuated = re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", name.casefold())
    return re.sub(r"(?<!\d)0+(?=\d)", "", unpunctuated)


def _rivals(sheet: Sheet, first: str, second: str) -> InputError:
    return InputError(
        f"{sheet.path}: the columns '{first}' and '{second}' both match the samples, in "
        "different ways. Choose one with --id-column."
    )


def _with_affixes(samples: Sequence[str], listed: pd.Series, plain: Match, *, named: bool) -> Match:
    """Match without a shared prefix or suffix, if that finds more samples than `plain`.

    Numbers, such as those of replicates, would match by chance, so only a column of ids may.
    """
    ids = [text for text in listed.unique() if text]
    holds_ids = named or column_key(listed.name) in SAMPLE_NAMES | {"id"}
    if not holds_ids and all(map(str.isdigit, ids)):
        return plain
    pairs, how = match_by_affixes(samples, ids)
    return Match(pairs, {how: list(pairs)}) if len(pairs) > len(plain.pairs) else plain


def _id_column(samples: Sequence[str], sheet: Sheet, named: str | None) -> tuple[str, Match]:
    columns = list(sheet.table.columns)
    if named:
        if (column := find_column(named, columns)) is None:
            raise InputError(
                f"{sheet.path}: no column '{named}'. The columns are {listing(columns, 30)}."
            )
        columns = [column]
    matches = {name: match_ids(samples, sheet.table[name].tolist()) for name in columns}
    most = max(len(match.pairs) for match in matches.values())
    if 2 * most < min(len(samples), len(sheet.table)):
        matches = {
            name: _with_affixes(samples, sheet.table[name], matches[name], named=bool(named))
            for name in columns
        }

    def quality(name: str) -> tuple[int, int, bool]:
        match = matches[name]
        is_named = column_key(name) in SAMPLE_NAMES | {"id"}
        return len(match.pairs), -sum(map(len, match.how.values())), is_named

    def rows(name: str) -> dict[str, int]:
        line = dict(zip(sheet.table[name], sheet.table.index, strict=True))
        return {sample: line[listed] for sample, listed in matches[name].pairs.items()}

    def likeness(name: str) -> int:
        return len(difflib.get_close_matches(samples[0], sheet.table[name][:500].tolist(), 1, 0.5))

    best = max(columns, key=quality)
    if is_row_counter(best, sheet.table[best].tolist()):
        # Row numbers match any samples that are numbered, so real ids come first.
        real = [
            name
            for name in columns
            if name != best
            and 2 * len(matches[name].pairs) > len(matches[best].pairs)
            and (quality(name)[2] or sheet.table[name].is_unique)
        ]
        if real and not quality(other := max(real, key=quality))[2] and rows(other) != rows(best):
            raise _rivals(sheet, best, other)
        columns = real or columns
        best = max(columns, key=quality)
    if not matches[best].pairs:
        best = max(columns, key=lambda name: (likeness(name), quality(name)))
    elif rivals := [n for n in columns if quality(n) == quality(best) and rows(n) != rows(best)]:
        raise _rivals(sheet, best, rivals[0])
    return best, matches[best]


def _without_repeats(sheet: Sheet, column: str, notes: list[Note]) -> pd.DataFrame:
    table = sheet.table[sheet.table[column] != ""]
    distinct = table.drop_duplicates()
    if len(distinct) < len(table):
        repeated = table[column][table.duplicated()].unique()
        message = f"The sheet repeats its rows for {listing(repeated)}; each counts once."
        notes.append(Note("info", message))
    return distinct


def join_sheet(
    samples: Sequence[str],
    sheet: Sheet,
    config: Config,
    notes: list[Note],
    excluded: Sequence[str] = (),
) -> pd.DataFrame:
    """Return the sheet's other columns, indexed by the samples that it lists.

    `excluded` are the matrix's other samples, which the sheet may list or not.
    """
    if sheet.by_position:
        if len(sheet.table) != len(samples):
            raise InputError(f"{sheet.path}: {len(sheet.table)} labels for {len(samples)} samples.")
        message = "A CLS file has no ids, so its labels were taken in the matrix's order."
        notes.append(Note("info", message))
        return sheet.table.set_axis(samples)
    column, match = _id_column(samples, sheet, config.id_column)
    table = _without_repeats(sheet, column, notes)
    used = set(match.pairs.values())
    absent = [sample for sample in samples if sample not in match.pairs]
    if loose_key(column) in map(loose_key, absent) and column_key(column) not in SAMPLE_NAMES:
        raise InputError(
            f"{sheet.path}: the first row is the sample '{column}', not a header. Add a row of "
            "column names above it, such as: sample,group"
        )
    spare = [name for name in table[column].unique() if name not in used]
    if excluded and spare:
        accounted_for = set(match_ids(excluded, spare).pairs.values())
        everyone, _ = match_by_affixes([*samples, *excluded], table[column].unique().tolist())
        accounted_for |= {everyone[name] for name in excluded if name in everyone}
        spare = [name for name in spare if name not in accounted_for]
    spare_keys = set(map(_slip_key, spare))
    slips = [sample for sample in absent if _slip_key(sample) in spare_keys]
    if slips or not used or 2 * len(used) < len(used) + min(len(absent), len(spare)):
        raise InputError(
            f"{sheet.path}: the sample ids do not match the matrix's. The best column, '{column}', "
            f"matches {len(used)} of {len(samples)}.\nOnly in the matrix: "
            f"{_with_near_matches(slips or absent, spare)}.\nOnly in the sheet: {listing(spare)}.\n"
            "Make the ids agree, or choose a column with --id-column."
        )
    table = merge_lanes(table[table[column].isin(used)], column, config, sheet.path, notes)
    message = f"The sheet's column '{column}' matches {len(used)} of {len(samples)} samples."
    notes.append(Note("info", message))
    if not config.id_column and is_row_counter(column, sheet.table[column].tolist()):
        message = "Only the sheet's row numbers match the samples. Check their order."
        notes.append(JOINED_BY_POSITION.doubt(message))
    for how, names in match.how.items():
        message = f"Matched {how}: {listing((f'{n} = {match.pairs[n]}' for n in names), 3)}."
        notes.append(Note("info", message))
    if absent:
        named = _with_near_matches(absent, spare, 3)
        message = f"Left out, as the sheet does not list them: {named}. Add any that belong."
        notes.append(SAMPLES_LEFT_OUT.doubt(message, samples=absent))
    if spare:
        named = listing(spare, 3)
        message = f"In the sheet but not in the matrix: {named}. Check that none is lost."
        notes.append(SAMPLES_NOT_FOUND.doubt(message, samples=spare))
    order = [sample for sample in samples if sample in match.pairs]
    return table.set_index(column).loc[[match.pairs[sample] for sample in order]].set_axis(order)
