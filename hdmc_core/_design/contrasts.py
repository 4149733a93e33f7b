"""A caller's contrasts, in any of their forms, as hypotheses."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._design.contrast_syntax import parse_contrast
from hdmc_core._design.hypotheses import Comparison, contrast_hypothesis
from hdmc_core._summary.moments import Moments
from hdmc_core._util import RANK_TOLERANCE, ROUNDING, Array, InputError, listing


def matrix_root(weights: Array) -> Array:
    """Factor a weight matrix V as L Lᵀ, where L has full column rank."""
    values, vectors = np.linalg.eigh(weights)
    is_indefinite = values[0] < -RANK_TOLERANCE * values[-1]
    if not np.allclose(weights, weights.T) or is_indefinite or values[-1] <= 0:
        raise InputError("A weight matrix must be symmetric, positive semi-definite and not zero.")
    keep = values > RANK_TOLERANCE * values[-1]
    return vectors[:, keep] * np.sqrt(values[keep])


def _contrast_columns(moments: Moments, contrast: Any) -> Array:
    """Turn any form of contrast into k × r columns L, whose weight matrix is L Lᵀ."""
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


def _named(contrasts: Any) -> list[tuple[str, Any]]:
    """Each contrast with its name. One that was given none is named by its formula."""
    if isinstance(contrasts, list | tuple) and all(isinstance(c, str | Mapping) for c in contrasts):
        return [named for contrast in contrasts for named in _named(contrast)]
    if not isinstance(contrasts, Mapping):
        return [(contrasts if isinstance(contrasts, str) else "contrast", contrasts)]
    holds_weights = all(np.isscalar(v) and not isinstance(v, str) for v in contrasts.values())
    if not holds_weights:
        return list(contrasts.items())
    return [(" ".join(f"{weight:+g}*{label}" for label, weight in contrasts.items()), contrasts)]


def contrast_comparisons(moments: Moments, contrasts: Any) -> list[Comparison]:
    """A caller's contrasts, in any of the forms that `contrast_test` takes, as hypotheses."""
    moments.require_groups()
    if not (named := _named(contrasts)):
        raise InputError("Give at least one contrast.")
    counts = Counter(name for name, _ in named)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"Two contrasts are named {listing(repeated)}. Give each its own name.")
    comparisons = []
    for name, contrast in named:
        columns = _contrast_columns(moments, contrast)
        columns = np.where(np.abs(columns) > ROUNDING * np.abs(columns).max(), columns, 0)
        labels = [name] if columns.shape[1] == 1 else range(columns.shape[1])
        singles = (contrast_hypothesis(moments, one[:, None]) for one in columns.T)
        parts = [
            Comparison({"term": name, "contrast": label}, single)
            for label, single in zip(labels, singles, strict=True)
        ]
        hypothesis = contrast_hypothesis(moments, columns)
        comparisons.append(Comparison({"contrast": name}, hypothesis, parts))
    return comparisons
