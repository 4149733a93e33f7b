"""A test for a difference in a few features, and its combination with the distance.

The distance sums over all features, so a few large differences drown in it. The sparse test is
Simes's: its p-value is the smallest q-value among the features. Twice the smaller of the two
p-values tests for either kind of difference, by Bonferroni's inequality.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdmc_core._design.hypotheses import Comparison
from hdmc_core._features.comparisons.family import MIN_EFFECTIVE_SIZE, effective_size
from hdmc_core._features.fit import Fit, Testable
from hdmc_core._features.linear.moderation import MIN_FEATURES_TO_MODERATE
from hdmc_core._summary.slabs import PartName
from hdmc_core._util import Test
from hdmc_core._util.tables import benjamini_hochberg

Families = Sequence[Sequence[Comparison]]


class Sparse(NamedTuple):
    """A sparse test, and whether the design is large enough for it to share the verdict."""

    test: Test
    is_reliable: bool


def _name(part: Comparison) -> PartName:
    return tuple(part.names.items())


def _parts(fit: Fit, families: Families) -> Testable:
    return fit.testable({_name(part): part for family in families for part in family}.values())


def sparse_tests(fit: Fit, families: Families) -> list[Sparse | None]:
    """Test each family of single contrasts. It gets None if the design can test none of them."""
    parts = _parts(fit, families)
    names, strongest = list(map(_name, parts.comparisons)), fit.data.known
    if not strongest.keys() >= set(names):
        strongest = {n: one.strongest for n, one in zip(names, fit.hits(parts), strict=True)}
    sizes = {n: effective_size(r.model) for n, r in zip(names, parts.reductions, strict=True)}
    results: list[Sparse | None] = []
    for family in families:
        if not (tested := [_name(part) for part in family if _name(part) in sizes]):
            results.append(None)
            continue
        p_value = benjamini_hochberg(np.array([strongest[name].q_value for name in tested])).min()
        test = Test(float(max(strongest[name].t for name in tested)), float(p_value))
        is_large = min(sizes[name] for name in tested) >= MIN_EFFECTIVE_SIZE
        results.append(Sparse(test, is_large and fit.n_features >= MIN_FEATURES_TO_MODERATE))
    return results


def significant(fit: Fit, families: Families) -> list[set[int]]:
    """For each family of single contrasts, the features that any of them finds."""
    parts = _parts(fit, families)
    pairs = zip(parts.comparisons, fit.hits(parts), strict=True)
    listed = {_name(part): one.significant.tolist() for part, one in pairs}
    return [set().union(*(listed.get(_name(part), ()) for part in family)) for family in families]


def combined(distance: Test, sparse: Test) -> Test:
    """Either kind of difference. The statistic is the smaller of the two p-values."""
    smaller = min(distance.p_value, sparse.p_value)
    floor = 2 * distance.p_floor if distance.p_value <= sparse.p_value else 0.0
    p_value, p_floor = min(1.0, 2 * smaller), min(1.0, floor)
    return distance._replace(statistic=smaller, p_value=p_value, p_floor=p_floor)
