"""A Cornish–Fisher critical value, kept increasing so that it can be inverted for a p-value."""

from dataclasses import dataclass
from functools import cached_property
from math import inf, sqrt

import numpy as np

# No weighted sum of squared normals is more skewed than one of them: skewness √8, over 6.
MAX_SKEW = sqrt(8) / 6
# Beyond this normal point a tail probability is 0 or 1 in double precision.
FARTHEST_POINT = 40.0
# This many halvings narrow ±FARTHEST_POINT to about 1e-15.
BISECTIONS = 56


@dataclass(frozen=True)
class Expansion:
    """The map from a normal point z to a corrected critical value.

    z ↦ linear·z + skew·(z² − 1) + cubic·z³, with `skew` and `cubic` not negative.

    Such a polynomial rises for ever to the right of its last turning point. To the left of
    that it is continued as a line of slope one. The default is the identity.
    """

    linear: float = 1.0
    skew: float = 0.0
    cubic: float = 0.0

    def _polynomial(self, z: float) -> float:
        """The expansion as the papers give it, which need not be increasing."""
        return self.linear * z + self.skew * (z * z - 1) + self.cubic * z**3

    @cached_property
    def _turning_point(self) -> float:
        """The larger zero of the polynomial's derivative, or −∞ if it always rises."""
        discriminant = self.skew**2 - 3 * self.cubic * self.linear
        if discriminant <= 0:
            return -inf
        return -self.linear / (self.skew + sqrt(discriminant))

    def __call__(self, z: float) -> float:
        if z < self._turning_point:
            return self._polynomial(self._turning_point) + z - self._turning_point
        return self._polynomial(z)

    def invert(self, statistic: float) -> float:
        """The normal point whose critical value is `statistic`, found by bisection."""
        low, high = -FARTHEST_POINT, FARTHEST_POINT
        if self == Expansion():
            return float(np.clip(statistic, low, high))
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            if self(middle) < statistic:
                low = middle
            else:
                high = middle
        return low
