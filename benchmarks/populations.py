"""The distributions and covariance structures that the simulations draw from."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.signal import lfilter

from benchmarks.harness import ROOT

SHARED = Path(os.environ.get("HDMC_TEST_DATA", ROOT.parent / "shared" / "data"))


def standard(rng: Generator, law: str, n: int, p: int) -> np.ndarray:
    """n × p values with mean zero and identity covariance."""
    match law.split():
        case ["normal"]:
            return rng.standard_normal((n, p))
        case ["uniform"]:
            return rng.uniform(-np.sqrt(3), np.sqrt(3), (n, p))
        case ["exponential"]:
            return rng.standard_exponential((n, p)) - 1
        case ["chi2"]:
            return (rng.chisquare(10, (n, p)) - 10) / np.sqrt(20)
        case ["t", df]:
            return rng.standard_t(int(df), (n, p)) * np.sqrt(1 - 2 / int(df))
        case ["multivariate", "t", df]:
            return rng.standard_normal((n, p)) * np.sqrt(
                (int(df) - 2) / rng.chisquare(int(df), (n, 1))
            )
        case ["contaminated"]:
            spread = np.where(rng.random((n, 1)) < 0.1, 5, 1)
            return rng.standard_normal((n, p)) * spread / np.sqrt(3.4)
        case ["skew-normal", shape]:
            delta = int(shape) / np.hypot(1, int(shape))
            u = delta * np.abs(rng.standard_normal((n, p)))
            u += np.sqrt(1 - delta**2) * rng.standard_normal((n, p))
            return (u - delta * np.sqrt(2 / np.pi)) / np.sqrt(1 - 2 * delta**2 / np.pi)
        case ["multivariate", "skew-normal"]:
            z = rng.standard_normal((n, p))
            along = standard(rng, f"skew-normal {round(np.sqrt(p))}", n, 1)
            return z - z.mean(axis=1, keepdims=True) + along / np.sqrt(p)
    raise ValueError(f"unknown law {law}")


def autoregressive(p: int, rho: float, graded: bool = False) -> np.ndarray:
    """ρ^|i−j|; if `graded`, with variances that rise from 0.5 to 1.5."""
    index = np.arange(p)
    scale = np.sqrt(0.5 + (index + 1) / (p + 1)) if graded else np.ones(p)
    return np.outer(scale, scale) * rho ** np.abs(index - index[:, None])


@cache
def _root(p: int, rho: float, graded: bool) -> np.ndarray:
    values, vectors = np.linalg.eigh(autoregressive(p, rho, graded))
    return (vectors * np.sqrt(values)) @ vectors.T


def correlated(
    rng: Generator, law: str, n: int, p: int, rho: float, graded: bool = False
) -> np.ndarray:
    """Σ^½ z for the covariance of `autoregressive`."""
    z = standard(rng, law, n, p)
    if law != "normal" or graded:
        return z @ _root(p, rho, graded)
    z[:, 1:] *= np.sqrt(1 - rho**2)  # for normal data any root will do, and this one is quick
    return lfilter([1], [1, -rho], z, axis=1)


def compound(z: np.ndarray, own: float, shared: float) -> np.ndarray:
    """Σ^½ z for Σ = own·I + shared·11ᵀ."""
    lift = np.sqrt(own + shared * z.shape[1]) - np.sqrt(own)
    return np.sqrt(own) * z + lift * z.mean(axis=1, keepdims=True)


def labels(sizes: Sequence[int]) -> np.ndarray:
    return np.repeat(np.arange(len(sizes)), sizes)


@cache
def spectrum(name: str) -> np.ndarray:
    """Variances of 500 independent features: equal, or with SRBCT's effective dimension of 17."""
    if name == "flat":
        return np.ones(500)
    variances = 1 / np.arange(1, 501) ** 0.93
    return variances / variances.mean()


@cache
def leukaemia() -> np.ndarray:
    """The 95 B-lineage samples of the ALL study, samples × features."""
    folder = SHARED / "all_leukaemia"
    if not folder.is_dir():
        raise SystemExit(f"{folder} is missing. Set HDMC_TEST_DATA; see docs/validation.md.")
    sheet = pd.read_csv(folder / "samples.csv", dtype=str)
    matrix = pd.read_csv(folder / "matrix.csv.gz", index_col=0)
    return np.ascontiguousarray(matrix[sheet["sample"][sheet["lineage"] == "B"]].to_numpy().T)


@cache
def leukaemia_coordinates() -> np.ndarray:
    """The same samples, centred, in 95 columns that keep every inner product between them."""
    vectors, lengths, _ = np.linalg.svd(leukaemia() - leukaemia().mean(axis=0), full_matrices=False)
    return vectors * lengths


def null_samples(rng: Generator, source: str, n: int) -> np.ndarray:
    """n samples of one population: real ones ("ALL"), or normal ones with a named spectrum."""
    if source == "ALL":
        return leukaemia()[rng.choice(95, n, replace=False)]
    return rng.standard_normal((n, 500)) * np.sqrt(spectrum(source))


@cache
def yeast() -> tuple[pd.DataFrame, pd.Series, pd.Index]:
    """Gierliński's counts as genes × replicates, their genotypes, and the authors' bad ones."""
    counts, sheet, bad = (
        pd.read_csv(SHARED / "yeast" / name, index_col=0)
        for name in ("matrix.csv.gz", "samples.csv", "bad_replicates.csv")
    )
    return counts, sheet["genotype"], bad.index


def good_yeast(genotype: str) -> pd.DataFrame:
    counts, genotypes, bad = yeast()
    return counts[genotypes.index[genotypes == genotype].difference(bad)]
