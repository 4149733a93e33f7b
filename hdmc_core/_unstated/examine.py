"""Trying each column of a sheet in the design, to see what becomes of the verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc_core._design.hypotheses import global_hypothesis, level_comparisons, terms_of
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.layout import Variables
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import Slabs
from hdmc_core._unstated.own_effect import MAX_SAMPLES_EXAMINED, OwnEffect, own_effect
from hdmc_core._unstated.readings import (
    CONFOUNDED,
    FACTOR,
    NESTED,
    SUBJECT,
    TECHNICAL,
    ColumnRole,
    other_readings_of,
    readings_of,
)
from hdmc_core._unstated.study import DesignedSamples, Features
from hdmc_core._util.base import InputError, Label, Note, Seed, listing

# A verdict costs up to the cube of the samples, so only this many trials get one, the best first.
MOST_VERDICTS = 60
# In a study of over `MAX_SAMPLES_EXAMINED`, only this many trials get a verdict.
MOST_VERDICTS_IF_LARGE = 4
# Two crossed levels, such as the sexes, are no sample of subjects.
MIN_LEVELS_AS_SUBJECTS = 3
# A column with more levels than this is more likely to name subjects than a second factor.
MOST_FACTOR_LEVELS = 5


class Effect(NamedTuple):
    """What one column does to one term: a row of `sheet_effects`."""

    column: str
    term: str
    relation: str
    share: float = np.nan
    p_value: float = np.nan
    stated_p_value: float = np.nan
    group_p_value: float = np.nan
    role: str = ""
    flag: str = ""
    overturns: bool = False
    reveals: bool = False


@dataclass(eq=False)
class Trial:
    """One reading of a column, and what it gave. `verdicts` is None until it has been tried."""

    reading: ColumnRole
    own: OwnEffect
    matters: bool = False
    verdicts: dict[str, float] | None = None


@dataclass(frozen=True, eq=False)
class Examination:
    """A study, and the draws that its verdicts get. `plan` is the run's own."""

    study: DesignedSamples
    plan: Plan
    alpha: float
    control: Label | None

    @cached_property
    def stated(self) -> dict[str, float]:
        return self.study.verdicts(self.plan, self.control)

    @property
    def is_large(self) -> bool:
        return len(self.study.samples) > MAX_SAMPLES_EXAMINED

    def plan_for(self, *, matters: bool) -> Plan:
        """The run's own draws if the result may be quoted, so that adding the flag repeats it."""
        plan = self.plan if self.plan.resamples else Plan.make(None, 0, alpha=self.alpha)
        return plan if matters and not self.is_large else plan.shortened(self.alpha)

    def restated(self, reading: ColumnRole) -> DesignedSamples | None:
        """The study with the column allowed for, or None if that cannot be done."""
        try:
            study = self.study.restated(reading.applied_to(self.study.variables))
        except InputError:
            return None
        return (
            None
            if reading.beyond_block and study.units.max() + 1 < MIN_LEVELS_AS_SUBJECTS
            else study
        )

    def verdicts(self, trial: Trial) -> dict[str, float]:
        study = self.restated(trial.reading)
        plan = self.plan_for(matters=trial.matters)
        return study.verdicts(plan, self.control) if study else {}

    def within_one_level(self, trial: Trial) -> float:
        """The least adjusted p-value within a level, if the groups differ in only some of them.

        Subjects that respond each in their own way would differ in all.
        """
        reading, layout = trial.reading, self.study.moments.layout
        count = reading.values.nunique()
        if layout.factor or count > MOST_FACTOR_LEVELS:
            return np.nan
        as_subject = self.restated(reading)
        ids_restart = as_subject is not None and as_subject.units.max() + 1 > count
        if ids_restart or not (study := self.restated(ColumnRole(FACTOR, reading.values))):
            return np.nan
        everywhere, plan = global_hypothesis(study.moments), self.plan_for(matters=True)
        parts = [pair.parts[0] for pair in level_comparisons(study.moments, None)]
        p_values = np.array(
            [
                study.verdict(
                    everywhere._replace(levels=only[:, None]),
                    [part for part in parts if part.hypothesis.levels[level, 0]],
                    plan,
                )
                for level, only in enumerate(np.eye(count))
            ]
        )
        return min(1.0, count * p_values.min()) if p_values.max() > self.alpha else np.nan

    def effect(self, blank: Effect, trial: Trial, p_value: float) -> Effect:
        """Fill in a row, for a trial that gave its term this p-value."""
        stated, possible = self.stated[blank.term], not np.isnan(p_value)
        return blank._replace(
            share=trial.own.share,
            p_value=trial.own.p_value,
            stated_p_value=stated,
            group_p_value=p_value,
            role=trial.reading.role if possible else "",
            flag=trial.reading.flag if possible else "",
            overturns=bool(trial.matters and stated <= self.alpha < p_value),
            reveals=bool(trial.matters and p_value <= self.alpha < stated),
        )

    def best_effect(self, blank: Effect, trials: list[Trial]) -> Effect:
        """The boldest reading that overturns the term, or else that matters, or the plainest."""
        rows = [self.effect(blank, t, (t.verdicts or {}).get(blank.term, np.nan)) for t in trials]
        possible = [(row, trial) for row, trial in zip(rows, trials, strict=True) if row.flag]
        if overturning := [row for row, _ in possible if row.overturns]:
            return overturning[-1]
        last = trials[-1]
        of_groups = blank.term == self.study.moments.layout.group_name
        is_hidden = of_groups and self.stated[blank.term] > self.alpha
        if is_hidden and last.matters and last.reading.beyond_block and last.verdicts is not None:
            as_factor = Trial(last.reading._replace(role=FACTOR), last.own, matters=True)
            if (row := self.effect(blank, as_factor, self.within_one_level(last))).reveals:
                return row
        mattering = [row for row, trial in possible if trial.matters]
        return mattering[-1] if mattering else possible[0][0] if possible else rows[0]

    def effects(self, column: str, relation: str, trials: list[Trial]) -> Iterator[Effect]:
        """The column's row for each term."""
        if relation == NESTED and trials and all(trial.verdicts == {} for trial in trials):
            relation = CONFOUNDED
        for term in terms_of(self.study.moments):
            blank = Effect(column, term.name, relation)
            yield self.best_effect(blank, trials) if trials else blank


def _try_in_turn(examination: Examination, trials: list[Trial]) -> list[Note]:
    """Give the most threatening trials their verdicts, and warn if that leaves one that matters."""
    tested = sum(not np.isnan(trial.own.p_value) for trial in trials)
    for trial in trials:
        trial.matters = trial.own.p_value * tested <= examination.alpha
    queue = sorted(
        trials,
        key=lambda t: (not t.matters, t.reading.role != SUBJECT, -np.nan_to_num(t.own.share)),
    )
    most = MOST_VERDICTS
    if examination.is_large:
        most = min(MOST_VERDICTS_IF_LARGE, sum(trial.matters for trial in trials))
    for trial in queue[:most]:
        trial.verdicts = examination.verdicts(trial)
    if not (left := dict.fromkeys(t.reading.values.name for t in queue[most:] if t.matters)):
        return []
    message = (
        f"The columns {listing(left)} explain some of the variance, but too many do for each to be "
        "tried in the design. Allow for any that is a batch or names the subjects."
    )
    return [Note("warning", message)]


def _column_effects(
    examination: Examination, unused: pd.DataFrame
) -> tuple[list[Effect], list[Note]]:
    study = examination.study
    found = {name: readings_of(c, study) for name, c in unused.loc[study.samples].items()}
    for name, column in study.variables.nuisance.items():
        if (other := other_readings_of(column, study))[1]:
            found[name] = other
    rng = np.random.default_rng(examination.plan.seed)
    trials = {
        name: [Trial(reading, own_effect(reading, study, rng)) for reading in readings]
        for name, (_, readings) in found.items()
    }
    notes = _try_in_turn(examination, [trial for own in trials.values() for trial in own])
    rows = [
        row
        for name, (relation, _) in found.items()
        for row in examination.effects(str(name), relation, trials[name])
    ]
    # While repeats count as independent, a difference that another column brings out may be theirs.
    repeats = {
        str(name)
        for name, own in trials.items()
        if any(t.matters and t.verdicts and t.reading.role == SUBJECT for t in own)
    }
    for i, row in enumerate(rows):
        if row.role != SUBJECT and repeats - {row.column}:
            rows[i] = row._replace(reveals=False)
    return rows, notes


def _without(whole: Examination, technical: Sequence[Label]) -> tuple[Examination, list[Effect]]:
    """The examination of the other groups, if they can be compared, and the rows that it gives."""
    name = str(whole.study.moments.layout.group_name)
    kept = np.flatnonzero(~whole.study.variables.membership.isin(technical))
    try:
        rest = replace(whole, study=whole.study.only(kept)) if kept.size else None
    except InputError:
        rest = None
    rows = []
    for term, stated in whole.stated.items():
        p_value = rest.stated.get(term, np.nan) if rest else np.nan
        row = Effect(name, term, TECHNICAL, stated_p_value=stated, group_p_value=p_value)
        overturns, reveals = stated <= whole.alpha < p_value, p_value <= whole.alpha < stated
        rows.append(row._replace(overturns=bool(overturns), reveals=bool(reveals)))
    return rest or whole, rows


def examine_columns(
    moments: Moments,
    variables: Variables,
    unused: pd.DataFrame,
    technical: Sequence[Label] = (),
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
    schemes: str = "auto",
    x: Slabs | None = None,
    moderation: str = "auto",
    control: Label | None = None,
) -> pd.DataFrame:
    """Say what each column does to each term of the design, as rows of `Effect`.

    `moments` were arranged by `variables`. `unused` is indexed by sample, with NaN for a missing
    cell. A column matters if its p-value passes Bonferroni's bound for all the readings tried.
    The `technical` groups get rows of their own, and the columns are examined without them.
    With the data `x`, each verdict is the combined one wherever a run's would be.
    """
    plan = Plan.make(resamples, rng, alpha=alpha, schemes=schemes)
    features = None if x is None else Features(x, moderation)
    examination = Examination(
        DesignedSamples.of(moments, variables, features), plan, alpha, control
    )
    rows: list[Effect] = []
    if technical:
        examination, rows = _without(examination, technical)
    of_columns, notes = _column_effects(examination, unused)
    table = pd.DataFrame(rows + of_columns, columns=Effect._fields)
    table.attrs["notes"] = tuple(notes)
    return table
