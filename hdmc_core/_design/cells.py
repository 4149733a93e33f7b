"""The cells that a hypothesis compares, and which subjects were seen in which."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from hdmc_core._design.hypotheses import Hypothesis
from hdmc_core._summary.design import Design, linked_sets
from hdmc_core._summary.moments import Moments
from hdmc_core._util import RANK_TOLERANCE, Array, UnavailableError, indicators


def averaging(codes: Array) -> sparse.csr_array:
    """The matrix that takes the mean of the rows with each code. No code may be unused."""
    weights = 1 / np.bincount(codes)[codes]
    return sparse.csr_array((weights, (codes, np.arange(len(codes)))))


def is_constant(values: Array) -> bool:
    """Whether all the rows of `values` are the same."""
    return bool(np.abs(values - values[0]).max() <= RANK_TOLERANCE * np.abs(values).max())


def varies_within(codes: Array, subjects: Array) -> bool:
    """Whether some subject has samples with different codes."""
    return len(np.unique(subjects * (codes.max() + 1) + codes)) > len(np.unique(subjects))


@dataclass(frozen=True, eq=False)
class Cells:
    """One hypothesis's view of the samples.

    Sample i is in cell `codes[i]`, and belongs to `subjects[i]`; without stated subjects, each
    sample is its own. `weights` is cells × contrasts. `slices` splits those contrasts by the
    contrast of visits that they use: each is one comparison of subjects, on one score.
    """

    codes: Array
    subjects: Array
    weights: Array
    slices: list[Array]
    nuisance: Design

    @classmethod
    def of(cls, moments: Moments, hypothesis: Hypothesis) -> Self:
        layout, subjects = moments.layout, moments.subjects
        nuisance, pieces = moments.design, [(moments.codes, hypothesis.groups)]
        if layout.trend and not hypothesis.of_slopes:
            nuisance = nuisance.with_columns(layout.trend.basis, layout.trend.name)
        if layout.factor:
            pieces.append((layout.factor.codes, hypothesis.levels))
            if not hypothesis.of_slopes and not _supports_interaction(pieces):
                pieces, nuisance = _additive(moments, pieces, nuisance)
        codes = np.zeros(len(subjects), int)
        weights: Array = np.ones((1, 1))
        slices = [weights]
        for own_codes, own_weights in pieces:
            codes = codes * len(own_weights) + own_codes
            weights = np.kron(weights, own_weights)
            is_within = varies_within(own_codes, subjects)
            parts = np.hsplit(own_weights, own_weights.shape[1]) if is_within else [own_weights]
            slices = [np.kron(earlier, part) for earlier in slices for part in parts]
        filled, codes = np.unique(codes, return_inverse=True)
        return cls(codes, subjects, weights[filled], [part[filled] for part in slices], nuisance)

    @cached_property
    def visit(self) -> Array:
        """Each sample's visit: its subject's samples in its cell, which are replicates."""
        return np.unique(self.subjects * len(self.weights) + self.codes, return_inverse=True)[1]

    @cached_property
    def visit_means(self) -> sparse.csr_array:
        """Visits × samples."""
        return averaging(self.visit)

    def of_visits(self, values: Array) -> Array:
        """One value for each visit, from values that its samples share."""
        return values[np.unique(self.visit, return_index=True)[1]]

    @cached_property
    def seen(self) -> Array:
        """Whether each subject has a sample in each cell."""
        seen = np.zeros((self.subjects.max() + 1, len(self.weights)), dtype=bool)
        seen[self.subjects, self.codes] = True
        return seen

    @cached_property
    def arm_of_cell(self) -> Array:
        """An arm is a set of cells that share subjects. No subject is in two arms."""
        return linked_sets(self.seen)

    @cached_property
    def arm_of_subject(self) -> Array:
        return self.arm_of_cell[self.seen.argmax(axis=1)]

    @cached_property
    def needed(self) -> Array:
        """Whether the hypothesis gives each cell any weight."""
        return np.abs(self.weights).max(axis=1) > RANK_TOLERANCE * np.abs(self.weights).max()

    @cached_property
    def design(self) -> Array:
        """Samples × the cells' indicators and the nuisance columns."""
        return np.hstack([indicators(self.codes), self.nuisance.columns])


def _supports_interaction(pieces: list[tuple[Array, Array]]) -> bool:
    """Whether every cell that is needed has a sample, and some cell has two to show the noise."""
    (groups, on_groups), (levels, on_levels) = pieces
    counts = indicators(groups).T @ indicators(levels)
    needed = np.outer(on_groups.any(axis=1), on_levels.any(axis=1))
    return bool(counts[needed].all() and counts.max() > 1)


def _additive(
    moments: Moments, pieces: list[tuple[Array, Array]], nuisance: Design
) -> tuple[list[tuple[Array, Array]], Design]:
    """Take the two factors' effects to add, so that the one averaged over becomes a block."""
    assert moments.layout.factor is not None
    names = str(moments.layout.group_name), moments.layout.factor.name
    for other, (codes, weights) in enumerate(pieces):
        if is_constant(weights):
            columns = indicators(codes)[:, 1:]
            return [pieces[1 - other]], nuisance.with_columns(columns, names[other])
    raise UnavailableError(
        f"it needs samples in each combination of '{names[0]}' and '{names[1]}', and two in some"
    )
