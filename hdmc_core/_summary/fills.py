"""How a prepared value came about. An array of these codes has the shape of the values."""

from enum import IntEnum

from hdmc_core._util.base import Array


class Fill(IntEnum):
    """A `STAND_IN` says something of the true value, such as that it is low, or was asked for.

    A `PLACEHOLDER` says nothing, so the tests of single features leave it out.
    """

    MEASURED = 0
    STAND_IN = 1
    PLACEHOLDER = 2


def placeholders(fills: Array | None) -> Array | None:
    """Mark the values that say nothing, or return None if there are none."""
    return marked if fills is not None and (marked := fills == Fill.PLACEHOLDER).any() else None
