"""Checking that the data passed beside a summary is the data that it was made from."""

from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._summary.gram import SLAB_FEATURES
from hdmc_core._summary.moments import Moments
from hdmc_core._util.base import Array, InputError, Label
from hdmc_core._util.inputs import as_matrix, require_finite
from hdmc_core._util.linalg import RANK_TOLERANCE, indicators, row_dots


def slabs(n_features: int) -> list[slice]:
    """The runs of features that the data is worked through in."""
    starts = range(0, n_features, SLAB_FEATURES)
    return [slice(start, min(start + SLAB_FEATURES, n_features)) for start in starts]


def feature_names(x: Any) -> list[Label]:
    """A DataFrame's column names, or else the columns' numbers."""
    return list(x.columns if isinstance(x, pd.DataFrame) else range(np.shape(x)[1]))


def _agrees(values: Array, rows: Array, moments: Moments) -> bool:
    """Compare each sample's distance from the centre, and the groups' means.

    The distances catch samples in another order, and the means a change of sign. The means are
    sorted, since the same features in another order would do.
    """
    norms, means = np.zeros(len(rows)), []
    averaging = (indicators(moments.codes) / moments.sizes).T
    for slab in slabs(values.shape[1]):
        centred = values[rows, slab]
        centred -= centred.mean(axis=0)
        norms += row_dots(centred, centred)
        means.append(averaging @ centred)
    # Centring loses digits in proportion to the size of the values.
    slack = RANK_TOLERANCE * max(values.max(), -values.min())
    stored_norms = np.maximum(moments.geometry.diagonal(), 0)
    if np.abs(np.sqrt(norms) - np.sqrt(stored_norms)).max() > slack * np.sqrt(values.shape[1]):
        return False
    if moments.means is None:
        return True
    stored = moments.means - moments.sizes @ moments.means / len(rows)
    return bool(np.abs(np.sort(np.hstack(means)) - np.sort(stored)).max() <= slack)


def sorted_values(x: Any, moments: Moments) -> tuple[Array, Array]:
    """`x` as an array, and the rows of it that are the summary's samples, in sorted order."""
    values = as_matrix(x)
    if values.shape != (len(moments.samples), moments.origin.n_features):
        raise InputError(f"x has shape {values.shape}. Pass the data that was summarised.")
    require_finite(x, values)
    rows = moments.order
    if isinstance(x, pd.DataFrame) and moments.features is not None and x.index.is_unique:
        rows = x.index.get_indexer(moments.samples)
        if rows.min() < 0:
            raise InputError("x has other samples. Pass the data that was summarised.")
    if not _agrees(values, rows, moments):
        raise InputError("x has other values or labels. Pass the data that was summarised.")
    return values, rows
