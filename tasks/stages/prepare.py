"""Stage `prepare`: the core's preparation, from the stored values to the stored matrix."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from hdmc.schemas.config import Config
from hdmc.schemas.messages import about
from hdmc.schemas.tables import PREPARED_SLAB
from hdmc.storage.matrix_slabs import write_slab
from hdmc.storage.preparation import save_preparation
from hdmc.storage.raw_values import RawColumns
from hdmc.storage.summary import load_variables
from hdmc.tasks.context import Context
from hdmc_core import InputError
from hdmc_core.blockwise import RawMatrix, Settings, Slab, prepare_run


def _settings(config: Config) -> Settings:
    same_name = {name: getattr(config, name) for name in Settings._fields if name != "kind"}
    return Settings(kind=config.transform, **same_name)


def _write_part(folder: Path, ids: pd.Series, slab: Slab) -> Path:
    magnitudes = np.maximum(slab.values.max(axis=1), -slab.values.min(axis=1))
    PREPARED_SLAB.validate(pd.DataFrame({"magnitude": magnitudes}))
    labels = pa.table({"feature": pa.array(ids.iloc[slab.positions], pa.string())})
    return write_slab(labels, slab.values, folder)


def prepare(context: Context) -> None:
    """Write the prepared matrix, the fate of each feature, and what the preparation learned."""
    config, store = context.config, context.store
    columns, features = store.read("columns"), store.read("source_features")
    raw = RawMatrix(
        data=RawColumns(store, columns.pop("position").to_numpy()),
        ids=features["feature"],
        reasons=features["reason"].to_numpy(dtype=object),
        names=columns["column"],
        sample_codes=pd.factorize(columns["sample"])[0],
        hint=store.read("source")["kind"][0],
    )
    pack = partial(_write_part, store.scratch, raw.ids)
    with store.writer("matrix") as writer, about(config.matrix):
        outcome = prepare_run(raw, load_variables(store), _settings(config), pack, writer.append)
        if config.profile and outcome.learned.kept.sum() < 2:
            raise InputError("--profile needs at least 2 features.")

    store.note_all(outcome.notes)
    features = features.assign(reason=outcome.reasons, kept=outcome.learned.kept)
    first = ["feature", "kept", "reason", "symbol"]
    store.write("features", features[first + [name for name in features if name not in first]])
    store.write("sample_preparation", columns.join(outcome.samples))
    for name, table in outcome.tables.items():
        store.write(name, table)
    save_preparation(store, outcome.learned)
