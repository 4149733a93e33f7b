"""Everything that the tests need to know about a data set."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from hdmc_core._summary.design import Design
from hdmc_core._summary.gram import Origin
from hdmc_core._summary.inner_products import Coordinates, Geometry
from hdmc_core._summary.layout import CodedDesign
from hdmc_core._summary.traces import (
    Grouped,
    Traces,
    all_traces,
    normal_trace_of_square,
    unbiased_trace_of_square,
)
from hdmc_core._util import Array, InputError, Label, Note, UnavailableError, listing
from hdmc_core._util.inputs import MAX_GROUPS
from hdmc_core._util.linalg import ROUNDING, digest, indicators

Pair = tuple[int, int]

# A covariance is not inverted if a feature's spread beside its means, or the least eigenvalue of
# the correlations beside the largest, is this small: too few digits of the inverse would be right.
SINGULARITY_TOLERANCE = 1e-10


def group_slices(sizes: Array) -> list[slice]:
    """The run of rows that each group occupies, when samples are sorted by group."""
    return [slice(a, b) for a, b in pairwise([0, *np.cumsum(sizes).tolist()])]


@dataclass(frozen=True, eq=False)
class Moments:
    """A data set with its samples sorted by group. Groups are addressed by position.

    `order[i]` is the input row of sorted row i. `means` (k × p) is kept only for data that
    was summarised in memory. `weights` are the sorted samples', unless all weigh alike.
    """

    samples: list[Label]
    order: Array
    labels: list[Label]
    sizes: Array
    geometry: Geometry
    origin: Origin
    design: Design
    traces: Traces
    layout: CodedDesign = field(default_factory=CodedDesign)
    means: Array | None = None
    features: list[Label] | None = None
    weights: Array | None = None

    @classmethod
    def of_sorted(
        cls, geometry: Geometry, sizes: Array, origin: Origin, design: Design, labels: list[Label]
    ) -> Moments:
        """Build the moments of derived or simulated samples, already in order of group."""
        order = np.arange(sizes.sum())
        traces = all_traces(Grouped(geometry, group_slices(sizes)))
        return cls(order.tolist(), order, labels, sizes, geometry, origin, design, traces)

    @cached_property
    def recent_units(self) -> dict[tuple[bytes, ...], Moments]:
        """The units that were last made from these samples, which the next pair may share."""
        return {}

    @cached_property
    def design_key(self) -> bytes:
        """Tells this design from any other of the same data, but for the samples' weights."""
        layout = self.layout
        coded = (variable and variable.codes for variable in (layout.subject, layout.factor))
        trend = layout.trend and layout.trend.basis
        return digest(self.order, self.sizes, self.design.columns, *coded, trend)

    @property
    def k(self) -> int:
        """The number of groups."""
        return len(self.sizes)

    @property
    def residual_df(self) -> int:
        """N − k, the degrees of freedom within groups before any adjustment."""
        return int(self.sizes.sum()) - self.k

    @cached_property
    def slices(self) -> list[slice]:
        """The run of rows that each group occupies."""
        return group_slices(self.sizes)

    @cached_property
    def codes(self) -> Array:
        """The position of each sample's group."""
        return np.repeat(np.arange(self.k), self.sizes)

    @property
    def subjects(self) -> Array:
        """The number of each sample's subject. Without stated subjects, each sample is one."""
        return self.layout.subject.codes if self.layout.subject else np.arange(len(self.codes))

    @cached_property
    def subject_counts(self) -> Array:
        """The number of subjects in each group."""
        return np.array([len(np.unique(self.subjects[rows])) for rows in self.slices])

    @cached_property
    def spreads(self) -> Array:
        """Each group's total variance, tr S."""
        return np.array([group.trace for group in self.traces.groups])

    @cached_property
    def sample_dot_mean(self) -> Array:
        """x_i · x̄_g, N × k, about the centre."""
        return self.geometry.times(indicators(self.codes) / self.sizes)

    @cached_property
    def mean_dot_mean(self) -> Array:
        """x̄_g · x̄_h, k × k, about the centre."""
        return np.stack([self.sample_dot_mean[rows].mean(axis=0) for rows in self.slices])

    @cached_property
    def residual_norms(self) -> Array:
        """‖x_i − x̄_g‖² of each sample from its own group's mean."""
        own = self.sample_dot_mean[np.arange(len(self.codes)), self.codes]
        return self.geometry.diagonal() - 2 * own + self.mean_dot_mean.diagonal()[self.codes]

    @cached_property
    def pooled_higher_traces(self) -> tuple[float, float]:
        """tr S³ and tr S⁴ of the covariance pooled over all groups."""
        residuals = self.geometry.without(indicators(self.codes) / np.sqrt(self.sizes))
        pooled = residuals.compact() / self.residual_df
        square = pooled @ pooled.T
        return float(np.vdot(square, pooled)), float(np.vdot(square, square))

    @cached_property
    def classical(self) -> tuple[Array, Array] | None:
        """Centred group means (k × p) and the pooled covariance, where p ≤ N − k."""
        if not isinstance(self.geometry, Coordinates):
            return None
        x = self.geometry.matrix
        means = np.stack([x[rows].mean(axis=0) for rows in self.slices])
        residuals = x - means[self.codes]
        return means, residuals.T @ residuals / self.residual_df

    @cached_property
    def whitened_means(self) -> Array | None:
        """The group means in units of the pooled covariance; None if that is ill conditioned."""
        if self.classical is None:
            return None
        means, covariance = self.classical
        scale = np.sqrt(covariance.diagonal())
        if (scale <= SINGULARITY_TOLERANCE * np.abs(means).max(axis=0)).any():
            return None
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        is_regular = values[0] > SINGULARITY_TOLERANCE * values[-1]
        return (means / scale) @ vectors / np.sqrt(values) if is_regular else None

    def with_weights(self, weights: Array | None) -> Moments:
        """The same with the samples' `weights`, which are in the input's order."""
        return self if weights is None else replace(self, weights=weights[self.order])

    def squared_distance(self, g: int, h: int) -> float:
        """The squared distance between two groups' sample means, ‖x̄_g − x̄_h‖²."""
        dots = self.mean_dot_mean
        return max(0.0, float(dots[g, g] + dots[h, h] - 2 * dots[g, h]))

    def pair_noise(self, g: int, h: int) -> float:
        """What noise alone adds to `squared_distance`: tr S_g/n_g + tr S_h/n_h."""
        return float(self.spreads[g] / self.sizes[g] + self.spreads[h] / self.sizes[h])

    def trace_of_square(self, g: int, *, normal: bool = False) -> float:
        """Estimate tr Σ_g²: A, or Ã if `normal`. Both are sums of squares, so never negative."""
        self.require_size(3 if normal else 4, g)
        n = int(self.sizes[g])
        t1, t2, _, q = self.traces.groups[g]
        if normal:
            estimate = normal_trace_of_square(n - 1, t1, t2)
        else:
            estimate = unbiased_trace_of_square(n, t1, t2, q)
        return estimate if estimate > ROUNDING * t2 else 0.0

    def spread_along_differences(self, g: int) -> Array:
        """Δ[h, l], unbiased for (μ_g − μ_h)ᵀ Σ_g (μ_g − μ_l). Watanabe, sections 5.3 and 6.2."""
        self.require_size(4, g)
        n = int(self.sizes[g])
        t1, t2, _, q = self.traces.groups[g]
        dots = self.sample_dot_mean[self.slices[g]] - self.mean_dot_mean[g]
        u = dots[:, [g]] - dots
        skew = self.residual_norms[self.slices[g]] @ u / ((n - 1) * (n - 2))
        constant = (2 * n * q - (n - 1) * t1**2 - (n - 1) ** 2 * t2) / (n * (n - 2) * (n - 3))
        own_noise = np.diag(self.traces.cross[g] / self.sizes)
        return u.T @ u / (n - 1) - skew - skew[:, None] + constant - own_noise

    def require_size(self, least: int, *groups: int) -> None:
        """Refuse a method if any of `groups` has fewer than `least` samples."""
        if any(self.sizes[g] < least for g in groups):
            raise UnavailableError(f"it needs at least {least} samples in each group")

    def require_one_way(self) -> None:
        """Refuse a method that cannot adjust, unless the design is just independent groups."""
        if names := self.design.names + self.layout.names:
            raise UnavailableError(f"it cannot adjust for {listing(names)}")

    def require_groups(self) -> None:
        """Refuse to compare groups in a study that has none."""
        if self.layout.group_name is None:
            raise InputError("This study has no groups. Test its trend or its mean with term_test.")

    def position(self, label: Label, role: str = "group") -> int:
        """The position of the group `label`. An error calls it by its `role`."""
        if label not in self.labels:
            message = f"The {role} '{label}' is not one of {listing(self.labels, MAX_GROUPS)}."
            if str(label) in map(str, self.labels):
                message += f" Mind its type: the labels are like {self.labels[0]!r}."
            raise InputError(message)
        return self.labels.index(label)

    def comparisons(self, control: Label | None) -> list[Pair]:
        """(reference, target) positions: all pairs, or each group against the control."""
        self.require_groups()
        if control is None:
            return list(combinations(range(self.k), 2))
        reference = self.position(control, "control")
        return [(reference, h) for h in range(self.k) if h != reference]

    def named(self, pair: Pair) -> dict[str, Label]:
        """A pair's labels, as the `reference` and `target` cells of a table's row."""
        return {"reference": self.labels[pair[0]], "target": self.labels[pair[1]]}


@dataclass(frozen=True, eq=False)
class Summary:
    """A data set reduced to what the tests need. Make one with `summarize`.

    Attributes
    ----------
    groups : dict
        Each group's label and size, in the order that the result tables use.
    n_samples, n_features : int
        The shape of the data.
    weights : Series
        Each sample's weight, which is under 1 for a noisy one.
    notes : tuple of Note
        Warnings about the design, and about groups without variation.

    Notes
    -----
    A summary never changes, so one serves any number of tests. `summarize` gives its assumptions
    and its source.

    Examples
    --------
    >>> from hdmc_core import summarize
    >>> x = [[0, 0], [2, 0], [0, 2], [2, 2], [3, 4], [5, 4], [3, 6], [5, 6]]
    >>> summary = summarize(x, ["a"] * 4 + ["b"] * 4)
    >>> summary.groups, summary.n_samples, summary.n_features
    ({'a': 4, 'b': 4}, 8, 2)
    """

    _moments: Moments = field(repr=False)
    notes: tuple[Note, ...] = ()

    @property
    def groups(self) -> dict[Label, int]:
        """Each group's label and size. A study of a trend or a mean alone has none."""
        if self._moments.layout.group_name is None:
            return {}
        return dict(zip(self._moments.labels, self._moments.sizes.tolist(), strict=True))

    @property
    def n_samples(self) -> int:
        """The number of samples in all groups."""
        return len(self._moments.samples)

    @property
    def n_features(self) -> int:
        """The number of features."""
        return self._moments.origin.n_features

    @property
    def weights(self) -> pd.Series:
        """Each sample's weight, in the order of the data."""
        moments = self._moments
        weights = pd.Series(1.0 if moments.weights is None else moments.weights, moments.samples)
        return weights.iloc[np.argsort(moments.order)].rename("weight")

    def __repr__(self) -> str:
        return f"Summary({self.n_samples} samples × {self.n_features} features, {self.groups})"


def moments_of(summary: Summary) -> Moments:
    """Unwrap a public function's first argument, refusing anything but a `Summary`."""
    if not isinstance(summary, Summary):
        raise InputError(
            f"The first argument is of type {type(summary).__name__}. Pass what "
            "summarize(x, groups) returns."
        )
    return summary._moments
