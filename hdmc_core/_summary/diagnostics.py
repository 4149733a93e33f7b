"""What the Gram matrix shows about the samples themselves."""

import numpy as np
import pandas as pd

from hdmc_core._summary.moments import Moments
from hdmc_core._util.base import Array, Note, listing
from hdmc_core._util.linalg import double_centre

# A sample is outlying when its squared distance from its group is this many times the typical one.
OUTLIER_FACTOR = 3.0
# Two samples are near copies when their squared distance is below this share of the typical one.
COPY_SHARE = 0.01


def _leading(gram: Array, count: int) -> tuple[Array, Array]:
    if len(gram) <= 300:
        values, vectors = np.linalg.eigh(gram)
        return values[-count:], vectors[:, -count:]
    from scipy.sparse.linalg import eigsh

    return eigsh(gram, count, which="LA", v0=np.random.default_rng(0).standard_normal(len(gram)))


def principal_components(moments: Moments) -> pd.DataFrame:
    """The samples' scores on the first two components, and each component's share of variance."""
    gram = moments.geometry.dense()
    values, vectors = _leading(gram, 2)
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    scores = vectors * np.sqrt(values) * np.where((vectors**3).sum(axis=0) < 0, -1, 1)
    table = pd.DataFrame({"sample": moments.samples, "pc1": scores[:, 0], "pc2": scores[:, 1]})
    table["share1"], table["share2"] = values / np.trace(gram)
    return table.take(np.argsort(moments.order)).reset_index(drop=True)


def _outliers(moments: Moments) -> list[int]:
    """Each sample is judged against the spread of the rest of its group."""
    found = []
    for rows in moments.slices:
        n, norms = rows.stop - rows.start, moments.residual_norms[rows]
        if n < 3 or norms.max() <= 0:
            continue
        rest = (norms.sum() - n / (n - 1) * norms) / (n - 2)
        typical = np.median(norms) * n / (n - 1) if n > 5 else np.maximum(rest, 1e-12 * norms.max())
        # With few effective dimensions, honest distances vary widely.
        within = double_centre(moments.geometry.take(np.arange(rows.start, rows.stop)).dense())
        others = np.delete(np.arange(n), norms.argmax())
        within = double_centre(within[np.ix_(others, others)])
        dimension = np.trace(within) ** 2 / max(np.vdot(within, within), 1e-300)
        factor = max(OUTLIER_FACTOR, 1 + 8 * np.log(n) / max(dimension, 1)) if n > 5 else 6.0
        found += (rows.start + np.flatnonzero(norms * n / (n - 1) > factor * typical)).tolist()
    return found


def _copies(moments: Moments) -> list[tuple[int, int]]:
    gram, found = moments.geometry.dense(), []
    norms = gram.diagonal()
    # With few features, honest samples land close together, so only exact copies count.
    share = COPY_SHARE if moments.origin.n_features >= 50 else 1e-12
    limit = share * 2 * np.median(moments.spreads[moments.spreads > 0])
    for i in range(1, len(gram)):
        close = np.flatnonzero(norms[i] + norms[:i] - 2 * gram[i, :i] <= limit)
        found += [(int(j), i) for j in close[:1]]
    return found


def sample_notes(moments: Moments) -> list[Note]:
    """Warn of outlying and near-duplicate samples. None is removed."""
    notes, names = [], moments.samples
    if outliers := _outliers(moments):
        message = (
            "Outlying samples, far from the rest of their group: "
            f"{listing(names[i] for i in outliers)}. "
            "They stay in the analysis; check them."
        )
        notes.append(Note("warning", message))
    if copies := _copies(moments):
        message = (
            f"Near-duplicate samples: {listing(f'{names[i]} ≈ {names[j]}' for i, j in copies)}. "
            "Copies make p-values too small; merge technical replicates with --average."
        )
        notes.append(Note("warning", message))
    return notes
