"""Stage `validate`: join the samples to their labels, and refuse a design that cannot work."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from hdmc.schemas.config import Config
from hdmc.tasks.context import Context, nuisance_columns
from hdmc.tasks.readers.gmt import read_gmt
from hdmc.tasks.readers.names import distinct
from hdmc.tasks.readers.sheet import Sheet, read_sheet
from hdmc.tasks.stages.validate.grouping import (
    check_groups,
    column_named,
    group_column,
    merge_replicates,
    select_samples,
)
from hdmc.tasks.stages.validate.matching import join_sheet
from hdmc.tasks.stages.validate.nuisance import read_role, unused_batch_notes
from hdmc.tasks.storage.store import SCRATCH
from hdmc_core import InputError, Note
from hdmc_core.blockwise import Variables, check_design, listing, parse_contrast

# Weights such as thirds sum to zero only up to rounding, relative to the largest.
ZERO_SUM_TOLERANCE = 1e-9


@dataclass
class Study:
    """`columns` says which sample each of the matrix's columns becomes."""

    samples: pd.DataFrame
    columns: pd.DataFrame
    design: pd.DataFrame
    notes: list[Note]


def _labels(
    ids: list[str], own: pd.DataFrame, sheet: Sheet | None, config: Config, notes: list[Note]
) -> pd.DataFrame:
    """Every label of every listed sample. The sheet's columns come before the matrix's own."""
    table = own.reindex(range(len(ids))).set_axis(ids)
    excluded = [i for i in ids if i in config.exclude]
    if sheet is not None:
        notes += sheet.notes
        wanted = ids if sheet.by_position else [i for i in ids if i not in config.exclude]
        joined = join_sheet(wanted, sheet, config.id_column, notes, excluded)
        table = joined.join(table[[name for name in table if name not in joined]])
    if excluded:
        notes.append(Note("info", f"Left out by --exclude: {listing(excluded)}."))
    return table[~table.index.isin(excluded)]


def _check_contrasts(config: Config, groups: pd.Series, adjusted: bool) -> None:
    for name, formula in config.contrasts().items():
        weights = parse_contrast(formula, sorted(groups.unique())).values()
        if not any(weights):
            raise InputError(f"The weights of the contrast '{name}' are all zero. Mend it.")
        if adjusted and abs(sum(weights)) > ZERO_SUM_TOLERANCE * max(map(abs, weights)):
            raise InputError(
                f"With blocks or covariates, the weights of '{name}' must sum to zero."
            )


def plan_study(ids: list[str], own: pd.DataFrame, sheet: Sheet | None, config: Config) -> Study:
    """Choose the samples, their groups and what is adjusted for, or refuse the design."""
    notes: list[Note] = []
    where: Path = config.samples or config.matrix
    table = _labels(ids, own, sheet, config, notes)
    group = group_column(table, config, where, notes)
    block = [column_named(config.block, table, where, "--block")] if config.block else []
    adjusted = block + [
        column_named(name, table, where, "--covariate") for name in config.covariate
    ]
    if len({group, *adjusted}) <= len(adjusted):
        raise InputError(
            f"--group, --block and --covariate name a column twice: {listing([group, *adjusted])}."
        )
    table = table.loc[select_samples(table[group], config, where, notes).index]
    position = {name: i for i, name in enumerate(ids)}
    columns = pd.DataFrame(
        {"position": table.index.map(position), "column": table.index, "sample": table.index}
    )
    if config.average:
        replicate = column_named(config.average, table, where, "--average")
        columns["sample"] = table[replicate].to_numpy()
        table = merge_replicates(table, replicate, [group, *adjusted], where)
        notes.append(
            Note(
                "info",
                f"Averaged {len(columns)} columns into {len(table)} samples by '{replicate}'.",
            )
        )
    check_groups(table[group], config, where)
    _check_contrasts(config, table[group], bool(adjusted))

    roles = {}
    for name in adjusted:
        roles[name], table[name] = read_role(
            table[name], name in block, config.decimal, where, notes
        )
    groups = table.pop(group)
    notes += unused_batch_notes(table.drop(columns=adjusted), groups)
    renamed = dict(zip(table.columns, distinct(table.columns, ["sample", "group"]), strict=True))
    samples = pd.concat(
        [pd.DataFrame({"sample": groups.index, "group": groups}), table.rename(columns=renamed)],
        axis=1,
    )
    design = pd.DataFrame(
        [(group, "group"), *((renamed[name], role) for name, role in roles.items())],
        columns=["column", "role"],
    ).drop_duplicates("column")
    try:
        notes += check_design(Variables(groups, nuisance_columns(samples, design)))[1]
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return Study(samples, columns, design, notes)


def _check_exclusions(config: Config, samples: pd.Series, features: pd.Series) -> None:
    """Refuse a name in --exclude unless it is a sample's or a feature's, and not both."""
    named_samples = set(samples[samples.isin(config.exclude)])
    named_features = set(features[features.isin(config.exclude)])
    if unknown := set(config.exclude) - named_samples - named_features:
        raise InputError(
            f"{config.matrix}: --exclude names no sample or feature: {listing(sorted(unknown))}."
        )
    if ambiguous := named_samples & named_features:
        raise InputError(
            f"{config.matrix}: --exclude names both a sample and a feature: "
            f"{listing(sorted(ambiguous))}. To leave out the sample, delete its row from the "
            "sample sheet instead. To leave out the feature, delete or rename it in the matrix."
        )


def validate(context: Context) -> None:
    """Write the samples, their design, and the matrix's column for each."""
    config, store = context.config, context.store
    found = store.read("source_samples")
    sheet = read_sheet(config, store.folder / SCRATCH)
    if sheet:
        context.input("samples")
    if config.exclude:
        features = store.read("source_features", ["feature"])["feature"]
        _check_exclusions(config, found["sample"], features)
    study = plan_study(found["sample"].tolist(), store.read("source_labels"), sheet, config)
    used = found.iloc[study.columns["position"]]
    if len(empty := used["sample"][used["lowest"] > used["highest"]]):
        raise InputError(
            f"{config.matrix}: the samples {listing(empty)} have no values. Leave them out "
            "with --exclude."
        )
    if config.gene_sets:
        read_gmt(context.input("gene_sets"), config.encoding, [])
    store.note_all(study.notes)
    store.write("samples", study.samples)
    store.write("columns", study.columns)
    store.write("design", study.design)
