"""How many samples next time: the power of the pairwise test against the size of the groups."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ._base import InputError, Label, check_alpha
from ._distances import Separation, score_interval, separation
from ._summary import Moments, Pair, Summary
from ._tables import Table

DEFAULT_SIZES = (3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 75, 100, 150, 200)


class _OnePerGroup(NamedTuple):
    """tr Ω, tr Ω² and δᵀΩδ, for Ω the covariance of a difference of single samples."""

    trace: float
    square: float
    along: float


def _per_sample(moments: Moments, pair: Pair, part: Separation) -> _OnePerGroup:
    g, h = pair
    if part.pooled:
        n = 2 / (1 / moments.sizes[g] + 1 / moments.sizes[h])
        square = part.null_variance / (2 + 2 / part.df)
        return _OnePerGroup(n * part.noise, n * n * square, n * part.along)
    square = (
        moments.trace_of_square(g) + moments.trace_of_square(h) + 2 * moments.traces.cross[pair]
    )
    along = moments.spread_along_differences(g)[h, h] + moments.spread_along_differences(h)[g, g]
    return _OnePerGroup(moments.spreads[g] + moments.spreads[h], square, max(0.0, along))


def _power(
    unit: _OnePerGroup, distance: float, along: float, n: int, df: float, level: float
) -> float:
    """Signal and noise are each matched to a scaled χ² by mean and variance."""
    noise, square = unit.trace / n, unit.square / n**2
    dimension = noise**2 / square
    critical = special.fdtri(dimension, dimension * df, 1 - level)
    signal = noise + distance
    signal_df = signal**2 / (square + 2 * along / n)
    return float(special.fdtrc(signal_df, dimension * df, critical * noise / signal))


def power(
    summary: Summary,
    control: Label | None = None,
    *,
    sizes: Sequence[int] = DEFAULT_SIZES,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """The chance that each comparison is rejected in a new study of `size` samples per group.

    The true squared distance is taken at its `estimate` and at the `lower` end of its `score`
    interval; the second is the cautious one to plan by. Each test is at `alpha` divided by the
    number of comparisons. The new study is assumed to be laid out like this one.
    """
    check_alpha(alpha)
    if not len(sizes) or min(sizes) < 2:
        raise InputError("Give group sizes of at least 2.")
    moments = summary._moments
    pairs = moments.comparisons(control)
    table = Table("reference", "target", "assumption", "distance", "size", "power")
    for pair in pairs:
        names = moments.named(pair)
        with table.attempt("Power", *names.values()):
            part = separation(moments, pair)
            unit, estimate = _per_sample(moments, pair, part), max(0.0, part.signal - part.noise)
            lower = (score_interval(part, alpha / (2 * len(pairs))) or (0.0, 0.0))[0]
            # δᵀΩδ/δᵀδ cannot exceed Ω's largest eigenvalue.
            slope = min(unit.along / estimate, np.sqrt(unit.square)) if estimate else 0.0
            df_per_size = part.df / (moments.sizes[list(pair)].mean() - 1) if part.pooled else 2
            for assumption, distance in (("estimate", estimate), ("lower", lower)):
                for n in sizes:
                    df = df_per_size * (n - 1)
                    value = _power(unit, distance, slope * distance, n, df, alpha / len(pairs))
                    table.add(
                        **names, assumption=assumption, distance=distance, size=n, power=value
                    )
    return table.frame()
