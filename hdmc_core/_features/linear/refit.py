"""Least squares for features that each lack some units, as limma fits a feature with gaps."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from hdmc_core._design.model import Model
from hdmc_core._util import NO_VARIATION, Array

# A unit is lacking if this share of its weight lies on gaps: one of a pair, but not one of three.
MIN_LACKING_WEIGHT = 0.5 - 1e-9
# A direction of the design that keeps less than this share of its information is lost.
MIN_INFORMATION = 1e-8
# Features are fitted together while their matrices hold no more than this many values.
MAX_VALUES_AT_ONCE = 4_000_000


def lacking_units(model: Model, gaps: Array) -> Array:
    """From samples × features of gaps, the same for the model's units."""
    if model.mapping is None:
        return gaps[model.rows]
    weights = abs(model.mapping)
    return np.asarray(weights @ gaps >= MIN_LACKING_WEIGHT * weights.sum(axis=1)[:, None])


class Refit(NamedTuple):
    """The fits of the slab's features `columns`. Arrays are features × units.

    `lifts` is features × units × coefficients: what takes a contrast to its weights on the units.
    `shares` are the diagonal of each feature's residual maker.
    """

    columns: Array
    values: Array
    residuals: Array
    shares: Array
    lifts: Array
    basis: Array

    @classmethod
    def of(cls, model: Model, slab: Array, columns: Array, lacking: Array) -> Self:
        basis, values = model.fitted, model.values(slab[:, columns]).T
        seen = ~lacking.T[:, :, None] * basis
        information, directions = np.linalg.eigh(basis.T @ seen)
        inverse = np.where(information > MIN_INFORMATION, information, np.inf) ** -1
        lifts = seen @ ((directions * inverse[:, None]) @ directions.swapaxes(1, 2))
        coefficients = np.einsum("fur,fu->fr", lifts, values)
        residuals = np.where(lacking.T, 0, values - coefficients @ basis.T)
        magnitude = np.abs(slab[0, columns]) + np.abs(values).max(axis=1)
        residuals[np.abs(residuals).max(axis=1) <= 100 * NO_VARIATION * magnitude] = 0
        shares = ~lacking.T - np.einsum("fur,ur->fu", lifts, basis)
        return cls(columns, values, residuals, np.where(shares > 1e-6, shares, 0), lifts, basis)

    def estimate(self, effect: Array) -> tuple[Array, Array]:
        """Return a contrast's estimates and their weights on the units; NaN where it is lost."""
        wanted = self.basis.T @ effect
        weights = self.lifts @ wanted
        is_lost = np.abs(weights @ self.basis - wanted).max(axis=1) > 1e-6 * np.abs(wanted).max()
        weights[is_lost] = np.nan
        return (weights * self.values).sum(axis=1), weights


def refits(model: Model, slab: Array, gaps: Array | None) -> Iterator[Refit]:
    """Fit, a few at a time, the features of a slab that lack any of the model's units."""
    if gaps is None:
        return
    lacking = lacking_units(model, gaps)
    columns = np.flatnonzero(lacking.any(axis=0))
    step = max(1, MAX_VALUES_AT_ONCE // model.fitted.size)
    for start in range(0, len(columns), step):
        part = columns[start : start + step]
        yield Refit.of(model, slab, part, lacking[:, part])
