"""Whether a technical measure of the samples, such as their depth, follows the design."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._summary.layout import Trend, Variables
from hdmc_core._util import TINY, crossed, orthonormal

# A measure follows a term at this level. A needless correction costs a little power, and a missed
# one makes a false finding, so weak evidence is enough.
FOLLOWING_ALPHA = 0.2
CLEARLY_FOLLOWING_ALPHA = 0.02
# A fitted ratio this large needs no evidence, which 3 + 3 samples could hardly give.
MIN_EVIDENT_RATIO = 1.8
# The harm grows with the sum of squares that the design explains in the measure's natural log.
# This much is harmless: a hundredth of what a twofold depth gives in 10 + 10 samples.
MAX_HARMLESS_SQUARES = 0.024
# A smaller block, such as a pair, can lack a scarce feature by chance.
MIN_SAMPLES_IN_BLOCK = 3
# In a fit, what a subject's own samples show weighs this much more than what subjects' means do.
WITHIN_SUBJECT_WEIGHT = 1000


def _coded(values: pd.Series) -> np.ndarray:
    """Turn a variable into columns of a model: itself if it is a slope, or else indicators."""
    if pd.api.types.is_float_dtype(values):
        return ((values - values.mean()) / (values.std() or 1)).to_numpy()[:, None]
    codes, levels = pd.factorize(values)
    return np.equal.outer(codes, np.arange(len(levels))).astype(float)


def _fit(model: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the least-squares fit, and the model's rank."""
    weights, _, rank, _ = np.linalg.lstsq(model, values, rcond=None)
    return model @ weights, int(rank)


def _less_means(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return values - pd.DataFrame(values).groupby(codes).transform("mean").to_numpy()


class Stratum(NamedTuple):
    """What the tested terms do to some features, within subjects or between them.

    `effects` is orthonormal contrasts × features, which each have the residual `variances` if
    nothing differs. Those are on `df` degrees of freedom, from `size` rows.
    """

    effects: np.ndarray
    variances: np.ndarray
    df: int
    size: int


@dataclass(frozen=True)
class ColumnDesign:
    """The design, with a row for each column of the matrix.

    `membership` alone has a row for each sample, under its id. `cells` number the combinations of
    group and second factor. `tested` holds the model columns of each tested variable, by name, and
    `nuisance` those of the blocks and covariates. `blocks` has the codes of each that is a factor.
    """

    membership: pd.Series
    groups: np.ndarray
    cells: np.ndarray
    tested: dict[str, np.ndarray]
    trend: np.ndarray | None
    nuisance: np.ndarray
    subjects: np.ndarray | None
    blocks: list[np.ndarray]
    against_zero: bool

    @classmethod
    def of(cls, variables: Variables, sample_codes: np.ndarray) -> Self:
        """Lay out the design. Column j of the matrix belongs to the sample `sample_codes[j]`."""

        def coded(values: pd.Series) -> np.ndarray:
            return _coded(values)[sample_codes]

        factors = [v for v in (variables.membership, variables.factor) if v is not None]
        cells = pd.MultiIndex.from_arrays(factors).factorize()[0]
        stated = [v for v in (variables.groups, variables.factor) if v is not None]
        tested, trend = {f"'{v.name}'": coded(v) for v in stated}, None
        if variables.trend is not None:
            trend = Trend.of(variables.trend, variables.spline).basis[sample_codes]
            tested[f"'{variables.trend.name}'"] = trend
        nuisance = [coded(values) for _, values in variables.nuisance.items()]
        subject = variables.subject
        return cls(
            membership=variables.membership,
            groups=variables.membership.to_numpy()[sample_codes],
            cells=cells[sample_codes],
            tested=tested,
            trend=trend,
            nuisance=np.hstack([np.ones((len(sample_codes), 1)), *nuisance]),
            subjects=None if subject is None else pd.factorize(subject)[0][sample_codes],
            blocks=[own.argmax(axis=1) for own in nuisance if own.shape[1] > 1],
            against_zero=variables.against_zero,
        )

    @property
    def _all_terms(self) -> np.ndarray:
        cells = _coded(pd.Series(self.cells))
        return cells if self.trend is None else np.hstack([cells, crossed(cells, self.trend)])

    def fitted(self, values: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Fit the `used` values by every term, block and covariate."""
        return _fit(np.hstack([self._all_terms, self.nuisance])[used], values[used])[0]

    def _by_stratum(
        self, values: np.ndarray, used: np.ndarray | slice = slice(None)
    ) -> list[tuple[np.ndarray, int]]:
        """Split the `used` columns' values by subjects, each part with the df that it lost."""
        if self.subjects is None:
            return [(values, 0)]
        subjects = pd.factorize(self.subjects[used])[0]
        means = pd.DataFrame(values).groupby(subjects).mean().to_numpy()
        return [(values - means[subjects], len(means)), (means, 0)]

    def mixed_blocks(self) -> list[np.ndarray]:
        """The columns of each level of a block that has several groups, as a plex has."""
        levels = [codes == level for codes in self.blocks for level in np.unique(codes)]
        large = (own for own in levels if own.sum() >= MIN_SAMPLES_IN_BLOCK)
        return [np.flatnonzero(own) for own in large if np.ptp(self._all_terms[own], axis=0).any()]

    def part_of_terms(self, values: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Return what the tested terms add to each value, as their tests would estimate it."""
        terms = self._all_terms
        rows = np.column_stack([values, terms, self.nuisance])[used]
        *within, (between, _) = self._by_stratum(rows, used)
        rows = np.vstack([*(WITHIN_SUBJECT_WEIGHT * part for part, _ in within), between])
        weights = np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]
        return np.asarray(terms @ weights[: terms.shape[1]])

    def strata(self, values: np.ndarray) -> list[Stratum]:
        """Test columns × features in each stratum where the design has something to test."""
        found, parts = [], map(self._by_stratum, (self.nuisance, self._all_terms, values))
        for (others, spent), (terms, _), (own, _) in zip(*parts, strict=True):
            base = orthonormal(others)
            contrasts = orthonormal(terms - base @ (base.T @ terms))
            df = len(own) - spent - base.shape[1] - contrasts.shape[1]
            if contrasts.size and df > 0:
                effects = contrasts.T @ own
                residuals = own - base @ (base.T @ own) - contrasts @ effects
                found.append(Stratum(effects, (residuals**2).sum(axis=0) / df, df, len(own)))
        return found

    def residuals(self, values: np.ndarray) -> tuple[np.ndarray, int]:
        """Return the least noise that any test faces, for columns × features, with its df."""
        parts = map(self._by_stratum, (np.hstack([self._all_terms, self.nuisance]), values))
        for (own_model, spent), (own, _) in zip(*parts, strict=True):
            basis = orthonormal(own_model)
            if (df := len(own) - spent - basis.shape[1]) > 0:
                return own - basis @ (basis.T @ own), df
        return np.zeros_like(values), 1

    def explained(self, values: np.ndarray) -> np.ndarray:
        """Return the part of columns × features that the tested terms explain, less the mean."""
        return _fit(self._all_terms, values)[0] - values.mean(axis=0)

    def typical(self, values: np.ndarray) -> np.ndarray:
        """Return the median of each column's cell, moved along the trend if there is one."""
        along = np.zeros(len(values))
        if self.trend is not None:
            along = _fit(self.trend, values - values.mean())[0]
        return along + pd.Series(values - along).groupby(self.cells).transform("median").to_numpy()

    def followed_by(
        self, logs: np.ndarray, used: np.ndarray | None = None, *, clearly: bool = False
    ) -> str:
        """Name the variable that a measure follows, or return "". `logs` are its natural logs.

        Each term is tried overall, within the blocks and within the subjects, as the tests are.
        Weak evidence is enough, unless it must follow `clearly`.
        """
        used = np.ones(len(logs), bool) if used is None else used
        terms = dict(self.tested)
        if len(terms) > 1:
            terms[" and ".join(self.tested)] = self._all_terms
        everyone = np.zeros(used.sum(), int)
        strata = [(everyone, self.nuisance[used, :1])]
        if self.nuisance.shape[1] > 1:
            strata.append((everyone, self.nuisance[used]))
        if self.subjects is not None:
            strata.append((self.subjects[used], self.nuisance[used]))
        for name, term in terms.items():
            if any(_explains(term[used], logs[used], *stratum, clearly) for stratum in strata):
                return name
        return ""

    def by_group(self, values: np.ndarray, form: str) -> str:
        """Word the range of the groups' medians, or of the values if there is one group."""
        medians = pd.Series(values).groupby(self.groups).median()
        if len(medians) < 2:
            return f"from {values.min():{form}} to {values.max():{form}}"
        return (
            f"from {medians.min():{form}} in '{medians.idxmin()}' "
            f"to {medians.max():{form}} in '{medians.idxmax()}'"
        )


def _explains(
    term: np.ndarray, logs: np.ndarray, strata: np.ndarray, others: np.ndarray, clearly: bool
) -> bool:
    """Whether a term explains enough of `logs` to matter, within strata and beside `others`."""
    centred = _less_means(np.column_stack([logs, others, term]), strata)
    values = centred[:, 0]
    without, lower_rank = _fit(centred[:, 1 : 1 + others.shape[1]], values)
    fitted, rank = _fit(centred[:, 1:], values)
    explained = ((fitted - without) ** 2).sum()
    if explained < MAX_HARMLESS_SQUARES or rank == lower_rank:
        return False
    df, left = rank - lower_rank, len(values) - rank - len(np.unique(strata))
    if left < 1 or (not clearly and np.ptp(fitted - without) >= np.log(MIN_EVIDENT_RATIO)):
        return not clearly
    noise = max(((values - fitted) ** 2).sum() / left, TINY)
    alpha = CLEARLY_FOLLOWING_ALPHA if clearly else FOLLOWING_ALPHA
    return bool(special.fdtrc(df, left, explained / df / noise) < alpha)
