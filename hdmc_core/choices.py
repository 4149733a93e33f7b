"""The values that the core's settings take, and their defaults, each written once.

The configuration, the command line and the tables' models read them here, so this imports nothing
heavy. It serves hdmc's own layers, and may change in any release.
"""

from typing import Literal, get_args

KindName = Literal["auto", "none", "log2", "counts", "clr", "ct", "m-values"]
Normalise = Literal["auto", "steady", "median", "none", "off"]
Depth = Literal["auto", "match", "thin", "ignore"]
Zeros = Literal["auto", "missing", "measured"]
Impute = Literal["auto", "limit", "median", "minimum"]
Schemes = Literal["auto", "v1", "v2", "v3", "v4"]
Weights = Literal["auto", "none"]
Moderation = Literal["auto", "none"]

MAX_RSD, BLANK_FOLD = 30.0, 3.0
MIN_COUNT, MAX_MISSING = 10, 0.5
# The draws from the null of a test, and for the features' simultaneous intervals
DEFAULT_RESAMPLES, FEATURE_RESAMPLES = 9999, 999
# The sizes of group at which power is given
DEFAULT_SIZES = (3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 75, 100, 150, 200)


def names_of(choice: object) -> tuple[str, ...]:
    """List the values of one of these types."""
    return get_args(choice)
