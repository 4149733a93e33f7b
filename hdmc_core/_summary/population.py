"""Known means and covariances, for the formulas that plan a study rather than analyse one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hdmc_core._util import Array, InputError


@dataclass(frozen=True, eq=False)
class Population:
    """The true means (k × p) and covariances (k × p × p) of k groups, and their sizes."""

    means: Array
    covariances: Array
    sizes: Array

    @classmethod
    def of(cls, means: Any, covariances: Any, sizes: Any) -> Self:
        """Convert a caller's arguments to arrays, and check that their shapes agree."""
        self = cls(np.asarray(means, float), np.asarray(covariances, float), np.asarray(sizes))
        k, p = self.means.shape if self.means.ndim == 2 else (0, 0)
        if k < 2 or self.covariances.shape != (k, p, p) or self.sizes.shape != (k,):
            raise InputError("Give k × p means, k × p × p covariances and k sizes, for k ≥ 2.")
        if self.sizes.min() < 2:
            raise InputError("Each group needs at least 2 samples.")
        return self

    @cached_property
    def products(self) -> Array:
        """The k × k traces of products of covariances, tr Σ_g Σ_h."""
        flat = self.covariances.reshape(len(self.sizes), -1)
        return flat @ flat.T
