"""A data set under one design, and the verdict that the design gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from hdmc_core._design.checks import check_design
from hdmc_core._design.hypotheses import Hypothesis, terms_of
from hdmc_core._design.reduction import reduce
from hdmc_core._inference.families import GLOBAL_METHODS, Methods, run_methods
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.arrangement import arrange
from hdmc_core._summary.layout import Variables
from hdmc_core._summary.moments import Moments
from hdmc_core._util.base import Array, Test, UnavailableError

RESAMPLING_ONLY = Methods({}, [])


def verdict(moments: Moments, hypothesis: Hypothesis, plan: Plan) -> float:
    """The p-value that a run would report for this hypothesis, or NaN if it could give none."""
    methods = RESAMPLING_ONLY if plan.resamples else GLOBAL_METHODS
    try:
        outcome = run_methods(reduce(moments, hypothesis), plan.keyed(*hypothesis.key), methods)
    except UnavailableError:
        return np.nan
    test = outcome.tests.get(outcome.verdict(methods) or "")
    return test.p_value if isinstance(test, Test) else np.nan


def combined(*codes: Array) -> Array:
    """Number the combinations of several sets of codes."""
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class Study:
    """`variables` and `moments` describe the same samples, in the same order."""

    variables: Variables
    moments: Moments

    @classmethod
    def of(cls, moments: Moments, variables: Variables) -> Study:
        """Join the moments to the variables that they were arranged by."""
        return cls(rows_of(variables, moments.order), moments)

    def restated(self, variables: Variables) -> Study:
        """The same samples and groups under another design. Refuses one that cannot work."""
        variables, _ = check_design(variables)
        old = self.moments
        return Study.of(arrange(old.geometry, old.origin, variables, old.traces), variables)

    def only(self, rows: Array) -> Study:
        """The same design on some of the samples. Refuses it if it no longer works."""
        variables, _ = check_design(rows_of(self.variables, rows))
        geometry = self.moments.geometry.take(rows)
        geometry = geometry.without(np.full((len(rows), 1), len(rows) ** -0.5))
        return Study.of(arrange(geometry, self.moments.origin.take(rows), variables), variables)

    @property
    def samples(self) -> pd.Index:
        return self.variables.membership.index

    @cached_property
    def cells(self) -> Array:
        """Each sample's combination of group and second factor."""
        factor = self.moments.layout.factor
        return combined(self.moments.codes, factor.codes) if factor else self.moments.codes

    @cached_property
    def units(self) -> Array:
        """Each sample's independent unit: its subject, or else itself."""
        subject = self.moments.layout.subject
        return subject.codes if subject else np.arange(len(self.samples))

    def verdicts(self, plan: Plan) -> dict[str, float]:
        """The p-value of each term. That of the groups comes first."""
        terms = terms_of(self.moments)
        return {term.name: verdict(self.moments, term.hypothesis, plan) for term in terms}


def rows_of(variables: Variables, rows: Array) -> Variables:
    """The variables of the samples in `rows`, in that order."""
    groups, subject, factor, trend = (
        None if column is None else column.iloc[rows]
        for column in (variables.groups, variables.subject, variables.factor, variables.trend)
    )
    return Variables(groups, variables.nuisance.iloc[rows], subject, factor, trend)
