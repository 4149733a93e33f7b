"""Whether the groups' covariances differ enough to call for matched rotation.

Permutation and plain rotation pool the groups' residuals. That fails in two ways: when groups
differ in total variance, and when the groups that weigh most in the effect vary along fewer
directions than the pool does. Both are judged from the residuals alone, whatever the means.
The thresholds are set by simulation, to cost little power where the covariances are equal.
"""

from typing import NamedTuple

import numpy as np

from hdmc_core._design.model import Model
from hdmc_core._resampling.matched_rotation import Replicates
from hdmc_core._summary.inner_products import Geometry
from hdmc_core._summary.traces import normal_trace_of_square
from hdmc_core._util import RANK_TOLERANCE, Array, indicators

# Rotation among fewer replicates than this has no power.
MIN_REPLICATES_TO_MATCH = 2
# Spreads differ if they explain this many times the scatter that chance gives a fitted term.
SPREAD_EVIDENCE = 8.0
# Spreads differ only if they widen the residuals' scatter by at least this factor.
MIN_SPREAD_WIDENING = 1.05
# Shapes differ if the ratio's null variance is this many times the pooled one.
MIN_SHAPE_INFLATION = 1.15
# The inflation needed grows by this over the replicates: small groups show their shape roughly.
INFLATION_ALLOWANCE = 0.9
# Shapes differ if a group is this many times as concentrated in its own directions as in others'.
MIN_SHAPE_CONCENTRATION = 4.0
# The concentration needed grows by this over the square of the number of replicates.
CONCENTRATION_ALLOWANCE = 24.0
# Under the rule "v1", spreads must widen the scatter by 1 + this/(n(n − 1)), for n replicates.
V1_WIDENING_ALLOWANCE = 4


class Scatter(NamedTuple):
    """‖R‖² in three parts: explained by one spread, by a spread for each group, and by neither."""

    common: float
    between: float
    rest: float


def residual_scatter(model: Model, geometry: Geometry) -> Scatter:
    """Split the scatter of the residuals' inner products by what explains it.

    For covariances s_g Σ, the residuals' Gram matrix R scatters round Σ_g s_g M E_g M, where M is
    the residual maker and E_g selects group g. So the s_g are a regression of R's entries.
    """
    residuals, members = geometry.without(model.span), indicators(model.codes)
    norms, shares = residuals.diagonal() @ members, model.residual_share @ members
    # tr(M E_g M E_h), without forming M
    overlaps = np.stack([(rows.T @ rows).ravel() for rows in model.by_group(model.fitted)])
    normal = np.diag(2 * shares - members.sum(axis=0)) + overlaps @ overlaps.T
    gaps = norms - shares * norms.sum() / model.residual_df
    between = float(gaps @ np.linalg.pinv(normal, RANK_TOLERANCE, hermitian=True) @ gaps)
    common, compact = float(norms.sum() ** 2 / model.residual_df), residuals.compact()
    return Scatter(common, between, max(0.0, float(np.vdot(compact, compact)) - common - between))


def spreads_differ(between: float | Array, rest: float | Array, df: int, k: int) -> bool | Array:
    """From two parts of `residual_scatter`, for k groups with `df` residual dimensions."""
    chance = rest * (k - 1) / max(1, df * (df + 1) / 2 - k)
    return (between > SPREAD_EVIDENCE * chance) & (between + rest > MIN_SPREAD_WIDENING**2 * rest)


class Shapes(NamedTuple):
    """`inflation` is the ratio's null variance from each group's own traces, over the pooled one.

    `concentration` is the largest ratio of a group's tr Σ² to its mean tr ΣΣ′ with the others,
    with every covariance scaled to unit trace.
    """

    inflation: float
    concentration: float


def shapes(model: Model, geometry: Geometry) -> Shapes:
    """Estimate the shapes from the residuals that belong to one group alone."""
    groups = Replicates(model).groups
    own_fit = np.zeros((len(model.rows), sum(group.fitted.shape[1] for group in groups)))
    codes, start = np.full(len(model.rows), len(groups)), 0
    for g, group in enumerate(groups):
        own_fit[group.rows, start : start + group.fitted.shape[1]] = group.fitted
        start += group.fitted.shape[1]
        codes[group.rows] = g
    residuals, members = geometry.without(own_fit), indicators(codes)[:, : len(groups)]
    df = np.array([len(group.rows) - group.fitted.shape[1] for group in groups])
    traces = residuals.diagonal() @ members / df
    if traces.min() <= 0:
        return Shapes(1.0, 1.0)
    products = members.T @ residuals.dense() ** 2 @ members / np.outer(df, df)
    squares = list(map(normal_trace_of_square, df, traces, products.diagonal()))
    np.fill_diagonal(products, squares)
    shares = np.stack([(group.root.T @ group.root).ravel() for group in groups])
    overlaps, weights = shares @ shares.T, np.array([np.vdot(g.root, g.root) for g in groups])
    own = np.vdot(overlaps, products) / overlaps.sum() * (weights.sum() / (weights @ traces)) ** 2
    pooled = df @ products @ df / (df @ traces) ** 2
    scaled = products / np.outer(traces, traces)
    across = (scaled.sum(axis=1) - scaled.diagonal()) / (len(groups) - 1)
    if min(pooled, across.min()) <= 0:
        return Shapes(1.0, np.inf)
    return Shapes(float(own / pooled), float((scaled.diagonal() / across).max()))


def needs_matching(model: Model, geometry: Geometry) -> bool:
    """Whether pooling the groups' residuals would misjudge the null."""
    replicates = Replicates(model)
    if replicates.count < MIN_REPLICATES_TO_MATCH or len(replicates.groups) < 2:
        return False
    _, between, rest = residual_scatter(model, geometry)
    if spreads_differ(between, rest, model.residual_df, len(np.unique(model.codes))):
        return True
    inflation, concentration = shapes(model, geometry)
    count = replicates.count
    return (
        inflation > MIN_SHAPE_INFLATION + INFLATION_ALLOWANCE / count
        or concentration > MIN_SHAPE_CONCENTRATION + CONCENTRATION_ALLOWANCE / count**2
    )


def needed_matching_in_v1(model: Model, geometry: Geometry) -> bool:
    """The rule "v1", which looks only at spreads and needs them further apart."""
    count = Replicates(model).count
    if count < MIN_REPLICATES_TO_MATCH:
        return False
    _, between, rest = residual_scatter(model, geometry)
    cost = max(MIN_SPREAD_WIDENING, 1 + V1_WIDENING_ALLOWANCE / (count * (count - 1)))
    return between + rest > cost**2 * rest
