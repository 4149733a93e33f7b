"""Reading subject ids that recur in several groups: one subject, or a count that restarts?

Mice 1 to 4 on each of two diets are eight mice, but patients 1 to 4 before and after are four.
Reading restarted ids as the same subjects pairs them at random, which is valid and costs degrees
of freedom. So they are read as different subjects only if the data shows no likeness across groups.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from hdmc_core._summary.inner_products import Geometry
from hdmc_core._summary.layout import Coded, CodedDesign
from hdmc_core._util import Array, Note, indicators, orthonormal
from hdmc_core._util.doubts import Bearing, Check, Topic

# Samples with one id in different groups are alike if their residuals correlate by more than this
# share of what those with one id in one group do. Chance rarely gives as much.
MIN_SHARED_ID_LIKENESS = 0.25
# A correlation within id and group below this is too weak to tell the two readings apart.
MIN_ID_CORRELATION = 0.1
SUBJECTS_INFERRED = Check(
    "subjects-inferred",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="Which samples share a subject was inferred, and the tests rest on that.",
    harmless="The message describes the study as it was done.",
    action="Give each subject an id of its own, and name that column with --subject.",
)


def _likeness(residuals: Array, pairs: Array) -> float:
    """The mean inner product of these pairs of samples, over the mean squared length."""
    return float(residuals[pairs].mean() / residuals.diagonal().mean())


def _restart(geometry: Geometry, groups: Array, nuisance: Array, layout: CodedDesign) -> bool:
    """Whether an id's samples resemble each other within a group, and not across groups."""
    assert layout.subject is not None
    same_id = layout.subject.codes[:, None] == layout.subject.codes
    same_group = groups[:, None] == groups
    repeats = same_id & same_group & ~np.eye(len(groups), dtype=bool)
    if not repeats.any():
        return False
    trend = [layout.trend.basis] if layout.trend else []
    fitted = orthonormal(np.column_stack([indicators(layout.cells(groups)), nuisance, *trend]))
    residuals = geometry.without(fitted).dense()
    if residuals.diagonal().mean() <= 0:
        return False
    within = _likeness(residuals, repeats)
    across = _likeness(residuals, same_id & ~same_group)
    return within > MIN_ID_CORRELATION and across < MIN_SHARED_ID_LIKENESS * within


def read_subject_ids(
    geometry: Geometry, groups: Array, nuisance: Array, layout: CodedDesign
) -> CodedDesign:
    """Give each group its own subjects if their ids restart, and note how the ids were read."""
    subject = layout.subject
    if subject is None:
        return layout
    nested, pairs = pd.factorize(pd.MultiIndex.from_arrays([groups, subject.codes]), sort=True)
    if len(pairs) == len(subject.labels):
        return layout
    start = f"The ids in '{subject.name}' recur in several groups"
    if np.bincount(nested).max() > 1 and _restart(geometry, groups, nuisance, layout):
        doubt = SUBJECTS_INFERRED.doubt(
            f"{start}, but samples with one id are alike only within a group, so they were read as "
            f"restarting: {len(pairs)} subjects, not {len(subject.labels)}. Give each subject an "
            "id of its own."
        )
        return replace(layout, subject=Coded(subject.name, nested, pairs.tolist()), notes=(doubt,))
    note = Note(
        "info",
        f"{start}, and each id was read as one subject: {len(subject.labels)} in all. If the "
        "numbering restarts in each group instead, give each subject an id of its own.",
    )
    return replace(layout, notes=(note,))
