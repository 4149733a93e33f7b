"""Trying one reading of a column in the design, to see what becomes of the verdict."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc_core._design.hypotheses import global_hypothesis, level_comparisons, terms_of
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.design import efficiency
from hdmc_core._unstated.own_effect import MAX_SAMPLES_EXAMINED, OwnEffect, own_effect
from hdmc_core._unstated.readings import (
    BLOCK,
    CONFOUNDED,
    FACTOR,
    MAX_FACTOR_LEVELS,
    MIN_LEVELS_AS_SUBJECTS,
    NESTED,
    SUBJECT,
    ColumnRole,
    other_readings_of,
    readings_of,
)
from hdmc_core._unstated.study import DesignedSamples
from hdmc_core._util import InputError, Label, Note, indicators, listing
from hdmc_core._util.doubts import Bearing, Check, Topic

# A verdict costs up to the cube of the samples, so only this many trials get one, the best first.
MAX_VERDICTS = 60
# In a study of over `MAX_SAMPLES_EXAMINED`, only this many trials get a verdict.
MAX_VERDICTS_IF_LARGE = 4
# A block looks corrected for if it explains under this share of what noise would, at this level.
MAX_CORRECTED_RATIO, CORRECTED_ALPHA = 0.5, 0.001
# That matters if it leaves the groups under this share of their information.
MAX_EFFICIENCY_OF_LEANING = 0.95
# Equal numbers are one subject's if they explain this many times what noise would, beyond a curve.
MIN_RATIO_OF_TIES = 1.25
UNTRIED_COLUMNS = Check(
    "untried-columns",
    Topic.DESIGN,
    Bearing.ASIDE,
    meaning="More columns of the sheet explain variance than could be tried in the design.",
    harmless="They record outcomes of the groups, and no batch or subject.",
    action="Give a batch as --block, and the subjects as --subject.",
)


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
    looks_corrected: bool = False
    advised: bool = False
    stated_features: int = 0
    features_lost: int = 0
    features_gained: int = 0
    pairs_lost: int = 0
    features_halved: int = 0


@dataclass(eq=False)
class Trial:
    """One reading of a column, and what it gave. `verdicts` is None until it has been tried."""

    reading: ColumnRole
    own: OwnEffect
    matters: bool = False
    looks_corrected: bool = False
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

    @cached_property
    def features(self) -> dict[str, set[int]]:
        return self.study.significant_features(self.control)

    @cached_property
    def pairs(self) -> set[int]:
        return self.study.significant_pairs(self.plan, self.control, self.alpha)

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
        has_too_few = reading.beyond_block and study.units.max() + 1 < MIN_LEVELS_AS_SUBJECTS
        return None if has_too_few else study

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
        if layout.factor or count > MAX_FACTOR_LEVELS:
            return np.nan
        as_subject = self.restated(reading)
        ids_restart = reading.role == SUBJECT and as_subject and as_subject.units.max() + 1 > count
        if ids_restart or not (study := self.restated(ColumnRole(FACTOR, reading.values))):
            return np.nan
        everywhere, plan = global_hypothesis(study.moments), self.plan_for(matters=True)
        parts = [pair.parts[0] for pair in level_comparisons(study.moments, None)]
        hypotheses = [everywhere._replace(levels=only[:, None]) for only in np.eye(count)]
        by_level = [[p for p in parts if p.hypothesis.levels[level, 0]] for level in range(count)]
        p_values = np.array(study.verdicts_of(hypotheses, by_level, plan))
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
            looks_corrected=trial.looks_corrected,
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


def _looks_corrected(trial: Trial, study: DesignedSamples) -> bool:
    """Whether a partly confounded block explains far less than chance, as after ComBat.

    Its removal then left its noise in the groups' difference, and took it out of the residuals.
    """
    own, reading = trial.own, trial.reading
    if not (study.rules.by_structure and reading.role == BLOCK and own.ratio < MAX_CORRECTED_RATIO):
        return False
    leans = efficiency(study.moments.codes, indicators(reading.codes)) < MAX_EFFICIENCY_OF_LEANING
    return bool(leans and own.p_value > 1 - CORRECTED_ALPHA)


def _try_in_turn(examination: Examination, trials: list[Trial]) -> list[Note]:
    """Give the most threatening trials their verdicts, and warn if that leaves one that matters."""
    tested = sum(not np.isnan(trial.own.p_value) for trial in trials)
    for trial in trials:
        trial.looks_corrected = _looks_corrected(trial, examination.study)
        trial.matters = trial.own.p_value * tested <= examination.alpha or trial.looks_corrected
        if trial.reading.numbers is not None and trial.own.ratio < MIN_RATIO_OF_TIES:
            trial.matters = False
    queue = sorted(
        trials,
        key=lambda t: (not t.matters, t.reading.role != SUBJECT, -np.nan_to_num(t.own.share)),
    )
    most = MAX_VERDICTS
    if examination.is_large:
        most = min(MAX_VERDICTS_IF_LARGE, sum(trial.matters for trial in trials))
    for trial in queue[:most]:
        trial.verdicts = examination.verdicts(trial)
    if not (left := dict.fromkeys(t.reading.values.name for t in queue[most:] if t.matters)):
        return []
    message = (
        f"The columns {listing(left)} explain variance, but were too many to try in the design. "
        "Adjust for any that is a batch or names the subjects."
    )
    return [UNTRIED_COLUMNS.doubt(message)]


def trials_of(
    examination: Examination, unused: pd.DataFrame
) -> tuple[dict[Label, tuple[str, list[Trial]]], list[Note]]:
    """Give each column its relation and its trials. A stated block may have other roles too."""
    study = examination.study
    by_column = {name: readings_of(c, study) for name, c in unused.loc[study.samples].items()}
    for name, column in study.variables.nuisance.items():
        if (other := other_readings_of(column, study))[1]:
            by_column[name] = other
    rng = np.random.default_rng(examination.plan.seed)
    trials = {
        name: (relation, [Trial(one, own_effect(one, study, rng)) for one in readings])
        for name, (relation, readings) in by_column.items()
    }
    return trials, _try_in_turn(examination, [trial for _, own in trials.values() for trial in own])
