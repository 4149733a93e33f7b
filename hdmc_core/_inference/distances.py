"""How large a difference is: intervals for ‖μ_g − μ_h‖², effect sizes and shares of variance."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._closed_form import quadratic_form
from hdmc_core._design.hypotheses import Comparison, Hypothesis, pair_hypothesis
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._design.units import Reduction
from hdmc_core._summary.moments import Moments, Pair, Summary, moments_of
from hdmc_core._summary.traces import normal_trace_of_square
from hdmc_core._util import Array, Label, UnavailableError, check_alpha, listing
from hdmc_core._util.tables import TableBuilder

# The unbiased estimate of a group's own tr Σ² needs this many samples.
MIN_UNPOOLED_SIZE = 4
EFFECT_COLUMNS = ("effect_size", "effect_lower", "effect_upper")
SIZE_COLUMNS = (*EFFECT_COLUMNS, "share", "tested_against")


class Separation(NamedTuple):
    """The parts of one squared distance's estimate and of its variance.

    The estimate signal − noise has variance `null_variance` + 4 `along`.
    With Ω the covariance of the observed difference and δ the true one, `noise` estimates
    tr Ω and `along` δᵀΩδ. `spread` is the total variance within a group. `df` is for
    Student's t, and `pooled` says whether one covariance was assumed.
    """

    signal: float
    noise: float
    null_variance: float
    along: float
    df: float
    spread: float
    pooled: bool

    def effect_sizes(self, lower: float, upper: float) -> Array:
        """The estimate and the ends of an interval, in standard deviations of a typical feature."""
        return np.sqrt(np.maximum([self.signal - self.noise, lower, upper], 0) / self.spread)

    def scaled(self, weight: float) -> "Separation":
        """The separation of a contrast that is `weight` times this one."""
        square = weight**2
        return self._replace(
            signal=square * self.signal,
            noise=square * self.noise,
            null_variance=square**2 * self.null_variance,
            along=square**2 * self.along,
        )


def _per_group(moments: Moments, pair: Pair) -> Separation:
    """The separation without normality or equal covariances (Watanabe, section 6.2)."""
    g, h = pair
    form = quadratic_form.pair_quadratic(moments, pair)
    variance = form.null_variance()
    sizes, spreads = moments.sizes, moments.spreads
    along = sum(moments.spread_along_differences(a)[b, b] / sizes[a] for a, b in (pair, (h, g)))
    df = form.noise**2 / sum((spreads[a] / sizes[a]) ** 2 / (sizes[a] - 1) for a in pair)
    spread = (spreads[g] + spreads[h]) / 2
    return Separation(form.signal, form.noise, variance, max(0.0, along), df, spread, False)


def _pooled(reduction: Reduction) -> Separation:
    """The separation from the linear model's residuals, for normal data with one covariance."""
    moments, model = reduction.units, reduction.model
    geometry = model.geometry(moments)
    df = model.residual_df
    model.ratio(moments, geometry)  # called for its refusal of data without noise
    if df < 2:
        raise UnavailableError("it needs at least 2 residual degrees of freedom")
    signal, noise = model.signal_and_noise(geometry)
    covariance = geometry.without(model.span).compact() / df
    t1, t2 = float(np.trace(covariance)), float(np.vdot(covariance, covariance))
    square = quadratic_form.require_positive(normal_trace_of_square(df, t1, t2), t2)
    overlaps = model.effect.T @ model.effect  # the contrasts' covariance, for one unit variance
    size, square_size = float(np.trace(overlaps)), float(np.vdot(overlaps, overlaps))
    scores = geometry.times(model.effect)
    scores -= model.span @ (model.span.T @ scores)
    along = float(np.vdot(scores @ overlaps, scores) / df - square_size * square)
    variance = 2 * square * (square_size + size**2 / model.noise_df)
    return Separation(signal, noise, variance, max(0.0, along), model.noise_df, t1, True)


def separation(reduction: Reduction) -> Separation:
    """Estimate a contrast's squared length. Only two large, unadjusted groups are not pooled."""
    units, pair = reduction.units, reduction.pair
    if pair is None or units.design.names or units.sizes[list(pair)].min() < MIN_UNPOOLED_SIZE:
        part = _pooled(reduction)
    else:
        assert reduction.weights is not None
        part = _per_group(units, pair).scaled(reduction.weights.max())
    return part._replace(spread=part.spread / reduction.scores)


def widest_separation(reduction: Reduction) -> Separation:
    """The separation if all variance lay along the difference, where too few units show more."""
    model = reduction.model
    signal, noise = model.signal_and_noise(model.geometry(reduction.units))
    spread = noise / float(np.vdot(model.effect, model.effect)) / reduction.scores
    variance = 2 * noise**2 * (1 + 1 / model.noise_df)
    along = max(0.0, signal - noise) * noise
    return Separation(signal, noise, variance, along, model.noise_df, spread, True)


def score_interval(part: Separation, tail: float) -> tuple[float, float] | None:
    """The score interval for a squared distance θ, with probability `tail` beyond each end.

    It holds every θ ≥ 0 with (estimate − θ)² ≤ t²(null_variance + slope·θ).
    If there is no such θ, the result is None.
    """
    t = -special.stdtrit(part.df, tail)
    estimate = part.signal - part.noise
    # Means that are closer than noise would leave them must not steepen the slope without end.
    slope = (4 * part.along + 2 * part.null_variance) / max(part.signal, part.noise)
    middle = estimate + t * t * slope / 2
    square = middle**2 - estimate**2 + t * t * part.null_variance
    if square < 0 or middle + np.sqrt(square) <= 0:
        return None
    return max(0.0, float(middle - np.sqrt(square))), float(middle + np.sqrt(square))


def usable_interval(part: Separation, tail: float) -> tuple[float, float]:
    """The score interval or, if that is empty, the one for an estimate of zero."""
    interval = score_interval(part, tail) or score_interval(part._replace(signal=part.noise), tail)
    assert interval is not None
    return interval


def distances(
    summary: Summary, control: Label | None = None, *, alpha: float = 0.05
) -> pd.DataFrame:
    """Estimate each comparison's squared distance between means, with simultaneous intervals.

    Parameters
    ----------
    summary, control
        As in `pairwise`.
    alpha : float, default 0.05
        The chance that any interval of one method misses its true value.

    Returns
    -------
    DataFrame
        One row for each comparison and method. ``attrs["notes"]`` says what was left out, and why.

        - ``reference``, ``target``: the groups compared.
        - ``method``: `score` lets the variance grow with the distance; `wald` does not.
        - ``estimate``: of ‖μ_target − μ_reference‖². It is unbiased, so it can be negative.
        - ``std_error``: of the estimate.
        - ``lower``, ``upper``: the interval, cut off at zero.
        - ``primary``: the row to report, which is `score`.
        - ``effect_size``: the distance divided by the root of the total variance within a group,
          which is Cohen's d of a typical feature.
        - ``effect_lower``, ``effect_upper``: the interval on that scale.

    Notes
    -----
    The intervals are approximate, and share `alpha` by Bonferroni's rule. With 4 independent
    samples in each group and no adjustment, they assume neither normality nor equal covariances.
    Otherwise they assume both, and a note says so.

    References
    ----------
    Watanabe, "Estimation of misclassification probability for Euclidean distance in
    high-dimensional data", section 6.2. `wald` is its interval (6.5).

    Examples
    --------
    >>> import numpy as np
    >>> from hdmc_core import distances, summarize
    >>> x = np.random.default_rng(0).normal(size=(40, 50))
    >>> groups = ["a"] * 20 + ["b"] * 20
    >>> x[20:] += 1  # each of the 50 features is higher by 1 in b
    >>> score = distances(summarize(x, groups)).iloc[0]
    >>> print(score["method"], score["lower"] < 50 < score["upper"], round(score["effect_size"]))
    score True 1
    """
    check_alpha(alpha)
    moments = moments_of(summary)
    pairs = moments.comparisons(control)
    tail = alpha / (2 * len(pairs))
    columns = "method", "estimate", "std_error", "lower", "upper", "primary", *EFFECT_COLUMNS
    table = TableBuilder("reference", "target", *columns)
    pooled = []
    for pair in pairs:
        names = moments.named(pair)
        title = " vs ".join(map(str, names.values()))
        with table.attempt("The distance interval", title):
            part = separation(reduce_to_units(moments, pair_hypothesis(moments, pair)))
            if part.pooled:
                pooled.append(title)
            estimate = part.signal - part.noise
            error = np.sqrt(part.null_variance + 4 * part.along)
            reach = quadratic_form.upper_normal_point(tail) * error
            score = usable_interval(part, tail)
            if score_interval(part, tail) is None:
                table.note(
                    f"The means of '{title}' are closer than noise alone would leave them, so "
                    "the score interval is the one for an estimate of zero."
                )
            wald = max(0.0, estimate - reach), max(0.0, estimate + reach)
            for method, (lower, upper) in (("score", score), ("wald", wald)):
                effects = part.effect_sizes(lower, upper)
                cells = method, estimate, error, lower, upper, method == "score", *effects
                table.add(**names, **dict(zip(columns, cells, strict=True)))
    if pooled:
        table.note(
            f"The distance intervals of {listing(pooled, 3)} assume normal data with one "
            "covariance: separate ones need 4 independent units in each group and no adjustment."
        )
    return table.frame()


def share_of_variance(moments: Moments, hypothesis: Hypothesis) -> float:
    """The hypothesis's sum of squares, less the part that noise gives, over the total.

    The sum of squares is that of the samples, once all other terms are allowed for. The part that
    noise gives is one over the ratio, which is taken against the right variation.
    """
    omnibus = hypothesis._replace(omnibus=True)
    tested = reduce_to_units(moments, omnibus)
    ratio = tested.model.ratio(tested.units, tested.model.geometry(tested.units))
    samples = tested
    if moments.layout.subject:
        unpaired = replace(moments, layout=replace(moments.layout, subject=None))
        samples = reduce_to_units(unpaired, omnibus)
    squares, _ = samples.model.signal_and_noise(samples.model.geometry(samples.units))
    total = moments.geometry.diagonal().sum()
    if moments.layout.against_zero:
        total += len(moments.codes) * moments.origin.centre_square
    share = squares * (1 - 1 / max(ratio, 1)) / total
    return float(min(share, 1))


def _sizes(moments: Moments, hypothesis: Hypothesis, tail: float) -> dict[str, Any]:
    reduction = reduce_to_units(moments, hypothesis._replace(omnibus=False))
    try:
        part = separation(reduction)
    except UnavailableError:
        part = widest_separation(reduction)
    effects = part.effect_sizes(*usable_interval(part, tail))
    values = (*effects, share_of_variance(moments, hypothesis), reduction.error)
    return dict(zip(SIZE_COLUMNS, values, strict=True))


def add_sizes(
    table: TableBuilder, moments: Moments, comparisons: list[Comparison], alpha: float
) -> None:
    """Put each comparison's size on its rows."""
    for names, hypothesis, _ in comparisons:
        rows = [row for row in table.rows if names.items() <= row.items()]
        sizes = _sizes(moments, hypothesis, alpha / 2) if rows else {}
        for row in rows:
            row |= sizes
