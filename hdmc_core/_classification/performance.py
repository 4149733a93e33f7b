"""How well a classifier does, in a clinician's terms."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._util import Array, Label

MEASURES = ("sensitivity", "specificity", "auc")
# Cross-validation's predictions share their training samples, which about doubles the variance.
CROSS_VALIDATION_INFLATION = 2.0
_TRUE_VALUES = np.linspace(0, 1, 10_001)


def _auc(is_positive: Array, chances: Array) -> float:
    ranks, n = pd.Series(chances).rank().to_numpy(), is_positive.sum()
    return float((ranks[is_positive].mean() - (n + 1) / 2) / (len(ranks) - n))


def _auc_variance(auc: Array, m: int, n: int) -> Array:
    """Hanley and McNeil's, as Newcombe makes it symmetric in the two groups' sizes."""
    shared = ((m + n) / 2 - 1) * ((1 - auc) / (2 - auc) + auc / (1 + auc))
    return auc * (1 - auc) * (1 + shared) / (m * n)


def performance(
    codes: Array,
    probabilities: Array,
    labels: Sequence[Label],
    alpha: float = 0.05,
    subjects: Array | None = None,
    inflation: float = 1.0,
) -> pd.DataFrame:
    """Each group against the rest, with score intervals: Wilson's, and Newcombe's for the AUC.

    A code of -1 is none of the groups. The intervals count `subjects`, and not their samples.
    """
    subjects = np.arange(len(codes)) if subjects is None else subjects
    reach, predicted, rows = inflation * special.ndtri(alpha / 2) ** 2, probabilities.argmax(1), []
    for g, label in enumerate(labels):
        is_in, row = codes == g, {"group": label, "samples": (codes == g).sum()}
        m, n = len(np.unique(subjects[is_in])), len(np.unique(subjects[~is_in]))
        t, measures = _TRUE_VALUES, {}
        if m:
            measures["sensitivity"] = np.mean(predicted[is_in] == g), t * (1 - t) / m
        if n:
            measures["specificity"] = np.mean(predicted[~is_in] != g), t * (1 - t) / n
        if m and n:
            measures["auc"] = _auc(is_in, probabilities[:, g]), _auc_variance(t, m, n)
        for name, (estimate, variances) in measures.items():
            inside = [estimate, *t[(t - estimate) ** 2 <= reach * variances][[0, -1]]]
            row |= {name: estimate, f"{name}_lower": min(inside), f"{name}_upper": max(inside)}
        rows.append(row)
    ends = [f"{name}{end}" for name in MEASURES for end in ("", "_lower", "_upper")]
    return pd.DataFrame(rows, columns=["group", "samples", *ends])
