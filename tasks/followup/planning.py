"""Calibration and power for a finished run. Their files go beside it, since a run never changes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

import hdmc_core as hd
from hdmc.report.figures import planning as figures
from hdmc.report.wording import FORMULA_START
from hdmc.schemas.config import make_config
from hdmc.storage.run_data import RunData
from hdmc.storage.store import Store, as_arrow, read_manifest
from hdmc.tasks.context import feature_keywords
from hdmc.tasks.execution import progress
from hdmc.tasks.execution.running import running_jobs


def require_outside(path: Path, run: Path) -> None:
    if path.resolve().is_relative_to(run.resolve()):
        raise hd.InputError(
            f"{path} lies inside the run, which would then fail hdmc verify. Choose another --out."
        )


def save_table(table: pd.DataFrame, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".parquet":
        pq.write_table(as_arrow(table), path)
        return
    safe = table.replace(FORMULA_START, r"'\1", regex=True)
    safe.to_csv(path, sep="\t" if path.suffix in (".tsv", ".txt") else ",", index=False)


def _folder(run: Path, out: Path | None, name: str) -> Path:
    named = run.resolve() if run.name in ("", "..") else run
    folder = out or named.with_name(f"{run.resolve().name}-{name}")
    require_outside(folder, run)
    return folder


def _save(table: pd.DataFrame, plot: str, folder: Path, name: str) -> None:
    for suffix in ("parquet", "csv"):
        save_table(table, folder / f"{name}.{suffix}")
    (folder / f"{name}.svg").write_text(plot, "utf-8")


def counted_units(run: Path) -> str:
    """Name what a run's sizes count: "subjects" if it has any, and otherwise "samples"."""
    return "samples" if RunData(Store(run)).variables.subject is None else "subjects"


def _verdict(run: Path) -> dict[str, Any]:
    """The keywords that make `calibrate` and `power` cover the verdict that the run gave."""
    config = make_config(read_manifest(run).settings | {"matrix": run})
    return {"control": config.control, "alpha": config.alpha} | feature_keywords(config, Store(run))


def calibrate(
    run: Path, draws: int, seed: int, out: Path | None
) -> tuple[pd.DataFrame, float, Path]:
    """The table, the run's level, and the folder that was written."""
    settings, folder = read_manifest(run).settings, _folder(run, out, "calibration")
    progress.tell("Testing null data")
    summary = RunData(Store(run)).summary
    # Small draws spend their time in Python, where a second thread only gets in the way.
    with running_jobs(None, 1 if summary.n_samples < 200 else None, run):
        resampling = {name: settings[name] for name in ("resamples", "schemes")}
        table = hd.calibrate(summary, draws=draws, rng=seed, **resampling, **_verdict(run))
    _save(table, figures.calibration(table, settings["alpha"]), folder, "calibration")
    return table, settings["alpha"], folder


def power(run: Path, sizes: Sequence[int], out: Path | None) -> tuple[pd.DataFrame, float, Path]:
    settings, folder = read_manifest(run).settings, _folder(run, out, "power")
    if RunData(Store(run)).variables.groups is None:
        raise hd.InputError(
            f"{run} has no groups, and power is given only for comparisons of "
            "groups. hdmc calibrate works on this run."
        )
    chosen: dict[str, Any] = {"sizes": sorted(set(sizes))} if sizes else {}
    table = hd.power(RunData(Store(run)).summary, **chosen, **_verdict(run))
    if table.empty:
        raise hd.InputError(f"{run}: {table.attrs['notes'][0].message}")
    _save(table, figures.power_curves(table), folder, "power")
    return table, settings["alpha"], folder
