"""A study's weights and hidden factors, as its tests and its user are given them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import Slabs
from hdmc_core._util.base import Array, InputError, Note, listing
from hdmc_core._util.rules import Rules, rules_of
from hdmc_core._util.spelling import setting
from hdmc_core._variation.confounding import HiddenFactors, judged
from hdmc_core._variation.factors import (
    MAX_FACTORS,
    MIN_DF_FOR_FACTORS,
    leaning_factors,
    shared_directions,
)
from hdmc_core._variation.residuals import Residuals
from hdmc_core._variation.weights import sample_weights

# A factor is called this and its number, also as a covariate.
HIDDEN_FACTOR = "hidden factor"


def count_of_hidden(hidden: object) -> int | None:
    """Check the setting `hidden`. "none" is 0, and "auto" is None."""
    if hidden in ("none", "auto"):
        return 0 if hidden == "none" else None
    if not (str(hidden).isdecimal() and int(str(hidden)) <= MAX_FACTORS):
        raise InputError(
            f"{setting('hidden')} is {hidden!r}. Give none, auto or 1 to {MAX_FACTORS}."
        )
    return int(str(hidden))


def _residuals(moments: Moments, data: Slabs, rules: Rules) -> Residuals | None:
    """Against zero there are none: a factor's own mean could not be told from the samples'."""
    return None if moments.layout.against_zero else Residuals.of(moments, data, rules)


def can_show_factors(moments: Moments, data: Slabs) -> bool:
    """Whether finding no hidden factor would mean anything."""
    residuals = _residuals(moments, data, rules_of("auto"))
    return residuals is not None and residuals.df >= MIN_DF_FOR_FACTORS


def factors_of(
    moments: Moments, data: Slabs, rules: Rules, count: int | None = None
) -> HiddenFactors:
    """The hidden factors: as many as stand out, or else `count`."""
    key = "hidden factors", moments.design_key, rules, count
    return data.once(key, lambda: _factors_of(moments, data, rules, count))


def _factors_of(moments: Moments, data: Slabs, rules: Rules, count: int | None) -> HiddenFactors:
    residuals = _residuals(moments, data, rules)
    if count and (residuals is None or count > residuals.df / 3):
        most = 0 if residuals is None else residuals.df // 3
        raise InputError(
            f"{setting('hidden', count)} is more than these samples and features can show, which "
            f"is {most}. Give fewer, or auto."
        )
    if residuals is None or (not count and residuals.df < MIN_DF_FOR_FACTORS):
        return HiddenFactors(np.empty((len(moments.samples), 0)), np.empty(0, bool))
    scores = leaning_factors(residuals, shared_directions(residuals, count))
    every = HiddenFactors(scores, np.ones(scores.shape[1], bool))
    if count or not scores.size:
        return every
    hidden = judged(residuals, scores)
    return hidden if rules.judges_hidden else every._replace(blamed=hidden.blamed)


def factor_columns(moments: Moments, scores: Array) -> pd.DataFrame:
    """The scores as named covariates, by sample and in the input's order."""
    names = [f"{HIDDEN_FACTOR} {i + 1}" for i in range(scores.shape[1])]
    return pd.DataFrame(scores, moments.samples, names).iloc[np.argsort(moments.order)]


def weighed(moments: Moments, data: Slabs, rules: Rules) -> tuple[Moments, list[Note]]:
    """Give the noisy samples their weights, and name them."""
    residuals = Residuals.of(moments, data, rules)
    if residuals is None or (weights := sample_weights(residuals, rules.checks_weights)) is None:
        return moments, []
    noisy = np.argsort(weights, kind="stable")[: np.sum(weights < 1)]
    message = (
        f"Noisy samples weigh less in the verdict, the features and the sets: "
        f"{listing(moments.samples[i] for i in noisy)}, down to {weights.min():.2g} of the others. "
        f"{setting('weights', 'none')} weighs all alike."
    )
    return replace(moments, weights=weights), [Note("info", message)]
