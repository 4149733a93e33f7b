"""The ratio under relabellings, with the noise recomputed for each, as matrix products.

The nuisance columns are projected out of G and relabelling stays within strata, so for a
relabelled G* the noise is tr(W G*) − Σ_a k_aᵀ G* c_a. Here W holds the model's weights, c_a
are the columns of its effect, and the partners k_a carry the part that fitting removes.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdmc_core._summary.hypothesis import Model
from hdmc_core._summary.inner_products import Geometry, Gram
from hdmc_core._util.base import Array

TIE_TOLERANCE = 1e-12
# Draws that single precision puts this near the observed ratio are redone in double precision.
CLOSE_CALL = 3e-5
# Below this many samples, single precision saves nothing.
SCREEN_FROM = 64
# From this many groups, adding up each group's block of G beats multiplying by all of it.
GATHER_FROM = 20


class Draws(NamedTuple):
    """`gross` is the noise before fitting is subtracted: the scale of its rounding error."""

    signal: Array
    noise: Array
    gross: Array

    def excess(self, observed: float | Array) -> Array:
        """Positive where a draw's ratio is above the observed one, in units of rounding."""
        scale = self.signal + (1 + observed) * self.gross
        return (self.signal - observed * self.noise) / np.maximum(scale, np.finfo(float).tiny)

    def reach(self, observed: float | Array) -> Array:
        return self.excess(observed) >= -TIE_TOLERANCE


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
        if np.abs(model.effect @ mixing - partners).max() > 1e-13 * np.abs(partners).max():
            return cls(model.effect.T, partners.T, None)
        slopes, turn = np.linalg.eigh(mixing)
        return cls((model.effect @ turn).T, (partners @ turn).T, slopes)


class PermutedRatio:
    def __init__(self, model: Model, geometry: Geometry) -> None:
        self.model, self.geometry = model, geometry
        self.norms = geometry.diagonal().copy()
        self.terms = Terms.of(model)
        self.gathers = (
            isinstance(geometry, Gram)
            and model.effect is model.span
            and model.nuisance.shape[1] == 1
            and model.span.shape[1] + 1 >= GATHER_FROM
        )

    @cached_property
    def _single(self) -> tuple[Geometry, float]:
        scale = 1 / self.norms.mean()
        return self.geometry.single_precision(scale), scale

    def _multiply(self, index: Array, geometry: Geometry, scale: float) -> Draws:
        effects, partners, slopes = self.terms
        signal, removed = np.zeros((2, len(index)))
        for a, effect in enumerate(effects.astype(geometry.matrix.dtype)):
            if slopes is None:
                partner = partners[a].astype(effect.dtype)
                own, mixed = geometry.forms(effect.take(index), partner.take(index))
            else:
                own = geometry.squares(effect.take(index))
                mixed = slopes[a] * own
            signal += own
            removed += mixed
        gross = self.model.weights.take(index) @ self.norms
        return Draws(signal / scale, gross - removed / scale, gross)

    def _gather(self, index: Array) -> Draws:
        """One-way MANOVA from the sum of each relabelled group's block."""
        _, starts, sizes = np.unique(self.model.codes, return_index=True, return_counts=True)
        gram = self.geometry.matrix
        sums = np.array(
            [
                [gram[np.ix_(rows, rows)].sum() for rows in np.split(members, starts[1:])]
                for members in np.argsort(self.model.codes[index], axis=1, kind="stable")
            ]
        )
        gross = self.model.weights.take(index) @ self.norms
        return Draws(sums @ (1 / sizes), gross - sums @ (self.model.weights[starts] / sizes), gross)

    def draws(self, index: Array) -> Draws:
        if self.gathers:
            return self._gather(index)
        return self._multiply(index, self.geometry, 1.0)

    def exceedances(self, index: Array, observed: float) -> int:
        if self.gathers or len(self.norms) < SCREEN_FROM:
            return int(self.draws(index).reach(observed).sum())
        excess = self._multiply(index, *self._single).excess(observed)
        close = self.draws(index[np.abs(excess) <= CLOSE_CALL])
        return int((excess > CLOSE_CALL).sum() + close.reach(observed).sum())
