"""Stage `validate`: join the samples to their labels, and refuse a design that cannot work."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from hdmc.readers.names import distinct, find_column
from hdmc.readers.sheet import Sheet
from hdmc.readers.source import explained
from hdmc.schemas.config import Config
from hdmc.schemas.messages import listing
from hdmc.storage.run_data import variables_of
from hdmc.tasks.context import Context
from hdmc.tasks.stages.ingest import open_sheet, pooled_cells
from hdmc.tasks.stages.validate import grouping
from hdmc.tasks.stages.validate.injections import find_injections, with_places, without
from hdmc.tasks.stages.validate.matching import join_sheet
from hdmc.tasks.stages.validate.misleading_designs import design_doubts
from hdmc.tasks.stages.validate.ordering import with_levels
from hdmc.tasks.stages.validate.roles import model_columns, read_role
from hdmc.tasks.stages.validate.selection import apply_where
from hdmc.tasks.stages.validate.sources import add_source_block, inseparable, split_sources
from hdmc_core import InputError, Note
from hdmc_core.blockwise import EVERYONE, check_design, parse_contrast

# Weights such as thirds sum to zero only up to rounding, relative to the largest.
ZERO_SUM_TOLERANCE = 1e-9


@dataclass
class StudyPlan:
    """`columns` says which sample each of the matrix's columns becomes.

    `injections` has the QCs and the blanks, after those columns if there is an order.
    """

    samples: pd.DataFrame
    columns: pd.DataFrame
    design: pd.DataFrame
    injections: pd.DataFrame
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
        joined = join_sheet(wanted, sheet, config, notes, excluded)
        table = joined.join(table[[name for name in table if name not in joined]])
    if excluded:
        notes.append(Note("info", f"Left out by --exclude: {listing(excluded)}."))
    if table.index.isin(excluded).all():
        raise InputError(f"{config.matrix}: --exclude leaves no sample to analyse.")
    return table[~table.index.isin(excluded)]


def _check_contrasts(config: Config, groups: pd.Series, adjusted: bool) -> None:
    for name, formula in config.contrasts().items():
        weights = parse_contrast(formula, sorted(groups.unique())).values()
        if not any(weights):
            raise InputError(f"The weights of the contrast '{name}' are all zero. Mend it.")
        if adjusted and abs(sum(weights)) > ZERO_SUM_TOLERANCE * max(map(abs, weights)):
            raise InputError(
                f"In a design with more than groups, the weights of '{name}' must sum to zero."
            )


def _tables(
    table: pd.DataFrame, group: str | None, roles: dict[str, str], config: Config
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Make the tables `samples` and `design`. Without groups, every sample's group is the same."""
    groups = EVERYONE if group is None else table[group]
    others = table if group is None else table.drop(columns=group)
    first = pd.DataFrame({"sample": table.index, "group": groups}, table.index)
    # The design names the groups by their own column, so no other may be renamed to that.
    taken = [*first, *([] if group is None else [group])]
    renamed = dict(zip(others, distinct(others.columns, taken), strict=True))
    rows = [] if group is None else [(group, "group")]
    rows += [(renamed[name], role) for name, role in roles.items()]
    samples = pd.concat([first, others.rename(columns=renamed)], axis=1)
    design = pd.DataFrame(rows, columns=["column", "role"])
    if config.spline:
        design["spline"] = (design["role"] == "trend") * config.spline
    return samples, design


def _checked(
    samples: pd.DataFrame, design: pd.DataFrame, where: Path, notes: list[Note]
) -> pd.DataFrame:
    """Return the design as it will be used: the core may take a block as the subject."""
    try:
        variables, own_notes = check_design(variables_of(samples, design))
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    notes += own_notes
    if variables.subject is None:
        return design
    is_subject = design["column"] == variables.subject.name
    return design.assign(role=design["role"].mask(is_subject, "subject"))


def plan_study(
    ids: list[str], own: pd.DataFrame, sheet: Sheet | None, config: Config, reading: str = ""
) -> StudyPlan:
    """Choose the samples and give their columns roles, or refuse the design."""
    notes: list[Note] = []
    where: Path = config.samples or config.matrices[0]
    own, sources = split_sources(own, ids, config)
    with explained(reading), explained(sheet.reading if sheet else ""):
        table = _labels(ids, own, sheet, config, notes)
    everyone, injections = table, find_injections(table, config, where)
    table = apply_where(without(injections, table, config, notes), config, where, notes)
    # A column that is not found may have been taken for something else.
    is_lacking = any(find_column(name, list(table)) is None for name in config.label_columns())
    with explained((sheet.reading if sheet else reading) if is_lacking or not sheet else ""):
        group, flags = model_columns(table, config, where, notes)
    if group is not None:
        table = table.loc[grouping.select_samples(table[group], config, where, notes).index]
    position = {name: i for i, name in enumerate(ids)}
    kept = table.index
    columns = pd.DataFrame({"position": kept.map(position), "column": kept, "sample": kept})
    injections = with_places(injections, everyone, table.index, config, where)
    injections["position"] = injections["column"].map(position)
    modelled = [*flags] if group is None else [group, *flags]
    if config.average and config.sum:
        raise InputError("--average and --sum both merge replicates. Give one; for counts, --sum.")
    if merged_by := config.average or config.sum:
        flag, done = ("--sum", "Summed") if config.sum else ("--average", "Averaged")
        replicate = grouping.column_named(merged_by, table, where, flag)
        columns["sample"] = table[replicate].to_numpy()
        table = grouping.merge_replicates(table, replicate, modelled, where, flag)
        message = f"{done} {len(columns)} columns into {len(table)} samples by '{replicate}'."
        notes.append(Note("info", message))
    if group is not None:
        grouping.check_groups(table[group], config, where, notes)
        _check_contrasts(config, table[group], bool(flags))

    table = table.copy()
    roles = {}
    block = None
    for name, flag in flags.items():
        roles[name], table[name] = read_role(table[name], flag, config, where, notes)
    notes += design_doubts(table, group, roles)
    if sources is not None:
        sources = sources[columns["column"]].set_axis(columns["sample"])
        table, block = add_source_block(table, sources, group, roles, notes)
        if block is not None:
            # A fault of the design as it was stated is reported as such.
            _checked(*_tables(table, group, roles, config), where, [])
            roles[block] = "block"
    samples, design = _tables(table, group, roles, config)
    design = with_levels(samples, design, config, where, notes)
    try:
        design = _checked(samples, design, where, notes)
    except InputError:
        if block is None:
            raise
        raise inseparable(table, block, group) from None
    return StudyPlan(samples, columns, design, injections, notes)


def _check_exclusions(config: Config, samples: pd.Series, features: pd.Series) -> None:
    """Refuse a name in --exclude unless it is a sample's or a feature's, and not both."""
    named_samples = set(samples[samples.isin(config.exclude)])
    named_features = set(features[features.isin(config.exclude)])
    if unknown := set(config.exclude) - named_samples - named_features:
        advice = ""
        if any("=" in name for name in unknown):
            advice = " To choose samples by a column, list the values to keep: --where COLUMN=A,B"
        raise InputError(
            f"{config.matrix}: --exclude names no sample or feature: {listing(sorted(unknown))}."
            f"{advice}"
        )
    if ambiguous := named_samples & named_features:
        raise InputError(
            f"{config.matrix}: --exclude names both a sample and a feature: "
            f"{listing(sorted(ambiguous))}. To leave out the sample, delete its row from the "
            "sample sheet instead. To leave out the feature, delete or rename it in the matrix."
        )


def _sheet_to_join(context: Context) -> tuple[Sheet | None, Config]:
    """The sheet and the settings, less what the pooling of single cells has already applied."""
    config, store = context.config, context.store
    sheet = open_sheet(config, store.scratch)
    if sheet:
        context.input("samples")
    if pooled_cells(store):
        return None, config.model_copy(update={"where": ()})
    return sheet, config


def chosen_labels(context: Context) -> pd.DataFrame:
    """Every label of the samples that `--where` and `--exclude` leave."""
    (sheet, config), store = _sheet_to_join(context), context.store
    ids = store.read("source_samples")["sample"].tolist()
    table = _labels(ids, store.read("source_labels"), sheet, config, [])
    where = config.samples or config.matrices[0]
    table = without(find_injections(table, config, where), table, config, [])
    return apply_where(table, config, where, [])


def validate(context: Context) -> None:
    """Write the samples, their design, and the matrix's column for each."""
    (sheet, config), store = _sheet_to_join(context), context.store
    ids, reading = store.read("source_samples")["sample"], store.read("source")["reading"][0]
    if config.exclude:
        _check_exclusions(config, ids, store.read("source_features", ["feature"])["feature"])
    study = plan_study(ids.tolist(), store.read("source_labels"), sheet, config, reading)
    store.note_all(study.notes)
    store.write("samples", study.samples)
    store.write("columns", study.columns)
    store.write("design", study.design)
    if len(study.injections):
        store.write("injections", study.injections)
