"""Error rates of the distance classifier, which assigns x to the least ‖x − x̄_g‖² − tr S_g/n_g.

Watanabe, "Estimation of misclassification probability for Euclidean distance in
high-dimensional data", chapters 4 and 5.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._classification.folds import MIN_SUBJECTS_PER_GROUP
from hdmc_core._classification.lda_error import lda_errors
from hdmc_core._classification.leave_out import left_out_scores
from hdmc_core._classification.normal_cdf import all_below
from hdmc_core._classification.score import rank_groups
from hdmc_core._classification.training import Trained, train
from hdmc_core._closed_form.classical import applies
from hdmc_core._closed_form.quadratic_form import require_positive
from hdmc_core._summary.moments import Moments, Summary, moments_of
from hdmc_core._summary.population import Population
from hdmc_core._summary.slabs import Slabs, slabs_of
from hdmc_core._util import Array, UnavailableError, listing
from hdmc_core._util.tables import TableBuilder


class _ErrorTerms(NamedTuple):
    """What the error of one group g depends on. Vectors run over its rivals, the other groups h.

    δ_h is μ_g − μ_h.
    """

    size: int  # n_g
    square: float  # tr Σ_g²
    rival_sizes: Array  # n_h
    rival_squares: Array  # tr Σ_h²
    cross: Array  # tr Σ_g Σ_h
    distance: Array  # ‖δ_h‖²
    along: Array  # the matrix Δ_ghl = δ_h′ Σ_g δ_l
    rival_along: Array  # the vector Δ_hg = δ_h′ Σ_h δ_h

    def covariance(self, *, with_differences: bool) -> Array:
        """Compute the covariance of the margins W_h by which a new member of g beats each h."""
        n, m = self.size, self.rival_sizes
        shared = 4 * self.square / n + 2 * self.square / (n * (n - 1))
        own = 4 * self.cross / m + 2 * self.rival_squares / (m * (m - 1))
        if not with_differences:
            return shared + np.diag(own)
        return shared + 4 * self.along + np.diag(own + 4 * self.rival_along / m)


def _normal_error(terms: _ErrorTerms, *, as_printed: bool = False) -> float:
    """Approximate the error, 1 − P(every W_h > 0), by taking the margins W to be normal."""
    covariance = terms.covariance(with_differences=True)
    if as_printed:
        omitted = 2 * terms.square / (terms.size * (terms.size - 1))
        covariance -= omitted * (1 - np.eye(len(covariance)))
    deviation = np.sqrt(covariance.diagonal())
    margins = terms.distance / deviation
    each = special.ndtr(-margins)
    correct = all_below(margins, covariance / np.outer(deviation, deviation))
    # The error lies between the worst rival's and the sum over rivals.
    return float(np.clip(1 - correct, each.max(), min(1.0, each.sum())))


def _boole_error(terms: _ErrorTerms) -> float:
    """Compute Aoshima and Yata's bound, which leaves out the spread along the differences."""
    deviation = np.sqrt(terms.covariance(with_differences=False).diagonal())
    return float(min(1.0, special.ndtr(-terms.distance / deviation).sum()))


def _estimated_terms(moments: Moments) -> list[_ErrorTerms]:
    """Estimate each group's terms from the data, held to the ranges that true ones lie in."""
    if moments.subjects.max() + 1 < len(moments.codes):
        raise UnavailableError("it needs one sample from each subject")
    squares = np.array([moments.trace_of_square(g) for g in range(moments.k)])
    spreads = np.stack([moments.spread_along_differences(g) for g in range(moments.k)])
    result = []
    for g in range(moments.k):
        others = [h for h in range(moments.k) if h != g]
        along = spreads[g][np.ix_(others, others)]
        reach = np.sqrt(np.maximum(along.diagonal(), 0))
        terms = _ErrorTerms(
            int(moments.sizes[g]),
            squares[g],
            moments.sizes[others],
            squares[others],
            moments.traces.cross[g, others],
            np.array([moments.squared_distance(g, h) - moments.pair_noise(g, h) for h in others]),
            np.clip(along, -np.outer(reach, reach), np.outer(reach, reach)),
            np.maximum(spreads[others, g, g], 0),
        )
        smallest = terms.covariance(with_differences=False).diagonal().min()
        require_positive(smallest, min(moments.pair_noise(g, h) for h in others) ** 2)
        result.append(terms)
    return result


def predictions(summary: Summary) -> pd.DataFrame:
    """Predict each sample's group from all the other samples, by `DistanceClassifier`'s rule.

    Parameters
    ----------
    summary : Summary
        From `summarize`. Its blocks and covariates are ignored.

    Returns
    -------
    DataFrame
        One row per sample, in the order of the input: `sample`, its true `group`, the
        `predicted` group, and the `margin` by which that group's score is below the runner-up's.

    Notes
    -----
    A subject's samples are left out together, since one that stayed in would flatter the rule.

    References
    ----------
    Aoshima and Yata, "A distance-based, misclassification rate adjusted classifier for
    multiclass, high-dimensional data".

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(12, 50))
    >>> x[6:] += 2
    >>> summary = hd.summarize(x, list("AAAAAABBBBBB"))
    >>> "".join(hd.predictions(summary)["predicted"])
    'AAAAAABBBBBB'
    """
    moments = moments_of(summary)
    moments.require_groups()
    back = np.argsort(moments.order)
    ranking = rank_groups(left_out_scores(moments)[back])
    table = pd.DataFrame({"sample": [moments.samples[i] for i in back]})
    table["group"] = [moments.labels[g] for g in moments.codes[back]]
    table["predicted"] = [moments.labels[g] for g in ranking.best]
    return table.assign(margin=ranking.margin)


def train_on(
    moments: Moments, data: Slabs | None, variables: pd.DataFrame, size: int | str, schemes: str
) -> Trained:
    """Run `SparseClassifier`'s procedure on a study, with whole subjects as its units."""
    study = moments.order, moments.codes, moments.subjects
    return train(moments.geometry, data, *study, variables, size, schemes)


def classifier_error(summary: Summary, *, x: Any = None, schemes: str = "auto") -> pd.DataFrame:
    """Estimate the chance that a new sample of each group would be misclassified.

    Parameters
    ----------
    summary : Summary
        From `summarize`. Only the rows `nested` allow for its blocks and covariates.
    schemes : str, default "auto"
        As in `SparseClassifier`.
    x : array or DataFrame, optional
        The data that `summary` was made from. It adds the rows of `SparseClassifier`.

    Returns
    -------
    DataFrame
        One row per `group` and `method`, with the `error` and the `rule` that it describes.
        For the rule "distance", `leave_one_out` is exact cross-validation; `plug_in` is
        Watanabe's normal approximation, which varies less; `aoshima_yata` is a cruder bound.
        Two groups with p ≤ N − 2 also get rows for "lda", linear discriminant analysis:
        `okamoto`, `mclachlan`, `lachenbruch` and `fujikoshi_bound`. With `x`, `nested` is the
        cross-validated error of the rule "sparse", with its selection redone in each fold.

    Notes
    -----
    Subjects are independent and left out whole, and new ones come from the same populations.
    `plug_in` and `aoshima_yata` need independent samples and many features, with no few
    directions holding most of the variance.
    The "lda" rows assume normal groups with one covariance.

    References
    ----------
    Watanabe, "Estimation of misclassification probability for Euclidean distance in
    high-dimensional data", section 2.2 and chapters 4 and 5.

    Aoshima and Yata, "A distance-based, misclassification rate adjusted classifier for
    multiclass, high-dimensional data".

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(12, 50))
    >>> x[6:] += 2
    >>> summary = hd.summarize(x, list("AAAAAABBBBBB"))
    >>> hd.classifier_error(summary).query("method == 'leave_one_out'")["error"].tolist()
    [0.0, 0.0]
    """
    moments = moments_of(summary)
    moments.require_groups()
    if x is None:
        return error_table(moments, None)
    variables = pd.DataFrame(moments.design.columns[np.argsort(moments.order)])
    return error_table(moments, train_on(moments, slabs_of(x, moments), variables, "auto", schemes))


def error_table(moments: Moments, trained: Trained | None) -> pd.DataFrame:
    """The table of `classifier_error`, with rows for the sparse rule if that was `trained`."""
    table = TableBuilder("group", "method", "error", "rule")
    wrong = rank_groups(left_out_scores(moments)).best != moments.codes
    terms = []
    with table.attempt("plug_in"):
        terms = _estimated_terms(moments)
    with table.attempt("aoshima_yata"):
        terms = terms or _estimated_terms(moments)
    for g, label in enumerate(moments.labels):
        errors = {"leave_one_out": float(wrong[moments.slices[g]].mean())}
        if terms:
            errors |= {"plug_in": _normal_error(terms[g]), "aoshima_yata": _boole_error(terms[g])}
        for method, error in errors.items():
            table.add(group=label, method=method, error=error, rule="distance")
    if trained is not None and not trained.folds.is_nested:
        reason = f"it needs at least {MIN_SUBJECTS_PER_GROUP} subjects in each group"
        table.skip("The sparse classifier", reason)
    elif trained is not None:
        for g, label in enumerate(moments.labels):
            error = float(np.mean(trained.probabilities[moments.slices[g]].argmax(axis=1) != g))
            table.add(group=label, method="nested", error=error, rule="sparse")
    if moments.k == 2 and applies(moments) and not moments.layout.names:
        lda_errors(moments, table)
    if twos := [moments.labels[g] for g in np.flatnonzero(moments.subject_counts == 2)]:
        table.note(
            f"Leaving one subject out of {listing(twos)} leaves no spread to measure, so "
            "leave_one_out borrows that of the other groups."
        )
    return table.frame()


def expected_classifier_error(
    means: Any, covariances: Any, sizes: Any, *, as_printed: bool = False
) -> pd.DataFrame:
    """Approximate the distance classifier's error rates for known populations.

    Parameters
    ----------
    means : array, groups × features
    covariances : array, groups × features × features
    sizes : sequence of int
        The number of training samples in each group.
    as_printed : bool, default False
        Leave out the small covariance term that the thesis omits.

    Returns
    -------
    DataFrame
        One row per `group`, numbered from 0, and `method`, with the `error`. The methods are
        `plug_in` and `aoshima_yata`, with the assumptions given in `classifier_error`.

    References
    ----------
    Watanabe, "Estimation of misclassification probability for Euclidean distance in
    high-dimensional data", chapters 4 and 5.

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> means = [np.zeros(100), np.full(100, 0.3)]
    >>> table = hd.expected_classifier_error(means, [np.eye(100)] * 2, [10, 10])
    >>> table.query("method == 'plug_in'")["error"].round(2).tolist()
    [0.21, 0.21]
    """
    truth = Population.of(means, covariances, sizes)
    table = TableBuilder("group", "method", "error")
    for g in range(len(truth.sizes)):
        others = np.delete(np.arange(len(truth.sizes)), g)
        gaps = truth.means[g] - truth.means[others]
        terms = _ErrorTerms(
            int(truth.sizes[g]),
            truth.products[g, g],
            truth.sizes[others],
            truth.products.diagonal()[others],
            truth.products[g, others],
            (gaps**2).sum(axis=1),
            gaps @ truth.covariances[g] @ gaps.T,
            np.array([d @ truth.covariances[h] @ d for d, h in zip(gaps, others, strict=True)]),
        )
        table.add(group=g, method="plug_in", error=_normal_error(terms, as_printed=as_printed))
        table.add(group=g, method="aoshima_yata", error=_boole_error(terms))
    return table.frame()
