"""A data set under one design, and the verdict that the design gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hdmc_core._design.checks import check_design
from hdmc_core._design.hypotheses import Hypothesis, pair_comparisons, terms_of
from hdmc_core._design.reduction import weighted_reduction
from hdmc_core._features.fit import Fit
from hdmc_core._features.sparse import Families, Sparse, significant, sparse_tests
from hdmc_core._inference.families import GLOBAL_METHODS, Methods, run_methods
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.arrangement import arrange
from hdmc_core._summary.design import Design
from hdmc_core._summary.layout import Coded, Variables
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.subject_ids import read_subject_ids
from hdmc_core._util.base import Array, Label, Test, UnavailableError
from hdmc_core._util.tables import holm

RESAMPLING_ONLY = Methods({}, [])
# The pairs of groups are tested under another design only if there are at most this many.
MAX_PAIRS_TRIED = 15


def combined(*codes: Array) -> Array:
    """Number the combinations of several sets of codes."""
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class DesignedSamples:
    """`variables` and `moments` describe the same samples, in the same order.

    With a `fit`, verdicts combine the distance with the sparse test.
    Unless `by_structure`, the sheet's columns are read as in runs of format 2.
    """

    variables: Variables
    moments: Moments
    fit: Fit | None = None
    by_structure: bool = True

    @classmethod
    def of(
        cls, moments: Moments, variables: Variables, fit: Fit | None, by_structure: bool = True
    ) -> DesignedSamples:
        """Join the moments to the variables that they were arranged by."""
        return cls(rows_of(variables, moments.order), moments, fit, by_structure)

    def restated(self, variables: Variables) -> DesignedSamples:
        """The same samples and groups under another design. Refuses one that cannot work."""
        variables, _ = check_design(variables)
        old = self.moments
        moments = arrange(old.geometry, old.origin, variables, old.traces).with_weights(old.weights)
        return self._like(moments, variables, old.order)

    def _like(self, moments: Moments, variables: Variables, rows: Array) -> DesignedSamples:
        fit = self.fit and self.fit.under(moments, rows)
        return DesignedSamples.of(moments, variables, fit, self.by_structure)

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
        moments = arrange(geometry, self.moments.origin.take(rows), variables)
        if self.moments.weights is not None:
            moments = moments.with_weights(self.moments.weights[rows])
        return self._like(moments, variables, self.moments.order[rows])

    @property
    def samples(self) -> pd.Index:
        return self.variables.membership.index

    @cached_property
    def cells(self) -> Array:
        """Each sample's combination of group and second factor."""
        return combined(self.moments.layout.cells(self.moments.codes))

    @property
    def units(self) -> Array:
        """Each sample's independent unit: its subject, or else itself."""
        return self.moments.subjects

    def verdicts_of(
        self, hypotheses: Sequence[Hypothesis], parts: Families, plan: Plan
    ) -> list[float]:
        """The p-value that a run would report for each hypothesis, or NaN if it could give none."""
        sparse = sparse_tests(self.fit, parts) if self.fit else [None] * len(parts)
        return [self._verdict(*pair, plan) for pair in zip(hypotheses, sparse, strict=True)]

    def _verdict(self, hypothesis: Hypothesis, sparse: Sparse | None, plan: Plan) -> float:
        methods = RESAMPLING_ONLY if plan.resamples else GLOBAL_METHODS
        try:
            reduction = weighted_reduction(self.moments, hypothesis)
        except UnavailableError:
            return np.nan
        outcome = run_methods(reduction, plan.keyed(*hypothesis.key), methods)
        outcome = outcome.with_sparse(sparse, methods)
        test = outcome.tests.get(outcome.verdict(methods) or "")
        return test.p_value if isinstance(test, Test) else np.nan

    def verdicts(self, plan: Plan, control: Label | None) -> dict[str, float]:
        """The p-value of each term. That of the groups comes first."""
        terms = terms_of(self.moments, control if control in self.moments.labels else None)
        p_values = self.verdicts_of([t.hypothesis for t in terms], [t.parts for t in terms], plan)
        return {term.name: p_value for term, p_value in zip(terms, p_values, strict=True)}

    def significant_features(self, control: Label | None) -> dict[str, set[int]]:
        """The features that each term finds in any of its parts; none without the data."""
        if not self.fit:
            return {}
        terms = terms_of(self.moments, control if control in self.moments.labels else None)
        listed = significant(self.fit, [term.parts for term in terms])
        return {term.name: features for term, features in zip(terms, listed, strict=True)}

    def significant_pairs(self, plan: Plan, control: Label | None, alpha: float) -> set[int]:
        """Which pairs of groups differ by the distance, if there are several and not too many."""
        if self.moments.k < 3 or not plan.resamples:
            return set()
        pairs = pair_comparisons(self.moments, control if control in self.moments.labels else None)
        if len(pairs) > MAX_PAIRS_TRIED:
            return set()
        plan = plan.shortened(alpha / len(pairs))
        p_values = np.nan_to_num([self._verdict(p.hypothesis, None, plan) for p in pairs], nan=1)
        return set(np.flatnonzero(holm(p_values, len(pairs)) <= alpha))


def rows_of(variables: Variables, rows: Array) -> Variables:
    """The variables of the samples in `rows`, in that order."""
    groups, subject, factor, trend = (
        None if column is None else column.iloc[rows]
        for column in (variables.groups, variables.subject, variables.factor, variables.trend)
    )
    nuisance = variables.nuisance.iloc[rows]
    return variables._replace(
        groups=groups, nuisance=nuisance, subject=subject, factor=factor, trend=trend
    )
