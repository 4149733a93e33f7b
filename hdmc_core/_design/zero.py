"""Independent units for the hypothesis that one group's mean is zero."""

from dataclasses import replace

import numpy as np

from hdmc_core._design.cells import averaging
from hdmc_core._design.units import BETWEEN, SAMPLES, Reduction, as_groups
from hdmc_core._summary.moments import Moments


def by_own_zero(moments: Moments, omnibus: bool) -> Reduction:
    """Take each subject's mean as a score, like a change, at the average of any covariates."""
    subject, design = moments.layout.subject, moments.design
    means = averaging(np.unique(moments.subjects, return_inverse=True)[1])
    reduction = as_groups(
        replace(moments, geometry=moments.origin.restore(moments.geometry)),
        [means],
        np.zeros(means.shape[0], int),
        np.ones((1, 1)),
        replace(design, columns=design.columns - (means @ design.columns).mean(axis=0)),
        omnibus,
        BETWEEN if subject else SAMPLES,
    )
    return replace(reduction, model=replace(reduction.model, needs_origin=True))
