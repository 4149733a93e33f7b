"""The principal components of the samples, as they are and with nuisance effects removed."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse

from hdmc_core._design.cells import averaging
from hdmc_core._quality.cells import Cells, slopes
from hdmc_core._summary.inner_products import Coordinates, Geometry, Gram
from hdmc_core._summary.moments import Moments
from hdmc_core._util import RANK_TOLERANCE, ROUNDING, TINY, Array, indicators

COMPONENTS = 5
# Runs of format 1 stored this many. They recompute as they were, rounding error and all.
FORMAT_1_COMPONENTS = 2
# Differences between subjects get this little weight in the fit, so that they settle only the
# effects that differences within subjects cannot.
BETWEEN_SUBJECTS = 1e-3
# Up to this many samples a full eigendecomposition is cheap; beyond it, iteration is quicker.
FULL_EIGEN_MAX_SAMPLES = 300


def _leading_eigenpairs(gram: Array, count: int) -> tuple[Array, Array]:
    """The `count` largest eigenvalues, in rising order, and their eigenvectors as columns."""
    if len(gram) <= FULL_EIGEN_MAX_SAMPLES:
        values, vectors = np.linalg.eigh(gram)
        return values[-count:], vectors[:, -count:]
    from scipy.sparse.linalg import eigsh

    return eigsh(gram, count, which="LA", v0=np.random.default_rng(0).standard_normal(len(gram)))


def _scores(geometry: Geometry, prefix: str = "", untidied: int = 0) -> dict[str, Array | float]:
    """The columns of scores and of shares. Components that the data lacks are zero.

    In all but the first `untidied`, rounding error decides neither a length nor a sign.
    """
    if isinstance(geometry, Coordinates) and geometry.matrix.shape[1] > FULL_EIGEN_MAX_SAMPLES:
        values, directions = _leading_eigenpairs(geometry.compact(), COMPONENTS)
        vectors = geometry.matrix @ directions / np.sqrt(np.maximum(values, TINY))
    else:
        values, vectors = _leading_eigenpairs(geometry.dense(), COMPONENTS)
    lacking = COMPONENTS - len(values)
    values = np.pad(np.maximum(values[::-1], 0), (0, lacking))
    vectors = np.pad(vectors[:, ::-1], ((0, 0), (0, lacking)))
    tidied = np.arange(COMPONENTS) >= untidied
    values[tidied & (values < ROUNDING * values[0])] = 0
    # An eigenvector's sign is arbitrary. Pointing its longer tail to the right fixes it. Where the
    # tails are alike, as in pairs, the first sample that is off centre goes to the right.
    skew = (vectors**3).sum(axis=0)
    first = vectors[(np.abs(vectors) > RANK_TOLERANCE).argmax(axis=0), np.arange(COMPONENTS)]
    lean = np.where(tidied & (np.abs(skew) < RANK_TOLERANCE), first, skew)
    scores = vectors * np.sqrt(values) * np.where(lean < 0, -1, 1)
    shares = values / max(geometry.diagonal().sum(), TINY)
    columns: dict[str, Array | float] = {f"{prefix}pc{i}": pc for i, pc in enumerate(scores.T, 1)}
    return columns | {f"{prefix}share{i}": share for i, share in enumerate(shares, 1)}


def _subject_means(moments: Moments, kept: Array) -> tuple[Array, sparse.csr_array] | None:
    """Each sample's subject, and the matrix that averages by subject, if subjects are removed.

    They are not if nothing in `kept` varies within them, for then they are the noise itself.
    """
    if moments.layout.subject is None:
        return None
    subjects = moments.layout.subject.codes
    average = averaging(subjects)
    varies = np.abs(kept - (average @ kept)[subjects]).max() > RANK_TOLERANCE
    return (subjects, average) if varies else None


def nuisance_remover(moments: Moments) -> Callable[[Array], Array] | None:
    """A function that leaves of samples × features the fitted cells and trend plus the residuals.

    What it returns is centred. None if the design has nothing to remove.
    """
    kept = np.hstack([indicators(Cells.of(moments).codes), slopes(moments)])
    by_subject = _subject_means(moments, kept)
    if by_subject is None and not moments.design.names:
        return None

    def within(values: Array, between: float = 0) -> Array:
        """A copy of `values` that keeps only the share `between` of each subject's mean."""
        if by_subject is None:
            return values.copy()
        subjects, average = by_subject
        result = ((between - 1) * (average @ values))[subjects]
        result += values
        return result

    design = np.hstack([kept, moments.design.columns])
    inverse = np.linalg.pinv(within(design, BETWEEN_SUBJECTS), RANK_TOLERANCE)
    estimator = within(inverse.T, BETWEEN_SUBJECTS).T
    restored = np.hstack([kept, np.zeros_like(moments.design.columns)]) - within(design)

    def adjust(values: Array) -> Array:
        result = within(values)
        result += restored @ (estimator @ values)
        result -= result.mean(axis=0)
        return result

    return adjust


def principal_components(moments: Moments) -> pd.DataFrame:
    """The samples' scores on the leading components, and each component's share of variance.

    The columns `adjusted_…` are those left once blocks, covariates and subjects are removed.
    """
    columns = _scores(moments.geometry, untidied=FORMAT_1_COMPONENTS)
    if adjust := nuisance_remover(moments):
        columns |= _scores(Gram(adjust(adjust(moments.geometry.dense()).T)), "adjusted_")
    table = pd.DataFrame({"sample": moments.samples, **columns})
    return table.take(np.argsort(moments.order)).reset_index(drop=True)
