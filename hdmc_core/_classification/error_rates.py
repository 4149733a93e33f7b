"""Error rates of the distance classifier, which assigns x to the least ‖x − x̄_g‖² − tr S_g/n_g.

Watanabe, "Estimation of misclassification probability for Euclidean distance in
high-dimensional data", chapters 4 and 5.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._classification.lda_error import lda_errors
from hdmc_core._classification.normal_cdf import all_below
from hdmc_core._closed_form.classical import applies
from hdmc_core._closed_form.quadratic_form import require_positive
from hdmc_core._summary.moments import Moments, Summary, moments_of
from hdmc_core._summary.population import Population
from hdmc_core._util.base import Array, listing
from hdmc_core._util.tables import Table


class Rivals(NamedTuple):
    """What the error of one group g depends on. Vectors run over the other groups h.

    `along[h, l]` is Δ_ghl, `rival_along[h]` is Δ_hg and `cross[h]` is tr Σ_g Σ_h.
    """

    size: int
    square: float
    rival_sizes: Array
    rival_squares: Array
    cross: Array
    distance: Array
    along: Array
    rival_along: Array

    def covariance(self, *, with_differences: bool) -> Array:
        """Of the margins W_h by which a new member of g beats each rival."""
        n, m = self.size, self.rival_sizes
        shared = 4 * self.square / n + 2 * self.square / (n * (n - 1))
        own = 4 * self.cross / m + 2 * self.rival_squares / (m * (m - 1))
        if not with_differences:
            return shared + np.diag(own)
        return shared + 4 * self.along + np.diag(own + 4 * self.rival_along / m)


def normal_error(rivals: Rivals, *, as_printed: bool = False) -> float:
    """1 − P(every W_h > 0), for W normal."""
    covariance = rivals.covariance(with_differences=True)
    if as_printed:
        omitted = 2 * rivals.square / (rivals.size * (rivals.size - 1))
        covariance -= omitted * (1 - np.eye(len(covariance)))
    deviation = np.sqrt(covariance.diagonal())
    margins = rivals.distance / deviation
    each = special.ndtr(-margins)
    correct = all_below(margins, covariance / np.outer(deviation, deviation))
    # The error lies between the worst rival's and the sum over rivals.
    return float(np.clip(1 - correct, each.max(), min(1.0, each.sum())))


def boole_error(rivals: Rivals) -> float:
    """Aoshima and Yata's bound, which leaves out the spread along the differences."""
    deviation = np.sqrt(rivals.covariance(with_differences=False).diagonal())
    return float(min(1.0, special.ndtr(-rivals.distance / deviation).sum()))


def _estimated_rivals(moments: Moments) -> list[Rivals]:
    squares = np.array([moments.trace_of_square(g) for g in range(moments.k)])
    spreads = np.stack([moments.spread_along_differences(g) for g in range(moments.k)])
    result = []
    for g in range(moments.k):
        others = [h for h in range(moments.k) if h != g]
        along = spreads[g][np.ix_(others, others)]
        reach = np.sqrt(np.maximum(along.diagonal(), 0))
        rivals = Rivals(
            int(moments.sizes[g]),
            squares[g],
            moments.sizes[others],
            squares[others],
            moments.traces.cross[g, others],
            np.array([moments.squared_distance(g, h) - moments.pair_noise(g, h) for h in others]),
            np.clip(along, -np.outer(reach, reach), np.outer(reach, reach)),
            np.maximum(spreads[others, g, g], 0),
        )
        smallest = rivals.covariance(with_differences=False).diagonal().min()
        require_positive(smallest, min(moments.pair_noise(g, h) for h in others) ** 2)
        result.append(rivals)
    return result


def _left_out_scores(moments: Moments) -> Array:
    """Each sample's score for each group, N × k, with that sample taken out of its own group."""
    sizes, spreads, codes = moments.sizes, moments.spreads, moments.codes
    scores = moments.geometry.diagonal()[:, None] - 2 * moments.sample_dot_mean
    scores += moments.mean_dot_mean.diagonal() - spreads / sizes
    scatter = (sizes - 1) * spreads
    others = (scatter.sum() - scatter) / (moments.residual_df - (sizes - 1))
    n, norms = sizes[codes], moments.residual_norms
    remaining = (scatter[codes] - n / (n - 1) * norms) / np.maximum(n - 2, 1)
    remaining = np.where(n > 2, remaining, others[codes])
    scores[np.arange(len(codes)), codes] = (n / (n - 1)) ** 2 * norms - remaining / (n - 1)
    return scores


def predictions(summary: Summary) -> pd.DataFrame:
    """Each sample's group as predicted from all the other samples, in the order of the input.

    `margin` is how much lower the winning group's score is than the runner-up's.
    """
    moments = moments_of(summary)
    back = np.argsort(moments.order)
    scores = _left_out_scores(moments)[back]
    ranked = np.sort(scores, axis=1)
    return pd.DataFrame(
        {
            "sample": [moments.samples[i] for i in back],
            "group": [moments.labels[g] for g in moments.codes[back]],
            "predicted": [moments.labels[g] for g in scores.argmin(axis=1)],
            "margin": ranked[:, 1] - ranked[:, 0],
        }
    )


def classifier_error(summary: Summary) -> pd.DataFrame:
    """Estimate the chance that a new sample of each group would be misclassified.

    `leave_one_out` is exact cross-validation; `plug_in` is Watanabe's normal approximation,
    which varies less; `aoshima_yata` is a cruder bound. For two groups with p ≤ N − 2, rows
    whose `rule` is "lda" describe linear discriminant analysis instead.
    """
    moments = moments_of(summary)
    table = Table("group", "method", "error", "rule")
    wrong = _left_out_scores(moments).argmin(axis=1) != moments.codes
    rivals = []
    with table.attempt("plug_in"):
        rivals = _estimated_rivals(moments)
    with table.attempt("aoshima_yata"):
        rivals = rivals or _estimated_rivals(moments)
    for g, label in enumerate(moments.labels):
        errors = {"leave_one_out": float(wrong[moments.slices[g]].mean())}
        if rivals:
            errors |= {"plug_in": normal_error(rivals[g]), "aoshima_yata": boole_error(rivals[g])}
        for method, error in errors.items():
            table.add(group=label, method=method, error=error, rule="distance")
    if moments.k == 2 and applies(moments):
        lda_errors(moments, table)
    if twos := [label for label, n in zip(moments.labels, moments.sizes, strict=True) if n == 2]:
        table.note(
            "info",
            f"Leaving one sample out of {listing(twos)} leaves no spread to measure, so "
            "leave_one_out borrows that of the other groups.",
        )
    if moments.design.names:
        table.note(
            "warning",
            f"The classifier is unadjusted: it ignores {listing(moments.design.names)}.",
        )
    return table.frame()


def expected_classifier_error(
    means: Any, covariances: Any, sizes: Any, *, as_printed: bool = False
) -> pd.DataFrame:
    """The same approximations, `plug_in` and `aoshima_yata`, for known populations.

    `means` is k × p, `covariances` k × p × p, and `sizes` the k training sizes. Groups are
    numbered from 0. `as_printed` leaves out the small covariance term that the thesis omits.
    """
    truth = Population.of(means, covariances, sizes)
    table = Table("group", "method", "error")
    for g in range(len(truth.sizes)):
        others = np.delete(np.arange(len(truth.sizes)), g)
        gaps = truth.means[g] - truth.means[others]
        rivals = Rivals(
            int(truth.sizes[g]),
            truth.products[g, g],
            truth.sizes[others],
            truth.products.diagonal()[others],
            truth.products[g, others],
            (gaps**2).sum(axis=1),
            gaps @ truth.covariances[g] @ gaps.T,
            np.array([d @ truth.covariances[h] @ d for d, h in zip(gaps, others, strict=True)]),
        )
        table.add(group=g, method="plug_in", error=normal_error(rivals, as_printed=as_printed))
        table.add(group=g, method="aoshima_yata", error=boole_error(rivals))
    return table.frame()
