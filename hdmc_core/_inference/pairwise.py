"""Post-hoc tests: all pairs of groups, or each group against a control."""

from typing import Any

import pandas as pd

from hdmc_core._design.hypotheses import pair_comparisons
from hdmc_core._inference.families import PAIR_METHODS, add_tests, require_resamples
from hdmc_core._resampling.plan import Plan
from hdmc_core._resampling.schemes import ROTATIONS
from hdmc_core._summary.moments import Summary, moments_of
from hdmc_core._util import Label, Seed, listing
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.tables import RESAMPLING_COLUMNS, TEST_COLUMNS, TableBuilder

TOO_FEW_RESAMPLES = Check(
    "too-few-resamples",
    Topic.RESULTS,
    Bearing.VERDICT,
    meaning="With so few resamples, no adjusted p-value of the distance can reach alpha.",
    harmless="The run is only a quick trial.",
    action="Raise --resamples, or leave it out.",
)


def warn_of_floor(table: TableBuilder, family_size: int, alpha: float) -> None:
    """Warn if the draws are so few that no adjusted p-value could reach `alpha`."""
    floors = [row["p_floor"] for row in table.rows if row["p_floor"]]
    if floors and min(floors) * family_size > alpha:
        table.warn(
            TOO_FEW_RESAMPLES,
            f"With so few resamples no adjusted p-value can fall below "
            f"{min(1, min(floors) * family_size):.2g}, so nothing can be rejected at {alpha:g} "
            "by the distance. Ask for more resamples.",
        )


def pairwise(
    summary: Summary,
    control: Label | None = None,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
    schemes: str = "auto",
    x: Any = None,
    moderation: str = "auto",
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
    schemes : {"auto", "v1", "v2", "v3", "v4"}, default "auto"
        The rules of resampling, of which "auto" is the newest. "v1" compares spreads only, and not
        shapes. From "v3" on, a study of 1,000 samples or more gets fewer draws.
    x : array or DataFrame, optional
        The data that `summary` was made from. It adds the rows `sparse`, which finds a difference
        in a few features, and `combined`, which is the verdict from 5 subjects in each group.
    moderation : {"auto", "none"}, default "auto"
        For `sparse`, as in `feature_effects`.

    Returns
    -------
    DataFrame
        One row for each pair and method that can run.

        - ``reference``, ``target``: the two groups.
        - ``method``, ``statistic``, ``p_value``: the test, and its unadjusted result.
        - ``primary``: marks the row that gives the verdict.
        - ``scheme``, ``resamples``, ``p_floor``: how the null was drawn, how often, and the
          smallest p-value within reach.
        - ``p_adjusted``, ``reject``: Holm's adjustment within the method, and whether that is at
          most `alpha`.

    Notes
    -----
    The verdict is Ahmad's ratio of signal to noise, against a resampled null. It needs independent
    subjects, and allows for unequal spreads. The papers' closed forms stand beside it.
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
    require_resamples(moments, resamples)
    plan = Plan.make(resamples, rng, len(pairs), alpha, schemes=schemes)
    table = TableBuilder(
        "reference", "target", *TEST_COLUMNS, "p_adjusted", "reject", "primary", *RESAMPLING_COLUMNS
    )
    add_tests(table, moments, pair_comparisons(moments, control), plan, PAIR_METHODS, x, moderation)
    table.adjust(len(pairs), alpha)
    warn_of_floor(table, len(pairs), alpha)
    rotated = [
        f"{r['reference']} vs {r['target']}"
        for r in table.rows
        if r["scheme"] in ROTATIONS and r["method"] == "resampling"
    ]
    if rotated:
        table.note(
            f"Rotation, which is exact for normal data, replaced permutation for "
            f"{listing(rotated, 3)}: there are too few permutations, or the covariances differ."
        )
    return table.frame()
