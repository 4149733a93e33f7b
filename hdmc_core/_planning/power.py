"""How many samples next time: the power of the pairwise test against the size of the groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._design.hypotheses import pair_comparisons, pair_hypothesis
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._design.relabelling import Shuffles
from hdmc_core._design.units import Reduction
from hdmc_core._features.comparisons.family import MIN_EFFECTIVE_SIZE
from hdmc_core._features.fit import Fit
from hdmc_core._features.linear.moderation import MIN_FEATURES_TO_MODERATE
from hdmc_core._features.sparse import Sparse, sparse_tests
from hdmc_core._inference.distances import Separation, score_interval, separation
from hdmc_core._planning.rotation_power import rotation_power
from hdmc_core._resampling.matching_rule import residual_scatter
from hdmc_core._resampling.plan import Plan
from hdmc_core._resampling.schemes import relabelling_scheme
from hdmc_core._summary.moments import Moments, Pair, Summary, moments_of
from hdmc_core._summary.slabs import slabs_of
from hdmc_core._util import RANK_TOLERANCE, Array, InputError, Label, check_alpha
from hdmc_core._util.tables import TableBuilder
from hdmc_core.choices import DEFAULT_SIZES

# Up to this ratio of total variances, the groups are treated as having one covariance.
EVEN_SPREADS = 1.2
# Two groups of this size have more relabellings than any plan needs.
ALWAYS_PERMUTED_FROM = 30
# The least share of the residuals' scatter that fitting two spreads is taken to leave
MIN_SCATTER_LEFT = 0.1


class _OnePerGroup(NamedTuple):
    """tr Ω, tr Ω² and δᵀΩδ, for Ω the covariance of a difference of single samples."""

    trace: float
    square: float
    along: float


def _spreads(reduction: Reduction) -> Array:
    """Each group's total variance after any adjustment; equal, if the groups share their units."""
    moments, model, pair = reduction.units, reduction.model, reduction.pair
    if pair is None:
        return np.ones(2)
    if not moments.design.names:
        return moments.spreads[list(pair)]
    norms = model.signal_and_residuals(model.geometry(moments))[1]
    own = np.array([model.codes == g for g in pair])
    return np.maximum(own @ norms, 0) / np.maximum(own @ model.residual_share, RANK_TOLERANCE)


def _inverse_dimension(reduction: Reduction) -> float:
    """tr Σ²/(tr Σ)² of covariances that differ by a factor, which pooling would overstate.

    The residuals' inner products scatter round V = M D M, for D each sample's total variance,
    with variances (V_ii V_jj + V_ij²) times this ratio.
    """
    moments, model = reduction.units, reduction.model
    common, between, rest = residual_scatter(model, model.geometry(moments))
    df = model.residual_df
    # Fitting the two spreads uses up some of the scatter.
    expected = ((df + 1) * common + between) * max(MIN_SCATTER_LEFT, 1 - 4 / (df * (df + 1)))
    return float(np.clip(rest / expected, 1 / moments.origin.n_features, 1))


def _per_sample(
    reduction: Reduction, counts: Array, part: Separation, spreads: Array
) -> _OnePerGroup:
    """Scale the observed study's variances to a study with one subject in each group."""
    if part.pooled:
        n = spreads.sum() / (spreads / counts).sum()
        square = part.null_variance / (2 + 2 / part.df)
        if spreads.max() > EVEN_SPREADS * spreads.min():
            square = part.noise**2 * _inverse_dimension(reduction)
        return _OnePerGroup(n * part.noise, n * n * square, n * part.along)
    moments = reduction.units
    g, h = pair = reduction.require_pair()
    own_squares = moments.trace_of_square(g) + moments.trace_of_square(h)
    square = own_squares + 2 * moments.traces.cross[pair]
    along = moments.spread_along_differences(g)[h, h] + moments.spread_along_differences(h)[g, g]
    return _OnePerGroup(moments.spreads[g] + moments.spreads[h], square, max(0.0, along))


def _power(
    unit: _OnePerGroup, distance: float, along: float, n: int, df: float, level: float
) -> float:
    """The power at n per group, with signal and noise each matched to a scaled χ²."""
    noise, square = unit.trace / n, unit.square / n**2
    dimension = noise**2 / square
    critical = special.fdtri(dimension, dimension * df, 1 - level)
    signal = noise + distance
    signal_df = signal**2 / (square + 2 * along / n)
    return float(special.fdtrc(signal_df, dimension * df, critical * noise / signal))


def _is_rotated(n: int, plan: Plan) -> bool:
    """Whether a study of n + n samples would be tested by rotation."""
    n = min(n, ALWAYS_PERMUTED_FROM)
    shuffles = Shuffles(np.repeat([0, 1], n), np.zeros(2 * n, int))
    return relabelling_scheme(shuffles, plan) is None


@dataclass(frozen=True)
class _Pilot:
    """What one comparison of this study says about a new one."""

    part: Separation
    unit: _OnePerGroup
    spreads: Array
    counts: Array

    @classmethod
    def of(cls, moments: Moments, pair: Pair) -> "_Pilot":
        reduction = reduce_to_units(moments, pair_hypothesis(moments, pair))
        part, spreads = separation(reduction), _spreads(reduction)
        counts = moments.subject_counts[list(pair)]
        return cls(part, _per_sample(reduction, counts, part, spreads), spreads, counts)

    @property
    def estimate(self) -> float:
        return max(0.0, self.part.signal - self.part.noise)

    def df(self, n: int) -> float:
        """The degrees of freedom of a new study's noise."""
        per_size = self.part.df / (self.counts.mean() - 1) if self.part.pooled else 2
        return float(per_size * (n - 1))

    def distance_power(self, distance: float, n: int, level: float, is_rotated: bool) -> float:
        unit, spreads = self.unit, self.spreads
        # δᵀΩδ/δᵀδ cannot exceed Ω's largest eigenvalue.
        slope = min(unit.along / self.estimate, np.sqrt(unit.square)) if self.estimate else 0.0
        value = _power(unit, distance, slope * distance, n, self.df(n), level)
        if not is_rotated or spreads.max() <= EVEN_SPREADS * spreads.min():
            return value
        shares = spreads / spreads.sum()
        rotated = rotation_power(n, shares, unit.trace, unit.square, slope, distance, level)
        return min(value, rotated)

    def feature_power(self, t: float, n: int, level: float) -> float:
        """The chance that a feature whose true t in this study is `t` reaches p ≤ `level`."""
        shift = t * np.sqrt(n * np.mean(1 / self.counts))
        point = -special.stdtrit(self.df(n), level / 2)
        # Johnson and Welch's normal approximation to the noncentral t
        return float(special.ndtr((shift - point) / np.sqrt(1 + point**2 / (2 * self.df(n)))))


def _true_t(largest: float, df: float, n_features: int, tail: float) -> tuple[float, float]:
    """The largest |t| less what being the largest adds to it: an estimate, and a lower bound."""
    typical, extreme = -special.stdtrit(df, np.array([0.5, tail]) / (2 * n_features))
    return float(np.sqrt(max(0, largest**2 - typical**2))), float(max(0, largest - extreme))


def power(
    summary: Summary,
    control: Label | None = None,
    *,
    sizes: Sequence[int] = DEFAULT_SIZES,
    alpha: float = 0.05,
    x: Any = None,
    moderation: str = "auto",
) -> pd.DataFrame:
    """Give the chance that each comparison is rejected in a new study of a given size.

    Parameters
    ----------
    summary, control, moderation
        As in `pairwise`.
    sizes : sequence of int, default 3 to 200
        Subjects in each group of the new study, or samples if there are no subjects.
    alpha : float, default 0.05
        The family-wise level. Each test is at `alpha` divided by the number of comparisons.
    x : array or DataFrame, optional
        The data that `summary` was made from. With it the power is that of the `combined`
        verdict, cautiously: the greater of the distance's and of the strongest feature's alone.

    Returns
    -------
    DataFrame
        One row for each comparison, assumption and size.

        - ``reference``, ``target``, ``size``, ``power``: the comparison, and its power at that
          size.
        - ``assumption``, ``distance``: the true squared distance is taken at its "estimate", or at
          the "lower" end of its interval. The second is the cautious one to plan by.

    Notes
    -----
    The new study is assumed to be laid out like this one, and its data to be roughly normal.
    The method is hdmc's own; docs/methods.md describes it.

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(20, 200))
    >>> x[:10] += 0.4
    >>> summary = hd.summarize(x, np.repeat(["A", "B"], 10))
    >>> table = hd.power(summary, sizes=[3, 30]).query("assumption == 'estimate'")
    >>> (table["power"] > 0.8).tolist()
    [False, True]
    """
    check_alpha(alpha)
    if np.ndim(sizes) != 1 or not len(sizes) or any(n < 2 or n % 1 for n in sizes):
        raise InputError("Give sizes as a list of whole numbers, each at least 2.")
    sizes = list(map(int, sizes))
    moments = moments_of(summary)
    pairs = moments.comparisons(control)
    level, plan = alpha / len(pairs), Plan.make(None, 0, len(pairs), alpha)
    rotated = {n for n in sizes if _is_rotated(n, plan)}
    table = TableBuilder("reference", "target", "assumption", "distance", "size", "power")
    p = moments.origin.n_features
    strongest: list[Sparse | None] = [None] * len(pairs)
    if x is not None and p >= MIN_FEATURES_TO_MODERATE:
        families = [[pair] for pair in pair_comparisons(moments, control)]
        strongest = sparse_tests(Fit(moments, slabs_of(x, moments), moderation), families)
    for pair, sparse in zip(pairs, strongest, strict=True):
        names = moments.named(pair)
        with table.attempt("Power", *names.values()):
            pilot = _Pilot.of(moments, pair)
            lower = (score_interval(pilot.part, level / 2) or (0.0, 0.0))[0]
            ts = _true_t(sparse.test.statistic if sparse else 0, pilot.part.df, p, level)
            cases = zip(("estimate", "lower"), (pilot.estimate, lower), ts, strict=True)
            for (assumption, distance, t), n in product(cases, sizes):
                is_combined = sparse is not None and n >= MIN_EFFECTIVE_SIZE
                own_level = level / 2 if is_combined else level
                value = pilot.distance_power(distance, n, own_level, n in rotated)
                if is_combined:
                    value = max(value, pilot.feature_power(t, n, own_level / p))
                table.add(**names, assumption=assumption, distance=distance, size=n, power=value)
    return table.frame()
