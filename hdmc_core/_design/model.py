"""A hypothesis on the group means as a linear model, and the ratio that tests it.

With H the hypothesis matrix, M the residual maker and G the Gram matrix,

    ratio = signal / noise = tr(HG) / Σ_i H_ii (MGM)_ii / M_ii.

Without blocks or covariates this is Ahmad's ratio.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from hdmc_core._design.relabelling import Relabellings, Shuffles, SignFlips
from hdmc_core._summary.design import Design
from hdmc_core._summary.inner_products import Geometry
from hdmc_core._summary.moments import Moments
from hdmc_core._util import Array, UnavailableError, listing
from hdmc_core._util.linalg import (
    NO_VARIATION,
    RANK_TOLERANCE,
    ROUNDING,
    indicators,
    orthonormal,
    row_dots,
)

# A contrast is estimable if the design reproduces its weights to this relative error.
ESTIMABILITY_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Model:
    """One hypothesis, on the samples `rows`.

    H = `effect` `effect`ᵀ. `span` and `nuisance` are orthonormal bases of the effect and of
    the rest of the design. `relabellings` is None where labels cannot be permuted. If the rows
    are units made from the samples, `mapping` holds each one's weights on the samples. If
    some are noisy, each row is multiplied by its `scale`, which makes this weighted least squares.
    """

    rows: Array
    codes: Array
    effect: Array
    span: Array
    nuisance: Array
    relabellings: Relabellings | None = None
    needs_origin: bool = False
    mapping: sparse.csr_array | None = None
    scale: Array | None = None

    @property
    def is_omnibus(self) -> bool:
        """Whether H is a projector, as in an analysis of variance."""
        return self.effect is self.span

    def values(self, slab: Array) -> Array:
        """From all samples × some features, a new array of this model's rows × those features.

        Each feature is moved to near zero, so that a large common level cannot swamp differences.
        """
        if self.mapping is not None:
            values = np.asarray(self.mapping @ (slab if self.needs_origin else slab - slab[0]))
        else:
            values = slab[self.rows]
            if not self.needs_origin:
                values -= values[0]
        return values if self.scale is None else values * self.scale[:, None]

    def weighted(self, sample_weights: Array | None) -> Self:
        """The same hypothesis, with each row weighted by the inverse of its samples' variance."""
        if sample_weights is None:
            return self
        variances = 1 / sample_weights
        if self.mapping is None:
            variances = variances[self.rows]
        else:
            squares = self.mapping.power(2)
            variances = squares @ variances / squares.sum(axis=1)
        if np.allclose(variances, variances[0]):
            return self
        scale = variances**-0.5
        basis, triangle = np.linalg.qr(self.fitted * scale[:, None])
        effect = basis @ np.linalg.solve(triangle.T, self.fitted.T @ self.effect)
        nuisance, span = np.hsplit(basis, [self.nuisance.shape[1]])
        effect = span if self.is_omnibus else effect
        return replace(
            self, effect=effect, span=span, nuisance=nuisance, relabellings=None, scale=scale
        )

    @cached_property
    def fitted(self) -> Array:
        """An orthonormal basis of the whole design."""
        return np.hstack([self.nuisance, self.span])

    @property
    def residual_df(self) -> int:
        return len(self.rows) - self.fitted.shape[1]

    @cached_property
    def residual_share(self) -> Array:
        """The share of each sample's variance that is left in its residual, M_ii."""
        return 1 - row_dots(self.fitted, self.fitted)

    @cached_property
    def weights(self) -> Array:
        """The weight of each squared residual in the noise, H_ii / M_ii.

        A sample that the model fits exactly has no residual, and borrows the pooled one.
        """
        leverage = row_dots(self.effect, self.effect)
        exact = self.residual_share < RANK_TOLERANCE
        own = np.divide(leverage, self.residual_share, out=np.zeros(len(exact)), where=~exact)
        return own + leverage[exact].sum() / self.residual_df

    def by_group(self, values: Array) -> list[Array]:
        """The rows of `values`, one for each of the model's samples, split by group."""
        return [values[self.codes == g] for g in np.unique(self.codes)]

    def degrees_of_freedom(self, weights: Array) -> float:
        """Satterthwaite's degrees of freedom for Σ w_i e_i² of one feature, at equal variances."""
        inner = (self.fitted.T * weights) @ self.fitted
        square = weights**2 @ (2 * self.residual_share - 1) + np.vdot(inner, inner)
        mean = weights @ self.residual_share
        return float(mean**2 / square) if mean > RANK_TOLERANCE**2 else 1.0

    @cached_property
    def noise_df(self) -> float:
        return self.degrees_of_freedom(self.weights)

    def geometry(self, moments: Moments, *, used_once: bool = False) -> Geometry:
        """The inner products of this model's samples, with the nuisance projected out.

        If they are `used_once`, it does not pay to turn coordinates into a Gram matrix.
        """
        whole = moments.geometry
        geometry = whole.reordered(self.rows) if used_once else whole.take(self.rows)
        if self.needs_origin:
            geometry = moments.origin.take(self.rows).restore(geometry)
        if self.scale is not None:
            geometry = geometry.scaled(self.scale)
        return geometry.without(self.nuisance)

    def signal_and_residuals(self, geometry: Geometry) -> tuple[float, Array]:
        """Compute the signal tr(HG), and each sample's squared residual (MGM)_ii."""
        along = geometry.times(self.span)
        inner = self.span.T @ along
        norms = geometry.diagonal() - row_dots(2 * along - self.span @ inner, self.span)
        mixing = self.span.T @ self.effect
        return max(0.0, float(np.vdot(inner @ mixing, mixing))), norms

    def signal_and_noise(self, geometry: Geometry) -> tuple[float, float]:
        signal, norms = self.signal_and_residuals(geometry)
        return signal, float(self.weights @ norms)

    def ratio(self, moments: Moments, geometry: Geometry) -> float:
        """The observed ratio of signal to noise."""
        signal, noise = self.signal_and_noise(geometry)
        if noise <= NO_VARIATION * (self.weights @ moments.geometry.diagonal()[self.rows]):
            raise UnavailableError("the samples do not vary within these groups")
        return signal / noise


def fit_model(
    rows: Array, codes: Array, design: Array, wanted: Array, *, projector: bool
) -> Model | None:
    """Express contrasts among a design's coefficients as weights on its rows, by least squares.

    The effect holds the weights that estimate each column of `wanted`, and the nuisance is the rest
    of the design's span. With `projector` the effect is made orthonormal. Returns None if the
    contrasts cannot be estimated, or if no residual is left.
    """
    basis, values, directions = np.linalg.svd(design, full_matrices=False)
    rank = int((values > RANK_TOLERANCE).sum())
    basis, values, directions = basis[:, :rank], values[:rank], directions[:rank]
    reached = directions @ wanted
    missed = np.abs(directions.T @ reached - wanted).max()
    if rank == len(rows) or missed > ESTIMABILITY_TOLERANCE * np.abs(wanted).max():
        return None
    effect = basis @ (reached / values[:, None])
    span = np.linalg.qr(effect)[0]
    nuisance = orthonormal(basis - span @ (span.T @ basis))
    return Model(rows, codes, span if projector else effect, span, nuisance)


def _relabellings(codes: Array, design: Design, contrasts: Array) -> Relabellings | None:
    """How units can be relabelled under contrasts that sum to zero: if they are all of them."""
    says_all_equal = contrasts.shape[1] == len(np.unique(codes)) - 1
    return Shuffles(codes, design.strata) if says_all_equal and design.strata is not None else None


def linear_model(
    moments: Moments, contrasts: Array, *, projector: bool = False, of_scores: bool = False
) -> Model:
    """The hypothesis contrastsᵀ μ = 0, for k × r contrasts of full column rank.

    Only the groups that it names are used, unless the others are needed to link blocks.
    `of_scores` says that the rows are subjects' scores, such as changes, whose zero is their own.
    """
    size = np.abs(contrasts).max()
    sums_to_zero = bool(np.abs(contrasts.sum(axis=0)).max() <= RANK_TOLERANCE * size)
    needs_origin = not sums_to_zero and not of_scores
    if needs_origin and moments.design.names:  # the result would depend on the baseline level
        raise UnavailableError("with blocks or covariates the weights must sum to zero")
    named = np.flatnonzero(np.abs(contrasts).max(axis=1) > ROUNDING * size)
    for groups in (named, np.arange(moments.k)):
        rows = np.flatnonzero(np.isin(moments.codes, groups))
        codes, design = moments.codes[rows], moments.design.take(rows)
        wanted = np.pad(contrasts[groups], ((0, design.columns.shape[1]), (0, 0)))
        columns = np.hstack([indicators(codes), design.columns])
        if model := fit_model(rows, codes, columns, wanted, projector=projector):
            relabellings = _relabellings(codes, design, contrasts) if sums_to_zero else None
            if of_scores and columns.shape[1] == 1:
                relabellings = SignFlips(len(rows))
            return replace(model, relabellings=relabellings, needs_origin=needs_origin)
    names = moments.design.names
    adjusted = f" once {listing(names)} is allowed for" if names else ""
    raise UnavailableError(f"nothing is left to compare, or no noise to compare it with{adjusted}")
