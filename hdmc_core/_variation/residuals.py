"""The linear model whose residuals show noisy samples and hidden factors."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import Slabs, spaced_features
from hdmc_core._util import TINY, Array, Rules, crossed, indicators, median, orthonormal

# A sample of features is used: about this many values, within these numbers of features.
SAMPLED_VALUES, MIN_SAMPLED_FEATURES, MAX_SAMPLED_FEATURES = 1_000_000, 2000, 6000
# With fewer features, a sample is far from its group, or like another, too often by chance.
MIN_FEATURES = 100
# A model of more columns than this, as for many paired subjects, is too slow to fit many times.
MAX_MODEL_COLUMNS = 600
# A variance is shrunk toward the median one, which counts as this many degrees of freedom.
PRIOR_DF = 4


def deviations(residuals: Array, df: float) -> Array:
    """Each feature's standard deviation, shrunk a little toward the others'."""
    squares = np.einsum("ij,ij->j", residuals, residuals)
    return np.sqrt((squares + PRIOR_DF * median(squares) / df) / (df + PRIOR_DF)) + TINY


def beyond(basis: Array, columns: Array) -> Array:
    """What an orthonormal basis leaves of these columns."""
    return np.asarray(columns - basis @ (basis.T @ columns))


def _by_level(moments: Moments, data: Slabs) -> Array:
    """The features in the order of a mean whose uneven weights break ties, in any input's order."""
    norms = moments.residual_norms[np.argsort(moments.order)]
    weights = norms + norms.max() + TINY
    return np.argsort(np.concatenate([weights @ data.read(i) for i in range(data.count)]))


class Residuals(NamedTuple):
    """`values` is rows × features, and sample i is in the row `rows[i]`.

    A row is a sample, or a subject's mean if nothing that is tested varies within subjects. `cells`
    are the rows' groups and levels. `nuisance` and `contrasts` are orthonormal, and span the
    design.
    """

    values: Array
    rows: Array
    cells: Array
    nuisance: Array
    contrasts: Array

    @classmethod
    def of(cls, moments: Moments, data: Slabs, rules: Rules) -> Self | None:
        """Sample the features, or return None if there is too little or too much to work on."""
        layout, n, p = moments.layout, len(moments.codes), moments.origin.n_features
        if p < MIN_FEATURES:
            return None
        cells = layout.cells(moments.codes)
        terms = indicators(cells)
        if layout.trend:
            terms = np.hstack([terms, crossed(indicators(moments.codes), layout.trend.basis)])
        nuisance, rows = np.hstack([np.ones((n, 1)), moments.design.columns]), np.arange(n)
        if subject := layout.subject:
            if np.allclose(pd.DataFrame(terms).groupby(subject.codes).transform("first"), terms):
                rows = np.unique(subject.codes, return_inverse=True)[1]
            elif len(subject.labels) <= MAX_MODEL_COLUMNS:
                nuisance = np.hstack([nuisance, indicators(subject.codes)])
            else:
                return None
        count = np.clip(SAMPLED_VALUES // n, MIN_SAMPLED_FEATURES, MAX_SAMPLED_FEATURES)
        positions = spaced_features(p, count)
        if rules.judges_hidden and count < p:
            ranked = data.once(("by level", moments.design_key), lambda: _by_level(moments, data))
            positions = np.sort(ranked[positions])
        values = data.features(positions)[moments.order]
        if layout.subject and rows.max() + 1 < n:
            by_subject = (pd.DataFrame(part).groupby(rows) for part in (values, terms, nuisance))
            values, terms, nuisance = (part.mean().to_numpy() for part in by_subject)
        else:
            rows = np.arange(n)
        base = orthonormal(nuisance)
        contrasts = orthonormal(beyond(base, terms))
        first = np.unique(rows, return_index=True)[1]
        return cls(values - values.mean(axis=0), rows, cells[first], base, contrasts)

    def basis(self, *more: Array) -> Array:
        """An orthonormal basis of the design, with any `more` columns."""
        basis = np.hstack([self.nuisance, self.contrasts])
        return orthonormal(np.hstack([basis, *more])) if more else basis

    def without(self, basis: Array) -> Array:
        return beyond(basis, self.values)

    @property
    def df(self) -> int:
        return len(self.values) - self.nuisance.shape[1] - self.contrasts.shape[1]
