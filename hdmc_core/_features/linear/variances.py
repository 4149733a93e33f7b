"""Each feature's variance in each group of units, from the residuals of one linear model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hdmc_core._design.model import Model
from hdmc_core._design.units import Reduction
from hdmc_core._util import NO_VARIATION, RANK_TOLERANCE, Array, digest, indicators, orthonormal

# Residuals are taken in blocks of this many values, which stay in the processor's cache.
CACHED_VALUES = 100_000


def block_width(n_samples: int) -> int:
    return max(1, CACHED_VALUES // n_samples)


def residuals_of(model: Model, slab: Array) -> tuple[Array, Array]:
    """The model's rows of a slab, and their residuals. Residuals that are rounding become zero."""
    values = model.values(slab)
    residuals = model.fitted @ (model.fitted.T @ values)
    np.subtract(values, residuals, out=residuals)
    squares = np.einsum("ij,ij->j", residuals, residuals)
    magnitude = np.abs(slab[0]) + np.maximum(values.max(axis=0), -values.min(axis=0))
    residuals[:, np.sqrt(squares / len(values)) <= NO_VARIATION * magnitude] = 0
    return values, residuals


@dataclass(frozen=True, eq=False)
class Pool:
    """The units whose residuals show a feature's variance. Many comparisons may share one."""

    model: Model

    @classmethod
    def of_all(cls, reduction: Reduction) -> Self:
        """All the units of a reduction, including groups that its hypothesis does not name."""
        units, model = reduction.units, reduction.model
        if len(model.rows) == len(units.codes):
            return cls(model)
        fitted = orthonormal(np.hstack([indicators(units.codes), units.design.columns]))
        whole = replace(
            model,
            rows=np.arange(len(units.codes)),
            codes=units.codes,
            effect=fitted[:, :1],
            span=fitted[:, :1],
            nuisance=fitted[:, 1:],
            mapping=reduction.mapping,
            scale=None,
        )
        return cls(whole.weighted(reduction.sample_weights))

    def weights_of(self, model: Model) -> Array | None:
        """A comparison's weights on these units, or None if their residuals would depend on it."""
        weights = np.zeros(len(self.model.rows))
        rows = np.searchsorted(self.model.rows, model.rows)
        weights[rows] = model.effect[:, 0]
        if model.scale is None and self.model.scale is not None:  # its rows all weigh alike
            weights[rows] /= self.model.scale[rows]
        outside = weights - self.model.fitted @ (self.model.fitted.T @ weights)
        is_independent = np.abs(outside).max() <= RANK_TOLERANCE * np.abs(weights).max()
        return weights if is_independent and model.needs_origin == self.model.needs_origin else None

    @property
    def key(self) -> bytes:
        """Tells this pool from any other of the same samples."""
        model = self.model
        mapping = () if model.mapping is None else (model.mapping.data, model.mapping.indices)
        origin = np.array(model.needs_origin)
        return digest(model.rows, model.codes, model.fitted, model.scale, origin, *mapping)

    @cached_property
    def members(self) -> Array:
        """Groups × units."""
        return indicators(self.model.codes).T

    @cached_property
    def dfs(self) -> Array:
        """Each group's share of the residual degrees of freedom."""
        return np.maximum(self.members @ self.model.residual_share, 0)

    def sums(self, slab: Array, weights: Array) -> tuple[Array, Array]:
        """Each feature's sums: of its units by each row of `weights`, and of squares by group."""
        weighted = np.empty((len(weights), slab.shape[1]))
        squares = np.empty((len(self.members), slab.shape[1]))
        step = block_width(len(slab))
        for start in range(0, slab.shape[1], step):
            block = slice(start, start + step)
            values, residuals = residuals_of(self.model, slab[:, block])
            weighted[:, block] = weights @ values
            squares[:, block] = self.members @ np.square(residuals, out=residuals)
        return weighted, squares


def pools_of(reductions: Iterable[Reduction]) -> Iterator[tuple[Pool, Array]]:
    """Each comparison's pool, and its weights on that. Those on the same units share one."""
    units = shared = None
    for reduction in reductions:
        if shared is None or reduction.units is not units:
            units, shared = reduction.units, Pool.of_all(reduction)
        if (effect := shared.weights_of(reduction.model)) is None:
            yield Pool(reduction.model), reduction.model.effect[:, 0]
        else:
            yield shared, effect
