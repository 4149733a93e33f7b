"""Whether a column matters: how much it explains of what the stated design leaves.

With G the residuals' inner products in d dimensions, and H the projector of rank r on what the
column adds, the statistic is tr(HG). Under random rotations its first three moments are known
exactly, so it is referred to the gamma distribution that has them, and needs no draws. With A and
B the parts of H and G that have no trace, tr(AB) has mean zero and

    variance     = 2 tr A² tr B² / ((d − 1)(d + 2)),
    third moment = 8 d tr A³ tr B³ / ((d − 2)(d − 1)(d + 2)(d + 4)).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._design.cells import averaging, varies_within
from hdmc_core._summary.inner_products import Gram
from hdmc_core._unstated.readings import COVARIATE, FACTOR, REPEATS_BY_DESIGN, SUBJECT, ColumnRole
from hdmc_core._unstated.study import DesignedSamples, combined
from hdmc_core._util import RANK_TOLERANCE, TINY, Array, crossed, indicators, orthonormal, row_dots

# A gamma distribution with this skew is as good as normal.
MIN_SKEW = 1e-4
# The test costs the cube of the samples, so a larger study lends it this many. They show any
# column that explains 1% of the variance.
MAX_SAMPLES_EXAMINED = 1000
# A large study lends the test whole subjects, each with at least this many samples if it has them.
SAMPLES_PER_SUBJECT = 4


class OwnEffect(NamedTuple):
    """A share of all the variance, less noise, and a p-value. NaN where nothing can be tested.

    `ratio` is what the column explains, over what noise would.
    """

    share: float = np.nan
    p_value: float = np.nan
    ratio: float = np.nan


def _chosen_rows(subjects: Array, rng: np.random.Generator) -> Array:
    """At most `MAX_SAMPLES_EXAMINED` random rows, in which subjects keep their repeats."""
    if len(subjects) <= MAX_SAMPLES_EXAMINED:
        return np.arange(len(subjects))
    count = subjects.max() + 1
    rows = rng.permutation(len(subjects))
    turn = pd.Series(rows).groupby(subjects[rows]).cumcount().to_numpy()
    rows = rows[turn < max(SAMPLES_PER_SUBJECT, MAX_SAMPLES_EXAMINED // count)]
    by_subject = np.argsort(rng.permutation(count)[subjects[rows]], kind="stable")
    return np.sort(rows[by_subject][:MAX_SAMPLES_EXAMINED])


def _levels(codes: Array) -> Array:
    return indicators(combined(codes))


def _stated_columns(study: DesignedSamples, rows: Array) -> Array:
    columns = [_levels(study.cells[rows]), study.moments.design.columns[rows]]
    if trend := study.moments.layout.trend:
        columns.append(crossed(_levels(study.moments.codes[rows]), trend.basis[rows]))
    return np.hstack(columns)


def _added_columns(reading: ColumnRole, study: DesignedSamples, rows: Array) -> Array:
    if reading.role == COVARIATE:
        values = reading.values.to_numpy(dtype=float)
        return ((values - values.mean()) / values.std())[rows, None]
    if reading.role == FACTOR:
        return _levels(combined(reading.codes[rows], study.cells[rows]))
    if reading.role != SUBJECT:
        return _levels(reading.codes[rows])
    # Replicates of one visit share more than their subject does, so visits count if they repeat.
    subjects = reading.codes[rows]
    for conditions in (study.cells, study.moments.codes):
        visits = _levels(combined(subjects, conditions[rows]))
        if visits.shape[1] <= REPEATS_BY_DESIGN * len(rows):
            return visits
    return visits if reading.beyond_block else _levels(subjects)


def rotation_p_value(residuals: Array, span: Array, dimension: int) -> float:
    """The chance that a random rotation of the residuals puts as much of them in `span`."""
    d, r = dimension, span.shape[1]
    mean = np.trace(residuals) / d
    square = np.vdot(residuals, residuals)
    b2 = square - d * mean**2
    b3 = np.vdot(residuals @ residuals, residuals) - 3 * mean * square + 2 * d * mean**3
    if b2 <= RANK_TOLERANCE * square:  # every direction holds the same
        return 1.0
    a2 = r * (d - r) / d
    a3 = a2 * (d - 2 * r) / d
    variance = 2 * a2 * b2 / ((d - 1) * (d + 2))
    third = 8 * d * a3 * b3 / (max(d - 2, 1) * (d - 1) * (d + 2) * (d + 4))
    excess = np.vdot(span, residuals @ span) - r * mean
    # A negative skew would give the distribution an upper end, and p-values of zero beyond it.
    shape = 4 / max(third / variance**1.5, MIN_SKEW) ** 2
    return float(special.gammaincc(shape, max(shape + excess * np.sqrt(shape / variance), 0)))


def _evened(residuals: Gram, fitted: Array) -> Array:
    """Give all residuals the length expected of them, so that no noisy sample decides the test."""
    lengths = residuals.diagonal()
    expected = np.maximum(1 - row_dots(fitted, fitted), 0)
    scale = np.sqrt(expected / np.maximum(lengths / lengths.max(), RANK_TOLERANCE))
    return Gram(residuals.matrix / lengths.max() * np.outer(scale, scale)).without(fitted).dense()


def own_effect(reading: ColumnRole, study: DesignedSamples, rng: np.random.Generator) -> OwnEffect:
    """Test the column, between or within the stated subjects as it varies."""
    rows = _chosen_rows(reading.codes if reading.role == SUBJECT else study.units, rng)
    gram = study.moments.geometry.take(rows).dense()
    total = np.trace(gram) / len(rows)
    stated, added = _stated_columns(study, rows), _added_columns(reading, study, rows)
    if reading.beyond_block:
        stated = np.hstack([stated, _levels(reading.codes[rows])])
    if reading.numbers is not None:
        numbers = reading.numbers[rows]
        stated = np.hstack([stated, np.vander((numbers - numbers.mean()) / numbers.std(), 3)])
    if study.moments.layout.subject and varies_within(reading.codes, study.units):
        stated = np.hstack([stated, _levels(study.units[rows])])
    elif study.moments.layout.subject:
        means = averaging(combined(study.units[rows]))
        gram, stated, added = means @ (means @ gram).T, means @ stated, means @ added
    fitted = orthonormal(stated)
    span = orthonormal(added - fitted @ (fitted.T @ added))
    dimension, rank = len(gram) - fitted.shape[1], span.shape[1]
    residuals = Gram(Gram(gram).without(fitted).dense())
    left = np.trace(residuals.matrix)
    if not 0 < rank < dimension or left <= RANK_TOLERANCE * np.trace(gram):
        return OwnEffect()
    explained = np.vdot(span, residuals.times(span))
    noise = rank * (left - explained) / (dimension - rank)
    share = float(np.clip((explained - noise) / (total * len(gram)), 0, 1))
    p_value = rotation_p_value(_evened(residuals, fitted), span, dimension)
    return OwnEffect(share, p_value, float(explained / max(noise, TINY)))
