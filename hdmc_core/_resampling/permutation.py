"""The ratio under relabellings, with the noise recomputed for each, as matrix products.

The nuisance columns are projected out of G and relabelling stays within strata, so for a
relabelled G* the noise is tr(W G*) − Σ_a k_aᵀ G* c_a. Here W holds the model's weights, c_a
are the columns of its effect, and the partners k_a carry the part that fitting removes.
"""

from collections.abc import Iterator
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from hdmc_core._design.model import Model
from hdmc_core._design.relabelling import Relabellings
from hdmc_core._resampling.null import Draws, FeatureSets, Scheme
from hdmc_core._resampling.plan import Plan, Span
from hdmc_core._summary.inner_products import Geometry
from hdmc_core._util import NO_VARIATION, Array, Test

# Draws that single precision puts this near the observed ratio are redone in double precision.
CLOSE_CALL = 3e-5
# Below this many samples, single precision saves nothing.
SCREEN_FROM = 64
# From this many groups, adding up each group's block of G beats multiplying by all of it.
GATHER_FROM = 20
# The relabellings in one matrix product, when all are tried
ENUMERATION_BATCH = 5000


class Terms(NamedTuple):
    """The c_a and k_a as rows. In a one-way design k_a = `slopes[a]` c_a, which saves work."""

    effects: Array
    partners: Array
    slopes: Array | None

    @classmethod
    def of(cls, model: Model) -> "Terms":
        """tr(W(I − P)G(I − P)) = tr(WG) − tr(KᵀGC), for P the projector onto the effect C."""
        weighted = model.weights[:, None] * model.span
        removed = 2 * weighted - model.span @ (model.span.T @ weighted)
        removed -= model.nuisance @ (model.nuisance.T @ removed)
        inverse = np.linalg.inv(model.span.T @ model.effect)
        partners = removed @ inverse.T
        mixing = inverse @ model.span.T @ partners
        if np.abs(model.effect @ mixing - partners).max() > NO_VARIATION * np.abs(partners).max():
            return cls(model.effect.T, partners.T, None)
        slopes, turn = np.linalg.eigh(mixing)
        return cls((model.effect @ turn).T, (partners @ turn).T, slopes)


class Permutation(Scheme):
    """Random relabellings within strata. Exact when the groups have one distribution."""

    name = "permutation"

    def __init__(self, model: Model, geometry: Geometry, plan: Plan) -> None:
        super().__init__(model, geometry, plan)
        self.moves = _relabellings(model)
        self.norms = geometry.diagonal().copy()
        self.terms = Terms.of(model)
        is_one_way = model.is_omnibus and model.nuisance.shape[1] == 1
        self.gathers = is_one_way and model.span.shape[1] + 1 >= GATHER_FROM

    @cached_property
    def _single(self) -> tuple[Geometry, float]:
        """The inner products in single precision, and the factor that they were scaled by."""
        scale = 1 / self.norms.mean()
        return self.geometry.single_precision(scale), scale

    def _multiply(self, index: Array, geometry: Geometry, scale: float) -> Draws:
        """Any hypothesis, by multiplying the relabelled effects into the inner products."""
        effects, partners, slopes = self.terms
        signal, removed = np.zeros((2, len(index)))
        for a, effect in enumerate(effects.astype(geometry.matrix.dtype)):
            dealt = self.moves.effects(effect, index)
            if slopes is None:
                partner = partners[a].astype(effect.dtype)
                own, mixed = geometry.forms(dealt, self.moves.effects(partner, index))
            else:
                own = geometry.squares(dealt)
                mixed = slopes[a] * own
            signal += own
            removed += mixed
        gross = self.moves.weights(self.model.weights, index) @ self.norms
        return Draws(signal / scale, gross - removed / scale, gross)

    def _gather(self, index: Array) -> Draws:
        """One-way MANOVA from the sum of each relabelled group's block."""
        _, starts, sizes = np.unique(self.model.codes, return_index=True, return_counts=True)
        sums = np.array([self.geometry.block_sums(codes) for codes in self.model.codes[index]])
        gross = self.moves.weights(self.model.weights, index) @ self.norms
        return Draws(sums @ (1 / sizes), gross - sums @ (self.model.weights[starts] / sizes), gross)

    def relabelled(self, index: Array) -> Draws:
        """The ratio under each relabelling, which is a row of `index`."""
        if self.gathers:
            return self._gather(index)
        return self._multiply(index, self.geometry, 1.0)

    def count_reaching(self, index: Array, observed: float) -> int:
        """Count the relabellings that reach the observed ratio, in single precision if it pays."""
        if self.gathers or len(self.norms) < SCREEN_FROM:
            return int(self.relabelled(index).reach(observed).sum())
        excess = self._multiply(index, *self._single).excess(observed)
        close = self.relabelled(index[np.abs(excess) <= CLOSE_CALL])
        return int((excess > CLOSE_CALL).sum() + close.reach(observed).sum())

    def draws(self, span: Span) -> Iterator[Draws]:
        return map(self.relabelled, _random_batches(self.model, self.plan, span))

    def exceedances(self, observed: float, span: Span) -> int:
        batches = _random_batches(self.model, self.plan, span)
        return sum(self.count_reaching(index, observed) for index in batches)

    @staticmethod
    def set_draws(model: Model, sets: FeatureSets, plan: Plan, span: Span) -> Iterator[Draws]:
        """Each set's draws are sums over its features, so overlapping sets share their work."""
        (effect,), (partner,), slopes = Terms.of(model)
        moves = _relabellings(model)
        y, membership = sets.values, sets.membership
        norms = membership @ y**2
        for index in _random_batches(model, plan, span):
            scores = y @ moves.effects(effect, index).T
            gross = norms @ moves.weights(model.weights, index).T
            if slopes is None:
                removed = membership @ (scores * (y @ moves.effects(partner, index).T))
                signal = membership @ scores**2
            else:
                signal = membership @ np.square(scores, out=scores)
                removed = slopes[0] * signal
            yield Draws(signal, gross - removed, gross)


class Enumeration(Permutation):
    """Every relabelling, where there are fewer than the draws that were planned."""

    name = "enumeration"

    def test(self, observed: float) -> Test:
        distinct, total = self.moves.count()
        index = self.moves.every()
        batches = np.array_split(index, ceil(total / ENUMERATION_BATCH))
        exceedances = sum(self.count_reaching(batch, observed) for batch in batches)
        return Test(observed, exceedances / total, self.name, distinct, 1 / distinct)


def _relabellings(model: Model) -> Relabellings:
    assert model.relabellings is not None
    return model.relabellings


def _random_batches(model: Model, plan: Plan, span: Span) -> Iterator[Array]:
    for size, rng in plan.batches(span, len(model.rows)):
        yield _relabellings(model).random(size, rng)
