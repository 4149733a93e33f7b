"""The values that the core's settings take, each list written once.

The configuration, the command line and the tables' models read them here, so this imports nothing
heavy. It serves hdmc's own layers, and may change in any release.
"""

from typing import Literal, get_args

KindName = Literal["auto", "none", "log2", "counts", "clr", "ct", "m-values"]
Normalise = Literal["auto", "steady", "median", "none", "off"]
Depth = Literal["auto", "match", "thin", "ignore"]
Zeros = Literal["auto", "missing", "measured"]
Impute = Literal["auto", "limit", "median", "minimum"]
Schemes = Literal["auto", "v1", "v2"]
Weights = Literal["auto", "none"]
Moderation = Literal["auto", "none"]


def names_of(choice: object) -> tuple[str, ...]:
    """List the values of one of these types."""
    return get_args(choice)
