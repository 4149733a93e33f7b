"""A data set under one design, and the verdict that the design gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc_core._design.checks import check_design
from hdmc_core._design.hypotheses import Comparison, Hypothesis, terms_of
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._features.sparse import sparse_tests
from hdmc_core._inference.families import GLOBAL_METHODS, Methods, run_methods
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.arrangement import arrange
from hdmc_core._summary.layout import Variables
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import Rows, Slabs
from hdmc_core._util.base import Array, Label, Test, UnavailableError

RESAMPLING_ONLY = Methods({}, [])


class Features(NamedTuple):
    """The data, for verdicts that combine the distance with the sparse test."""

    data: Slabs
    moderation: str

    def of_rows(self, rows: Array) -> Features:
        return self._replace(data=Rows(self.data, rows))


def combined(*codes: Array) -> Array:
    """Number the combinations of several sets of codes."""
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class DesignedSamples:
    """`variables` and `moments` describe the same samples, in the same order.

    The rows of `features` are in the order in which the samples were given to `arrange`.
    """

    variables: Variables
    moments: Moments
    features: Features | None = None

    @classmethod
    def of(
        cls, moments: Moments, variables: Variables, features: Features | None = None
    ) -> DesignedSamples:
        """Join the moments to the variables that they were arranged by."""
        return cls(rows_of(variables, moments.order), moments, features)

    def restated(self, variables: Variables) -> DesignedSamples:
        """The same samples and groups under another design. Refuses one that cannot work."""
        variables, _ = check_design(variables)
        old = self.moments
        moments = arrange(old.geometry, old.origin, variables, old.traces)
        return DesignedSamples.of(
            moments, variables, self.features and self.features.of_rows(old.order)
        )

    def only(self, rows: Array) -> DesignedSamples:
        """The same design on some of the samples. Refuses it if it no longer works."""
        variables, _ = check_design(rows_of(self.variables, rows))
        geometry = self.moments.geometry.take(rows)
        geometry = geometry.without(np.full((len(rows), 1), len(rows) ** -0.5))
        moments = arrange(geometry, self.moments.origin.take(rows), variables)
        features = self.features and self.features.of_rows(self.moments.order[rows])
        return DesignedSamples.of(moments, variables, features)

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

    def verdict(self, hypothesis: Hypothesis, parts: Sequence[Comparison], plan: Plan) -> float:
        """The p-value that a run would report for a hypothesis, or NaN if it could give none."""
        methods = RESAMPLING_ONLY if plan.resamples else GLOBAL_METHODS
        try:
            reduction = reduce_to_units(self.moments, hypothesis)
        except UnavailableError:
            return np.nan
        outcome = run_methods(reduction, plan.keyed(*hypothesis.key), methods)
        if self.features:
            (sparse,) = sparse_tests(self.moments, [parts], *self.features)
            outcome = outcome.with_sparse(sparse, methods)
        test = outcome.tests.get(outcome.verdict(methods) or "")
        return test.p_value if isinstance(test, Test) else np.nan

    def verdicts(self, plan: Plan, control: Label | None) -> dict[str, float]:
        """The p-value of each term. That of the groups comes first."""
        if control not in self.moments.labels:
            control = None
        terms = terms_of(self.moments, control)
        return {term.name: self.verdict(term.hypothesis, term.parts, plan) for term in terms}


def rows_of(variables: Variables, rows: Array) -> Variables:
    """The variables of the samples in `rows`, in that order."""
    groups, subject, factor, trend = (
        None if column is None else column.iloc[rows]
        for column in (variables.groups, variables.subject, variables.factor, variables.trend)
    )
    return Variables(groups, variables.nuisance.iloc[rows], subject, factor, trend)
