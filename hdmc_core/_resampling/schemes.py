"""The resampling driver: which scheme, how many draws, and the p-value.

Draws come in batches whose size depends only on the number of samples, each with its own
seed. So one seed gives one result however the batches are shared among workers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import starmap
from math import ceil
from numbers import Integral

import numpy as np

from hdmc_core._resampling.matched_rotation import Replicates, rotated_signals
from hdmc_core._resampling.permutation import TIE_TOLERANCE, Draws, PermutedRatio
from hdmc_core._resampling.relabelling import (
    all_relabellings,
    count_relabellings,
    random_relabellings,
)
from hdmc_core._resampling.rotation import Rotations
from hdmc_core._summary.hypothesis import Model
from hdmc_core._summary.inner_products import eigenvalues
from hdmc_core._summary.moments import Moments
from hdmc_core._util.base import Array, InputError, Seed, Test, UnavailableError, check_alpha
from hdmc_core._util.jobs import run_jobs

DEFAULT_RESAMPLES = 9999
# Draws beyond the default number are spent only while a test has fewer exceedances than this.
ENOUGH_EXCEEDANCES = 50
MOST_ENUMERATED = 250_000
# A test on this many samples is worth splitting into several jobs.
SPLIT_FROM = 500
ROTATIONS = ("rotation", "matched_rotation")


@dataclass(frozen=True)
class Plan:
    """Every test gets `resamples` draws, and one with a small p-value up to `most`."""

    resamples: int
    most: int
    relabellings_needed: int
    seed: tuple[int, ...]

    @classmethod
    def make(
        cls,
        resamples: int | None,
        rng: Seed,
        family_size: int = 1,
        alpha: float = 0.05,
        default: int = DEFAULT_RESAMPLES,
    ) -> Plan:
        """Resolve a p-value to α/(10 K), unless the caller fixed the number of draws."""
        check_alpha(alpha)
        needed = ceil(round(10 * family_size / alpha, 6))
        if isinstance(rng, int) and rng < 0:
            raise InputError(f"rng is {rng}. Give a seed of 0 or more, or a Generator.")
        seed = (int(np.random.default_rng(rng).integers(2**63)),)
        if resamples is None:
            return cls(default, max(default, needed - 1), needed, seed)
        if not isinstance(resamples, Integral) or resamples < 0:
            raise InputError(f"resamples is {resamples!r}. Give a whole number, or 0 for none.")
        return cls(int(resamples), int(resamples), needed, seed)

    def keyed(self, *key: int) -> Plan:
        return replace(self, seed=(*self.seed, *map(int, key)))

    def stages(self) -> Iterator[tuple[int, int]]:
        start, stop = 0, self.resamples
        while start < stop:
            yield start, stop
            start, stop = stop, min(self.most, 4 * (stop + 1) - 1)

    def batches(self, span: tuple[int, int], n: int) -> Iterator[tuple[int, np.random.Generator]]:
        """(size, generator) for the draws numbered within `span`, on `n` samples."""
        start, stop = span
        for first in range(start, stop, batch_size(n)):
            yield min(batch_size(n), stop - first), np.random.default_rng([*self.seed, first])


def batch_size(n_samples: int) -> int:
    return 1000 if n_samples <= 128 else 250


def monte_carlo(
    observed: float, scheme: str, plan: Plan, count: Callable[[tuple[int, int]], int]
) -> Test:
    """p = (1 + exceedances)/(1 + draws), where `count` gives the exceedances in a span."""
    exceedances = drawn = 0
    for span in plan.stages():
        exceedances, drawn = exceedances + count(span), span[1]
        if exceedances >= ENOUGH_EXCEEDANCES:
            break
    return Test(observed, (1 + exceedances) / (1 + drawn), scheme, drawn, 1 / (1 + drawn))


def choose_scheme(model: Model, plan: Plan) -> str:
    if model.strata is None:
        return "rotation"
    distinct, total = count_relabellings(model.codes, model.strata)
    if distinct < plan.relabellings_needed:
        return "rotation"
    return "enumeration" if distinct <= plan.most and total <= MOST_ENUMERATED else "permutation"


class NullRatio:
    """The observed ratio of one hypothesis, and its resampled null. `matched` forces a scheme."""

    def __init__(self, moments: Moments, model: Model, plan: Plan, matched: bool = False) -> None:
        geometry = model.geometry(moments)
        self.model, self.plan = model, plan
        self.observed = model.ratio(moments, geometry)
        self.scheme = "rotation" if matched else choose_scheme(model, plan)
        if self.scheme != "rotation":
            self._permuted = PermutedRatio(model, geometry)
        elif (replicates := Replicates(model)).are_needed(geometry) or matched:
            self.scheme = "matched_rotation"
            self._noise = model.signal_and_noise(geometry)[1]
            self._spectra = replicates.spectra(geometry, np.random.default_rng([*plan.seed, 0, 1]))
        else:
            self._rotations = Rotations(model)
            self._spectrum = eigenvalues(geometry, self._rotations.dimension)

    def _rotated(self, size: int, rng: np.random.Generator) -> Draws:
        if self.scheme == "rotation":
            signal, noise = (part @ self._spectrum for part in self._rotations.draw(size, rng))
        else:  # the signal alone is the statistic; the noise only puts it on the ratio's scale
            signal, noise = rotated_signals(self._spectra, size, rng), np.full(size, self._noise)
        return Draws(signal, noise, noise)

    def _relabellings(self, span: tuple[int, int]) -> Iterator[Array]:
        assert self.model.strata is not None
        for size, rng in self.plan.batches(span, len(self.model.rows)):
            yield random_relabellings(self.model.strata, size, rng)

    def draws(self, span: tuple[int, int]) -> Iterator[Draws]:
        if self.scheme in ROTATIONS:
            return starmap(self._rotated, self.plan.batches(span, len(self.model.rows)))
        return map(self._permuted.draws, self._relabellings(span))

    def sample(self, size: int) -> Array:
        """The ratios of the first `size` draws."""
        return np.concatenate(
            [
                draws.signal / np.maximum(draws.noise, TIE_TOLERANCE * draws.gross)
                for draws in self.draws((0, size))
            ]
        )

    def count(self, span: tuple[int, int]) -> int:
        if self.scheme in ROTATIONS:
            return sum(int(draws.reach(self.observed).sum()) for draws in self.draws(span))
        return sum(self._permuted.exceedances(i, self.observed) for i in self._relabellings(span))

    def test(self, count: Callable[[tuple[int, int]], int] | None = None) -> Test:
        if self.scheme != "enumeration":
            return monte_carlo(self.observed, self.scheme, self.plan, count or self.count)
        assert self.model.strata is not None
        distinct, total = count_relabellings(self.model.codes, self.model.strata)
        index = all_relabellings(self.model.codes, self.model.strata)
        exceedances = sum(
            self._permuted.exceedances(part, self.observed)
            for part in np.array_split(index, ceil(total / 5000))
        )
        return Test(self.observed, exceedances / total, self.scheme, distinct, 1 / distinct)


def _count_job(moments: Moments, job: tuple[Model, Plan, tuple[int, int]]) -> int:
    model, plan, span = job
    return NullRatio(moments, model, plan).count(span)


def resample(moments: Moments, model: Model, plan: Plan) -> Test:
    """Test one hypothesis, sharing its draws among jobs if it is large."""
    null = NullRatio(moments, model, plan)
    if null.scheme != "permutation" or len(model.rows) < SPLIT_FROM:
        return null.test()

    def count(span: tuple[int, int]) -> int:
        step = 10 * batch_size(len(model.rows)) if len(model.rows) < 4000 else 500
        spans = [(start, min(start + step, span[1])) for start in range(*span, step)]
        return sum(run_jobs(_count_job, moments, [(model, plan, part) for part in spans]))

    return null.test(count)


def resample_job(moments: Moments, job: tuple[Model, Plan]) -> Test | str:
    """Test one of many hypotheses, or say why it cannot be tested."""
    try:
        return NullRatio(moments, *job).test()
    except UnavailableError as reason:
        return str(reason)
