"""Profile analysis: the features as points on a curve."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._closed_form.quadratic_form import Quadratic, upper_normal_point
from hdmc_core._design.contrasts import matrix_root
from hdmc_core._design.hypotheses import Hypothesis, contrast_hypothesis, global_hypothesis
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._resampling.plan import Plan
from hdmc_core._resampling.schemes import resample
from hdmc_core._summary.gram import Origin
from hdmc_core._summary.inner_products import Coordinates, Geometry, Gram
from hdmc_core._summary.moments import Moments, Summary, moments_of
from hdmc_core._summary.population import Population
from hdmc_core._util import Array, InputError, Seed, Test, UnavailableError, check_alpha
from hdmc_core._util.linalg import ROUNDING, double_centre
from hdmc_core._util.tables import RESAMPLING_COLUMNS, TEST_COLUMNS, TableBuilder

# Levels that hold this share of the total sum of squares are what rounding leaves in samples that
# were centred. It is a ratio of squares: the levels themselves are 1e-10 of the values.
EQUAL_LEVELS = 1e-20


def _weight_matrices(k: int) -> dict[str, Array]:
    """Each hypothesis as k × k weights: departures from the average profile, and that average."""
    average = np.full((k, k), 1 / k)
    return {"parallelism": np.eye(k) - average, "flatness": average}


def _derived(moments: Moments, geometry: Geometry, origin: Origin) -> Moments:
    """The moments of transformed samples, in the groups and design of `moments`."""
    derived = Moments.of_sorted(geometry, moments.sizes, origin, moments.design, moments.labels)
    return replace(derived, layout=moments.layout)


def _shapes(moments: Moments) -> Moments:
    """The data after each sample's own mean over features is removed."""
    origin = moments.origin
    matrix = moments.geometry.matrix
    p = origin.n_features
    geometry: Geometry
    if isinstance(moments.geometry, Coordinates):
        geometry = Coordinates(matrix - matrix.mean(axis=1, keepdims=True))
    else:
        geometry = Gram(matrix - np.outer(origin.ones, origin.ones) / p)
    centre = origin.centre - origin.ones * origin.centre_sum / p
    square = origin.centre_square - origin.centre_sum**2 / p
    return _derived(moments, geometry, Origin(centre, np.zeros_like(centre), square, 0.0, p))


def _levels(moments: Moments) -> Moments:
    """The samples' own means, as data with one feature."""
    p = moments.origin.n_features
    levels = moments.origin.ones / p
    if levels @ levels * p <= EQUAL_LEVELS * moments.geometry.diagonal().sum():
        raise UnavailableError("every sample has the same mean")
    return _derived(moments, Coordinates(levels[:, None]), Origin.at_zero(len(levels), 1))


def _resampled(moments: Moments, hypothesis: Hypothesis, plan: Plan) -> Test:
    reduction = reduce_to_units(moments, hypothesis)
    return resample(reduction.units, reduction.model, plan)


def welch(levels: Moments) -> Test:
    """Welch's one-way analysis of variance on a single feature."""
    levels.require_one_way()
    if not levels.spreads.all():
        raise UnavailableError("the samples' means do not vary within some group")
    k = levels.k
    precision = levels.sizes / levels.spreads
    means = np.array([levels.geometry.matrix[rows].mean() for rows in levels.slices])
    share = precision / precision.sum()
    imbalance = ((1 - share) ** 2 / (levels.sizes - 1)).sum() / (k * k - 1)
    f = precision @ (means - share @ means) ** 2 / (k - 1) / (1 + 2 * (k - 2) * imbalance)
    return Test(float(f), float(special.fdtrc(k - 1, 1 / (3 * imbalance), f)))


def profile_test(
    summary: Summary,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
    schemes: str = "auto",
) -> pd.DataFrame:
    """Test whether the groups' profiles are parallel, flat on average, and at one level.

    A profile is a group's mean, read as a curve over the features.

    Parameters
    ----------
    summary, rng, schemes
        As in `pairwise`.
    alpha : float, default 0.05
        The level that the p-values will be judged at. It sets how finely they are resolved.
    resamples : int, optional
        The number of draws, or 0 for none. By default it is chosen to resolve `alpha`.

    Returns
    -------
    DataFrame
        One row for each hypothesis and method. ``attrs["notes"]`` says what was left out, and why.

        - ``hypothesis``: `parallelism`, `flatness` or `level`.
        - ``method``: `resampling`, `hyodo` or `harrar_kong`. For the level it is `welch`, or
          `resampling` if there are blocks or covariates.
        - ``statistic``, ``p_value``: the test, not adjusted for the other hypotheses.
        - ``primary``: the row to report for its hypothesis.
        - ``scheme``, ``resamples``, ``p_floor``: as in `pairwise`.

    Notes
    -----
    Samples must be independent, and the features, at least 2, on one scale. Flatness concerns the
    unweighted average of the groups' profiles: two that slope in opposite ways average to a flat
    one. The level test means most when the profiles are parallel.

    `hyodo` assumes elliptical data and `harrar_kong` normal data. Both reject too often when
    neighbouring features are correlated, so `resampling` is primary.

    References
    ----------
    Hyodo, "Tests for the parallelism and flatness hypotheses of multi-group profile analysis for
    high-dimensional elliptical populations".

    Examples
    --------
    >>> import numpy as np
    >>> from hdmc_core import profile_test, summarize
    >>> x = np.random.default_rng(0).normal(size=(40, 50))
    >>> groups = ["a"] * 20 + ["b"] * 20
    >>> x[20:] += np.linspace(0, 3, 50)  # b rises, and a is flat
    >>> table = profile_test(summarize(x, groups))
    >>> table.loc[table["primary"] & (table["p_value"] < 0.05), "hypothesis"].tolist()
    ['parallelism', 'flatness', 'level']
    """
    moments = moments_of(summary)
    plan = Plan.make(resamples, rng, alpha=alpha, schemes=schemes)
    if summary.n_features < 2:
        raise InputError("Profile analysis needs at least 2 features.")
    moments.require_groups()
    adjusted = moments.design.names or moments.layout.names
    shapes = _shapes(moments)
    table = TableBuilder("hypothesis", *TEST_COLUMNS, "primary", *RESAMPLING_COLUMNS)
    only_levels = shapes.spreads.sum() <= ROUNDING * moments.spreads.sum()
    for i, (name, weights) in enumerate(_weight_matrices(moments.k).items()):
        if only_levels:
            table.skip(name, "within a group the samples differ only in level")
            continue
        if plan.resamples and name == "flatness" and adjusted:
            reason = "the average profile is defined only for independent, unadjusted groups"
            table.skip(name, reason)
        elif plan.resamples:
            with table.attempt("resampling", name, essential=True):
                hypothesis = contrast_hypothesis(shapes, matrix_root(weights))
                test = _resampled(shapes, hypothesis, plan.keyed(i))
                table.add_test("resampling", test, hypothesis=name)
        for method, normal in (("hyodo", False), ("harrar_kong", True)):
            with table.attempt(method, name):
                test = Quadratic(shapes, weights).standardised(normal=normal)
                table.add_test(method, test, hypothesis=name)
    with table.attempt("welch", "level"):
        table.add_test("welch", welch(_levels(moments)), hypothesis="level")
    if adjusted and plan.resamples:
        with table.attempt("resampling", "level", essential=True):
            levels = _levels(moments)
            test = _resampled(levels, global_hypothesis(levels), plan.keyed(2))
            table.add_test("resampling", test, hypothesis="level")
    table.mark_primary(["resampling", "hyodo", "harrar_kong", "welch"], "hypothesis")
    return table.frame()


def profile_power(
    means: Any, covariances: Any, sizes: Any, *, alpha: float = 0.05, as_printed: bool = False
) -> pd.DataFrame:
    """Compute the power of `hyodo` for parallelism and flatness in known populations.

    Parameters
    ----------
    means : array, k × p
        Each group's true profile.
    covariances : array, k × p × p
        Each group's true covariance matrix.
    sizes : sequence of k ints
        The number of samples in each group, at least 2.
    alpha : float, default 0.05
        The level of each test.
    as_printed : bool, default False
        Put n² for the theorem's n(n − 1), as the paper's Table 3 does.

    Returns
    -------
    DataFrame
        One row for each hypothesis.

        - ``hypothesis``: `parallelism` or `flatness`.
        - ``power``: the chance that the test rejects it.

    Notes
    -----
    This is a normal approximation, for elliptical populations with many features and no dominant
    direction of variance.

    References
    ----------
    Hyodo, "Tests for the parallelism and flatness hypotheses of multi-group profile analysis for
    high-dimensional elliptical populations", Theorem 1.

    Examples
    --------
    Two profiles with one slope are parallel, so only flatness is rejected more often than `alpha`.

    >>> import numpy as np
    >>> from hdmc_core import profile_power
    >>> slope = np.linspace(0, 3, 50)
    >>> profile_power([slope, slope + 1], [np.eye(50)] * 2, [10, 10]).round(2)
        hypothesis  power
    0  parallelism   0.05
    1     flatness   1.00
    """
    check_alpha(alpha)
    given = Population.of(means, covariances, sizes)
    shapes = given.means - given.means.mean(axis=1, keepdims=True)
    truth = Population(shapes, np.stack(list(map(double_centre, given.covariances))), given.sizes)
    n = truth.sizes
    table = TableBuilder("hypothesis", "power")
    for name, weights in _weight_matrices(len(n)).items():
        terms = 2 * weights**2 * truth.products / np.outer(n, n)
        null = terms.sum() + (0 if as_printed else (terms.diagonal() / (n - 1)).sum())
        effects = weights @ truth.means
        extra = 4 * np.einsum("gi,gij,gj->g", effects, truth.covariances, effects) @ (1 / n)
        shift = np.vdot(effects, truth.means) - np.sqrt(null) * upper_normal_point(alpha)
        table.add(hypothesis=name, power=float(special.ndtr(shift / np.sqrt(null + extra))))
    return table.frame()
