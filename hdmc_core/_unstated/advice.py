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
from hdmc_core._unstated.trials import Examination, Trial, trials_of
from hdmc_core._util.base import Label

# The advice names at most this many columns, from at most this many trials in each round.
MAX_ADVISED_COLUMNS, MAX_TRIALS_IN_ROUND = 4, 6
# A list of features rests on a subject's repeats if this share of it is lost with them.
MIN_SHARE_LOST_TO_SUBJECTS = 0.1
# It rests on another column if this share is lost, and this many. A few change sides by chance.
MIN_SHARE_LOST, MIN_FEATURES_LOST = 0.25, 3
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

    def costs_features(self, by_subjects: bool) -> bool:
        share, least = (
            (MIN_SHARE_LOST_TO_SUBJECTS, 1) if by_subjects else (MIN_SHARE_LOST, MIN_FEATURES_LOST)
        )
        return self.features_lost >= max(least, share * self.stated_features)

    def matters(self, by_subjects: bool) -> bool:
        gains = self.features_gained >= max(MIN_FEATURES_GAINED, self.stated_features)
        return bool(
            self.overturns or self.reveals or self.pairs_lost or gains
        ) or self.costs_features(by_subjects)


def changes(before: Examination, after: Examination) -> dict[str, Change]:
    """Compare two designs of one study, term by term."""
    by_term, alpha, groups = {}, before.alpha, before.study.moments.layout.group_name
    for term, stated in before.stated.items():
        p_value = after.stated.get(term, np.nan)
        listed, kept = (own.features.get(term, set()) for own in (before, after))
        by_term[term] = Change(
            stated,
            p_value,
            bool(stated <= alpha < p_value),
            bool(p_value <= alpha < stated),
            len(listed),
            len(listed - kept),
            len(kept - listed),
            len(before.pairs - after.pairs) if term == groups and before.pairs else 0,
        )
    return by_term


def _is_called_for(trial: Trial, before: Examination, after: Examination) -> bool:
    """An interaction is worth knowing of in itself, and so is a correction that misleads."""
    if trial.reading.role == FACTOR or trial.looks_corrected:
        return True
    by_subjects = trial.reading.role == SUBJECT
    return any(change.matters(by_subjects) for change in changes(before, after).values())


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
            if (is_called_for := _is_called_for(trial, current, after)) or is_first_subject:
                break
        else:
            break
        is_needed |= is_called_for
        chosen = [
            other
            for other in chosen
            if other.reading.values.name != reading.values.name
            and not other.reading.role == reading.role == SUBJECT
        ] + [trial]
        current, unused = after, unused.drop(columns=reading.values.name, errors="ignore")
        trials = [trial for _, own in trials_of(current, unused)[0].values() for trial in own]
    return (chosen, current) if is_needed else ([], stated)
