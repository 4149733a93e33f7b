"""Which features differ: max-|t| intervals, simultaneous over features and comparisons.

Each feature gets Welch's t (with blocks or covariates, the root of the model-based ratio).
Comparisons differ in degrees of freedom, so the maximum is taken on the scale of p-values.
Its null comes from rotating the residuals, which keeps the features' correlation and is not
disturbed by true effects.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._resampling.schemes import Plan
from hdmc_core._summary.gram import BLOCK_FEATURES
from hdmc_core._summary.hypothesis import Model, pair_model
from hdmc_core._summary.moments import Moments, Summary, moments_of
from hdmc_core._util.base import Array, InputError, Label, Note, Seed
from hdmc_core._util.inputs import as_matrix, require_finite

FEATURE_RESAMPLES = 999


def _residuals(model: Model, block: Array) -> tuple[Array, Array]:
    """Each feature's difference and residuals. Residuals that are only rounding become zero."""
    values = block[model.rows]
    magnitude = np.abs(values[0])
    values -= values[0]
    difference = model.effect[:, 0] @ values
    values -= model.fitted @ (model.fitted.T @ values)
    spread = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
    values[:, spread <= 1e-13 * (magnitude + np.abs(difference))] = 0
    return difference, values


@dataclass(frozen=True, eq=False)
class _Welch:
    """Standard errors and degrees of freedom for one comparison.

    A group that is tight by chance gains degrees of freedom just when its t is inflated, which
    makes the far tail much too thin. So they are capped at their value for equal spreads, and
    at their value for the groups' spreads over all features.
    """

    shares: Array
    inverse_dfs: Array
    most: float

    @classmethod
    def make(cls, model: Model, residual_norms: Array) -> _Welch:
        shares = np.stack([model.weights * (model.codes == g) for g in np.unique(model.codes)])
        inverse_dfs = np.array([1 / model.degrees_of_freedom(share) for share in shares])
        overall = cls(shares, inverse_dfs, model.noise_df).of(
            np.maximum(residual_norms, 0)[:, None]
        )
        return cls(shares, inverse_dfs, float(overall[1][0]))

    def of(self, squared_residuals: Array) -> tuple[Array, Array]:
        parts = self.shares @ squared_residuals
        variance = parts.sum(axis=0)
        parts /= np.where(variance > 0, variance, 1)
        return np.sqrt(variance), 1 / np.maximum(self.inverse_dfs @ parts**2, 1 / self.most)


def _t_points(df: Array, tail: float) -> Array:
    """Student's upper points, interpolated because the exact inverse is slow."""
    grid = np.linspace(1 / df.max(), 1 / df.min(), 200)
    points = -special.stdtrit(1 / grid, tail)
    return np.exp(np.interp(1 / df, grid, np.log(np.maximum(points, 1e-300))))


def feature_plan(resamples: int | None, rng: Seed, alpha: float) -> Plan:
    """The features share one null, so all the draws are made at once."""
    plan = Plan.make(resamples, rng, alpha=alpha, default=FEATURE_RESAMPLES)
    return Plan(plan.most, plan.most, 0, plan.seed)


@dataclass(frozen=True, eq=False)
class FeatureTests:
    """The two passes over feature blocks. A block is samples (in sorted order) × features."""

    names: list[dict[str, Label]]
    models: list[Model]
    signals: Array
    errors: list[_Welch]
    plans: list[Plan]
    alpha: float
    n_features: int

    @classmethod
    def make(
        cls, moments: Moments, control: Label | None, alpha: float, resamples: int | None, rng: Seed
    ) -> FeatureTests:
        pairs = moments.comparisons(control)
        plan = feature_plan(resamples, rng, alpha)
        if (1 + plan.resamples) * alpha < 1:
            raise InputError(
                f"Feature intervals at {alpha:g} need {1 / alpha:.0f} resamples or more."
            )
        models = [pair_model(moments, pair) for pair in pairs]
        fits = [model.signal_and_residuals(model.geometry(moments)) for model in models]
        signals = np.array([signal for signal, _ in fits])
        errors = [_Welch.make(model, fit[1]) for model, fit in zip(models, fits, strict=True)]
        plans = [plan.keyed(*sorted(pair)) for pair in pairs]
        names = [moments.named(pair) for pair in pairs]
        return cls(names, models, signals, errors, plans, alpha, moments.origin.n_features)

    def largest_cosines(self, block: Array) -> Array:
        """First pass: per comparison and draw, the closest that any feature's residuals come
        to a random direction. Blocks combine by `np.maximum`."""
        result = []
        for model, plan in zip(self.models, self.plans, strict=True):
            residuals = _residuals(model, block)[1]
            lengths = np.sqrt(np.einsum("ij,ij->j", residuals, residuals))
            residuals /= np.where(lengths > 0, lengths, 1)
            closest = []
            for size, rng in plan.batches((0, plan.resamples), len(model.rows)):
                directions = rng.standard_normal((size, len(model.rows)))
                directions -= directions @ model.fitted @ model.fitted.T
                cosines = directions @ residuals
                largest = np.maximum(cosines.max(axis=1), -cosines.min(axis=1))
                closest.append(largest / np.linalg.norm(directions, axis=1))
            result.append(np.concatenate(closest))
        return np.stack(result)

    def null(self, cosines: Array) -> Array:
        """The sorted null of the smallest p-value over all features and comparisons."""
        smallest = np.ones(cosines.shape[1])
        for model, plan, closest in zip(self.models, self.plans, cosines, strict=True):
            if model.residual_df > 2:
                p = special.betainc((model.residual_df - 1) / 2, 0.5, np.maximum(1 - closest**2, 0))
            else:  # too few dimensions to show any correlation: take the features as independent
                p = np.random.default_rng(plan.seed).beta(1, self.n_features, len(closest))
            smallest = np.minimum(smallest, p)
        return np.sort(np.maximum(smallest, 1e-30))

    def effects(self, block: Array, features: Sequence[Label], null: Array) -> pd.DataFrame:
        """Second pass: the table's rows for one block, by feature and then by comparison."""
        level = null[int(self.alpha * (len(null) + 1) + 1e-9) - 1]
        columns: dict[str, list[Array]] = {}
        for model, signal, welch in zip(self.models, self.signals, self.errors, strict=True):
            difference, residuals = _residuals(model, block)
            error, df = welch.of(residuals**2)
            t = np.divide(difference, error, out=np.zeros_like(error), where=error > 0)
            p_value = 2 * special.stdtr(df, -np.abs(t))
            reach = np.where(error > 0, error * _t_points(df, level / 2), np.inf)
            for name, values in {
                "difference": difference,
                "share": difference**2 / (signal or 1.0),
                "lower": difference - reach,
                "upper": difference + reach,
                "p_adjusted": (1 + np.searchsorted(null, p_value, "right")) / (1 + len(null)),
                "statistic": t,
                "p_value": p_value,
            }.items():
                columns.setdefault(name, []).append(values)
        comparison = np.tile(np.arange(len(self.models)), len(features))
        table = pd.DataFrame(self.names).take(comparison).reset_index(drop=True)
        table["feature"] = pd.Index(features).repeat(len(self.models))
        return table.assign(**{name: np.stack(v, axis=1).ravel() for name, v in columns.items()})


def unjudged_notes(count: int) -> list[Note]:
    message = (
        f"In {count:,} rows the feature does not vary within the compared groups, so it cannot "
        "be judged: its interval is unbounded and its p-value 1."
    )
    return [Note("info", message)] if count else []


def sorted_values(x: Any, moments: Moments) -> tuple[Array, Array]:
    """`x` as an array, and the rows of it that are the summary's samples, in sorted order."""
    values = as_matrix(x)
    if values.shape != (len(moments.samples), moments.origin.n_features):
        raise InputError(f"x has shape {values.shape}. Pass the data that was summarised.")
    require_finite(x, values)
    rows = moments.order
    if isinstance(x, pd.DataFrame) and moments.features is not None and x.index.is_unique:
        rows = x.index.get_indexer(moments.samples)
        if rows.min() < 0:
            raise InputError("x has other samples. Pass the data that was summarised.")
    if moments.means is not None:
        # The same columns in another order would do, so each group's total is compared.
        totals = np.bincount(moments.codes, values.sum(axis=1)[rows]) / moments.sizes
        gaps = np.diff(totals - moments.means.sum(axis=1))
        if np.abs(gaps).max() > 1e-11 * values.shape[1] * max(values.max(), -values.min()):
            raise InputError("x has other values or labels. Pass the data that was summarised.")
    return values, rows


def feature_effects(
    summary: Summary,
    x: Any,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Each feature's difference (target − reference) and its share of the squared distance.

    `x` is the data that `summary` was made from. `lower`, `upper` and `p_adjusted` hold over
    all features and comparisons at once; `statistic` and `p_value` are the feature's own
    unadjusted t test. `resamples=None` draws 999, which is the floor under `p_adjusted`.
    """
    moments = moments_of(summary)
    values, rows = sorted_values(x, moments)
    features = list(x.columns if isinstance(x, pd.DataFrame) else range(values.shape[1]))
    tests = FeatureTests.make(moments, control, alpha, resamples, rng)
    blocks = [slice(i, i + BLOCK_FEATURES) for i in range(0, len(features), BLOCK_FEATURES)]
    null = tests.null(np.max([tests.largest_cosines(values[rows, b]) for b in blocks], axis=0))
    table = pd.concat(
        [tests.effects(values[rows, b], features[b], null) for b in blocks], ignore_index=True
    )
    table.attrs["notes"] = tuple(unjudged_notes(int(np.isinf(table["upper"]).sum())))
    return table
