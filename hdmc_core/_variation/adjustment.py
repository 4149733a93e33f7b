"""A study's weights and hidden factors, as its tests and its user are given them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._summary.moments import Moments, Summary, moments_of
from hdmc_core._summary.slabs import Slabs, slabs_of
from hdmc_core._util import Array, InputError, Note, Rules, listing, rules_of, setting
from hdmc_core._util.tables import with_notes
from hdmc_core._variation import factors
from hdmc_core._variation.confounding import HiddenFactors, judged
from hdmc_core._variation.residuals import Residuals
from hdmc_core._variation.weights import sample_weights

# A factor is called this and its number, also as a covariate.
HIDDEN_FACTOR = "hidden factor"


def count_of_hidden(hidden: object) -> int | None:
    """Check the setting `hidden`. "none" is 0, and "auto" is None."""
    if hidden in ("none", "auto"):
        return 0 if hidden == "none" else None
    if not (str(hidden).isdecimal() and int(str(hidden)) <= factors.MAX_FACTORS):
        raise InputError(
            f"{setting('hidden')} is {hidden!r}. Give none, auto or 1 to {factors.MAX_FACTORS}."
        )
    return int(str(hidden))


def _residuals(moments: Moments, data: Slabs, rules: Rules) -> Residuals | None:
    """Against zero there are none: a factor's own mean could not be told from the samples'."""
    return None if moments.layout.against_zero else Residuals.of(moments, data, rules)


def can_show_factors(moments: Moments, data: Slabs) -> bool:
    """Whether finding no hidden factor would mean anything."""
    residuals = _residuals(moments, data, rules_of("auto"))
    return residuals is not None and residuals.df >= factors.MIN_DF_FOR_FACTORS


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
    if residuals is None or (not count and residuals.df < factors.MIN_DF_FOR_FACTORS):
        return HiddenFactors(np.empty((len(moments.samples), 0)), np.empty(0, bool))
    scores = factors.leaning_factors(residuals, factors.shared_directions(residuals, count))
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


def hidden_factors(
    summary: Summary, x: Any, count: int | None = None, schemes: str = "auto"
) -> pd.DataFrame:
    """Find what many samples share that the design does not state, such as an unrecorded batch.

    Parameters
    ----------
    summary, x, schemes
        As in `feature_effects`.
    count : int, optional
        How many factors to give. By default, as many as stand out from the noise.

    Returns
    -------
    DataFrame
        One row for each ``sample`` and ``factor``, with a ``score`` of standard deviation 1.
        A factor is ``adjustable`` if it can be told from the effect.

    Notes
    -----
    How far a factor is confounded with the design is judged by most features, so a broad real
    difference can be taken for one. `summarize(hidden="auto")` adjusts for the adjustable ones.

    References
    ----------
    Wang, Zhao, Hastie and Owen, "Confounder adjustment in multiple hypothesis testing".

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> rng = np.random.default_rng(0)
    >>> batch = np.repeat([0, 1, 0, 1], [8, 2, 2, 8])
    >>> x = rng.normal(size=(20, 500)) + np.outer(batch, rng.normal(0, 2, 500))
    >>> table = hd.hidden_factors(hd.summarize(x, np.repeat(["a", "b"], 10)), x)
    >>> bool(abs(np.corrcoef(table["score"], batch)[0, 1]) > 0.99)
    True
    """
    moments = moments_of(summary)
    hidden = factors_of(moments, slabs_of(x, moments), rules_of(schemes), count)
    wide = factor_columns(moments, hidden.scores).rename_axis("sample").reset_index()
    table = wide.melt("sample", var_name="factor", value_name="score")
    return with_notes(table.assign(adjustable=hidden.adjustable.repeat(len(hidden.scores))), [])
