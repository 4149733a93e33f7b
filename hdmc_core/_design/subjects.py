"""Independent units for a hypothesis on cell means, when subjects give several samples.

Replicates within a visit are averaged first. Then the first of these that suits the design is used.

1. `by_scores`: one score for each subject, such as its mean or its change. This assumes nothing
   about how a subject's samples are correlated, and gives the textbook F ratios.
2. `by_adjusted_means`: for comparing subjects when some missed a visit.
3. `by_subject_blocks`: for comparing visits when many subjects missed one.
4. `by_mixed_model`: where the comparison lies partly between subjects and partly within.

Each returns None if it does not suit.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hdmc_core._design.cells import Cells, averaging, is_constant
from hdmc_core._design.units import (
    BETWEEN,
    BOTH,
    SAMPLES,
    WITHIN,
    Reduction,
    as_groups,
    as_regression,
)
from hdmc_core._summary.inner_products import Geometry
from hdmc_core._summary.moments import Moments
from hdmc_core._util import Array, UnavailableError
from hdmc_core._util.linalg import RANK_TOLERANCE, TINY, indicators, orthonormal, row_dots

# A reduction must be able to use this share of the subjects that bear on the hypothesis.
MIN_SUBJECT_SHARE_KEPT = 0.6
# An estimated correlation between a subject's visits is held below this, so that whitening by it
# stays well conditioned.
MAX_VISIT_CORRELATION = 0.95


def _score(weights: Array) -> tuple[Array, Array] | None:
    """Write one arm's cells × contrasts as a score's weights times one weight for each contrast.

    A score is a mean of cells, or else has unit length, so that it varies as a sample does.
    """
    left, values, _ = np.linalg.svd(weights, full_matrices=False)
    if (values[1:] > RANK_TOLERANCE * values[0]).any():
        return None
    score = np.where(np.abs(left[:, 0]) > RANK_TOLERANCE, left[:, 0], 0)
    score *= np.sign(score[np.flatnonzero(score)[0]])
    if score.min() >= 0:
        score /= score.sum()
    score = np.round(score, 15)  # so that equal scores of different hypotheses are equal bytes
    return score, score @ weights / (score @ score)


def _scores(cells: Cells, weights: Array) -> tuple[Array, Array] | None:
    """Each cell's weight in its subjects' score, and the contrasts among the arms' mean scores."""
    on_cells = np.zeros(len(weights))
    on_arms = np.zeros((cells.arm_of_cell.max() + 1, weights.shape[1]))
    for arm in range(len(on_arms)):
        own = cells.arm_of_cell == arm
        if cells.needed[own].any():
            if not weights[own].any() or (parts := _score(weights[own])) is None:
                return None
            on_cells[own], on_arms[arm] = parts
        elif own.sum() == 1:  # it takes no part, but may link blocks or share in a pooled spread
            on_cells[own] = 1
    return on_cells, on_arms


def _compares_subjects(cells: Cells) -> bool:
    """Whether the hypothesis weighs all of an arm's cells alike."""
    arms = np.unique(cells.arm_of_cell[cells.needed])
    return all(is_constant(cells.weights[cells.arm_of_cell == arm]) for arm in arms)


def _bearing(cells: Cells) -> Array:
    """Whether each subject has a sample in a cell that the hypothesis needs."""
    return np.asarray(cells.seen[:, cells.needed].any(axis=1))


def by_scores(moments: Moments, cells: Cells, omnibus: bool) -> Reduction | None:
    """One unit for each subject that has every cell of its scores."""
    scores = [parts for weights in cells.slices if (parts := _scores(cells, weights))]
    if len(scores) < len(cells.slices):
        return None
    on_arms = scores[0][1]
    if not all(np.allclose(own, on_arms) or np.allclose(own, -on_arms) for _, own in scores):
        return None
    scored = np.any([on_cells != 0 for on_cells, _ in scores], axis=0)
    wanted = scored & (cells.arm_of_cell == cells.arm_of_subject[:, None])
    complete = wanted.any(axis=1) & ~(wanted & ~cells.seen).any(axis=1)
    kept = complete[_bearing(cells)].mean()
    if kept < (1 if _compares_subjects(cells) else MIN_SUBJECT_SHARE_KEPT):
        return None
    subject, cell = cells.of_visits(cells.subjects), cells.of_visits(cells.codes)
    maps = [
        sparse.csr_array((on_cells[cell], (subject, np.arange(len(cell)))))[complete]
        @ cells.visit_means
        for on_cells, _ in scores
    ]
    error = WITHIN if scores[0][0].min() < 0 else BETWEEN
    error = error if moments.layout.subject else SAMPLES
    arms = cells.arm_of_subject[complete]
    reduction = as_groups(moments, maps, arms, on_arms, cells.nuisance, omnibus, error)
    if kept == 1:
        return reduction
    lost = np.count_nonzero(_bearing(cells) & ~complete)
    return replace(reduction, caveat=f"leaves out subjects that lack a visit it needs ({lost})")


def _correlation(geometry: Geometry, cells: Cells) -> float:
    """The correlation between two visits of one subject, over all features together."""
    fitted = orthonormal(cells.visit_means @ cells.design)
    residual_maker = cells.visit_means.toarray()
    residual_maker -= fitted @ (fitted.T @ residual_maker)
    totals = indicators(cells.of_visits(cells.subjects)).T @ residual_maker
    squares, squared_totals = (
        row_dots(rows, geometry.times(rows.T).T).sum() for rows in (residual_maker, totals)
    )
    visits = cells.seen.sum(axis=1)
    products = (squared_totals - squares) / max(1, visits @ (visits - 1))
    return float(np.clip(products / max(squares / visits.sum(), TINY), 0, MAX_VISIT_CORRELATION))


def _whitened(moments: Moments, cells: Cells, rows: Array) -> sparse.csr_array:
    """Mix `rows`, which are weights on visits, into units that are uncorrelated and vary alike."""
    rho = _correlation(moments.geometry, cells)
    totals = rows @ indicators(cells.of_visits(cells.subjects))
    covariance = rho * totals @ totals.T + (1 - rho) * rows @ rows.T
    values, vectors = np.linalg.eigh(covariance / covariance.diagonal().mean())
    return sparse.csr_array((vectors / np.sqrt(values)) @ vectors.T @ rows) @ cells.visit_means


def _wanted(cells: Cells) -> Array:
    """The hypothesis as weights on the columns of `cells.design`."""
    return np.pad(cells.weights, ((0, cells.nuisance.columns.shape[1]), (0, 0)))


def by_adjusted_means(moments: Moments, cells: Cells, omnibus: bool) -> Reduction | None:
    """Each subject's mean, corrected for the visits that it missed by those that others made.

    The correction makes the means slightly correlated, which whitening undoes.
    """
    if not _compares_subjects(cells):
        return None
    means = averaging(cells.of_visits(cells.subjects)).toarray()
    in_cell = indicators(cells.of_visits(cells.codes))
    within = in_cell - (means @ in_cell)[cells.of_visits(cells.subjects)]
    # The shortest solution is the one whose cell effects sum to zero in each arm.
    cell_effects = np.linalg.pinv(within, RANK_TOLERANCE)
    used = _bearing(cells)
    mapping = _whitened(moments, cells, (means - means @ in_cell @ cell_effects)[used])
    arms = cells.arm_of_subject[used]
    return as_regression(moments, mapping, arms, cells.design, _wanted(cells), omnibus, BETWEEN)


def by_subject_blocks(moments: Moments, cells: Cells, omnibus: bool) -> Reduction | None:
    """The visits as units, with each subject as a block."""
    assert moments.layout.subject is not None
    if (cells.seen.sum(axis=1) > 1)[_bearing(cells)].mean() < MIN_SUBJECT_SHARE_KEPT:
        return None
    blocks = indicators(cells.subjects)[:, 1:]
    nuisance = cells.nuisance.with_columns(blocks, moments.layout.subject.name)
    codes = cells.of_visits(cells.codes)
    try:
        reduction = as_groups(
            moments, [cells.visit_means], codes, cells.weights, nuisance, omnibus, WITHIN
        )
    except UnavailableError:
        return None
    return replace(reduction, caveat="takes any two visits of a subject to be equally correlated")


def by_mixed_model(moments: Moments, cells: Cells, omnibus: bool) -> Reduction:
    """Generalised least squares on the visits, with one correlation for all features."""
    codes = cells.of_visits(cells.codes)
    mapping = _whitened(moments, cells, np.eye(len(codes)))
    reduction = as_regression(moments, mapping, codes, cells.design, _wanted(cells), omnibus, BOTH)
    caveat = "takes a subject's visits to be equally correlated in every feature"
    return replace(reduction, caveat=caveat)
