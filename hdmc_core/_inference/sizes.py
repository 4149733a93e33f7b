"""How large a term or contrast is: an effect size with its interval, and a share of variance."""

from dataclasses import replace
from typing import Any

from hdmc_core._design.hypotheses import Comparison, Hypothesis
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._inference.distances import (
    EFFECT_COLUMNS,
    separation,
    usable_interval,
    widest_separation,
)
from hdmc_core._summary.moments import Moments
from hdmc_core._util.base import UnavailableError
from hdmc_core._util.tables import TableBuilder

SIZE_COLUMNS = (*EFFECT_COLUMNS, "share", "tested_against")


def share_of_variance(moments: Moments, hypothesis: Hypothesis) -> float:
    """The hypothesis's sum of squares, less the part that noise gives, over the total.

    The sum of squares is that of the samples, once all other terms are allowed for. The part that
    noise gives is one over the ratio, which is taken against the right variation.
    """
    omnibus = hypothesis._replace(omnibus=True)
    tested = reduce_to_units(moments, omnibus)
    ratio = tested.model.ratio(tested.units, tested.model.geometry(tested.units))
    samples = tested
    if moments.layout.subject:
        samples = reduce_to_units(
            replace(moments, layout=replace(moments.layout, subject=None)), omnibus
        )
    squares, _ = samples.model.signal_and_noise(samples.model.geometry(samples.units))
    total = moments.geometry.diagonal().sum()
    if moments.layout.against_zero:
        total += len(moments.codes) * moments.origin.centre_square
    share = squares * (1 - 1 / max(ratio, 1)) / total
    return float(min(share, 1))


def _sizes(moments: Moments, hypothesis: Hypothesis, tail: float) -> dict[str, Any]:
    reduction = reduce_to_units(moments, hypothesis._replace(omnibus=False))
    try:
        part = separation(reduction)
    except UnavailableError:
        part = widest_separation(reduction)
    effects = part.effect_sizes(*usable_interval(part, tail))
    values = (*effects, share_of_variance(moments, hypothesis), reduction.error)
    return dict(zip(SIZE_COLUMNS, values, strict=True))


def add_sizes(
    table: TableBuilder, moments: Moments, comparisons: list[Comparison], alpha: float
) -> None:
    """Put each comparison's size on its rows."""
    for names, hypothesis, _ in comparisons:
        rows = [row for row in table.rows if names.items() <= row.items()]
        sizes = _sizes(moments, hypothesis, alpha / 2) if rows else {}
        for row in rows:
            row |= sizes
