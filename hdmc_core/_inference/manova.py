"""The global test: are all the group means equal?"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from hdmc_core._closed_form.classical import wilks
from hdmc_core._closed_form.quadratic_form import Quadratic
from hdmc_core._closed_form.spheres import dempster_global
from hdmc_core._design.model import global_model
from hdmc_core._resampling.plan import Plan
from hdmc_core._resampling.schemes import null_of, resample
from hdmc_core._summary.moments import Moments, Summary, moments_of
from hdmc_core._util.base import Array, Seed, Test
from hdmc_core._util.tables import RESAMPLING_COLUMNS, TEST_COLUMNS, Table


def _form(moments: Moments) -> Quadratic:
    """The hypothesis of equal means, with V = diag(n) − nnᵀ/N."""
    sizes = moments.sizes
    return Quadratic(moments, np.diag(sizes) - np.outer(sizes, sizes) / sizes.sum())


GLOBAL_TESTS: dict[str, Callable[[Moments], Test]] = {
    "yamada_himeno": lambda moments: _form(moments).standardised(),
    "ahmad_chi2": lambda moments: _form(moments).ahmad_chi2(),
    "dempster": lambda moments: dempster_global(moments, _form(moments).signal),
    "wilks": wilks,
}


def global_tests(moments: Moments, plan: Plan) -> Table:
    """Run every method's test that all the means are equal."""
    table = Table(*TEST_COLUMNS, "primary", *RESAMPLING_COLUMNS)
    if plan.resamples:
        with table.attempt("resampling", essential=True):
            test = resample(moments, global_model(moments), _keyed(plan, moments))
            table.add_test("resampling", test)
    for method, closed_form in GLOBAL_TESTS.items():
        with table.attempt(method):
            table.add_test(method, closed_form(moments))
    table.mark_primary(["resampling", "ahmad_chi2", "dempster"])
    return table


def manova(
    summary: Summary, *, alpha: float = 0.05, resamples: int | None = None, rng: Seed = 0
) -> pd.DataFrame:
    """Test that every group has the same mean vector.

    Parameters
    ----------
    summary : Summary
        What `summarize` returned.
    alpha : float, default 0.05
        Decides only when there are too few relabellings, so that rotation replaces permutation.
    resamples : int, optional
        Draws from the null; 9,999 by default. 0 leaves only the closed forms.
    rng : int or numpy.random.Generator, default 0
        Seeds the resampling.

    Returns
    -------
    DataFrame
        One row for each method that can run.

        ``method``, ``statistic``, ``p_value``
            The test, and its unadjusted result.
        ``primary``
            Marks the row that gives the verdict.
        ``scheme``, ``resamples``, ``p_floor``
            How the null was drawn, how often, and the smallest p-value within reach.

    Notes
    -----
    The verdict is Ahmad's ratio of signal to noise, against a resampled null. It needs independent
    samples, and allows for unequal spreads. The papers' closed forms stand beside it.

    References
    ----------
    Ahmad, "Multiple comparisons of mean vectors with large dimension under general conditions".

    Watanabe, "Estimation of misclassification probability for Euclidean distance in
    high-dimensional data", section 6.1.

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(30, 200))
    >>> x[:10] += 1
    >>> summary = hd.summarize(x, np.repeat(["A", "B", "C"], 10))
    >>> hd.manova(summary).query("primary")[["method", "p_value"]].to_numpy().tolist()
    [['resampling', 0.0001]]
    """
    moments, plan = moments_of(summary), Plan.make(resamples, rng, alpha=alpha)
    return global_tests(moments, plan).frame()


def _keyed(plan: Plan, moments: Moments) -> Plan:
    """Draws are keyed by their groups, so with two groups the global test is the pair's."""
    return plan.keyed(*range(moments.k))


def global_null(
    summary: Summary, size: int, *, alpha: float, resamples: int | None, rng: Seed
) -> Array:
    """The first `size` ratios of the null that `manova` draws from with these settings."""
    moments, plan = moments_of(summary), Plan.make(resamples, rng, alpha=alpha)
    return null_of(moments, global_model(moments), _keyed(plan, moments)).sample(size)
