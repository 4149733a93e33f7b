"""Types and errors that every module shares."""

from collections.abc import Collection, Hashable, Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdmc_core.choices import names_of

Array = NDArray[Any]
Label = Hashable
Seed = int | np.random.Generator | None


class InputError(ValueError):
    """The data or a setting cannot be used. The message says where, and how to mend it.

    Examples
    --------
    >>> import hdmc_core as hd
    >>> try:
    ...     hd.summarize([[1, 2], [3, 4]], ["A", "A"])
    ... except hd.InputError as error:
    ...     print(error)
    There is only the group 'A'; comparisons need two.
    """


class UnavailableError(Exception):
    """One method cannot run on this design. The reason becomes a note."""


class Note(NamedTuple):
    """Something that was guessed, dropped, imputed or skipped.

    Attributes
    ----------
    level : {"info", "warning"}
        A warning bears on whether a result can be believed.
    message : str
        One or two sentences for the user.

    Examples
    --------
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(8, 50))
    >>> table = hd.manova(hd.summarize(x, list("AAAABBBB")))
    >>> table.attrs["notes"][0].message
    'wilks was left out: it needs no more features than samples minus groups.'
    """

    level: str
    message: str


class Test(NamedTuple):
    """The outcome of one test. Only a resampled one has a floor under its p-value."""

    statistic: float
    p_value: float
    scheme: str = "closed_form"
    resamples: int = 0
    p_floor: float = 0.0


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items for a message, and count the rest."""
    items = items if isinstance(items, Collection) else list(items)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(f"'{item}'" for item in islice(items, most)) + rest


def check_alpha(alpha: float) -> None:
    """Refuse a level that is no error rate."""
    if not 0 < alpha <= 0.5:
        raise InputError(f"alpha is {alpha}. Give a level above 0 and at most 0.5, such as 0.05.")


def check_choice(name: str, value: object, choice: object) -> None:
    """Refuse a setting that is not among the values of its type in `hdmc_core.choices`."""
    if value not in names_of(choice):
        raise InputError(f"{name} is {value!r}. Give one of {listing(names_of(choice), 20)}.")
