"""What every resampling scheme is: a source of draws of the ratio under the hypothesis."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from hdmc_core._design.model import Model
from hdmc_core._resampling.plan import Plan, Span, monte_carlo
from hdmc_core._summary.inner_products import Coordinates, Geometry, Gram
from hdmc_core._util import ROUNDING, Array, Test


class Draws(NamedTuple):
    """A batch of resampled ratios, in parts.

    `gross` is the noise before fitting is subtracted, which is the scale of its rounding error.
    """

    signal: Array
    noise: Array
    gross: Array

    def excess(self, observed: float | Array) -> Array:
        """How far each ratio lies above the observed one, relative to the size of its terms."""
        scale = self.signal + (1 + observed) * self.gross
        return (self.signal - observed * self.noise) / np.maximum(scale, np.finfo(float).tiny)

    def reach(self, observed: float | Array) -> Array:
        """Whether each ratio is at least the observed one. Ties count."""
        return self.excess(observed) >= -ROUNDING


class FeatureSets(NamedTuple):
    """Sets of features that are tested together.

    `values` is features × the model's samples, without the nuisance. `membership` is sets ×
    features, and `noise` holds each set's observed noise.
    """

    values: Array
    membership: sparse.csr_array
    noise: Array

    def geometries(self) -> Iterator[Geometry]:
        """Yield the samples' inner products within each set."""
        for members in np.split(self.membership.indices, self.membership.indptr[1:-1]):
            y = self.values[members]
            yield Coordinates(y.T) if len(y) < y.shape[1] else Gram(y.T @ y)


class Scheme(ABC):
    """The null distribution of one hypothesis's ratio. `name` goes in the `scheme` column.

    `geometry` holds the inner products of the model's samples, without the nuisance.
    """

    name: ClassVar[str]

    def __init__(self, model: Model, geometry: Geometry, plan: Plan) -> None:
        self.model, self.geometry, self.plan = model, geometry, plan

    @abstractmethod
    def draws(self, span: Span) -> Iterator[Draws]:
        """Yield the draws numbered within `span`, in batches."""

    @staticmethod
    @abstractmethod
    def set_draws(model: Model, sets: FeatureSets, plan: Plan, span: Span) -> Iterator[Draws]:
        """Yield the same draws for many sets of features at once, as sets × draws."""

    def exceedances(self, observed: float, span: Span) -> int:
        """Count the draws within `span` that reach the observed ratio."""
        return sum(int(draws.reach(observed).sum()) for draws in self.draws(span))

    def test(self, observed: float) -> Test:
        """Refer the observed ratio to this null."""
        return monte_carlo(observed, self.name, self.plan, partial(self.exceedances, observed))

    def sample(self, size: int) -> Array:
        """The ratios of the first `size` draws."""
        batches = self.draws((0, size))
        ratios = [one.signal / np.maximum(one.noise, ROUNDING * one.gross) for one in batches]
        return np.concatenate(ratios)
