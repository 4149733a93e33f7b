"""A data set under one design, and the verdict that the design gives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from hdmc_core._design.checks import check_design
from hdmc_core._design.hypotheses import Comparison, Hypothesis, pair_comparisons, terms_of
from hdmc_core._design.reduction import weighted_reduction
from hdmc_core._features.fit import Fit
from hdmc_core._features.sparse import Families, Sparse, significant, sparse_tests
from hdmc_core._inference.families import GLOBAL_METHODS, Methods, run_methods
from hdmc_core._resampling.plan import Plan
from hdmc_core._summary.arrangement import arrange
from hdmc_core._summary.design import Design
from hdmc_core._summary.layout import Coded, Variables
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import placeholders
from hdmc_core._summary.subject_ids import read_subject_ids
from hdmc_core._util import Array, Label, Rules, Test, UnavailableError
from hdmc_core._util.tables import holm

RESAMPLING_ONLY, NEWEST_RULES = Methods({}, []), Rules()
# The pairs of groups are tested under another design only if there are at most this many.
MAX_PAIRS_TRIED = 15
# A halved estimate must also have moved by this many standard errors, or noise could have done it.
MIN_SHIFT = 1.5


def combined(*codes: Array) -> Array:
    """Number the combinations of several sets of codes."""
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class DesignedSamples:
    """`variables` and `moments` describe the same samples, in the same order.

    With a `fit`, verdicts combine the distance with the sparse test.
    The `rules` say how the sheet's columns are read.
    """

    variables: Variables
    moments: Moments
    fit: Fit | None = None
    rules: Rules = NEWEST_RULES

    @classmethod
    def of(
        cls, moments: Moments, variables: Variables, fit: Fit | None, rules: Rules = NEWEST_RULES
    ) -> DesignedSamples:
        """Join the moments to the variables that they were arranged by."""
        return cls(rows_of(variables, moments.order), moments, fit, rules)

    def restated(self, variables: Variables) -> DesignedSamples:
        """The same samples and groups under another design. Refuses one that cannot work."""
        variables, _ = check_design(variables)
        old = self.moments
        moments = arrange(old.geometry, old.origin, variables, old.traces).with_weights(old.weights)
        return self._like(moments, variables, old.order)

    def _like(self, moments: Moments, variables: Variables, rows: Array) -> DesignedSamples:
        fit = self.fit and self.fit.under(moments, rows)
        return DesignedSamples.of(moments, variables, fit, self.rules)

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

    def halved_under(self, other: DesignedSamples, name: str, control: Label | None) -> set[int]:
        """The features whose strongest estimate of a term is halved by the other design."""
        assert self.fit and other.fit
        terms = terms_of(self.moments, control if control in self.moments.labels else None)
        parts = other.fit.testable(next(t.parts for t in terms if t.name == name)).comparisons
        if not (parts := self.fit.testable(parts).comparisons):
            return set()
        is_halved = []
        for old, new in zip(_estimates(self.fit, parts), _estimates(other.fit, parts), strict=True):
            strongest = np.abs(old[2]).argmax(axis=0), np.arange(old.shape[2])
            stated, adjusted, error = old[0][strongest], new[0][strongest], new[1][strongest]
            shift = (stated - adjusted) * np.sign(stated)
            is_halved.append(shift > np.maximum(np.abs(stated) / 2, MIN_SHIFT * error))
        return set(np.flatnonzero(np.concatenate(is_halved)).tolist())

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


def _estimates(fit: Fit, parts: list[Comparison]) -> Iterator[Array]:
    """For each slab, the difference, its error and t, each as comparisons × features."""
    tests, order = fit.t_tests(fit.testable(parts)), fit.moments.order
    for index in range(fit.data.count):
        gaps = placeholders(fit.data.sorted_fills(index, order))
        estimates = tests.estimates(fit.data.sorted(index, order), gaps)
        yield np.nan_to_num(np.stack([(e.difference, e.error, e.t) for e in estimates], axis=1))


def rows_of(variables: Variables, rows: Array) -> Variables:
    """The variables of the samples in `rows`, in that order."""
    columns = variables._asdict().items()
    return variables._replace(**{name: v.iloc[rows] for name, v in columns if hasattr(v, "iloc")})
