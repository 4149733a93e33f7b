"""The hypotheses of a study, as weights on its groups and on the levels of its second factor."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hdmc_core._summary.layout import Trend
from hdmc_core._summary.moments import Moments, Pair
from hdmc_core._util import Array, Label

# The name of the term that is tested against zero
MEAN = "mean"


class Hypothesis(NamedTuple):
    """That the weighted sums of cell means, with weights `groups` ⊗ `levels`, are all zero.

    A cell is a group at one level of the second factor. With a `curve`, the weights are `groups` ⊗
    `curve`, on each group's coefficients of the trend's basis. An `omnibus` test weighs its
    contrasts by their precision, as an analysis of variance does. `key` seeds the draws.
    """

    groups: Array
    levels: Array
    key: tuple[int, ...]
    omnibus: bool = False
    curve: Array | None = None

    @property
    def of_slopes(self) -> bool:
        return self.curve is not None


class Comparison(NamedTuple):
    """A hypothesis, and the cells of a table's row that name it.

    `parts` are the single contrasts that make it up, named as in the feature tables. A comparison
    without parts is one itself.
    """

    names: dict[str, Label]
    hypothesis: Hypothesis
    parts: Sequence["Comparison"] = ()

    @property
    def title(self) -> str:
        """What a single contrast is called in a sentence."""
        return str(self.names.get("contrast") or "{target} vs {reference}".format_map(self.names))


class Term(NamedTuple):
    """A main effect, interaction or trend. `parts` are single contrasts that make it up.

    A main effect has `levels`. Its first parts are then the others, less the one at `reference`.
    A feature is said to be higher "in" a level, or whatever else `where` holds.
    """

    name: str
    statement: str
    hypothesis: Hypothesis
    parts: list[Comparison]
    levels: Sequence[str] = ()
    reference: int = 0
    where: str = "in"


def _average(count: int) -> Array:
    return np.full((count, 1), 1 / count)


def _difference(count: int, pair: Pair) -> Array:
    """The column of weights for target − reference."""
    weights = np.zeros((count, 1))
    weights[list(pair), 0] = -1, 1
    return weights


def _all_differences(count: int) -> Array:
    """Helmert's contrasts, scaled so that their squares sum to the mean squared pair difference."""
    columns = np.diag(np.arange(1.0, count), -1)[:, :-1] - np.triu(np.ones((count, count - 1)))
    return columns / np.linalg.norm(columns, axis=0) * np.sqrt(2 / (count - 1))


def contrast_hypothesis(moments: Moments, columns: Array) -> Hypothesis:
    """Contrasts of the groups, each averaged over the levels of any second factor."""
    key = tuple(np.flatnonzero(columns.any(axis=1)).tolist())
    return Hypothesis(columns, _average(moments.layout.n_levels), key)


def pair_hypothesis(moments: Moments, pair: Pair) -> Hypothesis:
    """That two groups have the same mean."""
    return contrast_hypothesis(moments, _difference(moments.k, pair))


def global_hypothesis(moments: Moments) -> Hypothesis:
    """That all groups have the same mean. With two groups it has the draws of their pair."""
    return contrast_hypothesis(moments, _all_differences(moments.k))._replace(omnibus=True)


def pair_comparisons(moments: Moments, control: Label | None) -> list[Comparison]:
    """All pairs of groups, or each group against the control."""
    pairs = moments.comparisons(control)
    return [Comparison(moments.named(pair), pair_hypothesis(moments, pair)) for pair in pairs]


def level_comparisons(moments: Moments, control: Label | None) -> list[Comparison]:
    """The pairs of groups within each level of the second factor."""
    layout, comparisons = moments.layout, []
    if layout.factor is None:
        return []
    term = f"{layout.group_name} within {layout.factor.name}"
    for level, label in enumerate(layout.factor.labels):
        only = np.eye(layout.n_levels)[:, [level]]
        for names, hypothesis, _ in pair_comparisons(moments, control):
            own = hypothesis._replace(levels=only, key=(*hypothesis.key, moments.k + level))
            contrast = f"{names['target']} vs {names['reference']} at {label}"
            part = Comparison({"term": term, "contrast": contrast}, own)
            comparisons.append(Comparison({"level": label, **names}, own, [part]))
    return comparisons


def within_levels_term(moments: Moments, control: Label | None) -> list[Term]:
    """That the groups are equal at every level of the second factor, if there is one."""
    parts = [part for one in level_comparisons(moments, control) for part in one.parts]
    if not parts:
        return []
    every_level = np.eye(moments.layout.n_levels)
    hypothesis = Hypothesis(_all_differences(moments.k), every_level, (), omnibus=True)
    return [Term(str(parts[0].names["term"]), "", hypothesis, parts)]


def _against_reference(labels: list[Label], reference: int) -> list[tuple[str, Array]]:
    return [
        (f"{label} vs {labels[reference]}", _difference(len(labels), (reference, i)))
        for i, label in enumerate(labels)
        if i != reference
    ]


def _term(
    name: str, statement: str, hypothesis: Hypothesis, parts: list[tuple[str, Array, Array]]
) -> Term:
    """`parts` holds each single contrast's name, its weights on groups, and those on levels."""
    comparisons = []
    for i, (label, groups, levels) in enumerate(parts, 1):
        single = Hypothesis(groups, levels, (*hypothesis.key, i))
        comparisons.append(Comparison({"term": name, "contrast": label}, single))
    return Term(name, statement, hypothesis, comparisons)


def _along(trend: Trend) -> tuple[str, Array, list[tuple[str, Array]]]:
    """What a trend's shape is called, and the weights on its basis: in all, and of each part."""
    if trend.knots is None:
        per_unit = np.full((1, 1), 1 / trend.deviation)
        return "straight line", np.ones((1, 1)), [(f"per unit of {trend.name}", per_unit)]
    steps = _against_reference([*trend.knot_names], 0)
    parts = [(f"{trend.name} {label}", weights[1:]) for label, weights in steps]
    return "curve", _all_differences(len(trend.knots))[1:], parts


def _trend_terms(moments: Moments, trend: Trend, pairs: list[tuple[str, Array]]) -> list[Term]:
    """The trend that the groups share, and their differences in it, with these `pairs` as parts."""
    name, k, n_levels = moments.layout.group_name, moments.k, moments.layout.n_levels
    shape, whole, steps = _along(trend)

    def term(
        title: str, statement: str, key: int, groups: Array, parts: list[tuple[str, Array]]
    ) -> Term:
        is_omnibus = trend.knots is not None or bool(np.ptp(groups))
        levels, seed = _average(n_levels), k + n_levels + key
        hypothesis, comparisons = Hypothesis(groups, levels, (seed,), is_omnibus, whole), []
        for i, ((start, on_groups), (step, curve)) in enumerate(product(parts, steps), 1):
            single = Hypothesis(on_groups, levels, (seed, i), False, curve)
            comparisons.append(Comparison({"term": title, "contrast": f"{start}{step}"}, single))
        return Term(title, statement, hypothesis, comparisons)

    within = f", within the groups of {name}" if name else ""
    statement = f"The mean does not change along a {shape} with {trend.name}{within}."
    shared = term(trend.name, statement, 2, _average(k), [("", _average(k))])
    if trend.knots is not None:
        shared = shared._replace(levels=trend.knot_names, where=f"at {trend.name}")
    if name is None:
        return [shared]
    same = "slope" if trend.knots is None else "curve"
    statement = f"The groups of {name} have the same {same} on {trend.name}."
    parts = [(f"{label}, ", weights) for label, weights in pairs]
    return [shared, term(f"{name}:{trend.name}", statement, 3, _all_differences(k), parts)]


def terms_of(moments: Moments, control: Label | None = None) -> list[Term]:
    """The terms of the design: the groups, the second factor and the trend, with interactions.

    The parts of an interaction compare each group with the control, or else with the first.
    """
    layout, k = moments.layout, moments.k
    name, factor, trend = layout.group_name, layout.factor, layout.trend
    all_groups, all_levels = _average(k), _average(layout.n_levels)
    reference = 0 if control is None else moments.position(control, "control")
    groups = _against_reference(moments.labels, reference)
    beyond = k + layout.n_levels  # keys from here on are no group's and no level's
    terms = []
    if layout.against_zero:
        hypothesis = Hypothesis(all_groups, all_levels, (beyond,))
        parts = [("mean vs zero", all_groups, all_levels)]
        terms.append(_term(MEAN, "Every feature's mean is zero.", hypothesis, parts))
    if name is not None:
        over = f", averaged with equal weight over the levels of {factor.name}" if factor else ""
        at = f", at equal {trend.name}" if trend else ""
        statement = f"The groups of {name} have the same mean{over}{at}."
        pairs = pair_comparisons(moments, control)
        labels = [str(label) for label in moments.labels]
        terms.append(Term(name, statement, global_hypothesis(moments), pairs, labels, reference))
    if factor is not None:
        levels = _against_reference(factor.labels, 0)
        differences = _all_differences(len(factor.labels))
        statement = (
            f"The levels of {factor.name} have the same mean, averaged with equal weight over the "
            f"groups of {name}."
        )
        hypothesis = Hypothesis(all_groups, differences, (beyond,), omnibus=True)
        parts = [(label, all_groups, weights) for label, weights in levels]
        labels = [str(label) for label in factor.labels]
        terms.append(_term(factor.name, statement, hypothesis, parts)._replace(levels=labels))
        statement = (
            f"The groups of {name} differ by the same amount at every level of {factor.name}."
        )
        hypothesis = Hypothesis(_all_differences(k), differences, (beyond + 1,), omnibus=True)
        parts = [(f"({a}) × ({b})", first, second) for a, first in groups for b, second in levels]
        terms.append(_term(f"{name}:{factor.name}", statement, hypothesis, parts))
    return terms + (_trend_terms(moments, trend, groups) if trend else [])
