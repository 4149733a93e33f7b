"""Refusing a design that cannot answer its question, before any data is looked at."""

import numpy as np
import pandas as pd

from hdmc_core._design.hypotheses import pair_comparisons, terms_of
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._summary.arrangement import on_noise
from hdmc_core._summary.design import INCOMPLETE_DESIGN, check_nuisance, linked_sets
from hdmc_core._summary.layout import CodedDesign, Trend, Variables
from hdmc_core._summary.subject_ids import SUBJECTS_INFERRED
from hdmc_core._util import InputError, Note, UnavailableError, listing, setting
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.inputs import MAX_GROUPS
from hdmc_core._util.linalg import crossed, indicators, orthonormal, row_dots

# The traces of every two cells are computed, which grows with the square of this.
MAX_CELLS = 200
# A sample that weighs more than this in its own fitted value all but sets a curve there.
MAX_LEVERAGE_ON_CURVE = 0.8
CURVE_LEVERAGE = Check(
    "curve-leverage",
    Topic.DESIGN,
    Bearing.LIST,
    meaning="One sample nearly determines a part of the spline, so its outliers look like bends.",
    harmless="The list is long, or it stays the same without that sample.",
    action="Give a smaller --spline, or add samples in that range of the trend.",
)


def _blocks_as_subjects(variables: Variables) -> tuple[Variables, list[Note]]:
    """Take a block as the subject if each of its levels lies in one arm and is measured repeatedly.

    As a block it would leave the arms nothing to be compared by.
    """
    groups, nuisance, subject, factor, trend, *_ = variables
    if groups is None or subject is not None:
        return variables, []
    conditions = pd.concat([v for v in (groups, factor, trend) if v is not None], axis=1)
    condition = conditions.groupby(list(conditions), observed=True).ngroup()
    for name, block in nuisance.items():
        if pd.api.types.is_numeric_dtype(block) or block.isna().any():
            continue
        seen = pd.crosstab(block.to_numpy(), groups.to_numpy()).to_numpy() > 0
        levels_in_arm = np.bincount(linked_sets(seen)[seen.argmax(axis=1)])
        repeated = condition.groupby(block.to_numpy()).nunique().median() > 1
        if len(levels_in_arm) > 1 and levels_in_arm.min() > 1 and repeated:
            message = (
                f"No level of '{name}' has samples from all the groups, so it was taken as the "
                f"subject and not as a block. Give {setting('subject', str(name))} to confirm that."
            )
            promoted = variables._replace(nuisance=nuisance.drop(columns=name), subject=block)
            return promoted, [SUBJECTS_INFERRED.doubt(message)]
    return variables, []


def _check_question(variables: Variables) -> None:
    """Refuse a curve without a trend, and a test against zero beside any other."""
    if variables.spline != 1 and variables.trend is None:
        raise InputError(f"{setting('spline')} is for a curve along {setting('trend')}. Give both.")
    tested = variables.groups, variables.factor, variables.trend
    if variables.against_zero and (others := [v.name for v in tested if v is not None]):
        raise InputError(
            f"{setting('against_zero', True)} tests one group, and cannot test {listing(others)} "
            "too. Leave out one or the other."
        )


def _check_factor(variables: Variables) -> list[Note]:
    groups, factor = variables.groups, variables.factor
    if factor is None:
        return []
    if groups is None:
        raise InputError(f"A second factor needs groups. Give '{factor.name}' as the groups.")
    counts = pd.crosstab(factor, groups)
    counts = counts.loc[counts.any(axis=1), counts.any()]
    if not 2 <= len(counts) <= MAX_GROUPS or counts.size > MAX_CELLS:
        raise InputError(
            f"A second factor needs 2 to {MAX_GROUPS} levels, in at most {MAX_CELLS} combinations "
            f"with the groups, and '{factor.name}' has {len(counts)}. If it is a measurement, "
            "give it as a trend; if it names subjects, as the subject."
        )
    if linked_sets(counts.to_numpy() > 0).max() > 0:
        raise InputError(
            f"'{factor.name}' is not crossed with '{groups.name}', so their effects cannot be told "
            f"apart.\n\n{counts.to_string(max_rows=20)}\n\nIf its levels are cages, litters or "
            "patients, give it as the subject. Otherwise compare only groups that share its levels."
        )
    if counts.to_numpy().all() and counts.to_numpy().max() > 1:
        return []
    lack = "has no sample" if not counts.to_numpy().all() else "is never repeated"
    message = (
        f"Some combination of '{groups.name}' and '{factor.name}' {lack}, so their "
        "interaction cannot be tested there. Check the sheet for missing or mistyped samples."
    )
    return [INCOMPLETE_DESIGN.doubt(message)]


def _check_subjects(variables: Variables) -> list[Note]:
    subject = variables.subject
    if subject is None:
        return []
    counts = subject.groupby(variables.membership, observed=True).nunique()
    if len(single := counts.index[counts < 2]):
        raise InputError(
            f"The samples of {listing(single)} all come from one '{subject.name}', so a difference "
            f"from it cannot be told from that '{subject.name}' itself. Each group needs at least "
            "2 subjects."
        )
    if subject.is_unique:
        return [Note("info", f"No '{subject.name}' has two samples, so each sample is a subject.")]
    return []


def _curve_notes(variables: Variables) -> list[Note]:
    """Warn if one sample all but sets some stretch of a group's curve."""
    if variables.trend is None or variables.spline == 1:
        return []
    members = indicators(pd.factorize(variables.membership)[0])
    basis = Trend.of(variables.trend, variables.spline).basis
    fitted = orthonormal(np.hstack([members, crossed(members, basis)]))
    if (leverages := row_dots(fitted, fitted)).max() <= MAX_LEVERAGE_ON_CURVE:
        return []
    sample = variables.trend.index[leverages.argmax()]
    message = (
        f"The sample '{sample}' has high leverage on the curve, so one outlier there "
        f"can pass for a bend. Distrust a short list, or give a smaller {setting('spline')}."
    )
    return [CURVE_LEVERAGE.doubt(message, samples=[sample])]


def _check_testable(variables: Variables) -> None:
    """Reduce the main hypotheses on noise, since whether that works depends only on the design."""
    moments = on_noise(variables)
    main, *others = terms_of(moments)
    pairs = pair_comparisons(moments, moments.labels[0]) if variables.groups is not None else []
    needed = [(main.name, main.hypothesis), *((main.name, pair.hypothesis) for pair in pairs)]
    advice = "comparisons that the other variables do not account for"
    if variables.spline > 1:
        needed += [(term.name, term.hypothesis) for term in others if term.hypothesis.of_slopes][:1]
        advice = f"a smaller {setting('spline')}"
    for name, hypothesis in needed:
        try:
            reduce_to_units(moments, hypothesis)
        except UnavailableError as reason:
            raise InputError(
                f"This design cannot test '{name}': {reason}. It needs more subjects, or {advice}."
            ) from None


def check_design(variables: Variables) -> tuple[Variables, list[Note]]:
    """Refuse a design that cannot work, and warn of a weak one. Returns it as it will be used."""
    _check_question(variables)
    CodedDesign.of(variables)  # called for its refusal of missing values
    variables, notes = _blocks_as_subjects(variables)
    notes += _check_factor(variables) + _check_subjects(variables)
    if variables.groups is not None:
        notes += check_nuisance(variables.groups, variables.nuisance)
    if CodedDesign.of(variables).names or variables.against_zero:
        _check_testable(variables)
    return variables, notes + _curve_notes(variables)
