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
from hdmc_core._features.sides import Sides
from hdmc_core._features.t_tests import Estimates, TTests
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.fills import placeholders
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
# A finding rests on fills if they make up this share of a cell that it compares.
MIN_FILLED_SHARE_FOR_CAVEAT = 0.5
# What the column `caveat` can say
UNMEASURED, ON_FILLS = "no measured value to compare", "rests on filled values"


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
    """What a slab's rows are made from. The last axis of each is the features.

    `cell_means` and `filled_shares` are by cell, and the rest but `means` by comparison.
    `without_fills` holds the p-values of the measured values alone. It and `filled_shares` have no
    rows if nothing in the slab was filled.
    """

    means: Array
    cell_means: Array
    filled_shares: Array
    without_fills: Array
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
        p_values = np.sort(p_values[~np.isnan(p_values)])
        if not len(p_values):
            return cls(p_values, p_values)
        q_values = benjamini_hochberg(p_values)
        last_of_step = np.append(np.diff(q_values) > 0, True)
        return cls(p_values[last_of_step], q_values[last_of_step])

    def at(self, p_values: Array) -> Array:
        steps = np.searchsorted(self.p_values, p_values)
        return np.append(self.q_values, np.nan)[steps]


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
    sides: Sides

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
        sides = Sides.of(moments, comparisons)
        return cls(names, models, np.array(signals), tests, plans, rotations, alpha, sides)

    def notes(self, unjudged: int) -> list[Note]:
        """The table's notes, given the number of its rows that have no interval."""
        return [*_unjudged_notes(unjudged), *_small_sample_notes(self)]

    def first_pass(self, data: Slabs, index: int, order: Array) -> tuple[FirstPass, Measured]:
        """All that needs a slab's values: what `thresholds` takes, and what `rows` takes."""
        slab, fills = data.sorted(index, order), data.sorted_fills(index, order)
        estimates = list(self.tests.estimates(slab, placeholders(fills)))
        filled_shares = without_fills = np.empty((0, slab.shape[1]))
        if fills is not None:
            filled_shares = self.sides.by_cell((fills > 0).astype(float))
            without_fills = np.stack([e.p_value for e in self.tests.estimates(slab, fills > 0)])
            for c, own in enumerate(estimates):
                own.error[self.sides.named(c, filled_shares).min(axis=0) > 1 - RANK_TOLERANCE] = (
                    np.nan
                )
        columns = map(np.stack, zip(*((*e, e.p_value) for e in estimates), strict=True))
        by_cell = self.sides.by_cell(slab)
        measured = Measured(slab.mean(axis=0), by_cell, filled_shares, without_fills, *columns)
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

    def _caveats(self, c: int, measured: Measured, q_values: Array) -> Array:
        """Say what each feature's result in comparison `c` rests on, if not on its measurements."""
        caveats = np.full(len(q_values), "", object)
        if len(measured.filled_shares):
            share = self.sides.named(c, measured.filled_shares).max(axis=0)
            is_lost = (share > 0) & ~(measured.without_fills[c] <= self.alpha)
            rests = is_lost | (share >= MIN_FILLED_SHARE_FOR_CAVEAT)
            caveats[(rests & (q_values <= self.alpha)) | (share > 1 - RANK_TOLERANCE)] = ON_FILLS
            caveats[np.isnan(q_values)] = UNMEASURED
        return caveats

    def _columns(
        self, c: int, measured: Measured, doublings: Array | float, thresholds: Thresholds
    ) -> dict[str, Array]:
        null = thresholds.null
        level = null[int(self.alpha * (len(null) + 1) + RANK_TOLERANCE) - 1]
        own = Estimates(measured.differences[c], measured.errors[c], measured.dfs[c])
        difference, p_value = own.difference, measured.p_values[c]
        reach = np.where(own.error > 0, own.error * _t_points(own.df, level / 2), np.inf)
        adjusted = (1 + np.searchsorted(null, p_value, "right")) / (1 + len(null))
        q_value = thresholds.discoveries[c].at(p_value)
        reference_mean, target_mean = self.sides.means(c, measured.cell_means)
        return {
            "difference": difference,
            "share": np.minimum(difference**2 / (self.signals[c] or 1.0), 1),
            "lower": difference - reach,
            "upper": difference + reach,
            "p_adjusted": np.where(np.isnan(p_value), np.nan, adjusted),
            "statistic": own.t,
            "p_value": p_value,
            "q_value": q_value,
            "mean": measured.means,
            "std_error": own.error,
            "reference_mean": reference_mean,
            "target_mean": target_mean,
            "log2_fold_change": difference * doublings,
            "caveat": self._caveats(c, measured, q_value),
        }

    def rows(
        self,
        measured: Measured,
        features: Sequence[Label],
        doublings: Array | None,
        thresholds: Thresholds,
    ) -> pd.DataFrame:
        """The table's rows for one slab, by feature and then by comparison."""
        known = np.nan if doublings is None else doublings
        columns = [self._columns(c, measured, known, thresholds) for c in range(len(self.models))]
        comparison = np.tile(np.arange(len(self.models)), len(features))
        table = pd.DataFrame(self.names).take(comparison).reset_index(drop=True)
        table["feature"] = pd.Index(features).repeat(len(self.models))
        for name in columns[0]:
            table[name] = np.stack([own[name] for own in columns], axis=1).ravel()
        return table


def _unjudged_notes(count: int) -> list[Note]:
    """Say how many rows have no interval."""
    message = (
        f"In {count:,} rows the feature cannot be judged, and its interval is unbounded. If it "
        "does not vary within the compared groups its p-value is 1, and if it was not measured "
        "there it has none."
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
