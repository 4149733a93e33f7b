"""One piece of advice on a design: the columns to allow for, after which no other is needed.

The finest subjects come first, since their repeats make any other column seem to matter. Then the
other columns are tried again under that design, until none changes a finding.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc_core._unstated.readings import FACTOR, SUBJECT
from hdmc_core._unstated.study import DesignedSamples
from hdmc_core._unstated.trials import Examination, Trial, trials_of
from hdmc_core._util import Label, indicators, orthonormal

# The advice names at most this many columns, from at most this many trials in each round.
MAX_ADVISED_COLUMNS, MAX_TRIALS_IN_ROUND = 4, 6
# A list of features rests on a subject's repeats if this share of it is lost with them.
MIN_SHARE_LOST_TO_SUBJECTS = 0.1
# It rests on another column if this share is lost, and this many. A few change sides by chance.
MIN_SHARE_LOST, MIN_FEATURES_LOST = 0.25, 3
# Those must have their estimates halved, since lost power is no evidence. Then a tenth is enough.
MIN_SHARE_HALVED = 0.1
# An interaction is worth a factor if it explains this share of what the groups do.
MIN_SHARE_OF_INTERACTION = 0.25
# A column hides features if allowing for it doubles the list, and adds this many.
MIN_FEATURES_GAINED = 10


class Change(NamedTuple):
    """What another design does to one term's verdict, its features and the pairs of groups."""

    stated_p_value: float
    group_p_value: float
    overturns: bool
    reveals: bool
    stated_features: int
    features_lost: int
    features_gained: int
    pairs_lost: int
    features_halved: int

    def matters(self, by_subjects: bool, needs_shift: bool) -> bool:
        listed = self.stated_features
        if self.reveals or self.features_gained >= max(MIN_FEATURES_GAINED, listed):
            return True
        changes_verdict, lost = self.overturns or self.pairs_lost > 0, self.features_lost
        if by_subjects:
            return changes_verdict or lost >= max(1, MIN_SHARE_LOST_TO_SUBJECTS * listed)
        if not needs_shift:
            return changes_verdict or lost >= max(MIN_FEATURES_LOST, MIN_SHARE_LOST * listed)
        least = 0 if changes_verdict else MIN_FEATURES_LOST
        return self.features_halved >= max(least, MIN_SHARE_HALVED * listed)


def changes(before: Examination, after: Examination) -> dict[str, Change]:
    """Compare two designs of one study, term by term."""
    by_term, alpha, groups = {}, before.alpha, before.study.moments.layout.group_name
    can_compare = before.study.rules.vets_columns and before.stated.keys() == after.stated.keys()
    for term, stated in before.stated.items():
        p_value = after.stated.get(term, np.nan)
        listed, kept = (own.features.get(term, set()) for own in (before, after))
        halved = listed - kept if can_compare else set()
        if halved:
            halved &= before.study.halved_under(after.study, term, before.control)
        by_term[term] = Change(
            stated,
            p_value,
            bool(stated <= alpha < p_value),
            bool(p_value <= alpha < stated),
            len(listed),
            len(listed - kept),
            len(kept - listed),
            len(before.pairs - after.pairs) if term == groups and before.pairs else 0,
            len(halved),
        )
    return by_term


def _share_of_groups(study: DesignedSamples) -> float:
    """The share of all the variance that lies between the groups, less noise."""
    geometry, span = study.moments.geometry, orthonormal(indicators(study.moments.codes))
    (n, k), share = span.shape, np.vdot(span, geometry.times(span)) / geometry.diagonal().sum()
    return float(share - (1 - share) * (k - 1) / (n - k))


def _is_called_for(trial: Trial, before: Examination, after: Examination) -> bool:
    """A sizeable interaction is worth knowing of in itself, and so is a misleading correction."""
    role, vets = trial.reading.role, before.study.rules.vets_columns
    if role == FACTOR:
        least = MIN_SHARE_OF_INTERACTION * _share_of_groups(before.study)
        return not vets or trial.own.share >= least
    return trial.looks_corrected or any(
        change.overturns
        if trial.reading.may_be_categories
        else change.matters(role == SUBJECT, vets)
        for change in changes(before, after).values()
    )


def _in_order(trials: list[Trial], examination: Examination) -> list[Trial]:
    """Subjects, the finest first; then factors; then the rest, by their share of variance."""

    def rank(trial: Trial) -> tuple[int, float]:
        reading = trial.reading
        if reading.role == SUBJECT:
            return 0, -reading.values.nunique()
        return 1 if reading.role == FACTOR else 2, -np.nan_to_num(trial.own.share)

    most = 1 if examination.is_large else MAX_TRIALS_IN_ROUND
    return sorted((trial for trial in trials if trial.matters and trial.verdicts), key=rank)[:most]


def advise(
    stated: Examination, unused: pd.DataFrame, trials: list[Trial], guessed: Collection[Label]
) -> tuple[list[Trial], Examination]:
    """Return the trials to act on, and the study under them. What is `guessed` must be subjects."""
    chosen, current, is_needed = list[Trial](), stated, False
    for _ in range(MAX_ADVISED_COLUMNS):
        trials = [
            t for t in trials if t.reading.role == SUBJECT or t.reading.values.name not in guessed
        ]
        for trial in _in_order(trials, current):
            if (study := current.restated(trial.reading)) is None:
                continue
            after, reading = replace(current, study=study), trial.reading
            is_first_subject = reading.role == SUBJECT and current.study.variables.subject is None
            is_first_subject &= not reading.may_be_categories
            if (is_called_for := _is_called_for(trial, current, after)) or is_first_subject:
                break
        else:
            break
        is_needed |= is_called_for
        chosen = [one for one in chosen if one.reading.values.name != reading.values.name]
        chosen = [one for one in chosen if not one.reading.role == reading.role == SUBJECT]
        chosen.append(trial)
        current, unused = after, unused.drop(columns=reading.values.name, errors="ignore")
        trials = [trial for _, own in trials_of(current, unused)[0].values() for trial in own]
    return (chosen, current) if is_needed else ([], stated)
