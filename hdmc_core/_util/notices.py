"""Warnings that reach a library's caller through Python's `warnings`."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from hdmc_core._util.base import Note

_recorded_elsewhere: ContextVar[bool] = ContextVar("recorded_elsewhere", default=False)


class AnalysisWarning(UserWarning):
    """Something about the design or the data that bears on a result.

    Each is also a `Note` in the result's ``attrs["notes"]``, which pandas drops in `merge` and
    `concat`.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> import hdmc_core as hd
    >>> x = np.random.default_rng(0).normal(size=(12, 50))
    >>> summary = hd.summarize(x, list("AAAAAABBBBBB"))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     table = hd.pairwise(summary, resamples=9)
    >>> caught[0].category is hd.AnalysisWarning
    True
    """


@contextmanager
def notes_only() -> Iterator[None]:
    """Issue no warnings, for a caller that records the notes itself. Safe among threads."""
    token = _recorded_elsewhere.set(True)
    try:
        yield
    finally:
        _recorded_elsewhere.reset(token)


def _callers_level() -> int:
    """The `stacklevel` of the first frame outside this package, as seen from our caller."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("hdmc_core."):
        frame = frame.f_back
        level += 1
    return level


def issue_warnings(notes: Iterable[Note]) -> None:
    """Issue an `AnalysisWarning` for each note that is a warning."""
    if _recorded_elsewhere.get():
        return
    for note in notes:
        if note.level == "warning":
            warnings.warn(note.message, AnalysisWarning, stacklevel=_callers_level())
