"""The traces as tables, and back."""

from itertools import combinations

import pandas as pd

from hdmc_core._summary.moments import Summary, moments_of
from hdmc_core._summary.traces import GroupTraces, PairTraces, Traces
from hdmc_core._util.tables import Table

PAIR_COLUMNS = ["cross_trace", "reference_squared_cross", "target_squared_cross"]


def group_traces(summary: Summary) -> pd.DataFrame:
    """Each group's size, tr S, tr S², tr S³ and Q = Σ_j ‖x_j − x̄‖⁴/(n − 1)."""
    moments = moments_of(summary)
    keys = pd.DataFrame({"group": moments.labels, "size": moments.sizes})
    return keys.join(pd.DataFrame(moments.traces.groups))


def pair_traces(summary: Summary) -> pd.DataFrame:
    """For each pair g, h: ‖x̄_g − x̄_h‖², tr S_g S_h, tr S_g² S_h and tr S_h² S_g."""
    moments = moments_of(summary)
    traces = moments.traces
    rows = []
    for g, h in combinations(range(moments.k), 2):
        values = traces.cross[g, h], traces.squared_cross[g, h], traces.squared_cross[h, g]
        rows.append(
            moments.named((g, h))
            | {"squared_distance": moments.squared_distance(g, h)}
            | dict(zip(PAIR_COLUMNS, values, strict=True))
        )
    return pd.DataFrame(rows)


def traces_from_tables(groups: pd.DataFrame, pairs: pd.DataFrame) -> Traces:
    return Traces.assemble(
        [GroupTraces(*row) for row in groups[list(GroupTraces._fields)].to_numpy().tolist()],
        [PairTraces(*row) for row in pairs[PAIR_COLUMNS].to_numpy().tolist()],
    )


def trace_estimates(summary: Summary) -> pd.DataFrame:
    """Each group's two estimates of tr Σ², which every variance in the closed forms rests on.

    `unbiased` holds for any distribution. `normal` is unbiased for normal data, and far too
    large under heavy tails.
    """
    moments, table = moments_of(summary), Table("group", "method", "estimate")
    for g, label in enumerate(moments.labels):
        for method in ("unbiased", "normal"):
            with table.attempt(method, label):
                estimate = moments.trace_of_square(g, normal=method == "normal")
                table.add(group=label, method=method, estimate=estimate)
    return table.frame()
