"""Which cells make up each pseudobulk sample, and what is known of those samples."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdmc.readers.checks import CODED_COVARIATE, SAMPLES_LEFT_OUT
from hdmc.readers.grids.cells import is_missing, is_number
from hdmc.readers.names import GROUP_NAMES, column_key, distinct, find_column
from hdmc.readers.single_cell.cell_sheet import join_cells
from hdmc.readers.single_cell.mix import mix_cautions
from hdmc.readers.source import Request
from hdmc.schemas.messages import flag, listing
from hdmc_core import InputError, Note
from hdmc_core.blockwise import SHALLOW_LIBRARY, UNLIKE_TRAINING_SAMPLES, check_limits, excluding

# The sum of fewer cells than this is mostly zeros, and far noisier than the other samples.
FEW_CELLS_PER_SAMPLE = 10


@dataclass(frozen=True)
class Pseudobulk:
    """The samples to be made. `sample_of_cell` is -1 for a cell that is left out."""

    samples: list[str]
    labels: pd.DataFrame
    sample_of_cell: np.ndarray
    sizes: np.ndarray
    notes: list[Note]


def _column(name: str, cells: pd.DataFrame, flag: str, request: Request) -> str:
    if (column := find_column(name, list(cells.columns))) is None:
        raise InputError(
            f"{request.path}: no column '{name}' for {flag}. The cells have "
            f"{listing(cells.columns, 30) or 'no labels'}."
        )
    return column


def _select(cells: pd.DataFrame, request: Request, notes: list[Note]) -> pd.DataFrame:
    """Keep the cells that `--where` asks for."""
    everyone = cells
    for name, wanted in request.settings.conditions:
        if request.known_features and not find_column(name, list(cells.columns)):
            message = (
                f"The run kept only {listing(wanted)} of '{name}', a column that this batch lacks, "
                "so all its cells are used. If they are of other kinds, the predictions are wrong."
            )
            notes.append(UNLIKE_TRAINING_SAMPLES.doubt(message))
            continue
        column = _column(name, cells, "--where", request)
        present = sorted(everyone[column].unique())
        unknown = [value for value in wanted if value not in present]
        if unknown and not request.known_features:
            raise InputError(
                f"{request.path}: --where names {listing(unknown)}, but '{column}' has "
                f"{listing(present, 50)}."
            )
        kept = cells[cells[column].isin(wanted)]
        message = f"--where kept {len(kept):,} of {len(cells):,} cells: {listing(wanted)}"
        notes.append(Note("info", f"{message} in '{column}'."))
        cells = kept
    return cells


def _with_subjects(
    cells: pd.DataFrame, subject: str, request: Request, notes: list[Note]
) -> pd.DataFrame:
    """Leave out cells of no subject, and name the subjects that `--where` leaves no cells."""
    blank = cells[subject].isin([name for name in cells[subject].unique() if is_missing(name)])
    if n_blank := blank.sum():
        message = f"Left out, as they have no '{subject}': {n_blank:,} cells. Label any that count."
        notes.append(SAMPLES_LEFT_OUT.doubt(message))
    kept = _select(cells[~blank], request, notes)
    if kept.empty:
        raise InputError(f"{request.path}: no cell is left to sum. Check --where and --subject.")
    if lost := sorted(set(cells[subject][~blank]) - set(kept[subject])):
        notes.append(Note("info", f"--where leaves no cells of {listing(lost)} in '{subject}'."))
    return kept


def _is_numeric(values: pd.Series) -> bool:
    return all(is_missing(text) or is_number(text) for text in values.unique())


def _design_columns(cells: pd.DataFrame, request: Request) -> tuple[list[str], list[str]]:
    """Return the columns that keep cells apart, and the numeric covariates, which do not."""
    settings, columns = request.settings, list(cells.columns)
    group = settings.group
    if not group and settings.has_groups:
        # The column that the groups will be taken from
        group = next((name for name in columns if column_key(name) in GROUP_NAMES), None)
    flags = [("--group", group), ("--factor", settings.factor), ("--trend", settings.trend)]
    flags += [("--block", name) for name in settings.blocks]
    flags += [("--covariate", name) for name in settings.covariate]
    flags += [("--average", settings.average), ("--by", settings.by)]
    separating, numeric = list[str](), list[str]()
    for option, name in flags:
        # A batch to classify need not have the run's labels.
        if not name or (request.known_features and not find_column(name, columns)):
            continue
        column = _column(name, cells, option, request)
        is_numeric = option == "--covariate" and _is_numeric(cells[column])
        (numeric if is_numeric else separating).append(column)
    return list(dict.fromkeys(separating)), numeric


def _carried_labels(
    cells: pd.DataFrame, codes: np.ndarray, numeric: list[str], notes: list[Note]
) -> pd.DataFrame:
    """Keep the columns that are constant within each sample, and average numeric covariates."""
    first = np.unique(codes, return_index=True)[1]
    carried, dropped = {}, []
    for name in cells:
        values = cells[name].to_numpy()
        if (values == values[first][codes]).all():
            carried[name] = values[first]
        elif name in numeric:
            means = pd.Series(pd.to_numeric(values, "coerce")).groupby(codes).mean()
            carried[name] = np.array(["" if np.isnan(mean) else repr(mean) for mean in means])
            message = (
                f"The covariate '{name}' differs among a sample's cells, so their mean is used. If "
                "its numbers are codes, give it as --block."
            )
            notes.append(CODED_COVARIATE.doubt(message, remedy=flag("block", name)))
        else:
            dropped.append(name)
    if dropped:
        message = f"Not kept as labels, as they differ among a sample's cells: {listing(dropped)}."
        notes.append(Note("info", message))
    return pd.DataFrame(carried, dtype=str)


def _check_sizes(sizes: np.ndarray, keys: list[str], request: Request) -> None:
    problem = "Most samples would be a single cell." if np.median(sizes) == 1 else ""
    try:
        check_limits(len(sizes))
    except InputError as error:
        problem = str(error)
    if problem:
        raise InputError(
            f"{request.path}: {listing(keys)} divide {sizes.sum():,} cells into {len(sizes):,} "
            f"samples. {problem} The design's columns must describe subjects or specimens, not "
            "single cells."
        )


def plan_pseudobulk(ids: list[str], labels: pd.DataFrame, request: Request) -> Pseudobulk:
    """Make one sample for each combination of the subject and the design's other columns.

    `ids` and `labels` are what the matrix's file says of each cell.
    """
    settings = request.settings
    notes: list[Note] = []
    cells = labels.reset_index(drop=True)
    if request.sheet is not None:
        cells = join_cells(ids, cells, request.sheet, settings, notes)
    subject = _column(settings.subject or "", cells, "--subject", request)
    cells = _with_subjects(cells, subject, request, notes)
    separating, numeric = _design_columns(cells, request)
    keys = [subject]
    for name in separating:
        if name not in keys and cells.groupby(keys)[name].nunique().max() > 1:
            keys.append(name)
    codes = cells.groupby(keys).ngroup().to_numpy()
    sizes = np.bincount(codes)
    _check_sizes(sizes, keys, request)

    message = (
        f"{len(cells):,} of {len(ids):,} cells make {len(sizes):,} pseudobulk samples, by "
        f"{listing(keys)}, of {sizes.min():,} to {sizes.max():,} cells each."
    )
    notes.append(Note("info", message))
    carried = _carried_labels(cells, codes, numeric, notes)
    if separating and settings.has_groups and not request.known_features:
        summed = [name for name in cells if name not in carried]
        notes += mix_cautions(cells[[separating[0], *summed]], codes, separating[0])
    samples = distinct(map("_".join, carried[keys].to_numpy()))
    carried[distinct(["cells"], carried.columns)[0]] = sizes.astype(str)
    cells_of = zip(samples, sizes, strict=True)
    small = ((name, n) for name, n in cells_of if n < FEW_CELLS_PER_SAMPLE)
    if few := {name: f"{name} ({n})" for name, n in small if name not in settings.exclude}:
        message = (
            f"These samples have fewer than {FEW_CELLS_PER_SAMPLE} cells, and are noisy: "
            f"{listing(few.values(), 3)}. Consider leaving them out with --exclude."
        )
        notes.append(SHALLOW_LIBRARY.doubt(message, samples=few, remedy=excluding(few)))
    sample_of_cell = np.full(len(ids), -1)
    sample_of_cell[cells.index] = codes
    return Pseudobulk(samples, carried, sample_of_cell, sizes, notes)
