"""The covariance screen: may the pooled methods be trusted?"""

from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._closed_form.quadratic_form import require_positive, upper_normal
from hdmc_core._resampling.plan import Plan, monte_carlo
from hdmc_core._resampling.relabelling import random_relabellings
from hdmc_core._summary.moments import Moments, Pair, Summary, moments_of
from hdmc_core._summary.traces import unbiased_trace_of_square
from hdmc_core._util.base import Array, Label, Seed, Test, UnavailableError, listing
from hdmc_core._util.jobs import run_jobs
from hdmc_core._util.linalg import double_centre, indicators, row_dots
from hdmc_core._util.tables import RESAMPLING_COLUMNS, TEST_COLUMNS, Table

# In smaller groups the screen raises too many false alarms, and a note says so.
RELIABLE_FROM = 10
# The screen gives no verdict on the means, so it starts with fewer draws than the tests do.
SCREEN_RESAMPLES = 999
# A permuted statistic this close to the observed one differs by rounding, and counts as a tie.
TIE_TOLERANCE = 1e-8


def _excess_and_deviation(first: Any, second: Any, cross: Any, sizes: Array) -> tuple[Any, Any]:
    """The estimate of ‖Σ_g − Σ_h‖², and its standard deviation when they are equal."""
    return first + second - 2 * cross, 2 * first / sizes[1] + 2 * second / sizes[0]


def li_chen(moments: Moments, pair: Pair) -> Test:
    """Li and Chen, "Two sample tests for high-dimensional covariance matrices"."""
    moments.require_one_way()
    first, second = map(moments.trace_of_square, pair)
    excess, deviation = _excess_and_deviation(
        first, second, moments.traces.cross[pair], moments.sizes[list(pair)]
    )
    return upper_normal(excess / require_positive(deviation, moments.pair_noise(*pair) ** 2))


def permuted_parts(
    gram: Array, squared: Array, members: Array, sizes: Array
) -> tuple[Array, Array]:
    """Li and Chen's estimate and its null standard deviation, for each relabelling.

    Each row of `members` marks the first group. `gram` is centred, so its rows sum to zero, and
    `squared` holds the squares of its entries.
    """
    sums = members @ gram
    squared_sums = members @ squared
    total = row_dots(sums, members)
    square_rows = squared.sum(axis=1)
    # Sums of squared inner products: inside the first group, and across the two.
    inside = row_dots(squared_sums, members)
    across = members @ square_rows - inside
    fits = row_dots(sums * sums, members), row_dots(sums * sums, 1 - members)
    estimates = []
    for n, marks, sign, own_squares, fit in (
        (float(sizes[0]), members, 1, inside, fits[0]),
        (float(sizes[1]), 1 - members, -1, square_rows.sum() - inside - 2 * across, fits[1]),
    ):
        norms = (gram.diagonal() - 2 * sign / n * sums + total[:, None] / n**2) * marks
        t2 = (own_squares - 2 * fit / n + (total / n) ** 2) / (n - 1) ** 2
        t1 = norms.sum(axis=1) / (n - 1)
        q = row_dots(norms, norms) / (n - 1)
        estimates.append(unbiased_trace_of_square(n, t1, t2, q))
    cross = across - fits[0] / sizes[1] - fits[1] / sizes[0] + total**2 / sizes.prod()
    return _excess_and_deviation(estimates[0], estimates[1], cross / (sizes - 1).prod(), sizes)


def _resample(moments: Moments, job: tuple[Pair, float, Plan]) -> Test:
    """Refer one pair's observed statistic to permutations of its group-centred residuals."""
    pair, observed, plan = job
    rows = np.flatnonzero(np.isin(moments.codes, pair))
    groups = indicators(moments.codes[rows])
    sizes = groups.sum(axis=0)
    gram = moments.geometry.take(rows).without(groups / np.sqrt(sizes)).dense()
    # Centring makes a group's residuals point away from each other, by tr S/n on average. With
    # many features that would give the true groups away, so each gets its mean's share back.
    gram = double_centre(gram + groups * (moments.spreads[sorted(pair)] / sizes) @ groups.T)
    squared = gram * gram
    strata = np.zeros(len(rows), dtype=int)

    def count(span: tuple[int, int]) -> int:
        exceedances = 0
        for size, rng in plan.batches(span, len(rows)):
            members = groups[:, 0].take(random_relabellings(strata, size, rng))
            excess, deviation = permuted_parts(gram, squared, members, sizes)
            exceedances += int((excess >= (observed - TIE_TOLERANCE) * deviation).sum())
        return exceedances

    return monte_carlo(observed, "permutation", plan, count)


def covariance_test(
    summary: Summary,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Test each comparison for equal covariance matrices.

    Parameters
    ----------
    summary : Summary
        What `summarize` returns.
    control : label, optional
        Compare each other group with this one. By default all pairs are compared.
    alpha : float, default 0.05
        The level that the p-values will be judged at. It sets how finely they are resolved.
    resamples : int, optional
        The number of permutations, or 0 for none. By default 999, and more for a small p-value
        where the number of comparisons calls for it.
    rng : int or Generator, default 0
        The seed of the draws.

    Returns
    -------
    DataFrame
        One row for each comparison and method. ``attrs["notes"]`` says what was left out, and why.

        - ``reference``, ``target``: the groups compared.
        - ``method``: `resampling` refers the statistic to permutations of the group-centred
          residuals, and `li_chen` to the normal distribution.
        - ``statistic``: the estimate of tr (Σ_g − Σ_h)², in null standard deviations.
        - ``p_value``: for this comparison alone.
        - ``p_adjusted``: Holm's, within a method. The smallest is the overall p-value.
        - ``primary``: the row to report, which is `resampling` if that ran.
        - ``scheme``, ``resamples``, ``p_floor``: for `resampling`, how the draws were made, their
          number, and the smallest p-value that they could give.

    Notes
    -----
    It needs independent samples, 4 in each group, and no blocks or covariates. Both methods
    reject too often in groups of fewer than 10 and under heavy tails.

    References
    ----------
    Li and Chen, "Two sample tests for high-dimensional covariance matrices".

    Examples
    --------
    >>> import numpy as np
    >>> from hdmc_core import covariance_test, summarize
    >>> x = np.random.default_rng(0).normal(size=(40, 50))
    >>> groups = ["a"] * 20 + ["b"] * 20
    >>> x[20:] *= 3
    >>> table = covariance_test(summarize(x, groups))
    >>> table.loc[table["p_adjusted"] < 0.05, "method"].tolist()
    ['resampling', 'li_chen']
    """
    moments = moments_of(summary)
    pairs = moments.comparisons(control)
    plan = Plan.make(resamples, rng, len(pairs), alpha, default=SCREEN_RESAMPLES)
    table = Table(
        "reference", "target", *TEST_COLUMNS, "p_adjusted", "primary", *RESAMPLING_COLUMNS
    )
    tests = {}
    for pair in pairs:
        try:
            tests[pair] = li_chen(moments, pair)
        except UnavailableError as reason:
            method = "The covariance screen (li_chen, resampling)"
            table.skip(method, reason, *moments.named(pair).values())
    jobs = [(pair, test.statistic, plan.keyed(*sorted(pair))) for pair, test in tests.items()]
    resampled = run_jobs(_resample, moments, jobs if plan.resamples else [])
    for i, (pair, test) in enumerate(tests.items()):
        if resampled:
            table.add_test("resampling", resampled[i], **moments.named(pair))
        table.add_test("li_chen", test, **moments.named(pair))
    table.adjust(len(pairs))
    table.mark_primary(["resampling", "li_chen"], "reference", "target")
    screened = sorted({g for pair in tests for g in pair})
    if small := [moments.labels[g] for g in screened if moments.sizes[g] < RELIABLE_FROM]:
        table.note(
            "info",
            f"The covariance screen raises false alarms in groups of fewer than {RELIABLE_FROM} "
            f"samples, here {listing(small)}.",
        )
    return table.frame()
