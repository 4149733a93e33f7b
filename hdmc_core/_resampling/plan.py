"""How many draws a test gets, how they are seeded, and the p-value that they give.

Draws come in batches whose size depends only on the number of samples, each with its own
seed. So one seed gives one result however the batches are shared among workers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import ceil
from numbers import Integral
from typing import Self

import numpy as np

from hdmc_core._util import InputError, Rules, Seed, Test, check_alpha, rules_of
from hdmc_core.choices import DEFAULT_RESAMPLES, FEATURE_RESAMPLES

# A p-value is resolved to this fraction of the smallest level that it will be compared with.
P_VALUE_RESOLUTION = 10
# Draws beyond the default number are spent only while a test has fewer exceedances than this.
ENOUGH_EXCEEDANCES = 50
# Each further round of draws multiplies their number by this.
DRAWS_GROWTH_FACTOR = 4
# Above this many tests, gene sets start with `FIRST_OF_MANY` draws, which settle most of them.
MANY_SETS = 1000
FIRST_OF_MANY = 999
# The draws in a batch, for studies of up to `MAX_SMALL_STUDY` samples and for larger ones
SMALL_STUDY_BATCH, LARGE_STUDY_BATCH = 1000, 250
MAX_SMALL_STUDY = 128

# From this many samples a draw is dear, so a test starts with one batch. A small p-value then gets
# at least this many draws, and is resolved to this fraction of its level.
FRUGAL_FROM = 1000
FRUGAL_RESAMPLES, FRUGAL_RESOLUTION = 999, 3

Span = tuple[int, int]


@dataclass(frozen=True)
class Plan:
    """The draws of one family of tests.

    Every test gets `resamples` draws, and one with a small p-value up to `most`. Labels are
    permuted only if they allow `relabellings_needed` distinct results, and all of those are tried
    if there are at most `enumerated_up_to`.
    """

    resamples: int
    most: int
    relabellings_needed: int
    enumerated_up_to: int
    seed: tuple[int, ...]
    rules: Rules
    is_fixed: bool = True

    @classmethod
    def make(
        cls,
        resamples: int | None,
        rng: Seed,
        family_size: int = 1,
        alpha: float = 0.05,
        default: int = DEFAULT_RESAMPLES,
        schemes: str = "auto",
    ) -> Self:
        """Plan K = `family_size` tests, to α/(10 K) unless the caller fixed the number of draws."""
        check_alpha(alpha)
        rules = rules_of(schemes)
        needed = ceil(round(P_VALUE_RESOLUTION * family_size / alpha, 6))
        if isinstance(rng, int) and rng < 0:
            raise InputError(f"rng is {rng}. Give a seed of 0 or more, or a Generator.")
        seed = (int(np.random.default_rng(rng).integers(2**63)),)
        if resamples is None:
            most = max(default, needed - 1)
            return cls(default, most, needed, most, seed, rules, is_fixed=False)
        if not isinstance(resamples, Integral) or resamples < 0:
            raise InputError(f"resamples is {resamples!r}. Give a whole number, or 0 for none.")
        return cls(int(resamples), int(resamples), needed, int(resamples), seed, rules)

    def for_discoveries(self, tests: int, alpha: float, *, capped: bool) -> Self:
        """Allow enough draws that a lone true one among `tests` could reach q ≤ α/2.

        The tests share their draws and stop at different times, so none is enumerated.
        """
        most = self.most if capped else max(DEFAULT_RESAMPLES, ceil(2 * tests / alpha))
        first = min(most, DEFAULT_RESAMPLES if tests <= MANY_SETS else FIRST_OF_MANY)
        needed = max(self.relabellings_needed, ceil(tests / alpha))
        return replace(
            self, resamples=first, most=most, relabellings_needed=needed, enumerated_up_to=0
        )

    def for_study(self, n_samples: int) -> Self:
        """Draw less in a large study, unless the caller fixed the number. P-values stay valid."""
        if self.is_fixed or not self.rules.draws_less or n_samples < FRUGAL_FROM:
            return self
        needed = ceil(self.relabellings_needed * FRUGAL_RESOLUTION / P_VALUE_RESOLUTION)
        most = min(self.most, max(FRUGAL_RESAMPLES, needed - 1))
        return replace(self, resamples=min(most, LARGE_STUDY_BATCH - 1), most=most)

    def shortened(self, alpha: float) -> Self:
        """The same null distribution, with only the draws needed to compare p with `alpha`."""
        draws = min(self.resamples, ceil(P_VALUE_RESOLUTION / alpha) - 1)
        return replace(self, resamples=draws, most=draws, enumerated_up_to=draws)

    def keyed(self, *key: int) -> Self:
        """The same plan with draws of its own, which depend only on the seed and `key`."""
        return replace(self, seed=(*self.seed, *map(int, key)))

    def rounds(self) -> Iterator[Span]:
        """The numbers of the draws in the first round, and in each further one."""
        start, stop = 0, self.resamples
        while start < stop:
            yield start, stop
            start = stop
            stop = min(self.most, DRAWS_GROWTH_FACTOR * (stop + 1) - 1)

    def batches(self, span: Span, n: int) -> Iterator[tuple[int, np.random.Generator]]:
        """Yield (size, generator) for the draws numbered within `span`, on `n` samples."""
        start, stop = span
        for first in range(start, stop, batch_size(n)):
            yield min(batch_size(n), stop - first), np.random.default_rng([*self.seed, first])


def feature_plan(resamples: int | None, rng: Seed, alpha: float, schemes: str = "auto") -> Plan:
    """Plan the feature intervals. All features share one null, so it is drawn in one round."""
    plan = Plan.make(resamples, rng, alpha=alpha, default=FEATURE_RESAMPLES, schemes=schemes)
    if (1 + plan.most) * alpha < 1:
        raise InputError(f"Feature intervals at {alpha:g} need {1 / alpha:.0f} resamples or more.")
    return replace(plan, resamples=plan.most)


def batch_size(n_samples: int) -> int:
    """The draws in one matrix product. It decides the seeds, so stored runs depend on it."""
    return SMALL_STUDY_BATCH if n_samples <= MAX_SMALL_STUDY else LARGE_STUDY_BATCH


def monte_carlo(observed: float, scheme: str, plan: Plan, count: Callable[[Span], int]) -> Test:
    """Give p = (1 + exceedances)/(1 + draws), where `count` gives the exceedances in a span.

    Stopping once there are enough keeps p valid, as in Besag and Clifford, "Sequential Monte Carlo
    p-values".
    """
    exceedances = drawn = 0
    for span in plan.rounds():
        exceedances += count(span)
        drawn = span[1]
        if exceedances >= ENOUGH_EXCEEDANCES:
            break
    return Test(observed, (1 + exceedances) / (1 + drawn), scheme, drawn, 1 / (1 + drawn))
