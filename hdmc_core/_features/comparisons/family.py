"""The features' tests as a family: false discovery rates, and simultaneous intervals.

The q-values are Benjamini and Hochberg's, within each comparison. The intervals hold over all
features and comparisons at once. They come from the null distribution of the smallest p-value,
which is drawn by rotating the residuals: that keeps the features' correlation, and is not
disturbed by true effects. Small groups are relabelled too. Both need a first pass over all features
before any row is written.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._design.hypotheses import Comparison
from hdmc_core._design.model import Model
from hdmc_core._features.caveats import (
    MIN_FILLED_SHARE,
    ON_HIDDEN,
    add_caveat,
    fill_caveats,
    hidden_notes,
)
from hdmc_core._features.comparisons.folds import FOLD_COLUMNS, Margins, fold_p_values
from hdmc_core._features.comparisons.relabelled import Relabelled
from hdmc_core._features.comparisons.rotated import GroupRotations, Rotations
from hdmc_core._features.comparisons.shrinkage import Mixture, sampling_step
from hdmc_core._features.fit import Fit
from hdmc_core._features.linear.t_tests import Estimates, TTests
from hdmc_core._features.sides import Sides
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.slabs import placeholders
from hdmc_core._util import RANK_TOLERANCE, TINY, Array, Label, Note, listing
from hdmc_core._util.tables import Discoveries

# Student's points are interpolated between this many degrees of freedom.
DF_GRID = 200
# The null's p-values are kept above this, so that they have a finite t point.
MIN_NULL_P = 1e-30
# Real features are skewed or bimodal, and fewer than 5 samples line up by chance too often. The
# limit lies just below 5, since an adjustment makes the samples' weights uneven.
MIN_EFFECTIVE_SIZE = 4.5
# The observed labels are among the relabellings, and tie with their own p-value to this share.
TIE = 1e-9
# Below this effective size, the family-wise null is also drawn by relabelling.
MAX_SIZE_TO_RELABEL = 19.5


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


class FirstPass(NamedTuple):
    """For one slab: comparisons × features of p-values, and comparisons × draws of cosines.

    `adjusted` are the p-values once hidden factors are allowed for, if they are blamed, and
    `relabelled` is each draw's smallest p-value. `folds` has two rows for each comparison, if there
    is a fold change to test against. `sampled` holds some features' differences and their noise.
    """

    p_values: Array
    adjusted: Array
    folds: Array
    cosines: Array
    relabelled: Array
    sampled: Array


class Measured(NamedTuple):
    """What a slab's rows are made from. The last axis of each is the features.

    `cell_means` and `filled_shares` are by cell, and the rest but `means` by comparison.
    `without_fills` holds the p-values of the measured values alone, and `unmoderated` the errors
    and degrees of freedom without a prior. Whatever a study has no need of has no rows.
    """

    means: Array
    cell_means: Array
    filled_shares: Array
    without_fills: Array
    adjusted: Array
    unmoderated: Array
    folds: Array
    differences: Array
    errors: Array
    dfs: Array
    p_values: Array


class FamilyNull(NamedTuple):
    """What the first pass found: the sorted null of the smallest p-value, and the q-values."""

    null: Array
    discoveries: list[Discoveries]
    adjusted: list[Discoveries]
    folds: list[Discoveries]
    mixtures: list[Mixture]


def _hidden_tests(fit: Fit, comparisons: list[Comparison]) -> TTests | None:
    """The tests with hidden factors as covariates, if any is blamed and the design has room."""
    if not comparisons or (adjusted := fit.with_hidden()) is None:
        return None
    kept = adjusted.testable(comparisons)
    return adjusted.t_tests(kept) if len(kept.comparisons) == len(comparisons) else None


class FeatureTests:
    """Tests that stream over slabs. A slab is samples, in sorted order, × features.

    `small` has the relabellings of each small comparison, by its position. One that has too few
    takes its family-wise results from the tests that are `unmoderated`.
    """

    def __init__(
        self, fit: Fit, comparisons: list[Comparison], plan: Plan, margins: Margins | None = None
    ) -> None:
        """Prepare the tests of the comparisons that can be tested. `plan` is a `feature_plan`."""
        self.data, self.order, self.alpha = fit.data, fit.moments.order, fit.alpha
        self.comparisons, reductions = testable = fit.testable(comparisons)
        self.tests, self.hidden = fit.t_tests(testable), _hidden_tests(fit, self.comparisons)
        self.blamed = fit.hidden.blamed if self.hidden else 0.0
        self.sides, self.margins = Sides.of(fit.moments, self.comparisons), margins
        self.models = [reduction.model for reduction in reductions]
        self.signals = [
            r.model.signal_and_noise(r.model.geometry(r.units, used_once=True))[0]
            for r in reductions
        ]
        self.plans = [plan.keyed(*comparison.hypothesis.key) for comparison in self.comparisons]
        pool = self.tests.common_pool if fit.moments.weights is None else None
        shared = GroupRotations.of(pool.model, self.models, plan) if pool else None
        self.rotations = shared or Rotations(self.models, self.plans)
        unmoderated = self.tests.unmoderated() if plan.rules.relabels_small else None
        self.small = {
            c: Relabelled.of(model, self.plans[c])
            for c, model in enumerate(self.models)
            if unmoderated and effective_size(model) < MAX_SIZE_TO_RELABEL
        }
        self.unmoderated = unmoderated if None in self.small.values() else None

    def notes(self, unjudged: int) -> list[Note]:
        """The table's notes, given the number of its rows that have no interval."""
        notes = hidden_notes(self.blamed)
        if unjudged:
            message = (
                f"In {unjudged:,} rows the feature cannot be judged, and its interval is "
                "unbounded. If it does not vary within the compared groups its p-value is 1, and "
                "if it was not measured there it has none."
            )
            notes.append(Note("info", message))
        return notes + _small_sample_notes(self) + (self.margins.notes if self.margins else [])

    def first_pass(self, index: int) -> tuple[FirstPass, Measured]:
        """All that needs a slab's values: what `family_null` takes, and what `rows` takes."""
        slab, fills = self.data.sorted(index, self.order), self.data.sorted_fills(index, self.order)
        gaps = placeholders(fills)
        estimates = list(self.tests.estimates(slab, gaps))
        no_rows = np.empty((0, slab.shape[1]))
        filled_shares = without_fills = adjusted = unmoderated = folds = no_rows
        if fills is not None:
            filled_shares = self.sides.by_cell((fills > 0).astype(float))
            without_fills = np.stack([e.p_value for e in self.tests.estimates(slab, fills > 0)])
            for c, estimate in enumerate(estimates):
                least_filled = self.sides.named(c, filled_shares).min(axis=0)
                estimate.error[least_filled > 1 - RANK_TOLERANCE] = np.nan
        if self.hidden:
            # An effect that changes its sign has not survived.
            pairs = zip(self.hidden.estimates(slab, gaps), estimates, strict=True)
            adjusted = np.stack(
                [np.where(a.difference * e.difference > 0, a.p_value, 1) for a, e in pairs]
            )
        if self.unmoderated:
            plain = self.unmoderated.estimates(slab, gaps)
            unmoderated = np.array([(e.error, e.df) for e in plain])
        if self.margins:
            margins = self.margins.values[self.data.spans[index]]
            folds = self._folds(estimates, margins, filled_shares)
        columns = map(np.stack, zip(*((*e, e.p_value) for e in estimates), strict=True))
        by_cell = self.sides.by_cell(slab)
        optional = filled_shares, without_fills, adjusted, unmoderated, folds
        measured = Measured(slab.mean(axis=0), by_cell, *optional, *columns)
        relabelled = np.ones(self.plans[0].resamples)
        for c, draws in self.small.items():
            if draws:
                relabelled = np.minimum(relabelled, draws.smallest_p_values(slab, estimates[c]))
        cosines = self.rotations.largest_cosines(slab)
        step = sampling_step(self.data.spans[-1].stop, len(self.models))
        some = np.s_[:, -self.data.spans[index].start % step :: step]
        sampled = np.stack([measured.differences[some], measured.errors[some] ** 2], axis=1)
        return FirstPass(measured.p_values, adjusted, folds, cosines, relabelled, sampled), measured

    def _folds(self, estimates: list[Estimates], margins: Array, filled_shares: Array) -> Array:
        rows = []
        for c, estimate in enumerate(estimates):
            share = self.sides.named(c, filled_shares).max(axis=0) if len(filled_shares) else 0
            rows.append(fold_p_values(estimate, margins, share < MIN_FILLED_SHARE))
        return np.vstack(rows)

    def _rotated_null(self, cosines: Array) -> Array:
        smallest = np.ones(cosines.shape[1])
        for model, plan, closest in zip(self.models, self.plans, cosines, strict=True):
            if model.residual_df > 2:
                p = special.betainc((model.residual_df - 1) / 2, 0.5, np.maximum(1 - closest**2, 0))
            else:  # too few dimensions to show any correlation: take the features as independent
                p = np.random.default_rng(plan.seed).beta(1, self.tests.n_features, len(closest))
            smallest = np.minimum(smallest, p)
        return smallest

    def family_null(self, passes: Iterable[FirstPass]) -> FamilyNull:
        """Combine the first pass over every slab."""
        p_values, adjusted, folds, relabelled = [], [], [], np.ones(self.plans[0].resamples)
        cosines, sampled = np.zeros((len(self.models), len(relabelled))), []
        for part in passes:
            p_values.append(part.p_values)
            adjusted.append(part.adjusted)
            folds.append(part.folds)
            sampled.append(part.sampled)
            np.maximum(cosines, part.cosines, out=cosines)
            np.minimum(relabelled, part.relabelled, out=relabelled)
        # At each level, the stricter of the two nulls holds.
        null = np.minimum(np.sort(self._rotated_null(cosines)), np.sort(relabelled))
        plain, surviving = Discoveries.of_each(p_values), Discoveries.of_each(adjusted)
        null = np.maximum(null, MIN_NULL_P)
        mixtures = [Mixture.fit(*one) for one in np.concatenate(sampled, axis=2)]
        return FamilyNull(null, plain, surviving, Discoveries.of_each(folds), mixtures)

    def _caveats(
        self, c: int, measured: Measured, q_values: Array, family_null: FamilyNull
    ) -> Array:
        """Say what each feature's result in comparison `c` rests on."""
        caveats = np.full(len(q_values), "", object)
        if len(measured.filled_shares):
            share = self.sides.named(c, measured.filled_shares).max(axis=0)
            caveats = fill_caveats(q_values, measured.without_fills[c], share, self.alpha)
        if self.hidden:
            survives = family_null.adjusted[c].at(measured.adjusted[c]) <= self.alpha
            add_caveat(caveats, (q_values <= self.alpha) & ~survives, ON_HIDDEN)
        return caveats

    def _columns(
        self, c: int, measured: Measured, doublings: Array, family_null: FamilyNull
    ) -> dict[str, Array]:
        null = family_null.null
        level = null[int(self.alpha * (len(null) + 1) + RANK_TOLERANCE) - 1]
        estimate = Estimates(measured.differences[c], measured.errors[c], measured.dfs[c])
        difference, p_value = estimate.difference, measured.p_values[c]
        strict, strict_p = estimate, p_value
        if self.unmoderated and self.small.get(c, True) is None:
            error, df = measured.unmoderated[c]
            strict = Estimates(difference, np.where(np.isnan(p_value), np.nan, error), df)
            strict_p = strict.p_value
        reach = np.where(strict.error > 0, strict.error * _t_points(strict.df, level / 2), np.inf)
        adjusted = (1 + np.searchsorted(null, strict_p * (1 + TIE), "right")) / (1 + len(null))
        q_value = family_null.discoveries[c].at(p_value)
        folds = {
            name: family_null.folds[row].at(measured.folds[row])
            for row, name in enumerate(FOLD_COLUMNS if self.margins else (), 2 * c)
        }
        reference_mean, target_mean = self.sides.means(c, measured.cell_means)
        size = difference
        if len(measured.filled_shares) and self.plans[c].rules.hides_unmeasured:
            # A side that has no measured value has no mean, and the difference has no size.
            shares = self.sides.means(c, measured.filled_shares)
            lacks = [share > 1 - RANK_TOLERANCE for share in shares]
            reference_mean, target_mean = np.where(lacks, np.nan, [reference_mean, target_mean])
            size = np.where(lacks[0] | lacks[1] | np.isnan(p_value), np.nan, difference)
            difference = np.where(np.isnan(p_value), 0, difference)
        errors = np.where(estimate.error > 0, estimate.error, np.nan)
        margin = errors * _t_points(estimate.df, self.alpha / 2)
        return {
            "difference": difference,
            "share": np.minimum(difference**2 / (self.signals[c] or 1.0), 1),
            "lower": difference - reach,
            "upper": difference + reach,
            "p_adjusted": np.where(np.isnan(p_value), np.nan, adjusted),
            "statistic": estimate.t,
            "p_value": p_value,
            "q_value": q_value,
            "mean": measured.means,
            "std_error": estimate.error,
            "reference_mean": reference_mean,
            "target_mean": target_mean,
            "log2_fold_change": size * doublings,
            **folds,
            "caveat": self._caveats(c, measured, q_value, family_null),
            "ci_lower": size - margin,
            "ci_upper": size + margin,
            "shrunk_difference": family_null.mixtures[c].shrunk(size, errors**2),
        }

    def rows(
        self, measured: Measured, features: Sequence[Label], doublings: Array, null: FamilyNull
    ) -> pd.DataFrame:
        """The table's rows for one slab, by feature and then by comparison."""
        columns = [self._columns(c, measured, doublings, null) for c in range(len(self.models))]
        comparison = np.tile(np.arange(len(self.models)), len(features))
        names = pd.DataFrame([one.names for one in self.comparisons])
        table = {name: cells.array.take(comparison) for name, cells in names.items()}
        table["feature"] = pd.Index(features).repeat(len(self.models))
        for name in columns[0]:
            table[name] = np.stack([part[name] for part in columns], axis=1).ravel()
        return pd.DataFrame(table, copy=False)


def _small_sample_notes(tests: FeatureTests) -> list[Note]:
    """Caution against comparisons in which chance alone gives a discovery too often."""
    pairs = zip(tests.comparisons, tests.models, strict=True)
    small = [one.title for one, model in pairs if effective_size(model) < MIN_EFFECTIVE_SIZE]
    message = (
        f"With fewer than 5 subjects on a side, as in {listing(small, 3)}, real data with no "
        "difference often gives a few significant features. Trust a long list, not a short one."
    )
    if tests.unmoderated:
        message += (
            " With too few permutations, the intervals and family-wise p-values use unmoderated "
            "variances."
        )
    return [Note("info", message)] if small else []
