"""Traces of sample covariances per group and per pair, and unbiased estimators made from them.

In the estimators, t1 to t4 are tr S to tr S⁴, and q is the fourth moment Q of `GroupTraces`.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from hdmc_core._summary.inner_products import Coordinates, Geometry
from hdmc_core._util import NO_VARIATION, Array, double_centre, row_dots, run_jobs


class GroupTraces(NamedTuple):
    """tr S, tr S², tr S³ and Q = Σ_j ‖x_j − x̄‖⁴/(n − 1) of one group."""

    trace: float
    trace_of_square: float
    trace_of_cube: float
    fourth_moment: float


class PairTraces(NamedTuple):
    """tr S_g S_h, tr S_g² S_h and tr S_h² S_g of one pair."""

    cross: float
    first_squared: float
    second_squared: float


@dataclass(frozen=True, eq=False)
class Traces:
    """All traces: `groups[g]`, `cross[g, h]` = tr S_g S_h, `squared_cross[g, h]` = tr S_g² S_h."""

    groups: list[GroupTraces]
    cross: Array
    squared_cross: Array

    @classmethod
    def assemble(cls, groups: list[GroupTraces], pairs: list[PairTraces]) -> Self:
        """Gather the groups' traces, and the pairs' in the order of `itertools.combinations`."""
        cross = np.diag([group.trace_of_square for group in groups])
        squared_cross = np.diag([group.trace_of_cube for group in groups])
        for (g, h), pair in zip(combinations(range(len(groups)), 2), pairs, strict=True):
            cross[g, h] = cross[h, g] = pair.cross
            squared_cross[g, h], squared_cross[h, g] = pair.first_squared, pair.second_squared
        return cls(groups, cross, squared_cross)


class Grouped(NamedTuple):
    """Inner products, and the run of rows that each group occupies."""

    geometry: Geometry
    slices: list[slice]


def _covariance_factor(coordinates: Array) -> Array:
    """A matrix R with RᵀR = S and no more rows than columns."""
    scaled = (coordinates - coordinates.mean(axis=0)) / np.sqrt(len(coordinates) - 1)
    return np.asarray(np.linalg.qr(scaled, mode="r")) if len(scaled) > scaled.shape[1] else scaled


def _factor_products(data: Grouped, g: int, h: int) -> tuple[Array, Array, Array]:
    """R_g R_gᵀ, R_g R_hᵀ and R_h R_hᵀ for factors R of the two covariances."""
    first, second = data.slices[g], data.slices[h]
    matrix = data.geometry.matrix
    if isinstance(data.geometry, Coordinates):
        left, right = _covariance_factor(matrix[first]), _covariance_factor(matrix[second])
        return left @ left.T, left @ right.T, right @ right.T

    def product(rows: slice, columns: slice) -> Array:
        part = matrix[rows, columns]
        return double_centre(part) / np.sqrt((part.shape[0] - 1) * (part.shape[1] - 1))

    return product(first, first), product(first, second), product(second, second)


def group_traces(data: Grouped, g: int) -> GroupTraces:
    """The traces of group g; all zero if its spread is only rounding error."""
    rows = data.slices[g]
    matrix = data.geometry.matrix
    n = rows.stop - rows.start
    if isinstance(data.geometry, Coordinates):
        centred = matrix[rows] - matrix[rows].mean(axis=0)
        norms = row_dots(centred, centred)
        magnitude = np.vdot(matrix[rows], matrix[rows])
        within = centred.T @ centred if n > matrix.shape[1] else centred @ centred.T
    else:
        within = double_centre(matrix[rows, rows])
        norms = within.diagonal()
        magnitude = np.trace(matrix[rows, rows])
    if norms.sum() <= NO_VARIATION * magnitude:
        return GroupTraces(0.0, 0.0, 0.0, 0.0)
    covariance = within / (n - 1)
    return GroupTraces(
        float(np.trace(covariance)),
        float(np.vdot(covariance, covariance)),
        float(np.vdot(covariance @ covariance.T, covariance)),
        float(norms @ norms / (n - 1)),
    )


def pair_traces(data: Grouped, pair: tuple[int, int]) -> PairTraces:
    """The traces of products of two groups' covariances."""
    first, between, second = _factor_products(data, *pair)
    return PairTraces(
        float(np.vdot(between, between)),
        float(np.vdot(between @ between.T, first)),
        float(np.vdot(between.T @ between, second)),
    )


def all_traces(data: Grouped) -> Traces:
    """The traces of every group and pair. A pair with a constant group has zeros."""
    k = len(data.slices)
    groups = run_jobs(group_traces, data, range(k))
    pairs = list(combinations(range(k), 2))
    varying = [(g, h) for g, h in pairs if groups[g].trace and groups[h].trace]
    results = dict(zip(varying, run_jobs(pair_traces, data, varying), strict=True))
    zeros = PairTraces(0.0, 0.0, 0.0)
    return Traces.assemble(groups, [results.get(pair, zeros) for pair in pairs])


def unbiased_trace_of_square(n: Any, t1: Any, t2: Any, q: Any) -> Any:
    """A, unbiased for tr Σ² under any distribution (Himeno and Yamada). Needs n ≥ 4."""
    return (n - 1) / (n * (n - 2) * (n - 3)) * ((n - 1) * (n - 2) * t2 + t1**2 - n * q)


def unbiased_square_of_trace(n: int, t1: float, t2: float, q: float) -> float:
    """B, unbiased for (tr Σ)² under any distribution. Needs n ≥ 4."""
    return (n - 1) / (n * (n - 2) * (n - 3)) * (2 * t2 + (n * n - 3 * n + 1) * t1**2 - n * q)


def normal_trace_of_square(df: float, t1: float, t2: float) -> float:
    """Ã, unbiased for tr Σ² of normal data, from a covariance on df ≥ 2 degrees of freedom."""
    return df**2 / ((df + 2) * (df - 1)) * (t2 - t1**2 / df)


def normal_trace_of_cube(df: float, t1: float, t2: float, t3: float) -> float:
    """Unbiased for tr Σ³ of normal data. Needs df ≥ 3."""
    factor = df**4 / ((df + 4) * (df + 2) * (df - 1) * (df - 2))
    return factor * (t3 - 3 * t2 * t1 / df + 2 * t1**3 / df**2)


def normal_trace_of_fourth(df: float, t1: float, t2: float, t3: float, t4: float) -> float:
    """Unbiased for tr Σ⁴ of normal data (Hyodo, Nishiyama and Hayashi 2.1). Needs df ≥ 4."""
    n = float(df)
    factor = n**3 / ((n + 6) * (n + 4) * (n + 2) * (n + 1) * (n - 1) * (n - 2) * (n - 3))
    return factor * (
        n * (n * n + n + 2) * (n * t4 - 4 * t3 * t1)
        - n * (2 * n * n + 3 * n - 6) * t2**2
        + (5 * n + 6) * t1**2 * (2 * n * t2 - t1**2)
    )
