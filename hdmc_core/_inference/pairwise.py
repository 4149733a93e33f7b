"""Post-hoc tests: all pairs of groups, or each group against a control."""

from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd

from hdmc_core._closed_form.classical import hotelling
from hdmc_core._closed_form.quadratic_form import pair_quadratic
from hdmc_core._closed_form.spheres import SPHERES
from hdmc_core._design.model import pair_model
from hdmc_core._inference.second_opinion import warn_of_shapes
from hdmc_core._resampling.plan import Plan
from hdmc_core._resampling.schemes import ROTATIONS, resample_job
from hdmc_core._summary.moments import Moments, Pair, Summary, moments_of
from hdmc_core._util.base import InputError, Label, Seed, Test, listing
from hdmc_core._util.jobs import run_jobs
from hdmc_core._util.tables import RESAMPLING_COLUMNS, TEST_COLUMNS, Table, rejects


def _sphere_test(method: str, moments: Moments, pair: Pair) -> Test:
    return SPHERES[method](moments, pair).test()


PAIR_TESTS: dict[str, Callable[[Moments, Pair], Test]] = {
    "chen_qin": lambda moments, pair: pair_quadratic(moments, pair).standardised(),
    "ahmad_chi2": lambda moments, pair: pair_quadratic(moments, pair).ahmad_chi2(),
    "ahmad_normal": lambda moments, pair: pair_quadratic(moments, pair).ahmad_normal(),
    **{method: partial(_sphere_test, method) for method in SPHERES},
    "hotelling": hotelling,
}


# Without resampling, the verdict comes from the first of these that can run.
CLOSED_FORM_VERDICTS = ["l2_cornish_fisher", "l2_normal", "dempster_normal"]


def pair_tests(moments: Moments, pairs: Sequence[Pair], plan: Plan) -> Table:
    """Every method's unadjusted test of each pair."""
    table = Table(
        "reference", "target", *TEST_COLUMNS, "p_adjusted", "reject", "primary", *RESAMPLING_COLUMNS
    )
    resampled = {}
    if plan.resamples:
        jobs = [(pair_model(moments, pair), plan.keyed(*sorted(pair))) for pair in pairs]
        resampled = dict(zip(pairs, run_jobs(resample_job, moments, jobs), strict=True))
    for pair in pairs:
        names = moments.named(pair)
        if isinstance(outcome := resampled.get(pair), Test):
            table.add_test("resampling", outcome, **names)
        elif outcome:
            table.skip("resampling", outcome, *names.values(), essential=True)
        for method, test in PAIR_TESTS.items():
            with table.attempt(method, *names.values()):
                table.add_test(method, test(moments, pair), **names)
    preferred = ["resampling"] if plan.resamples else CLOSED_FORM_VERDICTS
    table.mark_primary(preferred, "reference", "target")
    return table


def warn_of_floor(table: Table, family_size: int, alpha: float) -> None:
    """Warn if the draws are so few that no adjusted p-value could reach `alpha`."""
    floors = [row["p_floor"] for row in table.rows if row["p_floor"]]
    if floors and min(floors) * family_size > alpha:
        table.note(
            "warning",
            f"With so few resamples no adjusted p-value can fall below "
            f"{min(1, min(floors) * family_size):.2g}, so nothing can be rejected at {alpha:g}. "
            "Ask for more resamples.",
        )


def pairwise(
    summary: Summary,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Test all pairs of groups, or each group against a control.

    Parameters
    ----------
    summary : Summary
        What `summarize` returned.
    control : label, optional
        Compare each group with this one, instead of all pairs.
    alpha : float, default 0.05
        The chance of even one false rejection among the comparisons.
    resamples : int, optional
        Draws for each pair. By default 9,999, and more for a small p-value where the number of
        comparisons calls for it. 0 leaves only the closed forms.
    rng : int or numpy.random.Generator, default 0
        Seeds the resampling.

    Returns
    -------
    DataFrame
        One row for each pair and method that can run.

        ``reference``, ``target``
            The two groups.
        ``method``, ``statistic``, ``p_value``
            The test, and its unadjusted result.
        ``primary``
            Marks the row that gives the verdict.
        ``scheme``, ``resamples``, ``p_floor``
            How the null was drawn, how often, and the smallest p-value within reach.
        ``p_adjusted``, ``reject``
            Holm's adjustment within the method, and whether that is at most `alpha`.

    Notes
    -----
    The verdict is Ahmad's ratio of signal to noise, against a resampled null. It needs independent
    samples, and allows for unequal spreads. The papers' closed forms stand beside it.
    A pair is resampled from its own two groups.

    References
    ----------
    Ahmad, "Multiple comparisons of mean vectors with large dimension under general conditions".

    Hyodo, Nishiyama and Hayashi, "High-dimensional multiple comparison procedures among mean
    vectors under covariance heterogeneity".

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(30, 200))
    >>> x[:10] += 1
    >>> summary = hd.summarize(x, np.repeat(["A", "B", "C"], 10))
    >>> table = hd.pairwise(summary).query("primary")
    >>> table[["reference", "target", "reject"]].to_numpy().tolist()
    [['A', 'B', True], ['A', 'C', True], ['B', 'C', False]]
    """
    moments = moments_of(summary)
    pairs = moments.comparisons(control)
    if resamples == 0 and moments.design.names:
        raise InputError(
            "Only resampling adjusts for blocks and covariates, so it needs resamples."
        )
    plan = Plan.make(resamples, rng, len(pairs), alpha)
    table = pair_tests(moments, pairs, plan)
    table.adjust(len(pairs))
    for row in table.rows:
        row["reject"] = rejects(row["p_adjusted"], alpha)
    warn_of_floor(table, len(pairs), alpha)
    warn_of_shapes(table, moments, pairs, plan, alpha)
    rotated = [f"{r['reference']} vs {r['target']}" for r in table.rows if r["scheme"] in ROTATIONS]
    if rotated:
        table.note(
            "info",
            f"Rotation, which is exact for normal data, replaced permutation for "
            f"{listing(rotated, 3)}: there are too few relabellings, or a numeric covariate.",
        )
    return table.frame()
