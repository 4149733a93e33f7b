"""How a study shares its α among its looks.

The levels sum to at most α. By Bonferroni's inequality the chance of any false finding is then at
most α, however the looks depend on each other. Group-sequential boundaries spend less, but assume
one normal statistic that grows by independent steps. The verdict is not one, and a mended batch
replaces data that were already seen.
"""

from decimal import ROUND_DOWN, Context, Decimal

# Without a plan, half of α is spent by this look. A smaller number favours the first looks, which
# have the fewest samples; a larger one saves α for looks that most studies never reach.
HALF_SPENT_AT = 4
# Levels are rounded down to this many digits, so that the level that is printed is the one used.
_PRINTED = Context(prec=2, rounding=ROUND_DOWN)


def level_at(look: int, alpha: float, planned_looks: int | None = None) -> float:
    """Return the level of a study's `look`, which counts from 1. It is 0 beyond the plan.

    With K planned looks, each has α/K. Otherwise the first k spend αk/(k + h) together, where h is
    `HALF_SPENT_AT`, so that look k has αh/((k + h - 1)(k + h)).
    """
    total = Decimal(str(alpha))
    if planned_looks is not None:
        return float(_PRINTED.divide(total, planned_looks)) if look <= planned_looks else 0.0
    shifted = look + HALF_SPENT_AT
    return float(_PRINTED.divide(total * HALF_SPENT_AT, (shifted - 1) * shifted))
