"""The one way from a hypothesis to a linear model, whatever the design."""

from dataclasses import replace

import numpy as np

from hdmc_core._design import subjects
from hdmc_core._design.cells import Cells, averaging
from hdmc_core._design.hypotheses import Hypothesis
from hdmc_core._design.model import linear_model
from hdmc_core._design.slopes import by_slopes
from hdmc_core._design.units import BETWEEN, SAMPLES, Reduction, as_groups
from hdmc_core._summary.moments import Moments
from hdmc_core._util import RANK_TOLERANCE, UnavailableError

# A test of whole vectors leaves a noisy sample this many times the usual variance. With residuals
# that its own weights had evened out, a rotation's null would be too narrow in a small study.
NOISE_LEFT_IN_VECTORS = 2.0


def _by_own_zero(moments: Moments, omnibus: bool) -> Reduction:
    """Take each subject's mean as a score, like a change, at the average of any covariates."""
    design, error = moments.design, BETWEEN if moments.layout.subject else SAMPLES
    means = averaging(np.unique(moments.subjects, return_inverse=True)[1])
    uncentred = replace(moments, geometry=moments.origin.restore(moments.geometry))
    design = replace(design, columns=design.columns - (means @ design.columns).mean(axis=0))
    one_group = np.zeros(means.shape[0], int)
    reduction = as_groups(uncentred, [means], one_group, np.ones((1, 1)), design, omnibus, error)
    return replace(reduction, model=replace(reduction.model, needs_origin=True))


def weighted_reduction(
    moments: Moments, hypothesis: Hypothesis, *, for_features: bool = False
) -> Reduction:
    """`reduce_to_units`, with a model in which noisy samples weigh less."""
    reduction, weights = reduce_to_units(moments, hypothesis), moments.weights
    if weights is None:
        return reduction
    if not for_features:
        weights = np.minimum(1, NOISE_LEFT_IN_VECTORS * weights)
    return replace(reduction, model=reduction.model.weighted(weights), sample_weights=weights)


def reduce_to_units(moments: Moments, hypothesis: Hypothesis) -> Reduction:
    """Find the independent units that a hypothesis is about, and its linear model on them.

    Raises `UnavailableError` if the design cannot test it.
    """
    omnibus = hypothesis.omnibus
    if moments.layout.against_zero:
        return _by_own_zero(moments, omnibus)
    if not moments.layout.names:  # the samples are the units, and the groups the cells
        model = linear_model(moments, hypothesis.groups, projector=omnibus)
        return Reduction(moments, model, hypothesis.groups)
    cells = Cells.of(moments, hypothesis)
    if hypothesis.of_slopes:
        return by_slopes(moments, cells, hypothesis)
    if np.abs(cells.weights.sum(axis=0)).max() > RANK_TOLERANCE * np.abs(cells.weights).max():
        raise UnavailableError("in this design the weights must sum to zero")
    try:
        reduction = subjects.by_scores(moments, cells, omnibus)
    except UnavailableError:
        # Scores use up a degree of freedom for each nuisance column, which blocks need less.
        other = moments.layout.subject and subjects.by_subject_blocks(moments, cells, omnibus)
        if other:
            return other
        raise
    return (
        reduction
        or subjects.by_adjusted_means(moments, cells, omnibus)
        or subjects.by_subject_blocks(moments, cells, omnibus)
        or subjects.by_mixed_model(moments, cells, omnibus)
    )
