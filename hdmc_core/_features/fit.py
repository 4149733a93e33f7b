"""One design, fitted once to every feature. Whatever tests the features starts here.

What is fitted stays with the matrix, so another `Fit` of the same design finds it, in any thread.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, groupby
from typing import NamedTuple, Self, TypeVar

import numpy as np

from hdmc_core._design.hypotheses import Comparison
from hdmc_core._design.reduction import weighted_reduction
from hdmc_core._design.units import Reduction
from hdmc_core._features.linear.moderation import MIN_FEATURES_TO_MODERATE
from hdmc_core._features.linear.prior_sample import PriorSample, Spreads
from hdmc_core._features.linear.t_tests import Moderated, TTests, Welch
from hdmc_core._features.linear.variances import Pool, pools_of
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import Rows, Slabs, Strongest, placeholders
from hdmc_core._util import Array, UnavailableError, check_choice, digest, rules_of, run_jobs
from hdmc_core._util.tables import benjamini_hochberg
from hdmc_core._variation.adjustment import HIDDEN_FACTOR, factors_of
from hdmc_core._variation.confounding import HiddenFactors
from hdmc_core.choices import Moderation

Made = TypeVar("Made")


class Testable(NamedTuple):
    """The comparisons that a design can test. The tests of whole vectors explain the others."""

    comparisons: list[Comparison]
    reductions: list[Reduction]

    @property
    def key(self) -> bytes:
        hypotheses = (comparison.hypothesis for comparison in self.comparisons)
        return digest(*chain.from_iterable((h.groups, h.levels, h.curve) for h in hypotheses))


class Hits(NamedTuple):
    """One comparison's strongest feature, and a packed bit for each that is significant."""

    strongest: Strongest
    bits: Array

    @property
    def significant(self) -> Array:
        return np.flatnonzero(np.unpackbits(self.bits))


@dataclass(frozen=True, eq=False)
class Fit:
    """The design of `moments` on `data`. Features are significant at the FDR `alpha`."""

    moments: Moments
    data: Slabs
    moderation: str = "auto"
    alpha: float = 0.05
    schemes: str = "auto"

    def __post_init__(self) -> None:
        check_choice("moderation", self.moderation, Moderation)

    def under(self, moments: Moments, rows: Array | None = None) -> Self:
        """Another design. One that is only tried gives the `rows` that it was arranged from."""
        data = self.data if rows is None else Rows(self.data, rows)
        return replace(self, moments=moments, data=data)

    @property
    def hidden(self) -> HiddenFactors:
        return factors_of(self.moments, self.data, rules_of(self.schemes))

    def with_hidden(self) -> Self | None:
        """With the hidden factors as covariates, if they are blamed. Older rules take any."""
        if any(name.startswith(HIDDEN_FACTOR) for name in self.moments.design.names):
            return None
        scores, adjustable, blamed = self.hidden
        if not (blamed if rules_of(self.schemes).judges_hidden else scores.size):
            return None
        design = self.moments.design.with_columns(scores[:, adjustable], HIDDEN_FACTOR)
        return self.under(replace(self.moments, design=design))

    @property
    def n_features(self) -> int:
        return self.moments.origin.n_features

    @property
    def is_moderated(self) -> bool:
        return self.moderation != "none" and self.n_features >= MIN_FEATURES_TO_MODERATE

    def _once(self, key: Hashable, make: Callable[[], Made], *, is_large: bool = False) -> Made:
        """Dozens of designs may be tried, so they keep nothing that is large."""
        if is_large and isinstance(self.data, Rows):
            return make()
        design = self.moments.design_key, digest(self.moments.weights), self.moderation
        return self.data.once((design, key), make)

    @cached_property
    def _private(self) -> Moments:
        """A copy, whose `recent_units` no other thread changes: they decide what shares a pool."""
        return replace(self.moments)

    def testable(self, comparisons: Iterable[Comparison]) -> Testable:
        kept = Testable([], [])
        for comparison in comparisons:
            with suppress(UnavailableError):
                hypothesis = comparison.hypothesis
                reduction = weighted_reduction(self._private, hypothesis, for_features=True)
                kept.reductions.append(reduction)
                kept.comparisons.append(comparison)
        return kept

    def spreads(self, pools: Sequence[Pool]) -> Iterable[Spreads]:
        """What priors are fitted to. A lone pool's are kept: its t tests and F test share them."""

        def measure() -> Iterable[Spreads]:
            sample = PriorSample.evenly(self.data, self.moments.order, self.n_features)
            return sample.allowing_for_gaps().spreads(pools)

        if len(pools) != 1:
            return measure()
        return self._once(("spreads", pools[0].key), lambda: list(measure()), is_large=True)

    def t_tests(self, testable: Testable) -> TTests:
        """The tests of these comparisons, with their priors."""
        key = "t tests", testable.key
        return self._once(key, lambda: self._t_tests(testable.reductions), is_large=True)

    def _t_tests(self, reductions: list[Reduction]) -> TTests:
        if not self.is_moderated:
            return TTests(list(map(Welch.fit, reductions)), self.n_features)
        shared = [list(run) for _, run in groupby(pools_of(reductions), lambda pair: pair[0])]
        spreads = self.spreads([run[0][0] for run in shared])
        tests = [
            Moderated.fit(pool, effect, *of_pool)
            for run, of_pool in zip(shared, spreads, strict=True)
            for pool, effect in run
        ]
        return TTests(tests, self.n_features)

    def hits(self, testable: Testable) -> list[Hits]:
        """What each comparison finds, from one pass over the slabs."""
        return self._once(("hits", testable.key, self.alpha), lambda: self._hits(testable))

    def _hits(self, testable: Testable) -> list[Hits]:
        if not testable.comparisons:
            return []
        shared = self.data, self.moments.order, self.t_tests(testable)
        slabs, results = run_jobs(_slab_job, shared, range(self.data.count)), []
        for c, t in enumerate(np.max([t for _, t in slabs], axis=0)):
            q_values = benjamini_hochberg(np.concatenate([p[c] for p, _ in slabs]))
            results.append(Hits(Strongest(t, q_values.min()), np.packbits(q_values <= self.alpha)))
        return results


def _slab_job(shared: tuple[Slabs, Array, TTests], index: int) -> tuple[Array, Array]:
    """Comparisons × features of p-values, and each comparison's largest |t|."""
    data, order, tests = shared
    gaps = placeholders(data.sorted_fills(index, order))
    estimates = list(tests.estimates(data.sorted(index, order), gaps))
    p_values = np.nan_to_num([e.p_value for e in estimates], nan=1)
    return p_values, np.abs(np.nan_to_num([e.t for e in estimates])).max(axis=1)
