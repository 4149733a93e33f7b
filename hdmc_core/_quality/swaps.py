"""Samples that lie among another group's, when the groups are otherwise well apart.

For each two cells, a ridge regression predicts the labels, y = ±1, from the most variable features.
Labels are changed while that improves its fit, two at once if need be, so that swapped samples
cannot mask each other. A change is reported only if the mended labels part the cells clearly, in
predictions that leave out each sample's subject, and the sample lies far from its old cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.special import comb, ndtr, stdtr

from hdmc_core._design.cells import averaging
from hdmc_core._quality.cells import Cells, slopes
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import Slabs
from hdmc_core._util import RANK_TOLERANCE, TINY, Array, indicators, orthonormal, row_dots

# This module's thresholds come from simulation on real groups: see benchmarks/swaps.py.

# The number of features on which labels are judged
SWAP_FEATURES = 100
# The ridge penalty, as a share of a sample's mean squared length
RIDGE_PENALTY_SHARE = 0.2
# Each changed label must lower N·log(misfit) by this much, as a parameter must under Akaike's rule.
PRICE_PER_CHANGED_LABEL = 2.0
# Cells are well apart if each lies this many standard deviations from the point between them.
MIN_CELL_SEPARATION = 2.2
# A nominal bound on two chances: that some relabelling parts equal cells as well, and that some
# honest sample strays as far.
FALSE_SWAP_LEVEL = 0.05
# It takes two samples to outvote a third.
MIN_SAMPLES_TO_OUTVOTE = 3
# The search takes a step for each so many samples, so that it mends labels and does not cluster.
SAMPLES_PER_STEP = 7
# The search for better labels takes at most this many steps.
MAX_SEARCH_STEPS = 25
# A relabelling is refused if it changes this share of either cell.
MAX_RELABELLED_SHARE = 0.5
# Only the best so many changes of each cell are tried two at once.
SHORTLISTED_CHANGES = 15
# Beyond this many subjects, a column for each would cost more than the rest of the run.
MAX_SUBJECT_COLUMNS = 500
# The random relabellings that show how well chance parts two cells
NULL_RELABELLINGS = 199


def _nuisance(moments: Moments) -> tuple[Array, Array]:
    """The columns to allow for, and each sample's unit.

    Subjects that are seen in several groups act as blocks. Any others are the units.
    """
    count = len(moments.codes)
    columns = np.column_stack([np.ones(count), moments.design.columns, slopes(moments).sum(axis=1)])
    subject = moments.layout.subject
    if subject is None:
        return columns, np.arange(count)
    are_crossed = moments.subject_counts.sum() > len(subject.labels)
    if are_crossed and len(subject.labels) <= MAX_SUBJECT_COLUMNS:
        return np.hstack([columns, indicators(subject.codes)]), np.arange(count)
    return columns, subject.codes


def _most_variable(data: Slabs, order: Array, basis: Array, skips_imputed: bool) -> Array:
    """The features that vary most beyond the orthonormal `basis`, chosen blind to the groups."""
    best = np.empty((len(order), 0))
    in_input_order = basis[np.argsort(order)]
    for index in range(data.count):
        slab = data.read(index)
        if skips_imputed and (fills := data.sorted_fills(index, np.arange(len(order)))) is not None:
            slab = np.where(fills > 0, np.ma.array(slab, mask=fills > 0).mean(axis=0).data, slab)
        slab = slab - slab[0]
        along = in_input_order.T @ slab
        variances = row_dots(slab.T, slab.T) - row_dots(along.T, along.T)
        chosen = np.argsort(-variances, kind="stable")[:SWAP_FEATURES]
        best = np.hstack([best, slab[:, chosen] - in_input_order @ along[:, chosen]])
        best = best[:, np.argsort(-row_dots(best.T, best.T), kind="stable")[:SWAP_FEATURES]]
    return best


@dataclass(frozen=True, eq=False)
class Ridge:
    """The regression on two cells' samples. `x` is free of the orthonormal `nuisance`."""

    x: Array
    nuisance: Array
    units: Array

    @cached_property
    def smoother(self) -> Array:
        """W, such that the fitted values are WWᵀy."""
        axes, lengths, _ = np.linalg.svd(self.x, full_matrices=False)
        penalty = max(RIDGE_PENALTY_SHARE * np.vdot(self.x, self.x) / len(self.x), TINY)
        return np.hstack([self.nuisance, axes * lengths / np.sqrt(lengths**2 + penalty)])

    @property
    def df(self) -> int:
        """The degrees of freedom that are left to judge a difference of the cells by."""
        return min(len(self.x) - self.nuisance.shape[1] - 1, self.units.max() - 1)

    def _moves(self, y: Array) -> sparse.csr_array:
        """A row for each unit's samples in one cell, and each sample, that holds their labels."""
        together = np.unique(2 * self.units + (y > 0), return_inverse=True)[1]
        in_company = np.flatnonzero(np.bincount(together)[together] > 1)
        moves = np.concatenate([together, together.max() + 1 + np.arange(len(in_company))])
        samples = np.concatenate([np.arange(len(y)), in_company])
        return sparse.csr_array((y[samples], (moves, samples)))

    def _cost(self, fitted: Array) -> Array:
        """N·log of the misfit, for each Wᵀy along the last axis of `fitted`.

        The misfit is yᵀ(1 − WWᵀ)y, over the same for the nuisance alone.
        """
        count = len(self.x)
        squares = fitted**2
        misfit = np.maximum(count - squares.sum(axis=-1), RANK_TOLERANCE)
        total = count - squares[..., : self.nuisance.shape[1]].sum(axis=-1)
        return np.asarray(count * np.log(misfit / np.maximum(total, RANK_TOLERANCE)))

    def mended(self, stated: Array) -> Array:
        """The labels after each step of changing the one, or exchanging the two, that help most."""
        y = stated.copy()
        for _ in range(min(MAX_SEARCH_STEPS, max(1, len(y) // SAMPLES_PER_STEP))):
            moves = self._moves(y)
            fitted, shifts = y @ self.smoother, -2 * (moves @ self.smoother)
            singly = self._cost(fitted + shifts) + PRICE_PER_CHANGED_LABEL
            ranked = np.argsort(singly, kind="stable")
            is_first = (moves @ np.ones(len(y)) > 0)[ranked]
            first, second = (ranked[side][:SHORTLISTED_CHANGES] for side in (is_first, ~is_first))
            exchanged = self._cost(fitted + shifts[first, None] + shifts[second])
            exchanged += 2 * PRICE_PER_CHANGED_LABEL
            least_exchange = exchanged.min(initial=np.inf)
            if min(singly.min(), least_exchange) >= self._cost(fitted):
                break
            chosen = ranked[:1]
            if least_exchange < singly.min():
                i, j = np.unravel_index(exchanged.argmin(), exchanged.shape)
                chosen = np.array([first[i], second[j]])
            y -= 2 * moves[chosen].sum(axis=0)
        return y

    def left_out(self, y: Array, smoother: Array) -> Array:
        """Each label as predicted without its unit, or NaN if the rest cannot predict it."""
        residuals = y - smoother @ (smoother.T @ y)
        predicted = np.full(len(y), np.nan)
        order = np.argsort(self.units, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.units[order])) + 1):
            shares, axes = np.linalg.eigh(np.eye(len(rows)) - smoother[rows] @ smoother[rows].T)
            if shares[0] > RANK_TOLERANCE:
                predicted[rows] = y[rows] - axes @ (axes.T @ residuals[rows] / shares)
        return predicted

    def strays(self, stated: Array, n_pairs: int) -> Iterator[tuple[int, float]]:
        """Each sample that belongs in the other cell, and its distance from that cell's mean."""
        y = self.mended(stated)
        changed = y != stated
        share = max(changed[stated == side].mean() for side in (-1, 1))
        if not 0 < share < MAX_RELABELLED_SHARE:
            return
        # What the features add to the prediction. A label that the blocks foretell shows nothing.
        baseline = self.left_out(y, self.nuisance)
        scores = self.left_out(y, self.smoother) - baseline
        scores[np.abs(y - baseline) < RANK_TOLERANCE] = np.nan
        sides = {side: scores[(y == side) & np.isfinite(scores)] for side in (-1, 1)}
        sizes = np.array([len(side) for side in sides.values()])
        if sizes.min() < 2:
            return
        middle = (sides[1].mean() + sides[-1].mean()) / 2
        spread = np.sqrt(max((sides[1].var() + sides[-1].var()) / 2, TINY))
        apart = (sides[1].mean() - middle) / spread
        balance = 2 * np.sqrt(sizes.prod()) / sizes.sum()
        by_chance = 2 * stdtr(self.df, -apart * balance * np.sqrt(self.df))
        relabellings = comb(len(y), changed.sum())
        if apart < MIN_CELL_SEPARATION or by_chance * relabellings * n_pairs > FALSE_SWAP_LEVEL:
            return
        for row in np.flatnonzero(changed & (y * (scores - middle) > 0)):
            old = sides[stated[row]]
            strayed = abs(scores[row] - old.mean()) / max(spread, old.std())
            if ndtr(-strayed) * len(y) * n_pairs <= FALSE_SWAP_LEVEL:
                new_mean = self.x[y == y[row]].mean(axis=0)
                yield int(row), float(np.linalg.norm(self.x[row] - new_mean))


def _cells_differ(values: Array, codes: Array) -> bool:
    """Whether the stated cells part the samples better than nearly all shuffled ones do."""
    rng, sizes = np.random.default_rng(0), np.bincount(codes)

    def between(labels: Array) -> float:
        return float(sizes @ np.square(averaging(labels) @ values).sum(axis=1))

    stated = between(codes)
    as_good = sum(between(rng.permutation(codes)) >= stated for _ in range(NULL_RELABELLINGS))
    return (1 + as_good) / (1 + NULL_RELABELLINGS) <= FALSE_SWAP_LEVEL


def mislabelled(moments: Moments, data: Slabs, skips_imputed: bool = False) -> dict[int, str]:
    """The row of each sample that is likely mislabelled, and the cell that it resembles most."""
    codes, names = Cells.of(moments)
    pairs = list(combinations(np.flatnonzero(np.bincount(codes) >= MIN_SAMPLES_TO_OUTVOTE), 2))
    if not pairs:
        return {}
    columns, units = _nuisance(moments)
    values = _most_variable(data, moments.order, orthonormal(columns), skips_imputed)[moments.order]
    # Real samples fall into subtypes, and among many pairs of cells one nearly matches them by
    # chance. A swap in two cells can hide their difference, but in more it leaves some to be seen.
    if len(pairs) > 1 and not _cells_differ(values, codes):
        return {}
    found = []
    for first, second in pairs:
        rows = np.flatnonzero((codes == first) | (codes == second))
        stated = np.where(codes[rows] == first, 1.0, -1.0)
        nuisance = orthonormal(columns[rows])
        x = values[rows] - nuisance @ (nuisance.T @ values[rows])
        ridge = Ridge(x, nuisance, np.unique(units[rows], return_inverse=True)[1])
        if ridge.df < 1:
            continue
        for row, distance in ridge.strays(stated, len(pairs)):
            found.append((distance, int(rows[row]), names[second if stated[row] > 0 else first]))
    nearest_last = sorted(found, reverse=True)
    return dict(sorted({row: name for _, row, name in nearest_last}.items()))
