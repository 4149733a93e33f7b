"""The joint distribution of the pairs' ratios."""

from typing import Any

import numpy as np
import pandas as pd

from hdmc_core._closed_form.quadratic_form import pair_quadratic, upper_normal_point
from hdmc_core._summary.moments import Summary, moments_of
from hdmc_core._util import InputError, Label, UnavailableError, check_alpha, listing, row_dots


def ahmad_covariance(summary: Summary, control: Label | None = None) -> pd.DataFrame:
    """Estimate the covariance of the K comparisons' ratios when all means are equal.

    A comparison's ratio is the squared distance between its sample means, divided by what noise
    alone would give.

    Parameters
    ----------
    summary, control
        As in `pairwise`.

    Returns
    -------
    DataFrame
        The K × K covariance matrix. Rows and columns are both indexed by (reference, target).

    Raises
    ------
    InputError
        If a group has fewer than 4 samples, a pair has no variation, or the design is adjusted.

    Notes
    -----
    It assumes independent samples with finite fourth moments, but neither normality nor equal
    covariances. Two pairs that share group g have covariance 2 tr Σ_g²/n_g², and disjoint pairs
    none, before each is divided by its noise.

    References
    ----------
    Ahmad, "Multiple comparisons of mean vectors with large dimension under general conditions",
    equations 9 to 15.

    Examples
    --------
    >>> import numpy as np
    >>> from hdmc_core import ahmad_covariance, summarize
    >>> x = np.random.default_rng(0).normal(size=(40, 50))
    >>> covariance = ahmad_covariance(summarize(x, np.repeat(["a", "b", "c", "d"], 10)))
    >>> covariance.shape
    (6, 6)
    >>> float(covariance.loc[("a", "b"), ("c", "d")])
    0.0
    """
    moments = moments_of(summary)
    pairs = moments.comparisons(control)
    products = moments.traces.cross.copy()
    try:
        np.fill_diagonal(products, [moments.trace_of_square(g) for g in range(moments.k)])
        noise = np.array([pair_quadratic(moments, pair).noise for pair in pairs])
    except UnavailableError as reason:
        raise InputError(f"Ahmad's covariance is not available: {reason}.") from None
    products /= np.outer(moments.sizes, moments.sizes)
    members = np.eye(moments.k)[np.array(pairs)].sum(axis=1)
    covariance = 2 * (members * products.diagonal()) @ members.T
    np.fill_diagonal(covariance, 2 * row_dots(members @ products, members))
    index = pd.MultiIndex.from_frame(pd.DataFrame([moments.named(pair) for pair in pairs]))
    return pd.DataFrame(covariance / np.outer(noise, noise), index=index, columns=index)


def ahmad_intervals(
    summary: Summary, weights: Any, control: Label | None = None, *, alpha: float = 0.05
) -> pd.DataFrame:
    """Compute intervals aᵀT ± z √(aᵀΛa) for linear combinations of the comparisons' ratios T.

    Parameters
    ----------
    summary, control
        As in `pairwise`.
    weights : dict or array
        A dict keyed by (reference, target), K weights in the order of `ahmad_covariance`, or a
        matrix with a combination in each row.
    alpha : float, default 0.05
        The error rate, which several rows share by Bonferroni's rule.

    Returns
    -------
    DataFrame
        One row for each combination a.

        - ``estimate``, ``std_error``: aᵀT and √(aᵀΛa).
        - ``lower``, ``upper``: the interval.
        - ``null_value``: the sum of the weights, which aᵀT is near when all means are equal.

    Notes
    -----
    The assumptions and source are those of `ahmad_covariance`, and the normal approximation needs
    many features and no dominant direction. Λ is the covariance under equal means, so an interval
    serves to test `null_value`, and is too narrow round a large effect.

    Examples
    --------
    >>> import numpy as np
    >>> from hdmc_core import ahmad_intervals, summarize
    >>> x = np.random.default_rng(0).normal(size=(40, 50))
    >>> groups = ["a"] * 20 + ["b"] * 20
    >>> x[20:] += 1  # each of the 50 features is higher by 1 in b
    >>> row = ahmad_intervals(summarize(x, groups), {("a", "b"): 1}).iloc[0]
    >>> print(row["null_value"], row["lower"] > row["null_value"])
    1.0 True
    """
    check_alpha(alpha)
    moments = moments_of(summary)
    covariance = ahmad_covariance(summary, control)
    if isinstance(weights, dict):
        if unknown := [key for key in weights if key not in covariance.index.tolist()]:
            raise InputError(f"{listing(unknown)} is not among {listing(covariance.index)}.")
        weights = [weights.get(key, 0.0) for key in covariance.index]
    rows = np.atleast_2d(np.asarray(weights, dtype=float))
    if rows.ndim != 2 or rows.shape[1] != len(covariance) or not np.isfinite(rows).all():
        raise InputError(f"Give one finite weight for each of the {len(covariance)} comparisons.")
    forms = [pair_quadratic(moments, pair) for pair in moments.comparisons(control)]
    estimate = rows @ [form.signal / form.noise for form in forms]
    error = np.sqrt(row_dots(rows @ covariance.to_numpy(), rows))
    reach = upper_normal_point(alpha / (2 * len(rows))) * error
    table = pd.DataFrame({"estimate": estimate, "std_error": error})
    return table.assign(lower=estimate - reach, upper=estimate + reach, null_value=rows.sum(axis=1))
