"""Stage `levels`: which runs `--by` makes, and the settings of each."""

import re
from collections.abc import Iterable, Iterator

import pandas as pd

from hdmc.readers.checks import LABELS_NEARLY_ALIKE, SAMPLES_LEFT_OUT
from hdmc.readers.names import distinct_files, find_column
from hdmc.schemas.config import Config, comma_separated, make_config, split_labels
from hdmc.schemas.messages import listing
from hdmc.storage.levels import natural_order
from hdmc.storage.store import BY, Store
from hdmc.tasks.context import Context
from hdmc.tasks.stages.by_level.cell_mix import write_shares
from hdmc.tasks.stages.ingest import pooled_cells
from hdmc.tasks.stages.validate.grouping import column_named, lacks_label, spelled_alike
from hdmc.tasks.stages.validate.stage import chosen_labels
from hdmc_core import InputError

MAX_LEVELS, MAX_FOLDER_BYTES = 200, 60


def _stem(level: str) -> str:
    """A safe name for a level's folder, in its own script. CD4+ is cd4-pos, and CD4- cd4-neg."""
    signed = re.sub(r"(?<!\s)[-\u2212](?!\w)", " neg ", level).replace("+", " pos ")
    stem = "-".join(re.findall(r"\w+", signed.lower())) or "level"
    return stem.encode()[:MAX_FOLDER_BYTES].decode(errors="ignore")


def _as_condition(column: str, columns: list[str]) -> str:
    """Spell a column for `--where`, which would end its name at an equals sign."""
    if find_column(name := column.replace("=", "_"), columns) != column:
        raise InputError(f"--by cannot tell the column '{column}' from '{name}'. Rename one.")
    return name


def _refuse_second_role(column: str, config: Config) -> None:
    design = config.model_copy(update={"by": None, "where": ()})
    if any(find_column(name, [column]) for name in design.label_columns()):
        raise InputError(
            f"--by analyses each level of '{column}' on its own, so the column can have no other "
            "role. Give it one."
        )


def _of_pooled_level(names: Iterable[str], subjects: pd.Series, features: set[str]) -> list[str]:
    """The exclusions that name a feature, or a pseudobulk sample that this level has."""
    starts = tuple(f"{subject}_" for subject in subjects)
    return [name for name in names if name in features or f"{name}_".startswith(starts)]


def levels(context: Context) -> None:
    """List the levels, each with the `--where` and the `--exclude` of its run."""
    config, store = context.config, context.store
    where, labels = config.samples or config.matrices[0], chosen_labels(context)
    column = column_named(str(config.by), labels, where, "--by")
    _refuse_second_role(column, config)
    if len(blank := labels.index[labels[column].map(lacks_label)]):
        message = f"Left out, as they have no '{column}': {listing(blank)}."
        store.note_all([SAMPLES_LEFT_OUT.doubt(message, samples=blank)])
    labels = labels.drop(blank)
    names = natural_order(labels[column])
    if not 1 <= len(names) <= MAX_LEVELS:
        raise InputError(
            f"{where}: '{column}' has {len(names):,} levels, and --by takes 1 to {MAX_LEVELS}. "
            "Choose some with --where."
        )
    for alike in spelled_alike(names):
        message = f"{listing(alike)} differ only in letter case or spacing, and are analysed apart."
        store.note_all([LABELS_NEARLY_ALIKE.doubt(f"In '{column}', {message}")])
    excluded = [list(config.exclude)] * len(names)
    if pooled_cells(store):
        subjects = labels[column_named(str(config.subject), labels, where, "--subject")]
        features = set(store.read("source_features", ["feature"])["feature"])
        excluded = [
            _of_pooled_level(config.exclude, subjects[labels[column] == name], features)
            for name in names
        ]
        write_shares(labels[~subjects.isin(config.exclude)], column, context)
    condition = _as_condition(column, list(labels))
    table = {
        "level": names,
        "folder": [f"{BY}/{stem}" for stem in distinct_files(map(_stem, names))],
        "where": [f"{condition}={comma_separated([name])}" for name in names],
        "exclude": [comma_separated(own) for own in excluded],
    }
    store.write("levels", pd.DataFrame(table))


def level_configs(config: Config, store: Store) -> Iterator[tuple[str, str, Config]]:
    """Yield each level with its folder, and the settings of the run that `--where` would make."""
    conditions = zip(config.where, config.conditions(), strict=True)
    others = [text for text, (name, _) in conditions if not find_column(name, [str(config.by)])]
    for level, folder, where, exclude in store.read("levels").itertuples(index=False):
        own = {"by": None, "where": [*others, where], "exclude": split_labels(exclude)}
        yield level, folder, make_config(dict(config) | own | {"out": store.folder / folder})
