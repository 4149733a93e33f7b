"""Each feature's test over all the levels of a term, or along its whole curve.

It is a moderated F test, with each group's spread divided out. Where no one linear model holds the
term, as over three visits of each subject or for a feature with gaps, it is Simes's test of the
term's single contrasts.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from hdmc_core._design.hypotheses import Comparison, Term, terms_of, within_levels_term
from hdmc_core._design.model import Model
from hdmc_core._design.units import Reduction
from hdmc_core._features.caveats import ON_HIDDEN, add_caveat, fill_caveats
from hdmc_core._features.fit import Fit
from hdmc_core._features.linear.prior_sample import Spreads
from hdmc_core._features.linear.refit import lacking_units
from hdmc_core._features.linear.t_tests import Moderated, TTests
from hdmc_core._features.linear.variances import Pool
from hdmc_core._features.sides import Sides
from hdmc_core._features.terms.curvature import CLEAR_Q_VALUE, bend_notes, bend_of, spread_notes
from hdmc_core._features.terms.patterns import Patterns
from hdmc_core._summary.slabs import placeholders
from hdmc_core._util import NO_VARIATION, Array, Label, Note
from hdmc_core._util.tables import Discoveries


def _pool_of(fit: Fit, term: Reduction, part: Reduction) -> tuple[Pool, Spreads]:
    """The pool of the parts' t tests, if it has the term's residuals, or else the term's own.

    Where a feature is constant in some group, the two differ in rounding, which moves the prior.
    """
    if term.units is part.units and len(term.model.rows) == len(term.units.codes):
        (spreads,) = fit.spreads([pool := Pool.of_all(part)])
        if spreads.squares.min() > NO_VARIATION * spreads.squares.max():
            return pool, spreads
    (spreads,) = fit.spreads([pool := Pool(term.model)])
    return pool, spreads


class _WholeTerm(NamedTuple):
    """The F test. `directions` are contrasts × units, whose estimates are uncorrelated."""

    test: Moderated
    directions: Array

    @classmethod
    def of(cls, fit: Fit, term: Term, first_part: Reduction) -> Self | None:
        if not fit.is_moderated or len(term.parts) == 1:
            return None
        reductions = fit.testable([Comparison({}, term.hypothesis)]).reductions
        if not reductions or reductions[0].scores > 1:
            return None
        pool, spreads = _pool_of(fit, reductions[0], first_part)
        span = reductions[0].model.span
        covariance = (span.T * (spreads.scales @ pool.members)) @ span
        directions = np.linalg.solve(np.linalg.cholesky(covariance), span.T)
        typical = np.sqrt((directions**2).mean(axis=0))
        return cls(Moderated.fit(pool, typical, *spreads), directions)

    def results(self, slab: Array, n_features: int) -> Array:
        """Each feature's F and p-value."""
        differences, squares = self.test.pool.sums(slab, self.directions)
        typical = np.sqrt((differences**2).mean(axis=0))
        estimates = self.test.estimates(typical, squares, slab.mean(axis=0), n_features)
        f = estimates.t**2
        return np.stack([f, special.fdtrc(len(differences), estimates.df, f)])


def _simes(parts: TTests, slab: Array, gaps: Array | None) -> Array:
    """Each feature's largest t² and Simes's p-value, over the parts that it has a p-value for."""
    estimates = list(parts.estimates(slab, gaps))
    p_values = np.sort([part.p_value for part in estimates], axis=0)
    known = np.isfinite(p_values).sum(axis=0)
    bounds = p_values * known / np.arange(1, len(p_values) + 1)[:, None]
    return np.stack([np.fmax.reduce([part.t**2 for part in estimates]), np.fmin.reduce(bounds)])


class _TermTest(NamedTuple):
    """`parts` is None if `whole` serves every feature. `steps` are what `patterns` reads."""

    whole: _WholeTerm | None
    parts: TTests | None
    patterns: Patterns
    steps: list[Model]

    @classmethod
    def of(cls, fit: Fit, term: Term) -> Self | None:
        parts, reductions = testable = fit.testable(term.parts)
        if not parts:
            return None
        whole = _WholeTerm.of(fit, term, reductions[0])
        tests = fit.t_tests(testable) if whole is None or fit.data.has_fills else None
        patterns = Patterns.of(term, parts)
        return cls(whole, tests, patterns, [r.model for r in reductions[: len(patterns.parts)]])

    def results(self, slab: Array, gaps: Array | None, n_features: int) -> Array:
        """Each feature's statistic and p-value."""
        if self.whole is None:
            assert self.parts is not None
            return _simes(self.parts, slab, gaps)
        results = self.whole.results(slab, n_features)
        if gaps is not None:
            assert self.parts is not None
            lacking = lacking_units(self.whole.test.pool.model, gaps).any(axis=0)
            if lacking.any():
                results[:, lacking] = _simes(self.parts, slab[:, lacking], gaps[:, lacking])
        return results

    def pattern_codes(self, slab: Array) -> Array:
        return self.patterns.codes(np.stack([m.effect[:, 0] @ m.values(slab) for m in self.steps]))


def _fit_terms(fit: Fit | None, terms: Sequence[Term]) -> dict[str, _TermTest]:
    return {term.name: test for term in terms if fit and (test := _TermTest.of(fit, term))}


class TermResults(NamedTuple):
    """What a slab's rows are made from: terms × features, but the last two, which are by feature.

    `without_fills` are the p-values of the measured values alone, `adjusted` those once hidden
    factors are allowed for, and `bends` those of a curve against the trend's straight line.
    """

    statistics: Array
    p_values: Array
    without_fills: Array
    adjusted: Array
    patterns: Array
    filled_share: Array
    bends: Array


class TermTests:
    """Tests that stream over slabs, by the name of their term."""

    def __init__(self, fit: Fit, control: Label | None) -> None:
        """Prepare the tests of the terms that can be tested."""
        moments, bend = fit.moments, bend_of(fit.moments)
        terms = [*terms_of(moments, control), *within_levels_term(moments, control)]
        self.data, self.order, self.alpha = fit.data, moments.order, fit.alpha
        self.tests, self.hidden = _fit_terms(fit, terms), _fit_terms(fit.with_hidden(), terms)
        self.bend = _TermTest.of(fit.under(bend[0]), bend[1]) if bend else None
        self.sides, self.n_features = Sides.of(moments, []), fit.n_features

    def measure(self, index: int) -> TermResults:
        """All that needs a slab's values."""
        slab, fills = self.data.sorted(index, self.order), self.data.sorted_fills(index, self.order)
        gaps, tests = placeholders(fills), self.tests.values()

        def results(chosen: Iterable[_TermTest], left_out: Array | None) -> Array:
            by_term = [test.results(slab, left_out, self.n_features) for test in chosen]
            return np.stack(by_term, axis=1)

        statistics, p_values = results(tests, gaps)
        without_fills, adjusted, filled_share = p_values, p_values, np.zeros(slab.shape[1])
        if fills is not None:
            _, without_fills = results(tests, fills > 0)
            filled_share = self.sides.by_cell((fills > 0).astype(float)).max(axis=0)
        if self.hidden:
            _, adjusted = results((self.hidden.get(*named) for named in self.tests.items()), gaps)
        patterns = np.stack([test.pattern_codes(slab) for test in tests])
        bends = self.bend.results(slab, gaps, self.n_features)[1] if self.bend else np.empty(0)
        return TermResults(
            statistics, p_values, without_fills, adjusted, patterns, filled_share, bends
        )

    def notes(self, slabs: Sequence[TermResults]) -> list[Note]:
        """Caution against a straight line that misses a curve, and a curve of too few samples."""
        notes: list[Note] = []
        for t, (name, test) in enumerate(self.tests.items()):
            p_values = np.hstack([slab.p_values[t] for slab in slabs])
            is_listed = Discoveries.of(p_values).at(p_values) <= self.alpha
            if test.whole and is_listed.any():
                notes += spread_notes(test.patterns.term, test.whole.test)
            if self.bend and (bend := self.bend.patterns.term).name == name:
                bends = np.hstack([slab.bends for slab in slabs])
                is_bent = Discoveries.of(bends).at(bends) <= CLEAR_Q_VALUE
                notes += bend_notes(bend, int((is_bent & ~is_listed).sum()), int(is_listed.sum()))
        return notes

    def tables(
        self, slabs: Sequence[TermResults], features: Sequence[Label]
    ) -> Iterable[pd.DataFrame]:
        """Yield the table's rows for each slab, by feature and then by term."""
        plain = Discoveries.of_each([slab.p_values for slab in slabs])
        adjusted = Discoveries.of_each([slab.adjusted for slab in slabs]) if self.hidden else []
        for slab, span in zip(slabs, self.data.spans, strict=True):
            parts, names, alpha = [], pd.Index(features[span]), self.alpha
            for t, (term, test) in enumerate(self.tests.items()):
                q_values = plain[t].at(slab.p_values[t])
                is_listed = q_values <= alpha
                caveats = fill_caveats(q_values, slab.without_fills[t], slab.filled_share, alpha)
                if adjusted:
                    survives = adjusted[t].at(slab.adjusted[t]) <= alpha
                    add_caveat(caveats, is_listed & ~survives, ON_HIDDEN)
                patterns = np.full(len(is_listed), "", object)
                codes, which = np.unique(slab.patterns[t][is_listed], return_inverse=True)
                named = np.array([test.patterns.name(code) for code in codes], object)
                patterns[is_listed] = named[which]
                columns = {
                    "term": term,
                    "feature": names,
                    "statistic": slab.statistics[t],
                    "p_value": slab.p_values[t],
                    "q_value": q_values,
                    "pattern": patterns,
                    "caveat": caveats,
                }
                parts.append(pd.DataFrame(columns))
            yield pd.concat(parts).sort_index(kind="stable").reset_index(drop=True)
