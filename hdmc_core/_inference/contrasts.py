"""Linear hypotheses on the group means."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._closed_form.quadratic_form import Quadratic
from hdmc_core._inference.contrast_syntax import parse_contrast
from hdmc_core._inference.pairwise import warn_of_floor
from hdmc_core._resampling.plan import Plan
from hdmc_core._resampling.schemes import resample
from hdmc_core._summary.hypothesis import linear_model
from hdmc_core._summary.moments import Moments, Summary, moments_of
from hdmc_core._util.base import Array, InputError, Seed
from hdmc_core._util.tables import RESAMPLING_COLUMNS, TEST_COLUMNS, Table


def matrix_root(weights: Array) -> Array:
    """L with L Lᵀ = V and full column rank."""
    values, vectors = np.linalg.eigh(weights)
    if not np.allclose(weights, weights.T) or values[0] < -1e-9 * values[-1] or values[-1] <= 0:
        raise InputError("A weight matrix must be symmetric, positive semi-definite and not zero.")
    keep = values > 1e-9 * values[-1]
    return vectors[:, keep] * np.sqrt(values[keep])


def _root(moments: Moments, contrast: Any) -> Array:
    """The k × r root of the weight matrix, from any form of contrast."""
    weights: Array
    if isinstance(contrast, str):
        contrast = parse_contrast(contrast, moments.labels)
    if isinstance(contrast, pd.DataFrame):
        weights = np.zeros((moments.k, moments.k))
        places = ([moments.position(label) for label in axis] for axis in contrast.axes)
        weights[np.ix_(*places)] = contrast.to_numpy(dtype=float)
    elif isinstance(contrast, Mapping | pd.Series):
        weights = np.zeros(moments.k)
        for label, weight in contrast.items():
            weights[moments.position(label)] = weight
    else:
        weights = np.asarray(contrast, dtype=float)
    if weights.shape not in ((moments.k,), (moments.k, moments.k)):
        raise InputError(f"Give {moments.k} weights, or a {moments.k} × {moments.k} matrix.")
    if not np.isfinite(weights).all() or not weights.any():
        raise InputError("A contrast's weights must be finite, and not all zero.")
    return weights[:, None] if weights.ndim == 1 else matrix_root(weights)


def _named(contrasts: Any) -> dict[str, Any]:
    if isinstance(contrasts, list | tuple) and all(isinstance(c, str | Mapping) for c in contrasts):
        if not contrasts:
            raise InputError("Give at least one contrast.")
        return {name: one for contrast in contrasts for name, one in _named(contrast).items()}
    if not isinstance(contrasts, Mapping):
        return {contrasts if isinstance(contrasts, str) else "contrast": contrasts}
    if any(isinstance(value, str) or not np.isscalar(value) for value in contrasts.values()):
        return dict(contrasts)
    terms = (f"{weight:+g}*{label}" for label, weight in contrasts.items())
    return {" ".join(terms): contrasts}


def contrast_test(
    summary: Summary,
    contrasts: Any,
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Test Σ_g β_g μ_g = 0, or Σ_gh v_gh μ_g·μ_h = 0 for a weight matrix V.

    A contrast is a mapping from label to weight, text such as "A + B - 2*C", or a k × k
    positive semi-definite matrix (a DataFrame is joined by label). A list of contrasts, or a
    mapping from names to them, tests them all, with Holm's adjustment. The groups that a contrast
    names may differ in other ways, so it is resampled by rotation unless it says that they are
    all equal.
    """
    moments, named = moments_of(summary), _named(contrasts)
    plan = Plan.make(resamples, rng, len(named), alpha)
    table = Table("contrast", *TEST_COLUMNS, "p_adjusted", "primary", *RESAMPLING_COLUMNS)
    for name, contrast in named.items():
        root = _root(moments, contrast)
        root = np.where(np.abs(root) > 1e-12 * np.abs(root).max(), root, 0)
        if np.abs(root.sum(axis=0)).max() > 1e-9 * np.abs(root).max():
            table.note(
                "warning",
                f"The weights of '{name}' do not sum to zero, so its result depends on where "
                "zero lies on the scale of the data.",
            )
        if plan.resamples:
            with table.attempt("resampling", name):
                keyed = plan.keyed(*np.flatnonzero(root.any(axis=1)))
                test = resample(moments, linear_model(moments, root), keyed)
                table.add_test("resampling", test, contrast=name)
        form = Quadratic(moments, root @ root.T)
        for method, closed in (
            ("yamada_himeno", form.standardised),
            ("ahmad_chi2", form.ahmad_chi2),
        ):
            with table.attempt(method, name):
                table.add_test(method, closed(), contrast=name)
    table.adjust(len(named))
    table.mark_primary(["resampling", "ahmad_chi2"], "contrast")
    warn_of_floor(table, len(named), alpha)
    return table.frame()
