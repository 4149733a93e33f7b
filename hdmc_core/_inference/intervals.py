"""Intervals that hold for every comparison and every direction at once."""

from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._closed_form.classical import applies, hotelling_radius
from hdmc_core._closed_form.spheres import SPHERES
from hdmc_core._design.hypotheses import pair_hypothesis
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._summary.moments import Moments, Pair, Summary, moments_of
from hdmc_core._util import Array, InputError, Label, check_alpha, listing, row_dots
from hdmc_core._util.tables import TableBuilder


def _add_radii(
    table: TableBuilder, units: Moments, pair: Pair, tail: float, names: dict[str, Label]
) -> None:
    for method, sphere in SPHERES.items():
        with table.attempt(method, *names.values()):
            table.add(**names, method=method, radius=sphere(units, pair).radius(tail))
    if applies(units):
        with table.attempt("hotelling", *names.values()):
            table.add(**names, method="hotelling", radius=hotelling_radius(units, pair, tail))


def intervals(
    summary: Summary, control: Label | None = None, *, alpha: float = 0.05
) -> pd.DataFrame:
    """Compute the radius r of each comparison's simultaneous intervals aᵀd ± ‖a‖ r.

    Here d is the target's mean less the reference's, and a is any direction in feature space.

    Parameters
    ----------
    summary, control, alpha
        As in `distances`.

    Returns
    -------
    DataFrame
        One row for each comparison and method. ``attrs["notes"]`` says what was left out, and why.

        - ``reference``, ``target``: the groups compared.
        - ``method``: `l2_normal`, `l2_cornish_fisher`, `dempster_normal`,
          `dempster_cornish_fisher` and, with no more features than samples minus groups,
          `hotelling`.
        - ``radius``: r. For `hotelling` the length of a is √(aᵀSa), with S the pooled covariance.

    Notes
    -----
    The intervals hold together for all directions and, by Bonferroni's inequality, for all
    comparisons. Every method assumes independent normal samples, without blocks or covariates.
    Only the `l2` methods allow unequal covariances. All but `hotelling` are approximations for
    many features, which the Cornish–Fisher forms correct for skewness.

    References
    ----------
    Hyodo, Nishiyama and Hayashi, "High-dimensional multiple comparison procedures among mean
    vectors under covariance heterogeneity".

    Hyodo, Takahashi and Nishiyama, "Multiple comparisons among mean vectors when the dimension is
    larger than the total sample size".

    Examples
    --------
    >>> import numpy as np
    >>> from hdmc_core import intervals, summarize
    >>> x = np.random.default_rng(0).normal(size=(40, 50))
    >>> groups = ["a"] * 20 + ["b"] * 20
    >>> radii = intervals(summarize(x, groups)).set_index("method")["radius"]
    >>> print(radii["l2_normal"] < radii["l2_cornish_fisher"], round(radii["l2_normal"]))
    True 3
    """
    check_alpha(alpha)
    moments = moments_of(summary)
    pairs = moments.comparisons(control)
    tail = alpha / len(pairs)
    table = TableBuilder("reference", "target", "method", "radius")
    for pair in pairs:
        names = moments.named(pair)
        with table.attempt("Every interval method", *names.values()):
            reduction = reduce_to_units(moments, pair_hypothesis(moments, pair))
            _add_radii(table, reduction.units, reduction.require_pair(), tail, names)
    return table.frame()


def _direction_rows(moments: Moments, directions: Any) -> tuple[Array, list[Label]]:
    """A caller's directions as rows of p weights, with a name for each row."""
    features = pd.Index(moments.features or range(moments.origin.n_features))
    if isinstance(directions, str):
        directions = {directions: 1.0}
    if isinstance(directions, dict):
        directions = pd.Series(directions)
    if isinstance(directions, pd.Series):
        directions = directions.to_frame().T
    if isinstance(directions, pd.DataFrame):
        if not directions.columns.equals(features):
            unknown = directions.columns.difference(features[~features.duplicated(keep=False)])
            if len(unknown):
                raise InputError(f"These are not unique features of the data: {listing(unknown)}.")
            directions = directions.reindex(columns=features, fill_value=0.0)
        rows, names = directions.to_numpy(dtype=float), directions.index.tolist()
    else:
        rows = np.atleast_2d(np.asarray(directions, dtype=float))
        names = list(range(len(rows)))
    if rows.ndim != 2 or rows.shape[1] != len(features) or not np.isfinite(rows).all():
        raise InputError(f"Each direction must be a row of {len(features)} finite weights.")
    return rows, names


def direction_intervals(
    summary: Summary, directions: Any = None, control: Label | None = None, *, alpha: float = 0.05
) -> pd.DataFrame:
    """Compute simultaneous intervals for aᵀ(μ_target − μ_reference) along directions a.

    Parameters
    ----------
    summary, control, alpha
        As in `distances`.
    directions : array, dict, Series, DataFrame or str, optional
        One vector of p weights, or a matrix with a direction in each row. A dict, Series or
        DataFrame is joined by feature name, with zero for the features that it omits, and a
        string names one feature. By default, each feature on its own.

    Returns
    -------
    DataFrame
        One row for each comparison, method and direction.

        - ``reference``, ``target``: the groups compared.
        - ``method``: as in `intervals`.
        - ``direction``: its name, or its position if it has none.
        - ``estimate``: the difference of the sample means along it.
        - ``lower``, ``upper``: the interval.

    Notes
    -----
    The assumptions and sources are those of `intervals`. Directions may be chosen after seeing the
    data, because all are covered at once. For single features `feature_effects` is much tighter.

    Examples
    --------
    >>> import numpy as np
    >>> from hdmc_core import direction_intervals, summarize
    >>> x = np.random.default_rng(0).normal(size=(40, 50))
    >>> groups = ["a"] * 20 + ["b"] * 20
    >>> x[20:] += 1  # each of the 50 features is higher by 1 in b
    >>> average = np.full(50, 1 / 50)
    >>> row = direction_intervals(summarize(x, groups), average).iloc[0]
    >>> print(row["method"], 0 < row["lower"] < 1 < row["upper"])
    l2_normal True
    """
    moments = moments_of(summary)
    assert moments.means is not None
    if moments.layout.names:
        raise InputError(
            f"direction_intervals cannot allow for {listing(moments.layout.names)}. Use "
            "feature_effects, or summarize each subject's mean."
        )
    covariance = moments.classical[1] if moments.classical else None
    if directions is None:
        scores = moments.means
        names = moments.features or list(range(summary.n_features))
        lengths = np.ones(len(names))
        spreads = lengths if covariance is None else covariance.diagonal()
    else:
        rows, names = _direction_rows(moments, directions)
        scores = moments.means @ rows.T
        lengths = np.linalg.norm(rows, axis=1)
        spreads = lengths if covariance is None else row_dots(rows @ covariance, rows)
    radii = intervals(summary, control, alpha=alpha)
    result = radii.loc[radii.index.repeat(len(names))].reset_index(drop=True)
    reference = [moments.position(label) for label in radii["reference"]]
    target = [moments.position(label) for label in radii["target"]]
    is_classical = (radii["method"] == "hotelling").to_numpy(dtype=bool)[:, None]
    half_width = result.pop("radius") * np.where(is_classical, np.sqrt(spreads), lengths).ravel()
    result["direction"] = names * len(radii)
    result["estimate"] = (scores[target] - scores[reference]).ravel()
    result["lower"] = result["estimate"] - half_width
    result["upper"] = result["estimate"] + half_width
    return result
