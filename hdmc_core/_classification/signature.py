"""A rule on a few selected features, and nested cross-validation that chooses between the rules.

The rule is diagonal linear discriminant analysis, on the features with the largest moderated t.
Where differences are broad, the distance rule on all features does better, so cross-validation
chooses between the two. The error of that whole procedure needs an outer cross-validation, with the
selection and the choice made again inside each fold. One pass over the data serves every fold.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hdmc_core._classification.score import distance_score, score_samples
from hdmc_core._design.cells import averaging
from hdmc_core._features.linear.prior_sample import PriorSample
from hdmc_core._summary.inner_products import Geometry
from hdmc_core._summary.slabs import Slabs
from hdmc_core._util.base import Array, UnavailableError
from hdmc_core._util.jobs import run_jobs
from hdmc_core._util.linalg import TINY, indicators

# Features in the signature of two groups. With more groups each brings its share, but at least
# `MIN_FEATURES_PER_GROUP`.
SIGNATURE_FEATURES = 30
MIN_FEATURES_PER_GROUP = 10
# Variances are shrunk toward the typical one with this weight, about what real data gives limma.
PRIOR_DF = 4
# Up to this many subjects each is a fold. Beyond it there are `FOLDS`.
MAX_SINGLE_FOLDS = 16
FOLDS = 10
# Two folds must be able to go and leave a subject of every group.
MIN_SUBJECTS_PER_GROUP = 3


class Signature(NamedTuple):
    """The selected features' positions, their means as groups × features, and their variances."""

    positions: Array
    means: Array
    variances: Array
    sizes: Array

    def scores(self, values: Array) -> Array:
        """From samples × the selected features, samples × groups. The least is the best."""
        deviations = np.sqrt(self.variances)
        spreads = np.full(len(self.sizes), len(deviations))
        return score_samples(values / deviations, self.means / deviations, spreads, self.sizes)


@dataclass(frozen=True, eq=False)
class Folds:
    """Units are the means of a subject's samples in one group, and a fold holds whole subjects."""

    codes: Array
    subjects: Array

    @cached_property
    def unit(self) -> Array:
        """Each sample's unit."""
        numbers = self.subjects * (self.codes.max() + 1) + self.codes
        return np.unique(numbers, return_inverse=True)[1]

    @cached_property
    def unit_means(self) -> sparse.csr_array:
        return averaging(self.unit)

    @cached_property
    def of_sample(self) -> Array:
        """Subjects are dealt to the folds in order of their first group, which balances them."""
        first = np.unique(self.subjects, return_index=True)[1]
        count = len(first) if len(first) <= MAX_SINGLE_FOLDS else FOLDS
        rank = np.argsort(np.lexsort((first, self.codes[first])))
        return np.asarray(rank[self.subjects] % count)

    @cached_property
    def left_out(self) -> list[tuple[int, ...]]:
        """The folds that each training set lacks: none, each one, and each two."""
        folds = range(self.of_sample.max() + 1)
        return [(), *combinations(folds, 1), *combinations(folds, 2)]

    @cached_property
    def members(self) -> Array:
        """Folds × groups × units: whether a unit is of that fold and group."""
        first = np.unique(self.unit, return_index=True)[1]
        return indicators(self.of_sample[first]).T[:, None] * indicators(self.codes[first]).T

    def training(self, by_fold: Array, index: int) -> Array:
        """Sum, over the folds of one training set, an array whose first axis is the folds."""
        return np.asarray(by_fold.sum(axis=0) - by_fold[list(self.left_out[index])].sum(axis=0))

    @cached_property
    def sizes(self) -> Array:
        """Training sets × groups: their numbers of units."""
        counts = self.members.sum(axis=2)
        return np.stack([self.training(counts, i) for i in range(len(self.left_out))])


def _fit(sums: Array, squares: Array, sizes: Array, typical: float) -> tuple[Array, Array, Array]:
    """Means, moderated variances, and the t² of each group against the rest, for some features."""
    means, n = sums / sizes[:, None], sizes.sum()
    scatter = np.maximum(squares - np.einsum("gj,gj->j", sums, means), 0)
    variances = (PRIOR_DF * typical + scatter) / (PRIOR_DF + n - len(sizes))
    rankings = slice(1 if len(sizes) == 2 else None)  # two groups have one and the same
    gaps = means[rankings] - sums.sum(axis=0) / n
    return means, variances, gaps**2 / variances


def _best(strengths: Array, most: int) -> Array:
    """The columns of each row's `most` largest values, in no order."""
    if strengths.shape[1] <= most:
        return np.broadcast_to(np.arange(strengths.shape[1]), strengths.shape)
    return np.argpartition(-strengths, most, axis=1)[:, :most]


def _per_ranking(k: int) -> int:
    return SIGNATURE_FEATURES if k == 2 else max(MIN_FEATURES_PER_GROUP, SIGNATURE_FEATURES // k)


def _candidates(shared: tuple[Slabs, Array, Folds, float], index: int) -> tuple[Array, Array, int]:
    """One slab's best features and their strengths, as training sets × rankings × features."""
    data, order, folds, typical = shared
    slab = data.sorted(index, order)
    slab -= slab[0].copy()
    units, members = folds.unit_means @ slab, folds.members
    sums = np.tensordot(members, units, axes=1)
    squares = members.sum(axis=1) @ np.square(units, out=units)
    all_sums, all_squares = sums.sum(axis=0), squares.sum(axis=0)
    columns, strengths = [], []
    for lacking, sizes in zip(map(list, folds.left_out), folds.sizes, strict=True):
        own_sums = all_sums - sums[lacking].sum(axis=0)
        *_, own = _fit(own_sums, all_squares - squares[lacking].sum(axis=0), sizes, typical)
        columns.append(_best(own, _per_ranking(len(sizes))))
        strengths.append(np.take_along_axis(own, columns[-1], axis=1))
    return np.stack(columns), np.stack(strengths), slab.shape[1]


def _selected(data: Slabs, order: Array, folds: Folds, typical: float) -> list[Array]:
    """The positions of the features that each training set selects."""
    parts = run_jobs(_candidates, (data, order, folds, typical), range(data.count))
    starts = np.cumsum([0, *(width for *_, width in parts)])
    positions = np.concatenate([part[0] + starts[i] for i, part in enumerate(parts)], axis=2)
    strengths = np.concatenate([part[1] for part in parts], axis=2)
    most = _per_ranking(folds.sizes.shape[1])
    return [
        np.unique(np.take_along_axis(own, _best(strength, most), axis=1))
        for own, strength in zip(positions, strengths, strict=True)
    ]


def _distance_predictions(geometry: Geometry, folds: Folds) -> Array:
    """Training sets × samples: the group that the distance rule gives each sample."""
    n_folds, k, n_units = folds.members.shape
    weights = folds.members.reshape(-1, n_units) @ folds.unit_means
    dots = geometry.times(weights.T).T.reshape(n_folds, k, -1)
    norms = geometry.diagonal().copy()
    for unit in np.flatnonzero(np.bincount(folds.unit) > 1):
        rows = np.flatnonzero(folds.unit == unit)
        norms[rows] = geometry.take(rows).dense().mean()
    squares, weights = (weights @ norms).reshape(n_folds, k), weights.reshape(n_folds, k, -1)
    predicted = []
    for index, sizes in enumerate(folds.sizes):
        dot_means = folds.training(dots, index) / sizes[:, None]
        mean_squares = np.einsum("gi,gi->g", folds.training(weights, index), dot_means) / sizes
        scatter = folds.training(squares, index) - sizes * mean_squares
        pooled = scatter.sum() / max(1, (sizes - 1).sum())  # for a group with one unit left
        spreads = np.where(sizes > 1, scatter / np.maximum(sizes - 1, 1), pooled)
        scores = distance_score(mean_squares, spreads, sizes)[:, None] - 2 * dot_means
        predicted.append(scores.argmin(axis=0))
    return np.stack(predicted)


def _variances(data: Slabs, positions: Array) -> Array:
    return np.asarray(data.features(positions).var(axis=0))


class Selection(NamedTuple):
    """The signature of all the data, or None where the distance rule did better.

    `predicted` is each sample's group by the whole procedure, made without that sample's fold.
    """

    signature: Signature | None
    predicted: Array


def select_rule(
    geometry: Geometry, data: Slabs, order: Array, codes: Array, subjects: Array, n_features: int
) -> Selection:
    """Select features and choose the rule. The samples are the rows `order` of `data`."""
    folds = Folds(codes, subjects)
    if folds.sizes[0].min() < MIN_SUBJECTS_PER_GROUP or folds.sizes.min() < 1:
        raise UnavailableError(f"it needs at least {MIN_SUBJECTS_PER_GROUP} subjects in each group")
    sample = PriorSample.evenly(data, order, n_features)
    variances = np.hstack(run_jobs(_variances, data, [sample.positions[i] for i in sample.parts]))
    typical = float(np.median(variances[variances > 0])) if variances.any() else TINY
    selected = _selected(data, order, folds, typical)
    used = np.unique(np.concatenate(selected))
    values = data.features(used)[order]
    signatures, by_signature = [], []
    for index, positions in enumerate(selected):
        own = values[:, np.searchsorted(used, positions)]
        members = folds.training(folds.members, index)
        units, sizes = folds.unit_means @ (own - own[0]), folds.sizes[index]
        means, spread, _ = _fit(members @ units, members.sum(axis=0) @ units**2, sizes, typical)
        signatures.append(Signature(positions, means + own[0], spread, sizes))
        # Only the samples that a training set lacks are ever judged by it.
        lacking = np.isin(folds.of_sample, folds.left_out[index])
        predicted = np.zeros(len(own), int)
        predicted[lacking] = signatures[-1].scores(own[lacking]).argmin(axis=1)
        by_signature.append(predicted)
    by_rule = np.stack([by_signature, _distance_predictions(geometry, folds)])
    index_of = {lacking: i for i, lacking in enumerate(folds.left_out)}
    samples, n_folds = np.arange(len(codes)), len(folds.members)

    def better_rule(outer: tuple[int, ...]) -> int:
        """0 for the signature, unless the distance errs less in the folds other than `outer`."""
        training = np.array([index_of[tuple(sorted({*outer, f}))] for f in range(n_folds)])
        inner = ~np.isin(folds.of_sample, outer)
        wrong = by_rule[:, training[folds.of_sample], samples] != codes
        errors = wrong[:, inner] @ (1 / np.bincount(codes[inner])[codes[inner]])
        return int(errors[1] < errors[0] and not np.isclose(*errors))

    rules = np.array([better_rule((fold,)) for fold in range(n_folds)])[folds.of_sample]
    predicted = by_rule[rules, 1 + folds.of_sample, samples]
    return Selection(None if better_rule(()) else signatures[0], predicted)
