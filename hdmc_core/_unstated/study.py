"""A data set under one design, and the verdict that the design gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc_core._design.checks import check_design
from hdmc_core._design.hypotheses import Comparison, Hypothesis, pair_comparisons, terms_of
from hdmc_core._design.reduction import weighted_reduction
from hdmc_core._features.sparse import significant, sparse_tests
from hdmc_core._inference.families import GLOBAL_METHODS, Methods, run_methods
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.arrangement import arrange
from hdmc_core._summary.design import Design
from hdmc_core._summary.layout import Coded, Variables
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import Rows, Slabs
from hdmc_core._summary.subject_ids import read_subject_ids
from hdmc_core._util.base import Array, Label, Test, UnavailableError
from hdmc_core._util.tables import holm

RESAMPLING_ONLY = Methods({}, [])
# The pairs of groups are tested under another design only if there are at most this many.
MAX_PAIRS_TRIED = 15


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
    Unless `by_structure`, the sheet's columns are read as in runs of format 2.
    """

    variables: Variables
    moments: Moments
    features: Features | None = None
    by_structure: bool = True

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
        moments = arrange(old.geometry, old.origin, variables, old.traces).with_weights(old.weights)
        return self._like(moments, variables, self.features and self.features.of_rows(old.order))

    def _like(
        self, moments: Moments, variables: Variables, features: Features | None
    ) -> DesignedSamples:
        study = DesignedSamples.of(moments, variables, features)
        return replace(study, by_structure=self.by_structure)

    def ids_restart(self, ids: pd.Series) -> bool:
        """Whether the data shows that these ids name other subjects in each group."""
        layout = replace(self.moments.layout, subject=Coded.of(ids))
        columns = self.moments.design.columns
        if ids.name in self.variables.nuisance:
            columns = Design.from_table(self.variables.nuisance.drop(columns=ids.name)).columns
        read = read_subject_ids(self.moments.geometry, self.moments.codes, columns, layout)
        return read.subject is not None and len(read.subject.labels) > ids.nunique()

    def only(self, rows: Array) -> DesignedSamples:
        """The same design on some of the samples. Refuses it if it no longer works."""
        variables, _ = check_design(rows_of(self.variables, rows))
        geometry = self.moments.geometry.take(rows)
        if not variables.against_zero:  # which needs the origin to stay where it is
            geometry = geometry.without(np.full((len(rows), 1), len(rows) ** -0.5))
        moments, weights = (
            arrange(geometry, self.moments.origin.take(rows), variables),
            self.moments.weights,
        )
        moments = moments.with_weights(None if weights is None else weights[rows])
        features = self.features and self.features.of_rows(self.moments.order[rows])
        return self._like(moments, variables, features)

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
            reduction = weighted_reduction(self.moments, hypothesis)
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

    def significant_features(self, control: Label | None, alpha: float) -> dict[str, set[int]]:
        """The features that each term finds in any of its parts; none without the data."""
        if not self.features:
            return {}
        terms = terms_of(self.moments, control if control in self.moments.labels else None)
        found = significant(self.moments, [term.parts for term in terms], *self.features, alpha)
        return {term.name: own for term, own in zip(terms, found, strict=True)}

    def significant_pairs(self, plan: Plan, control: Label | None, alpha: float) -> set[int]:
        """Which pairs of groups differ by the distance, if there are several and not too many."""
        if self.moments.k < 3 or not plan.resamples:
            return set()
        pairs = pair_comparisons(self.moments, control if control in self.moments.labels else None)
        if len(pairs) > MAX_PAIRS_TRIED:
            return set()
        distance, plan = replace(self, features=None), plan.shortened(alpha / len(pairs))
        p_values = np.nan_to_num(
            [distance.verdict(pair.hypothesis, [], plan) for pair in pairs], nan=1
        )
        return set(np.flatnonzero(holm(p_values, len(pairs)) <= alpha))


def rows_of(variables: Variables, rows: Array) -> Variables:
    """The variables of the samples in `rows`, in that order."""
    groups, subject, factor, trend = (
        None if column is None else column.iloc[rows]
        for column in (variables.groups, variables.subject, variables.factor, variables.trend)
    )
    return Variables(
        groups,
        variables.nuisance.iloc[rows],
        subject,
        factor,
        trend,
        variables.spline,
        variables.against_zero,
    )
