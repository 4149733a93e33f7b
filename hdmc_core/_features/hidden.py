"""The hidden factors of a study, as a table."""

from typing import Any

import pandas as pd

from hdmc_core._summary.moments import Summary, moments_of
from hdmc_core._summary.slabs import slabs_of
from hdmc_core._util.rules import rules_of
from hdmc_core._util.tables import with_notes
from hdmc_core._variation.adjustment import factor_columns, factors_of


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
    table = (
        factor_columns(moments, hidden.scores)
        .rename_axis("sample")
        .reset_index()
        .melt("sample", var_name="factor", value_name="score")
    )
    return with_notes(table.assign(adjustable=hidden.adjustable.repeat(len(hidden.scores))), [])
