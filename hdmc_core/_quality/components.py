"""The principal components of the samples."""

import numpy as np
import pandas as pd

from hdmc_core._summary.moments import Moments
from hdmc_core._util.base import Array

# Up to this many samples a full eigendecomposition is cheap; beyond it, iteration is quicker.
FULL_EIGEN_MAX_SAMPLES = 300


def _leading_eigenpairs(gram: Array, count: int) -> tuple[Array, Array]:
    """The `count` largest eigenvalues, in rising order, and their eigenvectors as columns."""
    if len(gram) <= FULL_EIGEN_MAX_SAMPLES:
        values, vectors = np.linalg.eigh(gram)
        return values[-count:], vectors[:, -count:]
    from scipy.sparse.linalg import eigsh

    return eigsh(gram, count, which="LA", v0=np.random.default_rng(0).standard_normal(len(gram)))


def principal_components(moments: Moments) -> pd.DataFrame:
    """The samples' scores on the first two components, and each component's share of variance."""
    gram = moments.geometry.dense()
    values, vectors = _leading_eigenpairs(gram, 2)
    values = np.maximum(values[::-1], 0)
    vectors = vectors[:, ::-1]
    # An eigenvector's sign is arbitrary. Pointing its longer tail to the right fixes it.
    signs = np.where((vectors**3).sum(axis=0) < 0, -1, 1)
    scores = vectors * np.sqrt(values) * signs
    table = pd.DataFrame({"sample": moments.samples, "pc1": scores[:, 0], "pc2": scores[:, 1]})
    table["share1"], table["share2"] = values / np.trace(gram)
    return table.take(np.argsort(moments.order)).reset_index(drop=True)
