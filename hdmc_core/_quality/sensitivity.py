"""What becomes of each verdict when some samples are left out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hdmc_core._features.fit import Fit
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.layout import Variables
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import Slabs
from hdmc_core._unstated.own_effect import MAX_SAMPLES_EXAMINED
from hdmc_core._unstated.study import DesignedSamples
from hdmc_core._util.base import InputError, Label, Seed


def verdicts_without(
    moments: Moments,
    variables: Variables,
    left_out: Sequence[Label],
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
    schemes: str = "auto",
    x: Slabs | None = None,
    moderation: str = "auto",
    control: Label | None = None,
) -> pd.DataFrame:
    """Each term's `stated_p_value`, and its `p_value` without the samples `left_out`.

    That is NaN if the rest cannot test the term. In a large study, both get only the draws that
    are needed to compare them with `alpha`. The other arguments are those of `examine_columns`.
    """
    plan = Plan.make(resamples, rng, alpha=alpha, schemes=schemes)
    fit = None if x is None else Fit(moments, x, moderation, alpha)
    study = DesignedSamples.of(moments, variables, fit)
    if len(study.samples) > MAX_SAMPLES_EXAMINED:
        plan = plan.shortened(alpha)
    stated = study.verdicts(plan, control)
    try:
        without = study.only(np.flatnonzero(~study.samples.isin(left_out))).verdicts(plan, control)
    except InputError:
        without = {}
    rows = [(term, p_value, without.get(term, np.nan)) for term, p_value in stated.items()]
    return pd.DataFrame(rows, columns=["term", "stated_p_value", "p_value"])
