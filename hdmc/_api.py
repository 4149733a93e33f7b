"""What Python callers use."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from hdmc.flows.launch import launch
from hdmc.readers.settings import read_settings
from hdmc.schemas.config import PATH_KEYS, Config, make_config
from hdmc.schemas.messages import listing
from hdmc.storage.matrix_slabs import vectors
from hdmc.storage.store import Store, read_manifest
from hdmc.tasks.followup import predict as prediction
from hdmc_core import InputError

__all__ = ["Config", "InputError", "analyze", "predict", "read_table"]

AnyPath = str | PathLike[str]


def _beside(file: Path, value: str | list[str]) -> Path | list[Path]:
    """Resolve a path, or each of several, as a settings file means it."""
    if isinstance(value, list):
        return [file.parent / Path(item).expanduser() for item in value]
    return file.parent / Path(value).expanduser()


def configure(file: AnyPath | None, overrides: Mapping[str, Any]) -> Config:
    """Read a YAML file's settings and apply `overrides`. Its paths are relative to it."""
    settings: dict[str, Any] = {}
    if file is not None:
        settings = read_settings(Path(file), list(Config.model_fields))
        make_config(
            {"matrix": "", **{k: v for k, v in settings.items() if k not in overrides}}, str(file)
        )
        for key in set(PATH_KEYS) & set(settings) - set(overrides):
            settings[key] = _beside(Path(file), settings[key])
        if (
            isinstance(named := settings.get("controls"), str)
            and (Path(file).parent / named).is_file()
        ):
            settings["controls"] = Path(file).parent / named
    if "matrix" not in settings and "matrix" not in overrides:
        raise InputError("Name the matrix: as the first argument, or as 'matrix' in the settings.")
    return make_config({**settings, **overrides})


def analyze(config: Config | Mapping[str, Any] | AnyPath | None = None, /, **settings: Any) -> Path:
    """Compare the groups of a matrix as `hdmc run` does, and write a run folder.

    Parameters
    ----------
    config : Config, mapping or path, optional
        The settings, or a YAML file of them. Paths in a file are relative to that file.
    **settings
        Fields of `Config`, which win over `config`. `matrix` and `out` must be in one of the two.

    Returns
    -------
    Path
        The run folder, with its report, tables and manifest.

    Raises
    ------
    InputError
        If the files or the settings cannot be used. The message says what to mend.

    Examples
    --------
    >>> import tempfile
    >>> from importlib.resources import files
    >>> import hdmc
    >>> data = files("hdmc") / "data" / "srbct"
    >>> folder = tempfile.TemporaryDirectory()
    >>> run = hdmc.analyze(
    ...     matrix=data / "matrix.csv.gz", samples=data / "samples.csv", group="tumour",
    ...     out=f"{folder.name}/run", resamples=0, no_features=True, direct=True,
    ... )
    >>> (run / "report.html").is_file()
    True
    >>> folder.cleanup()
    """
    if isinstance(config, Config | Mapping):
        return launch(configure(None, {**dict(config), **settings}))
    return launch(configure(config, settings))


def predict(run: AnyPath, matrix: AnyPath | Sequence[AnyPath], **reading: Any) -> pd.DataFrame:
    """Assign new samples to the groups of a finished run, as `hdmc predict` does.

    Parameters
    ----------
    run : path
        The run folder.
    matrix : path or list of paths
        The new samples, with the run's feature ids and on the scale of its input: a matrix,
        several, or a folder of per-sample files.
    **reading
        Fields of `Config` that say how to read `matrix`, such as `orientation`.

    Returns
    -------
    DataFrame
        One row for each sample. Missing features, and all that was guessed, are listed in
        ``attrs["notes"]``.

    Raises
    ------
    InputError
        If `run` is not a finished run, or `matrix` is unreadable or lacks too many features.

    Examples
    --------
    >>> import tempfile
    >>> from importlib.resources import files
    >>> import hdmc
    >>> data = files("hdmc") / "data" / "srbct"
    >>> folder = tempfile.TemporaryDirectory()
    >>> run = hdmc.analyze(
    ...     matrix=data / "matrix.csv.gz", samples=data / "samples.csv", group="tumour",
    ...     out=f"{folder.name}/run", resamples=0, no_features=True, direct=True,
    ... )
    >>> len(hdmc.predict(run, data / "matrix.csv.gz"))
    83
    >>> folder.cleanup()
    """
    return prediction.predict(Path(run), make_config({"matrix": matrix}).matrix, reading)


def read_table(run: AnyPath, name: str) -> pd.DataFrame:
    """Read one table of a finished run.

    Parameters
    ----------
    run : path
        The run folder.
    name : str
        The name of a file in its ``tables`` folder, without ``.parquet``.

    Returns
    -------
    DataFrame
        The table. ``matrix`` and ``gram`` come with one column for each sample.

    Raises
    ------
    InputError
        If `run` is not a finished run, or has no such table. The message lists those it has.

    Examples
    --------
    >>> import tempfile
    >>> from importlib.resources import files
    >>> import hdmc
    >>> data = files("hdmc") / "data" / "srbct"
    >>> folder = tempfile.TemporaryDirectory()
    >>> run = hdmc.analyze(
    ...     matrix=data / "matrix.csv.gz", samples=data / "samples.csv", group="tumour",
    ...     out=f"{folder.name}/run", resamples=0, no_features=True, direct=True,
    ... )
    >>> hdmc.read_table(run, "samples")["group"].nunique()
    4
    >>> folder.cleanup()
    """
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
