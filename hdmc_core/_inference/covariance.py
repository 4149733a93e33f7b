"""The covariance screen: may the pooled methods be trusted?"""

from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._closed_form.quadratic_form import require_positive, upper_normal
from hdmc_core._design.hypotheses import pair_hypothesis
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._design.relabelling import random_relabellings
from hdmc_core._resampling.plan import Plan, monte_carlo
from hdmc_core._summary.design import Design
from hdmc_core._summary.gram import Origin
from hdmc_core._summary.inner_products import Gram
from hdmc_core._summary.moments import Moments, Pair, Summary, moments_of
from hdmc_core._summary.traces import unbiased_trace_of_square
from hdmc_core._util import Array, Label, Seed, Test, UnavailableError, listing, run_jobs
from hdmc_core._util.linalg import RANK_TOLERANCE, double_centre, indicators, orthonormal, row_dots
from hdmc_core._util.tables import RESAMPLING_COLUMNS, TEST_COLUMNS, TableBuilder

# In smaller groups the screen raises too many false alarms, and a note says so.
MIN_RELIABLE_GROUP_SIZE = 10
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
    cross, sizes = moments.traces.cross[pair], moments.sizes[list(pair)]
    excess, deviation = _excess_and_deviation(first, second, cross, sizes)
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


def _resample(moments: Moments, pair: Pair, observed: float, plan: Plan) -> Test:
    """Refer one pair's observed statistic to permutations of its group-centred residuals."""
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


def _independent_groups(moments: Moments, pair: Pair) -> tuple[Moments, Pair]:
    """Two groups of independent units, each with its own group's covariance.

    After an adjustment, the residuals of one group hold a little of the other's noise. So each
    group gives only the contrasts among its own units that the design leaves untouched.
    """
    reduction = reduce_to_units(moments, pair_hypothesis(moments, pair))
    units, model = reduction.units, reduction.model
    if reduction.pair is not None and not units.design.names:
        return units, reduction.pair
    totals = (indicators(model.codes) @ indicators(model.codes).T @ model.effect)[:, 0]
    contrasts = []
    for side in (totals < -RANK_TOLERANCE, totals > RANK_TOLERANCE):
        fitted = orthonormal(model.fitted[side])
        if side.sum() - fitted.shape[1] < 2:
            raise UnavailableError("the design leaves no residuals that belong to one group alone")
        own = np.zeros((len(side), side.sum() - fitted.shape[1]))
        own[side] = np.linalg.qr(fitted, mode="complete")[0][:, fitted.shape[1] :]
        contrasts.append(own)
    columns = np.hstack(contrasts)
    gram = Gram(columns.T @ model.geometry(units).times(columns))
    n, sizes = columns.shape[1], np.array([own.shape[1] for own in contrasts])
    origin = Origin.at_zero(n, moments.origin.n_features)
    return Moments.of_sorted(gram, sizes, origin, Design.one_way(n), [0, 1]), (0, 1)


def _screen(moments: Moments, job: tuple[Pair, Plan]) -> dict[str, Test] | str:
    """One pair's tests by method, or the reason why it has none."""
    pair, plan = job
    try:
        units, compared = _independent_groups(moments, pair)
        test = li_chen(units, compared)
    except UnavailableError as reason:
        return str(reason)
    if not plan.resamples:
        return {"li_chen": test}
    return {"resampling": _resample(units, compared, test.statistic, plan), "li_chen": test}


def covariance_test(
    summary: Summary,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
    schemes: str = "auto",
) -> pd.DataFrame:
    """Test each comparison for equal covariance matrices.

    Parameters
    ----------
    summary, control, rng, schemes
        As in `pairwise`.
    alpha : float, default 0.05
        The level that the p-values will be judged at. It sets how finely they are resolved.
    resamples : int, optional
        The number of permutations, or 0 for none. By default 999, and more for a small p-value
        where the number of comparisons calls for it.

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
        - ``scheme``, ``resamples``, ``p_floor``: as in `pairwise`.

    Notes
    -----
    It needs 4 independent residuals in each group, which a paired design lacks. Both methods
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
    plan = Plan.make(resamples, rng, len(pairs), alpha, default=SCREEN_RESAMPLES, schemes=schemes)
    plan = plan.for_study(len(moments.codes))
    table = TableBuilder(
        "reference", "target", *TEST_COLUMNS, "p_adjusted", "primary", *RESAMPLING_COLUMNS
    )
    jobs = [(pair, plan.keyed(*sorted(pair))) for pair in pairs]
    screened: set[int] = set()
    for pair, outcome in zip(pairs, run_jobs(_screen, moments, jobs), strict=True):
        names = moments.named(pair)
        if isinstance(outcome, str):
            table.skip("The covariance screen (li_chen, resampling)", outcome, *names.values())
            continue
        screened.update(pair)
        for method, test in outcome.items():
            table.add_test(method, test, **names)
    table.adjust(len(pairs), alpha)
    table.mark_primary(["resampling", "li_chen"], "reference", "target")
    is_small = moments.subject_counts < MIN_RELIABLE_GROUP_SIZE
    if small := [moments.labels[g] for g in sorted(screened) if is_small[g]]:
        table.note(
            "The covariance screen raises false alarms in groups of fewer than "
            f"{MIN_RELIABLE_GROUP_SIZE} samples, here {listing(small, 3)}."
        )
    return table.frame()
