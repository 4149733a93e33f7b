"""Intervals that hold for every comparison and every direction at once."""

from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._closed_form.classical import applies, hotelling_radius
from hdmc_core._closed_form.spheres import SPHERES
from hdmc_core._summary.moments import Moments, Summary, moments_of
from hdmc_core._util.base import Array, InputError, Label, check_alpha, listing
from hdmc_core._util.linalg import row_dots
from hdmc_core._util.tables import Table


def intervals(
    summary: Summary, control: Label | None = None, *, alpha: float = 0.05
) -> pd.DataFrame:
    """The radius r of each comparison's intervals aᵀd ± ‖a‖ r, where d = target − reference.

    They hold together, by Bonferroni's inequality, for all comparisons and all directions a.
    For `hotelling` the length of a is √(aᵀSa), with S the pooled covariance.
    """
    check_alpha(alpha)
    moments = moments_of(summary)
    pairs = moments.comparisons(control)
    tail = alpha / len(pairs)
    table = Table("reference", "target", "method", "radius")
    for pair in pairs:
        names = moments.named(pair)
        for method, sphere in SPHERES.items():
            with table.attempt(method, *names.values()):
                table.add(**names, method=method, radius=sphere(moments, pair).radius(tail))
        if applies(moments):
            with table.attempt("hotelling", *names.values()):
                table.add(**names, method="hotelling", radius=hotelling_radius(moments, pair, tail))
    return table.frame()


def _as_rows(moments: Moments, directions: Any) -> tuple[Array, list[Label]]:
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
    """Simultaneous intervals for aᵀ(μ_target − μ_reference) under each interval method.

    `directions` is one vector of p weights, or a matrix with a direction in each row. A dict,
    Series or DataFrame is joined by feature name, with zero for the features that it omits.
    None means each feature on its own. Directions may be chosen after seeing the data.
    """
    moments = moments_of(summary)
    assert moments.means is not None
    covariance = moments.classical[1] if moments.classical else None
    if directions is None:
        scores, names = moments.means, moments.features or list(range(summary.n_features))
        lengths = np.ones(len(names))
        spreads = lengths if covariance is None else covariance.diagonal()
    else:
        rows, names = _as_rows(moments, directions)
        scores, lengths = moments.means @ rows.T, np.linalg.norm(rows, axis=1)
        spreads = lengths if covariance is None else row_dots(rows @ covariance, rows)
    radii = intervals(summary, control, alpha=alpha)
    result = radii.loc[radii.index.repeat(len(names))].reset_index(drop=True)
    reference, target = (
        [moments.position(label) for label in radii[side]] for side in ("reference", "target")
    )
    is_classical = (radii["method"] == "hotelling").to_numpy(dtype=bool)[:, None]
    half_width = result.pop("radius") * np.where(is_classical, np.sqrt(spreads), lengths).ravel()
    result["direction"] = names * len(radii)
    result["estimate"] = (scores[target] - scores[reference]).ravel()
    result["lower"] = result["estimate"] - half_width
    result["upper"] = result["estimate"] + half_width
    return result
