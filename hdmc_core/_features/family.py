"""The features' tests as a family: false discovery rates, and simultaneous intervals.

The q-values are Benjamini and Hochberg's, within each comparison. The intervals hold over all
features and comparisons at once. They come from the null distribution of the smallest p-value,
which is drawn by rotating the residuals: that keeps the features' correlation, and is not
disturbed by true effects. Both need a first pass over all features before any row is written.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._design.hypotheses import Comparison
from hdmc_core._design.model import Model
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._design.units import Reduction
from hdmc_core._features.group_rotations import GroupRotations
from hdmc_core._features.rotated import Rotations
from hdmc_core._features.t_tests import Estimates, TTests
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import Slabs
from hdmc_core._util.base import Array, Label, Note, UnavailableError, listing
from hdmc_core._util.linalg import RANK_TOLERANCE, TINY
from hdmc_core._util.tables import benjamini_hochberg

# Student's points are interpolated between this many degrees of freedom.
DF_GRID = 200
# The null's p-values are kept above this, so that they have a finite t point.
LEAST_NULL_P = 1e-30
# Real features are skewed or bimodal, and fewer than 5 samples line up by chance too often. The
# limit lies just below 5, since an adjustment makes the samples' weights uneven.
LEAST_EFFECTIVE_SIZE = 4.5


def _t_points(df: Array, tail: float) -> Array:
    """Student's upper points, interpolated because the exact inverse is slow."""
    grid = np.linspace(1 / df.max(), 1 / df.min(), DF_GRID)
    points = -special.stdtrit(1 / grid, tail)
    return np.exp(np.interp(1 / df, grid, np.log(np.maximum(points, TINY))))


def effective_size(model: Model) -> float:
    """The number of equally weighted units that the lighter side of a contrast is worth."""
    effect = model.effect[:, 0]
    least = RANK_TOLERANCE * np.abs(effect).max()
    sides = [side for side in (effect[effect > least], effect[effect < -least]) if len(side)]
    return float(min(side.sum() ** 2 / (side @ side) for side in sides))


def testable(
    moments: Moments, comparisons: Iterable[Comparison]
) -> tuple[list[Comparison], list[Reduction]]:
    """The comparisons that the design can test. The tests of whole vectors explain the others."""
    kept, reductions = [], []
    for comparison in comparisons:
        with suppress(UnavailableError):
            reductions.append(reduce_to_units(moments, comparison.hypothesis))
            kept.append(comparison)
    return kept, reductions


class FirstPass(NamedTuple):
    """For one slab: comparisons × features of p-values, and comparisons × draws of cosines."""

    p_values: Array
    cosines: Array


class Measured(NamedTuple):
    """What a slab's rows are made from. The means are by feature, the rest also by comparison."""

    means: Array
    differences: Array
    errors: Array
    dfs: Array
    p_values: Array


class Discoveries(NamedTuple):
    """One comparison's q-value as a step function: `q_values[i]` up to `p_values[i]`."""

    p_values: Array
    q_values: Array

    @classmethod
    def of(cls, p_values: Array) -> Discoveries:
        p_values = np.sort(p_values)
        q_values = benjamini_hochberg(p_values)
        last_of_step = np.append(np.diff(q_values) > 0, True)
        return cls(p_values[last_of_step], q_values[last_of_step])

    def at(self, p_values: Array) -> Array:
        steps = np.searchsorted(self.p_values, p_values)
        return self.q_values[steps]


class Thresholds(NamedTuple):
    """What the first pass found: the sorted null of the smallest p-value, and the q-values."""

    null: Array
    discoveries: list[Discoveries]


@dataclass(frozen=True, eq=False)
class FeatureTests:
    """Tests that stream over slabs. A slab is samples, in sorted order, × features."""

    names: list[dict[str, Label]]
    models: list[Model]
    signals: Array
    tests: TTests
    plans: list[Plan]
    rotations: Rotations | GroupRotations
    alpha: float

    @classmethod
    def make(
        cls,
        moments: Moments,
        comparisons: list[Comparison],
        data: Slabs,
        plan: Plan,
        alpha: float,
        moderation: str,
    ) -> FeatureTests:
        """Prepare the tests of the comparisons that can be tested. `plan` is a `feature_plan`."""
        comparisons, reductions = testable(moments, comparisons)
        signals = [r.model.signal_and_noise(r.model.geometry(r.units))[0] for r in reductions]
        models = [reduction.model for reduction in reductions]
        tests = TTests.fit(moments, reductions, data, moderation)
        plans = [plan.keyed(*comparison.hypothesis.key) for comparison in comparisons]
        shared = (
            GroupRotations.of(pool.model, models, plan) if (pool := tests.common_pool) else None
        )
        names = [comparison.names for comparison in comparisons]
        rotations = shared or Rotations(models, plans)
        return cls(names, models, np.array(signals), tests, plans, rotations, alpha)

    def notes(self, unjudged: int) -> list[Note]:
        """The table's notes, given the number of its rows that have no interval."""
        return [*_unjudged_notes(unjudged), *_small_sample_notes(self)]

    def first_pass(self, slab: Array) -> tuple[FirstPass, Measured]:
        """All that needs the values: what `thresholds` takes, and what `rows` takes."""
        columns = zip(*((*e, e.p_value) for e in self.tests.estimates(slab)), strict=True)
        measured = Measured(slab.mean(axis=0), *map(np.stack, columns))
        return FirstPass(measured.p_values, self.rotations.largest_cosines(slab)), measured

    def thresholds(self, passes: Iterable[FirstPass]) -> Thresholds:
        """Combine the first pass over every slab."""
        p_values, cosines = [], np.zeros((len(self.models), self.plans[0].resamples))
        for part in passes:
            p_values.append(part.p_values)
            np.maximum(cosines, part.cosines, out=cosines)
        smallest = np.ones(cosines.shape[1])
        for model, plan, closest in zip(self.models, self.plans, cosines, strict=True):
            if model.residual_df > 2:
                p = special.betainc((model.residual_df - 1) / 2, 0.5, np.maximum(1 - closest**2, 0))
            else:  # too few dimensions to show any correlation: take the features as independent
                p = np.random.default_rng(plan.seed).beta(1, self.tests.n_features, len(closest))
            smallest = np.minimum(smallest, p)
        discoveries = [
            Discoveries.of(np.concatenate([part[c] for part in p_values]))
            for c in range(len(self.models))
        ]
        return Thresholds(np.sort(np.maximum(smallest, LEAST_NULL_P)), discoveries)

    def rows(
        self, measured: Measured, features: Sequence[Label], thresholds: Thresholds
    ) -> pd.DataFrame:
        """The table's rows for one slab, by feature and then by comparison."""
        null, columns = thresholds.null, {}
        level = null[int(self.alpha * (len(null) + 1) + RANK_TOLERANCE) - 1]
        means, *by_comparison = measured
        for c, (difference, error, df, p_value) in enumerate(zip(*by_comparison, strict=True)):
            reach = np.where(error > 0, error * _t_points(df, level / 2), np.inf)
            columns[c] = {
                "difference": difference,
                "share": difference**2 / (self.signals[c] or 1.0),
                "lower": difference - reach,
                "upper": difference + reach,
                "p_adjusted": (1 + np.searchsorted(null, p_value, "right")) / (1 + len(null)),
                "statistic": Estimates(difference, error, df).t,
                "p_value": p_value,
                "q_value": thresholds.discoveries[c].at(p_value),
                "mean": means,
            }
        comparison = np.tile(np.arange(len(self.models)), len(features))
        table = pd.DataFrame(self.names).take(comparison).reset_index(drop=True)
        table["feature"] = pd.Index(features).repeat(len(self.models))
        for name in columns[0]:
            table[name] = np.stack([own[name] for own in columns.values()], axis=1).ravel()
        return table


def _unjudged_notes(count: int) -> list[Note]:
    """Say how many rows have no interval."""
    message = (
        f"In {count:,} rows the feature does not vary within the compared groups, so it cannot "
        "be judged: its interval is unbounded and its p-value 1."
    )
    return [Note("info", message)] if count else []


def _small_sample_notes(tests: FeatureTests) -> list[Note]:
    """Caution against comparisons in which chance alone gives a discovery too often."""
    small = [
        names.get("contrast") or f"{names['target']} vs {names['reference']}"
        for names, model in zip(tests.names, tests.models, strict=True)
        if effective_size(model) < LEAST_EFFECTIVE_SIZE
    ]
    message = (
        f"With fewer than 5 subjects on a side, as in {listing(small, 3)}, real data with no "
        "difference often gives a few significant features. Trust a long list, not a short one."
    )
    return [Note("info", message)] if small else []
