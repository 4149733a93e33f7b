"""Which features differ: max-|t| intervals, simultaneous over features and comparisons.

Each feature gets Welch's t (with blocks or covariates, the root of the model-based ratio).
Comparisons differ in degrees of freedom, so the maximum is taken on the scale of p-values.
Its null comes from rotating the residuals, which keeps the features' correlation and is not
disturbed by true effects.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._design.hypotheses import (
    Comparison,
    level_comparisons,
    pair_comparisons,
    terms_of,
)
from hdmc_core._design.model import Model
from hdmc_core._design.reduction import reduce
from hdmc_core._features.same_data import feature_names, slabs, sorted_values
from hdmc_core._inference.contrasts import contrast_comparisons
from hdmc_core._resampling.plan import Plan, feature_plan
from hdmc_core._summary.moments import Moments, Summary, moments_of
from hdmc_core._util.base import Array, InputError, Label, Note, Seed, UnavailableError
from hdmc_core._util.linalg import NO_VARIATION
from hdmc_core._util.tables import with_notes


def _residuals(model: Model, slab: Array) -> tuple[Array, Array]:
    """Each feature's difference and residuals. Residuals that are only rounding become zero."""
    values = model.values(slab)
    magnitude = np.abs(slab[0 if model.mapping is not None else model.rows[0]])
    difference = model.effect[:, 0] @ values
    values -= model.fitted @ (model.fitted.T @ values)
    spread = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
    values[:, spread <= NO_VARIATION * (magnitude + np.abs(difference))] = 0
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


@dataclass(frozen=True, eq=False)
class FeatureTests:
    """The two passes over feature slabs. A slab is samples (in sorted order) × features."""

    names: list[dict[str, Label]]
    models: list[Model]
    signals: Array
    errors: list[_Welch]
    plans: list[Plan]
    alpha: float
    n_features: int

    @classmethod
    def make(
        cls,
        moments: Moments,
        comparisons: list[Comparison],
        alpha: float,
        resamples: int | None,
        rng: Seed,
    ) -> FeatureTests:
        plan = feature_plan(resamples, rng, alpha)
        if (1 + plan.resamples) * alpha < 1:
            raise InputError(
                f"Feature intervals at {alpha:g} need {1 / alpha:.0f} resamples or more."
            )
        names, models, signals, errors, plans = [], [], [], [], []
        for own_names, hypothesis in comparisons:
            with suppress(UnavailableError):  # the test of the whole vector says why
                reduction = reduce(moments, hypothesis)
                model = reduction.model
                signal, norms = model.signal_and_residuals(model.geometry(reduction.units))
                names.append(own_names)
                models.append(model)
                signals.append(signal)
                errors.append(_Welch.make(model, norms))
                plans.append(plan.keyed(*hypothesis.key))
        n_features = moments.origin.n_features
        return cls(names, models, np.array(signals), errors, plans, alpha, n_features)

    def largest_cosines(self, slab: Array) -> Array:
        """First pass: per comparison and draw, the closest that any feature's residuals come
        to a random direction. Slabs combine by `np.maximum`."""
        result = []
        for model, plan in zip(self.models, self.plans, strict=True):
            residuals = _residuals(model, slab)[1]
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

    def effects(self, slab: Array, features: Sequence[Label], null: Array) -> pd.DataFrame:
        """Second pass: the table's rows for one slab, by feature and then by comparison."""
        level = null[int(self.alpha * (len(null) + 1) + 1e-9) - 1]
        columns: dict[str, list[Array]] = {}
        for model, signal, welch in zip(self.models, self.signals, self.errors, strict=True):
            difference, residuals = _residuals(model, slab)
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


def term_comparisons(moments: Moments, contrasts: Any, control: Label | None) -> list[Comparison]:
    """The single contrasts of `term_effects`: all that the pairs of groups do not cover."""
    layout = moments.layout
    terms = [term for term in terms_of(moments, control) if term.name != layout.group_name]
    comparisons = [part for term in terms for part in term.parts]
    for names, hypothesis in level_comparisons(moments, control):
        assert layout.factor is not None
        term = f"{layout.group_name} within {layout.factor.name}"
        label = "{target} vs {reference} at {level}".format_map(names)
        comparisons.append(Comparison({"term": term, "contrast": label}, hypothesis))
    for names, hypothesis in (
        contrast_comparisons(moments, contrasts) if contrasts is not None else []
    ):
        if hypothesis.groups.shape[1] > 1:
            raise InputError("A feature has no one difference under a weight matrix. Give weights.")
        comparisons.append(Comparison({"term": names["contrast"], **names}, hypothesis))
    return comparisons


def _table(
    moments: Moments,
    x: Any,
    comparisons: list[Comparison],
    alpha: float,
    resamples: int | None,
    rng: Seed,
) -> pd.DataFrame:
    """Both passes, over data that is in memory."""
    values, rows = sorted_values(x, moments)
    features, parts = feature_names(x), slabs(values.shape[1])
    tests = FeatureTests.make(moments, comparisons, alpha, resamples, rng)
    if not tests.models:
        raise InputError("There is nothing to test. Give a contrast, a second factor or a trend.")
    null = tests.null(np.max([tests.largest_cosines(values[rows, s]) for s in parts], axis=0))
    table = pd.concat(
        [tests.effects(values[rows, s], features[s], null) for s in parts], ignore_index=True
    )
    return with_notes(table, unjudged_notes(int(np.isinf(table["upper"]).sum())))


def feature_effects(
    summary: Summary,
    x: Any,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Test each feature in each comparison, with intervals that hold for all at once.

    Parameters
    ----------
    summary : Summary
        What `summarize` returned.
    x : array or DataFrame, samples × features
        The data that `summary` was made from.
    control : label, optional
        Compare each group with this one, instead of all pairs.
    alpha : float, default 0.05
        The chance of even one false claim among all features and comparisons.
    resamples : int, optional
        Draws for the simultaneous intervals; 999 by default. They set the floor of `p_adjusted`.
    rng : int or numpy.random.Generator, default 0
        Seeds the resampling.

    Returns
    -------
    DataFrame
        One row for each feature and comparison.

        ``reference``, ``target``, ``feature``
            What was compared.
        ``difference``, ``share``
            Target minus reference, and its square's share of the squared distance.
        ``lower``, ``upper``, ``p_adjusted``
            The simultaneous interval, and the p-value that goes with it.
        ``statistic``, ``p_value``
            The feature's own t test, unadjusted.

    Notes
    -----
    Features must be roughly normal. They may be correlated, and the groups may differ in spread.
    The method is hdmc's own; docs/methods.md describes it.

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(30, 200))
    >>> x[:10, 7] += 6
    >>> summary = hd.summarize(x, np.repeat(["A", "B", "C"], 10))
    >>> table = hd.feature_effects(summary, x)
    >>> table.query("p_adjusted <= 0.01")["feature"].unique().tolist()
    [7]
    """
    moments = moments_of(summary)
    return _table(moments, x, pair_comparisons(moments, control), alpha, resamples, rng)


def term_effects(
    summary: Summary,
    x: Any,
    contrasts: Any = None,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Test each feature in the second factor, the interactions, the trend and any contrasts.

    Parameters
    ----------
    summary : Summary
        What `summarize` returned.
    x : array or DataFrame, samples × features
        The data that `summary` was made from.
    contrasts : optional
        As for `contrast_test`, but no weight matrix.
    control : label, optional
        The group that interactions compare the others with; by default the first.
    alpha, resamples, rng
        As for `feature_effects`.

    Returns
    -------
    DataFrame
        One row for each feature and single contrast, with the columns of `feature_effects`. Two
        columns take the place of ``reference`` and ``target``.

        ``term``
            As in `term_test`; "GROUPS within FACTOR"; or the name of one of `contrasts`.
        ``contrast``
            The part of the term that ``difference`` estimates. A level is compared with the first.

    Notes
    -----
    The assumptions are those of `feature_effects`, which has the rows for the groups themselves.

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> rng = np.random.default_rng(0)
    >>> patient = np.repeat(np.arange(12), 2)
    >>> arm = np.where(patient < 6, "drug", "placebo")
    >>> visit = np.tile(["1st", "2nd"], 12)
    >>> x = rng.normal(size=(12, 200))[patient] + rng.normal(size=(24, 200))
    >>> x[(arm == "drug") & (visit == "2nd")] += 1.5
    >>> summary = hd.summarize(x, arm, subject=patient, factor=visit)
    >>> hd.term_effects(summary, x).query("term == 'group:factor'")["contrast"].iloc[0]
    '(placebo vs drug) × (2nd vs 1st)'
    """
    moments = moments_of(summary)
    comparisons = term_comparisons(moments, contrasts, control)
    return _table(moments, x, comparisons, alpha, resamples, rng)
