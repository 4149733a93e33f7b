"""Small null studies of each kind, as DataFrames of samples × features."""

import numpy as np
import pandas as pd

IDS = [f"s{i:02}" for i in range(12)]
IN_B = np.arange(12) >= 6
GROUPS = np.where(IN_B, "B", "A")


def _frame(values, prefix):
    return pd.DataFrame(values, IDS).add_prefix(prefix).astype(float)


def counts(ratio=1, p=400, seed=0):
    """Group B is `ratio` times as deep."""
    rng = np.random.default_rng(seed)
    means = np.outer(np.where(IN_B, ratio, 1), rng.lognormal(4, 1.5, p))
    return _frame(rng.poisson(means * rng.gamma(30, 1 / 30, means.shape)), "gene")


def taxa(ratio=1, p=400, seed=0):
    rng = np.random.default_rng(seed)
    weights = np.exp(rng.normal(0, 2, p) + rng.normal(0, 0.7, (12, p)))
    depths = (20 * p * np.where(IN_B, ratio, 1)).astype(int)
    return _frame(rng.multinomial(depths, weights / weights.sum(axis=1)[:, None]), "OTU_")


def intensities(ratio=1, p=400, seed=0):
    """Group B is loaded `ratio` times as heavily, and faint values are missing."""
    rng = np.random.default_rng(seed)
    logs = rng.normal(20, 2, p) + rng.normal(0, 0.4, (12, p)) + np.log2(ratio) * IN_B[:, None]
    return _frame(np.where(logs < 18, np.nan, np.rint(2**logs)), "P")


def logs(ratio=1, p=400, seed=0):
    return _frame(np.random.default_rng(seed).normal(0, 1, (12, p)), "probe")


KINDS = {"counts": counts, "clr": taxa, "log2": intensities, "none": logs}
