"""A test for a difference in a few features, and its combination with the distance.

The distance sums over all features, so a few large differences drown in it. The sparse test is
Simes's: its p-value is the smallest q-value among the features. Twice the smaller of the two
p-values tests for either kind of difference, by Bonferroni's inequality.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdmc_core._design.hypotheses import Comparison
from hdmc_core._features.comparisons.family import MIN_EFFECTIVE_SIZE, effective_size, testable
from hdmc_core._features.linear.moderation import MIN_FEATURES_TO_MODERATE
from hdmc_core._features.linear.t_tests import TTests
from hdmc_core._summary.fills import placeholders
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import PartName, Slabs, Strongest
from hdmc_core._util.base import Array, Test
from hdmc_core._util.jobs import run_jobs
from hdmc_core._util.tables import benjamini_hochberg


class Sparse(NamedTuple):
    """A sparse test, and whether the design is large enough for it to share the verdict."""

    test: Test
    is_reliable: bool


def _slab_job(shared: tuple[Slabs, Array, TTests], index: int) -> tuple[Array, Array]:
    data, order, tests = shared
    gaps = placeholders(data.sorted_fills(index, order))
    estimates = list(tests.estimates(data.sorted(index, order), gaps))
    p_values = np.nan_to_num([e.p_value for e in estimates], nan=1)
    return p_values, np.abs(np.nan_to_num([e.t for e in estimates])).max(axis=1)


def _strongest(moments: Moments, tests: TTests, data: Slabs) -> list[Strongest]:
    parts = run_jobs(_slab_job, (data, moments.order, tests), range(data.count))
    largest = np.max([t for _, t in parts], axis=0)
    return [
        Strongest(t, benjamini_hochberg(np.concatenate([p[c] for p, _ in parts])).min())
        for c, t in enumerate(largest)
    ]


def _name(part: Comparison) -> PartName:
    return tuple(part.names.items())


def sparse_tests(
    moments: Moments, families: Sequence[Sequence[Comparison]], data: Slabs, moderation: str
) -> list[Sparse | None]:
    """Test each family of single contrasts. It gets None if the design can test none of them."""
    distinct = {_name(part): part for family in families for part in family}
    parts, reductions = testable(moments, distinct.values())
    names, strongest = list(map(_name, parts)), data.known
    if not strongest.keys() >= set(names):
        tests = TTests.fit(moments, reductions, data, moderation)
        strongest = dict(zip(names, _strongest(moments, tests, data), strict=True))
    sizes = {name: effective_size(r.model) for name, r in zip(names, reductions, strict=True)}
    results: list[Sparse | None] = []
    for family in families:
        if not (own := [_name(part) for part in family if _name(part) in sizes]):
            results.append(None)
            continue
        p_value = benjamini_hochberg(np.array([strongest[name].q_value for name in own])).min()
        test = Test(float(max(strongest[name].t for name in own)), float(p_value))
        is_large = min(sizes[name] for name in own) >= MIN_EFFECTIVE_SIZE
        results.append(
            Sparse(test, is_large and moments.origin.n_features >= MIN_FEATURES_TO_MODERATE)
        )
    return results


def significant(
    moments: Moments,
    families: Sequence[Sequence[Comparison]],
    data: Slabs,
    moderation: str,
    alpha: float,
) -> list[set[int]]:
    """For each family of single contrasts, the features that any of them finds at this FDR."""
    parts, reductions = testable(moments, [part for family in families for part in family])
    found: dict[PartName, Array] = {}
    if parts:
        tests = TTests.fit(moments, reductions, data, moderation)
        slabs = run_jobs(_slab_job, (data, moments.order, tests), range(data.count))
        for c, part in enumerate(parts):
            q_values = benjamini_hochberg(np.concatenate([p[c] for p, _ in slabs]))
            found[_name(part)] = np.flatnonzero(q_values <= alpha)
    return [{j for part in family for j in found.get(_name(part), ())} for family in families]


def combined(distance: Test, sparse: Test) -> Test:
    """Either kind of difference. The statistic is the smaller of the two p-values."""
    smaller = min(distance.p_value, sparse.p_value)
    floor = 2 * distance.p_floor if distance.p_value <= sparse.p_value else 0.0
    return distance._replace(
        statistic=smaller, p_value=min(1.0, 2 * smaller), p_floor=min(1.0, floor)
    )
