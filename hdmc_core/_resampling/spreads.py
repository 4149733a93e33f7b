"""How much of the residuals' scatter comes from groups that differ in total variance.

For covariances s_g Σ, the residuals' Gram matrix R scatters round Σ_g s_g M E_g M, where M is
the residual maker and E_g selects group g. So the s_g are a regression of R's entries.
"""

from typing import NamedTuple

import numpy as np

from hdmc_core._design.model import Model
from hdmc_core._summary.inner_products import Geometry
from hdmc_core._util.linalg import RANK_TOLERANCE, indicators


class Scatter(NamedTuple):
    """‖R‖² in three parts: explained by one spread, by a spread for each group, and by neither."""

    common: float
    between: float
    rest: float


def residual_scatter(model: Model, geometry: Geometry) -> Scatter:
    """Split the scatter of the residuals' inner products by what explains it."""
    residuals, members = geometry.without(model.span), indicators(model.codes)
    norms, shares = residuals.diagonal() @ members, model.residual_share @ members
    # tr(M E_g M E_h), without forming M
    overlaps = np.stack([(rows.T @ rows).ravel() for rows in model.by_group(model.fitted)])
    normal = np.diag(2 * shares - members.sum(axis=0)) + overlaps @ overlaps.T
    gaps = norms - shares * norms.sum() / model.residual_df
    between = float(gaps @ np.linalg.pinv(normal, RANK_TOLERANCE, hermitian=True) @ gaps)
    common, compact = float(norms.sum() ** 2 / model.residual_df), residuals.compact()
    return Scatter(common, between, max(0.0, float(np.vdot(compact, compact)) - common - between))
