"""The traces as tables, and back."""

from itertools import combinations

import pandas as pd

from hdmc_core._summary.moments import Summary, moments_of
from hdmc_core._summary.traces import GroupTraces, PairTraces, Traces
from hdmc_core._util.tables import TableBuilder

PAIR_COLUMNS = ["cross_trace", "reference_squared_cross", "target_squared_cross"]


def group_traces(summary: Summary) -> pd.DataFrame:
    """Tabulate the traces of each group's sample covariance matrix S.

    Returns
    -------
    DataFrame
        One row for each group.

        - ``group``, ``size``: its label, and its number of samples n.
        - ``trace``: tr S, the sum of the features' variances.
        - ``trace_of_square``, ``trace_of_cube``: tr S² and tr S³.
        - ``fourth_moment``: Q = Σ_j ‖x_j − x̄‖⁴/(n − 1).

    Notes
    -----
    These describe the sample, assume nothing, and are not adjusted for blocks or covariates.
    S has the divisor n − 1. tr S² overestimates tr Σ²; `trace_estimates` corrects it.

    References
    ----------
    Watanabe, "Estimation of misclassification probability for Euclidean distance in
    high-dimensional data", section 6.2.

    Examples
    --------
    >>> from hdmc_core import group_traces, summarize
    >>> x = [[0, 0], [2, 0], [0, 2], [2, 2], [3, 4], [5, 4], [3, 6], [5, 6]]
    >>> summary = summarize(x, ["a"] * 4 + ["b"] * 4)
    >>> group_traces(summary)[["group", "size", "trace"]].round(2)
      group  size  trace
    0     a     4   2.67
    1     b     4   2.67
    """
    moments = moments_of(summary)
    keys = pd.DataFrame({"group": moments.labels, "size": moments.sizes})
    return keys.join(pd.DataFrame(moments.traces.groups))


def pair_traces(summary: Summary) -> pd.DataFrame:
    """Tabulate each pair of groups' squared distance, and the traces that join their covariances.

    Returns
    -------
    DataFrame
        One row for each pair of groups g and h, with sample covariances S_g and S_h.

        - ``reference``, ``target``: the labels of g and h.
        - ``squared_distance``: ‖x̄_g − x̄_h‖².
        - ``cross_trace``: tr S_g S_h.
        - ``reference_squared_cross``, ``target_squared_cross``: tr S_g² S_h and tr S_h² S_g.

    Notes
    -----
    Nothing is adjusted for blocks or covariates. For independent groups `cross_trace` is unbiased
    for tr Σ_g Σ_h. `squared_distance` includes noise; `distances` gives an unbiased estimate.

    References
    ----------
    Hyodo, Nishiyama and Hayashi, "High-dimensional multiple comparison procedures among mean
    vectors under covariance heterogeneity", sections 2.1 and 3.

    Examples
    --------
    >>> from hdmc_core import pair_traces, summarize
    >>> x = [[0, 0], [2, 0], [0, 2], [2, 2], [3, 4], [5, 4], [3, 6], [5, 6]]
    >>> summary = summarize(x, ["a"] * 4 + ["b"] * 4)
    >>> pair_traces(summary)[["reference", "target", "squared_distance", "cross_trace"]].round(2)
      reference target  squared_distance  cross_trace
    0         a      b              25.0         3.56
    """
    moments = moments_of(summary)
    traces = moments.traces
    rows = []
    for g, h in combinations(range(moments.k), 2):
        values = traces.cross[g, h], traces.squared_cross[g, h], traces.squared_cross[h, g]
        row = moments.named((g, h)) | {"squared_distance": moments.squared_distance(g, h)}
        rows.append(row | dict(zip(PAIR_COLUMNS, values, strict=True)))
    return pd.DataFrame(rows)


def traces_from_tables(groups: pd.DataFrame, pairs: pd.DataFrame) -> Traces:
    """Rebuild the traces from the tables of `group_traces` and `pair_traces`."""
    return Traces.assemble(
        [GroupTraces(*row) for row in groups[list(GroupTraces._fields)].to_numpy().tolist()],
        [PairTraces(*row) for row in pairs[PAIR_COLUMNS].to_numpy().tolist()],
    )


def trace_estimates(summary: Summary) -> pd.DataFrame:
    """Estimate each group's tr Σ², which every variance in the closed forms rests on.

    Returns
    -------
    DataFrame
        One row for each group and method. ``attrs["notes"]`` says which were left out, and why.

        - ``group``: its label.
        - ``method``: `unbiased` (needs 4 samples) or `normal` (needs 3).
        - ``estimate``: the estimate of tr Σ².

    Notes
    -----
    Both assume independent samples, and neither adjusts for blocks or covariates. `unbiased` holds
    for any distribution with finite fourth moments. `normal` is unbiased for normal data, and far
    too large under heavy tails.

    References
    ----------
    Watanabe, "Estimation of misclassification probability for Euclidean distance in
    high-dimensional data", section 6.2, for `unbiased`.

    Hyodo, Nishiyama and Hayashi, "High-dimensional multiple comparison procedures among mean
    vectors under covariance heterogeneity", section 2.1, for `normal`.

    Examples
    --------
    >>> from hdmc_core import summarize, trace_estimates
    >>> x = [[0, 0], [2, 0], [0, 2], [2, 2], [3, 4], [5, 4], [3, 6], [5, 6]]
    >>> summary = summarize(x, ["a"] * 4 + ["b"] * 4)
    >>> trace_estimates(summary).round(2)
      group    method  estimate
    0     a  unbiased      2.67
    1     a    normal      1.07
    2     b  unbiased      2.67
    3     b    normal      1.07
    """
    moments = moments_of(summary)
    table = TableBuilder("group", "method", "estimate")
    for g, label in enumerate(moments.labels):
        for method in ("unbiased", "normal"):
            with table.attempt(method, label):
                estimate = moments.trace_of_square(g, normal=method == "normal")
                table.add(group=label, method=method, estimate=estimate)
    return table.frame()
