"""Error rates of linear discriminant analysis for two groups (Watanabe, section 2.2).

In the formulas, the new sample comes from the group of size n1, D² is the squared
Mahalanobis distance, n = n1 + n2 and m = n − p − 2. They assume normal groups with one covariance.
Each takes D² as `d2`, the sizes `n1` and `n2`, and the number of features `p`, and returns the
chance that the new sample is misclassified.
"""

from math import exp, pi, sqrt

from scipy import special

from hdmc_core._closed_form.classical import mahalanobis_squared
from hdmc_core._summary.moments import Moments
from hdmc_core._util import ROUNDING, UnavailableError
from hdmc_core._util.tables import TableBuilder


def _leading_terms(d2: float) -> tuple[float, float, float]:
    """Compute D, Φ(−D/2) and φ(D/2), from which both expansions start."""
    if d2 < ROUNDING:
        raise UnavailableError("the two means coincide")
    return sqrt(d2), float(special.ndtr(-sqrt(d2) / 2)), exp(-d2 / 8) / sqrt(2 * pi)


def okamoto(d2: float, n1: int, n2: int, p: int) -> float:
    """Approximate the error by Okamoto's expansion, for samples that far outnumber features."""
    d, error, density = _leading_terms(d2)
    return error + density / 4 * (
        (d2 + 12 * (p - 1)) / (4 * n1 * d)
        + (d2 - 4 * (p - 1)) / (4 * n2 * d)
        + (p - 1) * d / (n1 + n2 - 2)
    )


def mclachlan(d2: float, n1: int, n2: int, p: int) -> float:
    """Estimate the error by McLachlan's formula, which corrects the bias of Φ(−D/2)."""
    d, error, density = _leading_terms(d2)
    return error + density * (
        (p - 1) / (n1 * d) + d * (4 * (4 * p - 1) - d2) / (32 * (n1 + n2 - 2))
    )


def _discriminant_variance(d2: float, n1: int, n2: int, p: int, least: int) -> float:
    """Compute the variance of the discriminant function. The caller needs m above `least`."""
    n, m = n1 + n2, n1 + n2 - p - 2
    if m <= least:
        raise UnavailableError(f"it needs more than {least + 2} samples beyond the features")
    return (n - 2) ** 2 * (n - 3) / (m * (m - 1) * (m - 3)) * (d2 + n * p / (n1 * n2))


def lachenbruch(d2: float, n1: int, n2: int, p: int) -> float:
    """Approximate the error by taking the discriminant function to be normal."""
    variance = _discriminant_variance(d2, n1, n2, p, 3)
    mean = (n1 + n2 - 2) / (2 * (n1 + n2 - p - 3)) * (d2 + (n1 - n2) * p / (n1 * n2))
    return float(special.ndtr(-mean / sqrt(variance)))


def fujikoshi_bound(d2: float, n1: int, n2: int, p: int) -> float:
    """Lachenbruch's approximation plus the most that it can be wrong by (Theorem 2.2.2)."""
    variance = _discriminant_variance(d2, n1, n2, p, 7)
    n, m, product = n1 + n2, n1 + n2 - p - 2, n1 * n2
    # The thesis prints a further m in this denominator, which simulation refutes.
    v1 = (n - 2) ** 2 / (2 * (m - 1) * (m - 3))
    v1 *= (
        d2**2 / (m - 1)
        + 2 * (n - 3) * d2 / (m * n2) * (1 + (n1 - n2) / ((m - 1) * n1))
        + 2 * (n - 3) * p / product * (1 / m + (n1 - n2) ** 2 / (2 * (m - 1) * product))
    )
    inflated = d2 + p * n / product
    tail = (m - 4) / ((m - 5) * (m - 7))
    v2 = 2 * (n - 3) * (n - 2) ** 4 / (m * (m - 1) ** 2 * (m - 3) ** 2)
    v2 *= (1 + 8 * tail) / m * (
        (p - 1) / m * inflated**2 + n * (n - 5) / product * (d2 + inflated)
    ) + 4 * (n - 3) * tail / m * inflated**2
    # The three coefficients are the theorem's.
    bound = 0.121 * v1 / variance + 0.5 * v2 / variance**2 + 0.2 * sqrt(v1 * v2 / variance**3)
    return lachenbruch(d2, n1, n2, p) + bound


def lda_errors(moments: Moments, table: TableBuilder) -> None:
    """Add each group's estimates to the classifier table."""
    p = moments.origin.n_features
    n = int(moments.sizes.sum())
    for g, label in enumerate(moments.labels):
        n1 = int(moments.sizes[g])
        for formula in (okamoto, mclachlan, lachenbruch, fujikoshi_bound):
            with table.attempt(formula.__name__):
                d2 = mahalanobis_squared(moments, (0, 1))
                if formula in (lachenbruch, fujikoshi_bound):
                    # These allow p to be a large share of n, where the sample D² is far too big.
                    d2 = max(0.0, (n - p - 3) / (n - 2) * d2 - p * n / (n1 * (n - n1)))
                error = min(1.0, max(0.0, formula(d2, n1, n - n1, p)))
                table.add(group=label, method=formula.__name__, error=error, rule="lda")
