"""Rejections that may be due to covariances of different shapes, rather than to the means.

The ratio allows for each group's total variance, but not for how few directions hold it. A
difference of means varies mostly like the smaller group, and its resampled null like the larger.
"""

from collections.abc import Sequence

import numpy as np

from hdmc_core._design.hypotheses import (
    pair_hypothesis,
)
from hdmc_core._design.reduction import reduce
from hdmc_core._resampling.matched_rotation import MatchedRotation
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.moments import Moments, Pair
from hdmc_core._util.base import UnavailableError, listing
from hdmc_core._util.jobs import run_jobs
from hdmc_core._util.tables import Table, holm

# Doubling the ratio's variance turns a level of 5% into about 12%.
SUSPECT_FROM = 2


def _is_suspect(moments: Moments, pair: Pair) -> bool:
    """Whether the ratio's null variance, from each group's own traces, is far above the pooled."""
    sizes, spreads = moments.sizes[list(pair)], moments.spreads[list(pair)]
    try:
        squares = [moments.trace_of_square(g, normal=moments.sizes[g] < 4) for g in pair]
    except UnavailableError:
        return False
    products = np.diag(squares) + moments.traces.cross[pair] * (1 - np.eye(2))
    own, pooled = (w @ products @ w / (w @ spreads) ** 2 for w in (1 / sizes, sizes))
    return bool(own > SUSPECT_FROM * pooled)


def _matched_p_value(moments: Moments, job: tuple[Pair, Plan]) -> float:
    pair, plan = job
    model = reduce(moments, pair_hypothesis(moments, pair)).model
    geometry = model.geometry(moments)
    return MatchedRotation(model, geometry, plan).test(model.ratio(moments, geometry)).p_value


def warn_of_shapes(
    table: Table, moments: Moments, pairs: Sequence[Pair], plan: Plan, alpha: float
) -> None:
    """Test suspect rejections again by matched rotation, and warn of those that do not stand."""
    if moments.design.names or moments.layout.names:
        return
    tested = [row for row in table.rows if row["method"] == "resampling"]
    jobs = {}
    for i, row in enumerate(tested):
        pair = moments.position(row["reference"]), moments.position(row["target"])
        if row["reject"] and row["scheme"] != "matched_rotation" and _is_suspect(moments, pair):
            jobs[i] = pair, plan.keyed(*sorted(pair))
    if not jobs:
        return
    p_values = np.array([row["p_value"] for row in tested])
    p_values[list(jobs)] = list(run_jobs(_matched_p_value, moments, list(jobs.values())))
    adjusted = holm(p_values, len(pairs))
    if doubtful := [i for i in jobs if adjusted[i] > alpha]:
        names = listing([f"{tested[i]['target']} vs {tested[i]['reference']}" for i in doubtful], 3)
        table.note(
            "warning",
            f"Treat {names} as unconfirmed. The smaller group varies along far fewer directions "
            "than the larger, which makes p-values too small, and a more cautious test that allows "
            f"for this is not significant (smallest adjusted p = {adjusted[doubtful].min():.2g}).",
        )
