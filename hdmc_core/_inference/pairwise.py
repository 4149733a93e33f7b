"""Post-hoc tests: all pairs of groups, or each group against a control."""

from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd

from hdmc_core._closed_form.classical import hotelling
from hdmc_core._closed_form.quadratic_form import pair_quadratic
from hdmc_core._closed_form.spheres import SPHERES
from hdmc_core._inference.second_opinion import warn_of_shapes
from hdmc_core._resampling.schemes import ROTATIONS, Plan, resample_job
from hdmc_core._summary.hypothesis import pair_model
from hdmc_core._summary.moments import Moments, Pair, Summary, moments_of
from hdmc_core._util.base import InputError, Label, Seed, Test, listing
from hdmc_core._util.jobs import run_jobs
from hdmc_core._util.tables import RESAMPLING_COLUMNS, TEST_COLUMNS, Table


def _sphere_test(method: str, moments: Moments, pair: Pair) -> Test:
    return SPHERES[method](moments, pair).test()


PAIR_TESTS: dict[str, Callable[[Moments, Pair], Test]] = {
    "chen_qin": lambda moments, pair: pair_quadratic(moments, pair).standardised(),
    "ahmad_chi2": lambda moments, pair: pair_quadratic(moments, pair).ahmad_chi2(),
    "ahmad_normal": lambda moments, pair: pair_quadratic(moments, pair).ahmad_normal(),
    **{method: partial(_sphere_test, method) for method in SPHERES},
    "hotelling": hotelling,
}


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
            table.skip("resampling", outcome, *names.values())
        for method, test in PAIR_TESTS.items():
            with table.attempt(method, *names.values()):
                table.add_test(method, test(moments, pair), **names)
    return table


def warn_of_floor(table: Table, family_size: int, alpha: float) -> None:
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
    """Test all pairs of groups, or each against `control`, with one row per pair and method.

    `p_adjusted` is Holm's, within each method, and `reject` is `p_adjusted <= alpha`. The
    verdict (`primary`) is Ahmad's ratio, resampled from the pair's own two groups.

    `resamples=None` draws 9,999, and more for a small p-value where the number of comparisons
    calls for it. A number is used as given, and 0 leaves the resampling rows out.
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
        row["reject"] = row["p_adjusted"] <= alpha * (1 + 1e-12)
    first = (
        ["resampling"] if resamples != 0 else ["l2_cornish_fisher", "l2_normal", "dempster_normal"]
    )
    table.mark_primary(first, "reference", "target")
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
