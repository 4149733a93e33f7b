"""Stage `prepare`: the core's preparation, from the stored values to the stored matrix."""

from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path

import pandas as pd
import pyarrow as pa

from hdmc.schemas.messages import about
from hdmc.storage.filled import write_filled
from hdmc.storage.joined import Part
from hdmc.storage.matrix_slabs import write_slab
from hdmc.storage.run_data import save_preparation
from hdmc.storage.validating import validate_slab
from hdmc.tasks.context import Context
from hdmc.tasks.stages.baseline import with_baseline
from hdmc.tasks.stages.raw_matrix import (
    preparation_settings,
    raw_matrix,
    read_injections,
    with_controls,
)
from hdmc_core import InputError
from hdmc_core.blockwise import Slab, measured, prepare_run


def _write_parts(folder: Path, ids: pd.Series, slab: Slab) -> dict[str, Part | None]:
    """Write a slab's part of the tables `matrix` and `filled`."""
    validate_slab(slab.values)
    labels = pa.table({"feature": pa.array(ids.iloc[slab.positions], pa.string())})
    return {"matrix": write_slab(labels, slab.values, folder), "filled": write_filled(slab, folder)}


def prepare(context: Context) -> None:
    """Write the prepared matrix, the fate of each feature, and what the preparation learned."""
    config, store = context.config, context.store
    columns, features = store.read("columns"), store.read("source_features")
    raw = with_controls(raw_matrix(store, columns, config), features, context)
    if config.relative_to:
        raw = with_baseline(raw, features, context)
    raw = raw._replace(injections=read_injections(store, config))
    pack = partial(_write_parts, store.scratch, raw.ids)
    with ExitStack() as writers, about(config.matrix):
        writer = cache(lambda name: writers.enter_context(store.writer(name)))

        def receive(parts: dict[str, Part | None]) -> None:
            for name, part in parts.items():
                if part is not None:
                    writer(name).append(part)

        settings = preparation_settings(config)
        outcome = prepare_run(raw, context.run.variables, settings, pack, receive)
        if config.profile and outcome.learned.kept.sum() < 2:
            raise InputError("--profile needs at least 2 features.")
        if config.sum and not outcome.learned.kind.is_linear:
            raise InputError("--sum adds up counts or amounts, and these are not. Give --average.")

    store.note_all(outcome.notes)
    features = features.assign(reason=outcome.reasons, kept=outcome.learned.kept)
    features = features.assign(**measured(outcome.learned.known))
    first = ["feature", "kept", "reason", "symbol"]
    store.write("features", features[first + [name for name in features if name not in first]])
    # Each run of a library is described by the library.
    described = columns["sample" if config.sum else "column"]
    samples = outcome.samples.set_axis(raw.names).loc[described].reset_index(drop=True)
    store.write("sample_preparation", columns.drop(columns="position").join(samples))
    for name, table in outcome.tables.items():
        store.write(name, table)
    save_preparation(store, outcome.learned)
