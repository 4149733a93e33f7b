"""What becomes of the verdict with each column of a sheet, or without some of the samples."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from hdmc_core._features.fit import Fit
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.layout import Variables
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import Slabs
from hdmc_core._unstated.advice import advise, changes
from hdmc_core._unstated.own_effect import MAX_SAMPLES_EXAMINED
from hdmc_core._unstated.readings import FACTOR, SUBJECT, TECHNICAL
from hdmc_core._unstated.study import DesignedSamples
from hdmc_core._unstated.trials import Effect, Examination, Trial, trials_of
from hdmc_core._util import InputError, Label, Note, Seed


def _advised(
    rows: list[Effect], chosen: list[Trial], before: Examination, after: Examination
) -> list[Effect]:
    """Give the rows of the advised columns all their flags, and what those do together."""
    trials = {str(trial.reading.values.name): trial for trial in chosen}
    flags = " ".join(trial.reading.flag for trial in chosen)
    together = changes(before, after) if chosen else {}

    def marked(row: Effect) -> Effect:
        if row.column not in trials:
            return row
        trial, change = trials[row.column], together[row.term]._asdict()
        if row.reveals and row.role == FACTOR == trial.reading.role:  # within one of its levels
            change |= {"group_p_value": row.group_p_value, "reveals": True}
        if np.isnan(row.share) or row.role != trial.reading.role:
            row = row._replace(share=trial.own.share, p_value=trial.own.p_value)
        row = row._replace(role=trial.reading.role, looks_corrected=trial.looks_corrected)
        return row._replace(flag=flags, advised=True, **change)

    return list(map(marked, rows))


def _column_effects(
    examination: Examination, unused: pd.DataFrame, guessed: Collection[Label]
) -> tuple[list[Effect], list[Note]]:
    trials, notes = trials_of(examination, unused)
    rows: list[Effect] = []
    for name, (relation, own) in trials.items():
        rows += examination.effects(str(name), relation, own)
    # While repeats count as independent, a difference that another column brings out may be theirs.
    repeats = {
        str(name)
        for name, (_, own) in trials.items()
        if any(t.matters and t.verdicts and t.reading.role == SUBJECT for t in own)
    }
    for i, row in enumerate(rows):
        if row.role != SUBJECT and repeats - {row.column}:
            rows[i] = row._replace(reveals=False)
    if not examination.study.rules.by_structure:
        return [row._replace(advised=row.overturns or row.reveals) for row in rows], notes
    every = [trial for _, own in trials.values() for trial in own]
    chosen, after = advise(examination, unused, every, guessed)
    return _advised(rows, chosen, examination, after), notes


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
    guessed: Collection[Label] = (),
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
    With the data `x`, each verdict is the combined one wherever a run's would be. The rows
    that are `advised` share one flag, after which nothing more is. A `guessed` column can be
    advised only as the subject.
    """
    plan = Plan.make(resamples, rng, alpha=alpha, schemes=schemes)
    fit = None if x is None else Fit(moments, x, moderation, alpha)
    study = DesignedSamples.of(moments, variables, fit, plan.rules)
    examination = Examination(study, plan, alpha, control)
    rows: list[Effect] = []
    if technical:
        examination, rows = _without(examination, technical)
    of_columns, notes = _column_effects(examination, unused, guessed)
    table = pd.DataFrame(rows + of_columns, columns=Effect._fields)
    table.attrs["notes"] = tuple(notes)
    return table


def verdicts_without(
    moments: Moments,
    variables: Variables,
    left_out: Sequence[Label],
    *,
    alpha: float = 0.05,
    resamples: int | None = None,
    rng: Seed = 0,
    schemes: str = "auto",
    x: Slabs | None = None,
    moderation: str = "auto",
    control: Label | None = None,
) -> pd.DataFrame:
    """Each term's `stated_p_value`, and its `p_value` without the samples `left_out`.

    That is NaN if the rest cannot test the term. In a large study, both get only the draws that
    are needed to compare them with `alpha`. The other arguments are those of `examine_columns`.
    """
    plan = Plan.make(resamples, rng, alpha=alpha, schemes=schemes)
    fit = None if x is None else Fit(moments, x, moderation, alpha)
    study = DesignedSamples.of(moments, variables, fit)
    if len(study.samples) > MAX_SAMPLES_EXAMINED:
        plan = plan.shortened(alpha)
    stated = study.verdicts(plan, control)
    try:
        without = study.only(np.flatnonzero(~study.samples.isin(left_out))).verdicts(plan, control)
    except InputError:
        without = {}
    rows = [(term, p_value, without.get(term, np.nan)) for term, p_value in stated.items()]
    return pd.DataFrame(rows, columns=["term", "stated_p_value", "p_value"])
