"""Sheets that list a sample several times: once for each lane, run or file."""

import re
from pathlib import Path

import pandas as pd

from hdmc.readers.checks import REPEATED_SHEET_ROWS
from hdmc.readers.names import GROUP_NAMES, column_key
from hdmc.schemas.config import Config
from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note

# The keys of columns that are expected to differ between the lanes of one sample
_ABOUT_A_LANE = re.compile(
    r".*(fastq|lane|file|path|flowcell|md5|readgroup).*|(fq|r|read|bam)\d?|run(id|accession)?"
    r"|unit(name)?|bases|bytes|spots|"
)


def _used(columns: list[str], config: Config) -> list[str]:
    """Find the columns that the analysis uses, or that may be taken for the groups."""
    named = set(map(column_key, config.label_columns()))
    if config.has_groups and not config.group:
        keys = set(map(column_key, columns))
        named |= keys & set(GROUP_NAMES) or {k for k in keys if not _ABOUT_A_LANE.fullmatch(k)}
    return [name for name in columns if column_key(name) in named]


def merge_lanes(
    table: pd.DataFrame, id_column: str, config: Config, path: Path, notes: list[Note]
) -> pd.DataFrame:
    """Give each sample one row, or refuse rows that disagree in a column that is used.

    In any other column, a sample's different values are listed together.
    """
    if table[id_column].is_unique:
        return table
    rows = table.groupby(id_column, sort=False)
    differs = rows.nunique() > 1
    conflicts = differs[_used(list(differs.columns), config)]
    for sample in conflicts.index[conflicts.any(axis=1)]:
        lines = ", ".join(map(str, table.index[table[id_column] == sample]))
        raise InputError(
            f"{path}, lines {lines}: conflicting rows for the sample '{sample}', in "
            f"{listing(conflicts.columns[conflicts.loc[sample]])}. Make them agree, or keep one."
        )
    varying = list(differs.columns[differs.any()])
    message = f"Merged the sheet's {len(table):,} rows into {len(differs):,} samples"
    if odd := [name for name in varying if not _ABOUT_A_LANE.fullmatch(column_key(name))]:
        message += f", though a sample's lanes should agree in {listing(odd)}. Check their ids."
        notes.append(REPEATED_SHEET_ROWS.doubt(message, samples=differs.index[differs.any(axis=1)]))
    else:
        notes.append(Note("info", f"{message}, as they differ only in {listing(varying)}."))
    return rows.agg(lambda cells: "; ".join(sorted(set(cells) - {""}))).reset_index()
