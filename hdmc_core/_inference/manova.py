"""The global test: are all the group means equal?"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hdmc_core._closed_form.classical import wilks
from hdmc_core._closed_form.quadratic_form import Quadratic
from hdmc_core._closed_form.spheres import dempster_global
from hdmc_core._resampling.schemes import NullRatio, Plan, resample
from hdmc_core._summary.hypothesis import global_model
from hdmc_core._summary.moments import Moments, Summary, moments_of
from hdmc_core._util.base import Array, Seed, Test
from hdmc_core._util.tables import RESAMPLING_COLUMNS, TEST_COLUMNS, Table


def _form(moments: Moments) -> Quadratic:
    sizes = moments.sizes
    return Quadratic(moments, np.diag(sizes) - np.outer(sizes, sizes) / sizes.sum())


GLOBAL_TESTS: dict[str, Callable[[Moments], Test]] = {
    "yamada_himeno": lambda moments: _form(moments).standardised(),
    "ahmad_chi2": lambda moments: _form(moments).ahmad_chi2(),
    "dempster": lambda moments: dempster_global(moments, _form(moments).signal),
    "wilks": wilks,
}


def manova(
    summary: Summary, *, alpha: float = 0.05, resamples: int | None = None, rng: Seed = 0
) -> pd.DataFrame:
    """Test that every group has the same mean vector, with one row for each method.

    The verdict (`primary`) is Ahmad's ratio against a resampled null, which allows for
    unequal spreads. `resamples=None` draws 9,999, and 0 leaves that row out. `alpha` only
    decides when there are too few relabellings, so that rotation replaces permutation.
    """
    moments, plan = moments_of(summary), Plan.make(resamples, rng, alpha=alpha)
    table = Table(*TEST_COLUMNS, "primary", *RESAMPLING_COLUMNS)
    if plan.resamples:
        with table.attempt("resampling"):
            table.add_test(
                "resampling", resample(moments, global_model(moments), _keyed(plan, moments))
            )
    for method, test in GLOBAL_TESTS.items():
        with table.attempt(method):
            table.add_test(method, test(moments))
    table.mark_primary(["resampling", "ahmad_chi2", "dempster"])
    return table.frame()


def _keyed(plan: Plan, moments: Moments) -> Plan:
    """Draws are keyed by their groups, so with two groups the global test is the pair's."""
    return plan.keyed(*range(moments.k))


def global_null(
    summary: Summary, size: int, *, alpha: float, resamples: int | None, rng: Seed
) -> Array:
    """The first `size` ratios of the null that `manova` draws from with these settings."""
    moments, plan = moments_of(summary), Plan.make(resamples, rng, alpha=alpha)
    return NullRatio(moments, global_model(moments), _keyed(plan, moments)).sample(size)
