"""The candidate rules in every training set: signatures of several sizes, and the distance.

A signature is diagonal linear discriminant analysis, on the features with the largest moderated t
once the covariates are allowed for. One pass over the data serves every training set.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdmc_core._classification.folds import Folds
from hdmc_core._classification.score import score_samples
from hdmc_core._summary.inner_products import Geometry
from hdmc_core._summary.slabs import Slabs
from hdmc_core._util import Array, row_dots, run_jobs

# Variances are shrunk toward the typical one with this weight, about what real data gives limma.
PRIOR_DF = 4


class Signature(NamedTuple):
    """Some features, the best first. `effects` are the groups' means, then covariates' slopes."""

    positions: Array
    effects: Array
    variances: Array
    sizes: Array

    def take(self, which: Array | slice) -> "Signature":
        return Signature(
            self.positions[which], self.effects[:, which], self.variances[which], self.sizes
        )

    def scores(self, values: Array, covariates: Array) -> Array:
        """From samples × these features, samples × groups. The least is the best."""
        k, deviations = len(self.sizes), np.sqrt(self.variances)
        adjusted = (values - covariates @ self.effects[k:]) / deviations
        spreads = np.full(k, len(deviations))
        return score_samples(adjusted, self.effects[:k] / deviations, spreads, self.sizes)


def _fit(
    folds: Folds, index: int, sums: Array, squares: Array, typical: float
) -> tuple[Array, Array, Array]:
    """One training set's effects, moderated variances, and each group's t² against the rest."""
    sizes, effects = folds.sizes[index], folds.inverses[index] @ sums
    scatter = np.maximum(squares - np.einsum("gj,gj->j", sums, effects), 0)
    variances = (PRIOR_DF * typical + scatter) / (PRIOR_DF + max(0, sizes.sum() - len(sums)))
    means = effects[: folds.k]
    rankings = slice(1 if folds.k == 2 else None)  # two groups have one and the same
    return effects, variances, (means[rankings] - sizes @ means / sizes.sum()) ** 2 / variances


def _best(strengths: Array, most: int) -> Array:
    """The columns of each row's `most` largest values, the largest first."""
    columns = np.broadcast_to(np.arange(strengths.shape[1]), strengths.shape)
    if strengths.shape[1] > most:
        columns = np.argpartition(-strengths, most, axis=1)[:, :most]
    order = np.argsort(-np.take_along_axis(strengths, columns, axis=1), axis=1, kind="stable")
    return np.take_along_axis(columns, order, axis=1)


def _candidates(shared: tuple[Slabs, Array, Folds, float, int], index: int) -> tuple[Array, Array]:
    """One slab's best features and their strengths, as training sets × rankings × features."""
    data, order, folds, typical, most = shared
    slab = data.sorted(index, order)
    slab -= slab[0].copy()
    units = folds.unit_means @ slab
    sums, squares = folds.sums(units), folds.members @ np.square(units, out=units)
    all_sums, all_squares = sums.sum(axis=0), squares.sum(axis=0)
    columns, strengths = [], []
    for i, lacking in enumerate(folds.left_out):
        kept = all_sums - sums[lacking].sum(axis=0), all_squares - squares[lacking].sum(axis=0)
        *_, strength = _fit(folds, i, *kept, typical)
        columns.append(_best(strength, most))
        strengths.append(np.take_along_axis(strength, columns[-1], axis=1))
    return np.stack(columns) + data.spans[index].start, np.stack(strengths)


def signatures(
    data: Slabs, order: Array, folds: Folds, typical: float, per_group: int
) -> Iterator[tuple[Signature, Array]]:
    """Each training set's best features, taken from the groups in turn, and all their values."""
    parts = run_jobs(_candidates, (data, order, folds, typical, per_group), range(data.count))
    positions, strengths = (np.concatenate(arrays, axis=2) for arrays in zip(*parts, strict=True))
    selected = [
        pd.unique(np.take_along_axis(candidates, _best(strength, per_group), axis=1).T.ravel())
        for candidates, strength in zip(positions, strengths, strict=True)
    ]
    used = np.unique(np.concatenate(selected))
    all_values = data.features(used)[order]
    for i, (chosen, is_in) in enumerate(zip(selected, folds.training, strict=True)):
        values = all_values[:, np.searchsorted(used, chosen)]
        units = folds.unit_means @ (values - values[0])
        sums, squares = folds.design.T * is_in @ units, is_in @ units**2
        effects, variances, _ = _fit(folds, i, sums, squares, typical)
        effects[: folds.k] += values[0]
        yield Signature(chosen, effects, variances, folds.sizes[i]), values


def distance_scores(geometry: Geometry, folds: Folds) -> Iterator[Array]:
    """For each training set, samples × groups: the distance rule's scores, from inner products."""
    k, design, given = folds.k, folds.design, folds.given
    weights = np.stack([design.T * is_in @ folds.unit_means for is_in in folds.members])
    dots = geometry.times(weights.reshape(-1, weights.shape[2]).T).T.reshape(weights.shape)
    norms = folds.unit_means @ geometry.diagonal()
    for unit in np.flatnonzero(np.bincount(folds.unit) > 1):
        norms[unit] = geometry.take(np.flatnonzero(folds.unit == unit)).dense().mean()
    for i, (lacking, sizes) in enumerate(zip(folds.left_out, folds.sizes, strict=True)):
        # The effects' inner products with the samples, with the units, and with each other
        with_samples = folds.inverses[i] @ (dots.sum(axis=0) - dots[lacking].sum(axis=0))
        with_units = folds.unit_means @ with_samples.T
        among = folds.inverses[i] @ (design.T * folds.training[i]) @ with_units
        scatter = (norms + row_dots(design, design @ among - 2 * with_units)) * folds.training[i]
        scatter = scatter @ design[:, :k]
        pooled = scatter.sum() / max(1, (sizes - 1).sum())  # for a group with one unit left
        spreads = np.where(sizes > 1, scatter / np.maximum(sizes - 1, 1), pooled)
        of_covariates = row_dots(given, given @ among[k:, k:] - 2 * with_samples[k:].T)
        adjusted = geometry.diagonal() + of_covariates
        by_group = among.diagonal()[:k] - 2 * with_samples[:k].T + 2 * given @ among[k:, :k]
        yield adjusted[:, None] + by_group - spreads / sizes
