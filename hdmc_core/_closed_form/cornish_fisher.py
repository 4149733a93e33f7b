"""A Cornish–Fisher critical value, kept increasing so that it can be inverted for a p-value."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, sqrt

import numpy as np

# No weighted sum of squared normals is more skewed than one of them: skewness √8, over 6.
MOST_SKEW = sqrt(8) / 6


@dataclass(frozen=True)
class Expansion:
    """z ↦ linear·z + skew·(z² − 1) + cubic·z³, with `skew` and `cubic` not negative.

    Such a polynomial rises for ever to the right of its last turning point. To the left of
    that it is continued as a line of slope one. The default is the identity.
    """

    linear: float = 1.0
    skew: float = 0.0
    cubic: float = 0.0

    def _polynomial(self, z: float) -> float:
        return self.linear * z + self.skew * (z * z - 1) + self.cubic * z**3

    @cached_property
    def _turn(self) -> float:
        discriminant = self.skew**2 - 3 * self.cubic * self.linear
        if discriminant <= 0:
            return -inf
        return -self.linear / (self.skew + sqrt(discriminant))

    def __call__(self, z: float) -> float:
        if z < self._turn:
            return self._polynomial(self._turn) + z - self._turn
        return self._polynomial(z)

    def invert(self, statistic: float) -> float:
        """The normal point whose critical value is `statistic`. Tails beyond ±40 are 0 or 1."""
        low, high = -40.0, 40.0
        if self == Expansion():
            return float(np.clip(statistic, low, high))
        for _ in range(56):
            middle = (low + high) / 2
            low, high = (middle, high) if self(middle) < statistic else (low, middle)
        return low
