"""What Python callers use."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from hdmc.flows.launch import launch
from hdmc.schemas.config import PATH_KEYS, Config, make_config
from hdmc.tasks.followup import predict as prediction
from hdmc.tasks.readers.settings import read_settings
from hdmc.tasks.storage.matrix_blocks import vectors
from hdmc.tasks.storage.store import Store, read_manifest
from hdmc_core import InputError
from hdmc_core.blockwise import listing

__all__ = ["Config", "InputError", "analyze", "predict", "read_table"]

AnyPath = str | PathLike[str]


def configure(file: AnyPath | None, overrides: Mapping[str, Any]) -> Config:
    """Settings from a YAML file, whose paths are relative to it, under `overrides`."""
    settings: dict[str, Any] = {}
    if file is not None:
        settings = read_settings(Path(file), list(Config.model_fields))
        make_config(
            {"matrix": "", **{k: v for k, v in settings.items() if k not in overrides}}, str(file)
        )
        for key in set(PATH_KEYS) & set(settings) - set(overrides):
            settings[key] = Path(file).parent / Path(settings[key]).expanduser()
    if "matrix" not in settings and "matrix" not in overrides:
        raise InputError("Name the matrix: as the first argument, or as 'matrix' in the settings.")
    return make_config({**settings, **overrides})


def analyze(config: Config | Mapping[str, Any] | AnyPath | None = None, /, **settings: Any) -> Path:
    """Do what `hdmc run` does, and return the run folder.

    `config` is a `Config`, a mapping with its keys, or a YAML file; keywords win over it.
    Raises `InputError` for bad input.
    """
    if isinstance(config, Config | Mapping):
        return launch(configure(None, {**dict(config), **settings}))
    return launch(configure(config, settings))


def predict(run: AnyPath, matrix: AnyPath, **reading: Any) -> pd.DataFrame:
    """Classify the samples of a new matrix as `hdmc predict` does. Keywords say how to read it.

    Features that are missing, and all else that was guessed, are in `attrs["notes"]`.
    """
    return prediction.predict(Path(run), Path(matrix), reading)


def read_table(run: AnyPath, name: str) -> pd.DataFrame:
    """One table of a run. `matrix` and `gram` come with one column for each sample."""
    tables = [
        Path(path).stem for path in read_manifest(Path(run)).outputs if path.startswith("tables/")
    ]
    if name not in tables:
        raise InputError(f"{run} has no table '{name}'. It has {listing(tables, 50)}.")
    store = Store(Path(run))
    if name not in ("matrix", "gram"):
        return store.read(name)
    table = pq.read_table(store.source(name))
    index = pd.Index(table.column(0).to_pylist(), name=table.column_names[0])
    return pd.DataFrame(vectors(table["values"]), index, store.read("samples")["sample"], copy=True)
