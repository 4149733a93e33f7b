"""The four procedures that put a sphere round a difference of means.

Each standardises ‖x̄_g − x̄_h‖² by a centre and a scale, and refers it to a normal point,
corrected or not. The same three things give the test and the radius of the intervals.

Hyodo, Nishiyama and Hayashi, "High-dimensional multiple comparison procedures among mean
vectors under covariance heterogeneity", sections 2.1 and 3; Hyodo, Takahashi and Nishiyama,
"Multiple comparisons among mean vectors when the dimension is larger than the total sample size".
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, sqrt

import numpy as np
from scipy import special

from hdmc_core._closed_form.quadratic_form import (
    pair_quadratic,
    require_positive,
    upper_normal,
    upper_normal_point,
)
from hdmc_core._summary import traces
from hdmc_core._summary.moments import Moments, Pair
from hdmc_core._util import Test, UnavailableError

# No weighted sum of squared normals is more skewed than one of them: skewness √8, over 6.
MAX_SKEW = sqrt(8) / 6
# Beyond this normal point a tail probability is 0 or 1 in double precision.
FARTHEST_POINT = 40.0
# This many halvings narrow ±FARTHEST_POINT to about 1e-15.
BISECTIONS = 56
# tr Σ⁴ is at most (tr Σ²)², so the kurtosis term b = tr Σ⁴/(2 (tr Σ²)²) is at most a half.
MAX_KURTOSIS = 0.5


@dataclass(frozen=True)
class Expansion:
    """The map from a normal point z to a Cornish–Fisher critical value, which can be inverted.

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


@dataclass(frozen=True)
class Sphere:
    """A pair's squared distance, with its null mean (`centre`) and standard deviation (`scale`)."""

    squared_distance: float
    centre: float
    scale: float
    critical: Expansion = field(default_factory=Expansion)

    def test(self) -> Test:
        """Test that the two means are equal."""
        statistic = (self.squared_distance - self.centre) / self.scale
        return Test(statistic, float(special.ndtr(-self.critical.invert(statistic))))

    def radius(self, tail: float) -> float:
        """The radius round the observed difference that misses with probability `tail`."""
        square = self.centre + self.scale * self.critical(upper_normal_point(tail))
        return float(np.sqrt(max(0.0, square)))


def l2_normal(moments: Moments, pair: Pair) -> Sphere:
    """The sphere for unequal covariances, with a normal critical value."""
    form = pair_quadratic(moments, pair)
    return Sphere(form.signal, form.noise, float(np.sqrt(form.null_variance(normal=True))))


def _third_cumulant_part(moments: Moments, g: int, h: int) -> float:
    """The terms of b̂ in which group g appears two or three times."""
    n, other = float(moments.sizes[g]), float(moments.sizes[h])
    t1, t2, t3, _ = moments.traces.groups[g]
    own = (n - 2) * traces.normal_trace_of_cube(n - 1, t1, t2, t3) / (n * (n - 1)) ** 2
    mixed = moments.traces.squared_cross[g, h] - moments.traces.cross[g, h] * t1 / (n - 1)
    return float(own + 3 * (n - 1) ** 2 / ((n - 2) * n**2 * (n + 1) * other) * mixed)


def l2_cornish_fisher(moments: Moments, pair: Pair) -> Sphere:
    """The sphere for unequal covariances, with its critical value corrected for skewness."""
    moments.require_one_way()
    moments.require_size(4, *pair)
    g, h = pair
    sphere = l2_normal(moments, pair)
    b = _third_cumulant_part(moments, g, h) + _third_cumulant_part(moments, h, g)
    skew = float(np.clip(4 * b / (3 * sphere.scale**3), 0, MAX_SKEW))
    return replace(sphere, critical=Expansion(skew=skew))


def _pooled_traces(moments: Moments, least_df: int) -> tuple[float, float, float]:
    """tr S and tr S² of the covariance pooled over all groups, and the estimate of tr Σ²."""
    moments.require_one_way()
    df = moments.residual_df
    if df < least_df:
        raise UnavailableError(f"it needs at least {least_df} more samples than groups")
    shares = (moments.sizes - 1) / df
    t1, t2 = float(shares @ moments.spreads), float(shares @ moments.traces.cross @ shares)
    return t1, t2, require_positive(traces.normal_trace_of_square(df, t1, t2), t2)


def dempster_normal(moments: Moments, pair: Pair) -> Sphere:
    """The sphere for one pooled covariance, with a normal critical value."""
    t1, _, square = _pooled_traces(moments, 2)
    w = float((1 / moments.sizes[list(pair)]).sum())
    return Sphere(moments.squared_distance(*pair), w * t1, w * float(np.sqrt(2 * square)))


def dempster_cornish_fisher(moments: Moments, pair: Pair) -> Sphere:
    """Dempster's sphere, with its critical value corrected for skewness and kurtosis.

    d̂(z) = z + a(z² − 1) + b z(z² − 3) − a² z(2z² − 5) + z/(2ν).

    a and b are held to the values that a covariance matrix can give.
    """
    t1, t2, square = _pooled_traces(moments, 4)
    df = moments.residual_df
    t3, t4 = moments.pooled_higher_traces
    a = np.sqrt(2) * traces.normal_trace_of_cube(df, t1, t2, t3) / (3 * square**1.5)
    a = float(np.clip(a, 0, MAX_SKEW))
    b = traces.normal_trace_of_fourth(df, t1, t2, t3, t4) / (2 * square**2)
    # The lower limit is (tr Σ³)² ≤ tr Σ² tr Σ⁴, by Cauchy and Schwarz.
    b = float(np.clip(b, 9 * a * a / 4, MAX_KURTOSIS))
    critical = Expansion(linear=1 + 1 / (2 * df) - 3 * b + 5 * a * a, skew=a, cubic=b - 2 * a * a)
    return replace(dempster_normal(moments, pair), critical=critical)


def dempster_global(moments: Moments, signal: float) -> Test:
    """Fujikoshi, Himeno and Wakaki's test that all means are equal."""
    t1, t2, _ = _pooled_traces(moments, 2)
    q = moments.k - 1
    return upper_normal((signal - q * t1) / np.sqrt(2 * q * (t2 - t1**2 / moments.residual_df)))


SPHERES: dict[str, Callable[[Moments, Pair], Sphere]] = {
    "l2_normal": l2_normal,
    "l2_cornish_fisher": l2_cornish_fisher,
    "dempster_normal": dempster_normal,
    "dempster_cornish_fisher": dempster_cornish_fisher,
}
