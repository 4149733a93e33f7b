"""Helpers that several test modules share."""

import os
from pathlib import Path

import numpy as np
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
