"""Nested cross-validation's folds, and the linear model of groups and covariates in each."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from hdmc_core._design.cells import averaging
from hdmc_core._util import RANK_TOLERANCE, Array, indicators

# Up to this many subjects each is a fold. Beyond it there are `FOLDS`.
MAX_SINGLE_FOLDS = 16
FOLDS = 10
# Two folds must be able to go and leave a subject of every group.
MIN_SUBJECTS_PER_GROUP = 3


@dataclass(frozen=True, eq=False)
class Folds:
    """Units are the means of a subject's samples in one group, and a fold holds whole subjects.

    `covariates` are samples × centred columns, and `given` the same as a new sample would have
    them: zero for a hidden factor.
    """

    codes: Array
    subjects: Array
    covariates: Array
    given: Array

    @property
    def k(self) -> int:
        return int(self.codes.max()) + 1

    @cached_property
    def unit(self) -> Array:
        """Each sample's unit."""
        return np.unique(self.subjects * self.k + self.codes, return_inverse=True)[1]

    @cached_property
    def unit_means(self) -> sparse.csr_array:
        return averaging(self.unit)

    @cached_property
    def design(self) -> Array:
        """Units × the groups' indicators, and then the covariates."""
        return np.asarray(self.unit_means @ np.hstack([indicators(self.codes), self.covariates]))

    @cached_property
    def of_sample(self) -> Array:
        """Subjects are dealt to the folds in order of their first group, which balances them."""
        first = np.unique(self.subjects, return_index=True)[1]
        count = len(first) if len(first) <= MAX_SINGLE_FOLDS else FOLDS
        rank = np.argsort(np.lexsort((first, self.codes[first])))
        return np.asarray(rank[self.subjects] % count)

    @cached_property
    def members(self) -> Array:
        """Folds × units: whether a unit is in that fold."""
        return indicators(self.of_sample[np.unique(self.unit, return_index=True)[1]]).T

    @cached_property
    def is_nested(self) -> bool:
        """Whether there are subjects enough to cross-validate within each training set."""
        counts = np.sort(self.members @ self.design[:, : self.k], axis=0).round()
        return bool(counts.sum(axis=0).min() >= MIN_SUBJECTS_PER_GROUP and counts[:-2].any(0).all())

    @cached_property
    def left_out(self) -> list[list[int]]:
        """The folds that each training set lacks: none, each one, and each two."""
        folds = range(len(self.members) if self.is_nested else 0)
        return [[], *map(list, combinations(folds, 1)), *map(list, combinations(folds, 2))]

    @cached_property
    def training(self) -> Array:
        """Training sets × units: whether a unit is in that set."""
        return np.stack([1 - self.members[lacking].sum(axis=0) for lacking in self.left_out])

    @cached_property
    def sizes(self) -> Array:
        """Training sets × groups: their numbers of units."""
        return np.asarray(self.training @ self.design[:, : self.k]).round()

    @cached_property
    def inverses(self) -> Array:
        """For each training set, the inverse of its design's cross-products.

        Units' means say little of a covariate that varies within them, such as the batch of a
        replicate. Its variance within them is a ridge, or the slope's error would swamp a sample.
        """
        products = np.stack([self.design.T * is_in @ self.design for is_in in self.training])
        within = self.covariates - self.design[self.unit, self.k :]
        for product, weights in zip(products, self.training @ self.unit_means, strict=True):
            product[self.k :, self.k :] += within.T * weights @ within
        return np.linalg.pinv(products, RANK_TOLERANCE, hermitian=True)

    def sums(self, units: Array) -> Array:
        """From units × features, the products with the design: folds × its columns × features."""
        return np.stack([self.design[is_in].T @ units[is_in] for is_in in self.members > 0])
