"""A hypothesis as a linear model on independent units, which are weighted sums of samples.

A matrix T takes the samples to the units, so the units' Gram matrix is T G Tᵀ. A hypothesis that
needs several scores from each subject has several such maps, and their Gram matrices add, as if
the scores were laid side by side as features. Everything after that is the one-way machinery.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hdmc_core._design.model import Model, fit_model, linear_model
from hdmc_core._design.relabelling import Shuffles
from hdmc_core._summary.arrangement import canonical_order
from hdmc_core._summary.design import Design
from hdmc_core._summary.gram import Origin, is_tall
from hdmc_core._summary.inner_products import Coordinates, Geometry, Gram
from hdmc_core._summary.moments import Moments, Pair
from hdmc_core._util import RANK_TOLERANCE, Array, Label, UnavailableError, listing

# What a hypothesis is tested against: the values of the `tested_against` column
SAMPLES = "samples"
BETWEEN = "between subjects"
WITHIN = "within subjects"
BOTH = "between and within subjects"
# Units whose nuisance columns agree to this many decimals can swap labels.
STRATUM_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Reduction:
    """A hypothesis, ready to test.

    `model` is its linear model on `units`. Where it is a contrast among groups of units, `weights`
    holds the contrast, and the papers' closed forms may apply. Each unit holds `scores` scores.
    `caveat` names an assumption that this reduction needed beyond the usual ones. `mapping` holds
    every unit's weights on the samples, unless the units are the samples. `sample_weights` are
    those that `model` was weighted by. The closed forms read `units`, and so never are.
    """

    units: Moments
    model: Model
    weights: Array | None
    error: str = SAMPLES
    scores: int = 1
    caveat: str = ""
    mapping: sparse.csr_array | None = None
    sample_weights: Array | None = None

    @property
    def pair(self) -> Pair | None:
        """The (reference, target) groups of units, if the hypothesis says that two are equal."""
        if self.weights is None or self.weights.shape[1] > 1:
            return None
        column = self.weights[:, 0]
        is_difference = abs(column.sum()) <= RANK_TOLERANCE * column.max()
        if np.count_nonzero(column) != 2 or not is_difference:
            return None
        return int(column.argmin()), int(column.argmax())

    def require_pair(self) -> Pair:
        """Refuse a method that compares two independent groups, if this is anything else."""
        if self.pair is None:
            raise UnavailableError("this design does not reduce to two independent groups")
        return self.pair

    def require_all_equal(self) -> Moments:
        """The units, for a method that can only test that all their groups are equal."""
        weights, rank = self.weights, self.units.k - 1
        if weights is None or weights.shape[1] != rank or not np.allclose(weights.sum(0), 0):
            raise UnavailableError("this design does not reduce to one comparison of all groups")
        return self.units

    def weight_matrix(self) -> Array:
        """The hypothesis as the matrix V of the closed forms."""
        if self.weights is None:
            raise UnavailableError("this design does not reduce to independent groups")
        if not self.model.is_omnibus:
            return self.weights @ self.weights.T
        covariance = (self.weights.T / self.units.sizes) @ self.weights
        return self.weights @ np.linalg.solve(covariance, self.weights.T)


def _mapped(geometry: Geometry, maps: Sequence[sparse.csr_array], n_groups: int) -> Geometry:
    """The units' inner products, Σ T G Tᵀ."""
    if isinstance(geometry, Gram):
        return Gram(np.sum([one @ (one @ geometry.matrix).T for one in maps], axis=0))
    units = Coordinates(np.hstack([one @ geometry.matrix for one in maps]))
    n_units, n_features = units.matrix.shape
    return units if is_tall(n_units, n_features, n_groups) else Gram(units.dense())


def _strata(columns: Array) -> Array:
    """Number the distinct rows."""
    rounded = np.round(columns, STRATUM_DECIMALS) + 0.0  # which turns −0 into 0
    return np.unique(rounded, axis=0, return_inverse=True)[1].ravel()


def _units(
    moments: Moments, maps: Sequence[sparse.csr_array], codes: Array, design: Design
) -> Moments:
    """The units as a data set, sorted as samples are. The last one made is kept for reuse."""
    arrays = [codes, design.columns, *(part for one in maps for part in (one.data, one.indices))]
    key = tuple(array.tobytes() for array in arrays)
    if (known := moments.recent_units.get(key)) is not None:
        return known
    n, sizes = len(codes), np.bincount(codes)
    geometry = _mapped(moments.geometry, maps, len(sizes))
    are_means = all(np.allclose(one.sum(axis=1), 1) for one in maps)
    if are_means and not moments.layout.against_zero:  # they have no zero of their own
        geometry = geometry.without(np.full((n, 1), n**-0.5))
    order = canonical_order(codes, geometry, design.strata)
    origin = Origin.at_zero(n, moments.origin.n_features * len(maps))
    labels: list[Label] = list(range(len(sizes)))
    units = Moments.of_sorted(geometry.reordered(order), sizes, origin, design.take(order), labels)
    units = replace(units, order=order)
    moments.recent_units.clear()
    moments.recent_units[key] = units
    return units


def as_groups(
    moments: Moments,
    maps: Sequence[sparse.csr_array],
    codes: Array,
    weights: Array,
    nuisance: Design,
    omnibus: bool,
    error: str,
) -> Reduction:
    """Reduce to a contrast among groups of units. `codes` gives each unit's row of `weights`."""
    used, codes = np.unique(codes, return_inverse=True)
    weights = np.where(np.abs(weights) > RANK_TOLERANCE * np.abs(weights).max(), weights, 0)
    if np.delete(weights, used, axis=0).any():
        raise UnavailableError("some group has no subject with the samples that it needs")
    weights = weights[used]
    columns = np.hstack([one @ nuisance.columns for one in maps])
    if np.abs(weights.sum(axis=0)).max() <= RANK_TOLERANCE * np.abs(weights).max():
        columns = columns - columns.mean(axis=0)  # what all units share cancels in the contrast
    columns = columns[:, np.abs(columns).max(axis=0) > RANK_TOLERANCE]
    design = Design.one_way(len(codes))
    if columns.size:
        design = Design(columns, _strata(columns), nuisance.names)
    units = _units(moments, maps, codes, design)
    model = linear_model(units, weights, projector=omnibus, of_scores=True)
    mapping = maps[0][units.order]
    model = replace(model, mapping=mapping[model.rows])
    return Reduction(units, model, weights, error, len(maps), mapping=mapping)


def as_regression(
    moments: Moments,
    mapping: sparse.csr_array,
    codes: Array,
    design: Array,
    wanted: Array,
    omnibus: bool,
    error: str,
    permutable: bool = False,
) -> Reduction:
    """Reduce to the contrasts `wanted` among the coefficients of `design`, samples × columns.

    `codes` groups the units that may share a spread. If `permutable`, the hypothesis is about the
    last column alone, whose values can be shuffled among units that agree in all the others.
    """
    codes = np.unique(codes, return_inverse=True)[1]
    columns = mapping @ design
    names = (*moments.design.names, *moments.layout.names)
    units = _units(moments, [mapping], codes, Design(columns, None, names))
    columns, rows = units.design.columns, np.arange(len(codes))
    model = fit_model(rows, units.codes, columns, wanted, projector=omnibus)
    if model is None:
        raise UnavailableError(
            f"given {listing(names)}, there is nothing to compare, or no noise to compare it with"
        )
    shuffles = None
    if permutable:
        shuffles = Shuffles(_strata(columns[:, -1:]), _strata(columns[:, :-1]), symmetric=False)
    model = replace(model, mapping=mapping[units.order], relabellings=shuffles)
    return Reduction(units, model, None, error, mapping=model.mapping)
