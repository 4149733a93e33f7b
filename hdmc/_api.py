"""What Python callers use."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from hdmc._in_memory import as_files
from hdmc._run import Run
from hdmc.flows.launch import launch
from hdmc.readers.settings import read_settings
from hdmc.schemas.config import PATH_KEYS, Config, make_config
from hdmc.tasks.followup import predict as prediction
from hdmc_core import InputError

__all__ = ["Config", "InputError", "analyze", "load", "predict", "read_table"]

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
        path = Path(file)
        settings = read_settings(path, list(Config.model_fields))
        in_force = {key: value for key, value in settings.items() if key not in overrides}
        make_config({"matrix": "", **in_force}, str(file))
        for key in in_force.keys() & PATH_KEYS:
            settings[key] = _beside(path, settings[key])
        if isinstance(named := settings.get("controls"), str) and (path.parent / named).is_file():
            settings["controls"] = path.parent / named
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
        `matrix` may be a DataFrame, either way round, or an AnnData, and `samples` a DataFrame.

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
    file = None if isinstance(config, Config | Mapping) else config
    if isinstance(config, Config | Mapping):
        settings = {**dict(config), **settings}
    with as_files(settings) as given:
        return launch(configure(file, given))


def predict(
    run: AnyPath, matrix: AnyPath | Sequence[AnyPath] | pd.DataFrame, **reading: Any
) -> pd.DataFrame:
    """Assign new samples to the groups of a finished run, as `hdmc predict` does.

    Parameters
    ----------
    run : path
        The run folder.
    matrix : path, list of paths, DataFrame or AnnData
        The new samples, with the run's feature ids and on the scale of its input: a matrix,
        several, or a folder of per-sample files.
    **reading
        Fields of `Config` that say how to read `matrix`, such as `orientation`; and `samples`, a
        sheet or DataFrame with their blocks, covariates and any true groups.

    Returns
    -------
    DataFrame
        Each `sample`, its `predicted` group and that group's `probability`, `probability_GROUP`
        for each group, and a `flag` if it is "unlike" every group or "shifted". Warnings are in
        ``attrs["notes"]``. With true groups it has `truth`, and ``attrs["performance"]`` holds
        the rows of a table like `classifier_performance`.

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
    with as_files({"matrix": matrix, "samples": reading.get("samples"), "out": run}) as given:
        reading["samples"] = given["samples"]
        return prediction.predict(Path(run), make_config(given).matrix, reading)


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
    return Run(run).table(name)


def load(run: AnyPath) -> Run:
    """Open a finished run, of this release or any earlier one.

    Parameters
    ----------
    run : path
        The run folder.

    Returns
    -------
    Run
        It has the `verdict` and the `warnings`, and reads `features()`, any `table(name)`, any
        `plot(name)` and `to_anndata()`.

    Raises
    ------
    InputError
        If `run` is not a finished run.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import pandas as pd
    >>> import hdmc
    >>> sheet = pd.DataFrame({"genotype": ["WT"] * 5 + ["KO"] * 5}, list("abcdefghij"))
    >>> counts = pd.DataFrame(np.random.default_rng(0).poisson(100, (200, 10)), None, sheet.index)
    >>> counts.loc[7, "f":] *= 8
    >>> folder = tempfile.TemporaryDirectory()
    >>> out = hdmc.analyze(matrix=counts, samples=sheet, out=f"{folder.name}/run", direct=True)
    >>> top = hdmc.load(out).features(reference="WT").nsmallest(1, "p_value")
    >>> top["feature"].item(), round(top["log2_fold_change"].item())
    ('7', 3)
    >>> folder.cleanup()
    """
    return Run(run)
