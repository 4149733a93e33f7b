"""Helpers that several test modules share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[1]
SRBCT = ROOT / "hdmc" / "data" / "srbct"
SHARED = Path(os.environ.get("HDMC_TEST_DATA", ROOT.parent / "shared" / "data"))


def shared(name):
    """A file of the outside test data, which may not be shipped with the project."""
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not under HDMC_TEST_DATA")
    return SHARED / name


def simulated(sizes, p, seed=0, shift=0.0):
    """Skewed data with unequal spreads, so that no term of a formula vanishes by symmetry."""
    rng = np.random.default_rng(seed)
    codes = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.gamma(2, size=(len(codes), p)) - 2
    x = x * (1 + codes[:, None] / 4) + shift * rng.standard_normal((len(sizes), p))[codes]
    return x + 5, np.array([chr(ord("A") + code) for code in codes])


def one(table, **keys):
    """The only row of a table with these values."""
    for column, value in keys.items():
        table = table[table[column] == value]
    assert len(table) == 1, f"{len(table)} rows for {keys}"
    return table.iloc[0]


def notes_of(table):
    return " ".join(note.message for note in table.attrs["notes"])


def brute_ratio(x, groups, nuisance=None):
    """The model-based ratio from explicit projection matrices."""
    ones = np.ones((len(x), 1))
    reduced = ones if nuisance is None else np.column_stack([ones, nuisance])
    full = np.column_stack([reduced, np.asarray(groups)[:, None] == np.unique(groups)])
    fit = full @ np.linalg.pinv(full)
    hypothesis, residual = fit - reduced @ np.linalg.pinv(reduced), np.eye(len(x)) - fit
    noise = np.diag(hypothesis) / np.diag(residual) @ ((residual @ x) ** 2).sum(axis=1)
    return ((hypothesis @ x) ** 2).sum() / noise


def write_study(folder, sizes=(5, 6, 7), p=40, seed=0, shift=1.0, **sheet_columns):
    """A small matrix and its sheet, as files and as the frames that they hold."""
    x, groups = simulated(sizes, p, seed, shift)
    ids = [f"s{i:02}" for i in range(len(x))]
    matrix = pd.DataFrame(x.T, pd.Index([f"g{j}" for j in range(p)], name="gene"), ids).round(6)
    sheet = pd.DataFrame({"sample": ids, "group": groups, **sheet_columns})
    folder.mkdir(parents=True, exist_ok=True)
    matrix.to_csv(folder / "matrix.csv")
    sheet.to_csv(folder / "samples.csv", index=False)
    return matrix, sheet


def study_settings(folder):
    return {"matrix": folder / "matrix.csv", "samples": folder / "samples.csv", "group": "group"}


def assert_same_tables(first, second):
    """But for `series`, which only an inbox's run has."""
    names, others = (
        {path.name for path in (run / "tables").iterdir()} - {"series.parquet"}
        for run in (first, second)
    )
    assert names == others
    for name in names:
        tables = (pd.read_parquet(run / "tables" / name) for run in (first, second))
        pd.testing.assert_frame_equal(*tables, check_exact=True, obj=name)


def command(*arguments):
    return [sys.executable, "-P", "-m", "hdmc", *map(str, arguments)]


def run_hdmc(*arguments, **options):
    """The command line, in a process of its own."""
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=400, **options
    )


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.1)
    return result
