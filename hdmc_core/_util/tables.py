"""Result tables: rows, adjusted p-values, and a note for every method that was left out."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from hdmc_core._util.base import Array, Note, Test, UnavailableError, listing
from hdmc_core._util.doubts import Bearing, Check, Topic
from hdmc_core._util.linalg import ROUNDING
from hdmc_core._util.notices import issue_warnings

TEST_COLUMNS = ("method", "statistic", "p_value")
RESAMPLING_COLUMNS = ("scheme", "resamples", "p_floor")
TEST_LEFT_OUT = Check(
    "test-left-out",
    Topic.RESULTS,
    Bearing.VERDICT,
    meaning="The test that gives a verdict cannot run on this design.",
    harmless="That comparison is not of interest.",
    action="Add samples, or simplify the design.",
)


def rejects(p_value: float, alpha: float) -> bool:
    """Whether p ≤ α. A resampled p-value can equal α exactly, which rounding must not undo."""
    return bool(p_value <= alpha * (1 + ROUNDING))


def holm(p_values: Array, family_size: int) -> Array:
    """Holm's step-down adjustment. Members of the family without a p-value count as p = 1."""
    order = np.argsort(p_values, kind="stable")
    scaled = p_values[order] * (family_size - np.arange(len(order)))
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(scaled), 1)
    return adjusted


def benjamini_hochberg(p_values: Array) -> Array:
    """Benjamini and Hochberg's q-values, in the order of `p_values`."""
    order = np.argsort(p_values)[::-1]  # ties get one q-value, in whatever order
    scaled = p_values[order] * len(order) / np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum.accumulate(scaled)
    return adjusted


class Discoveries(NamedTuple):
    """The q-values of p-values that come a slab at a time: `q_values[i]` up to `p_values[i]`."""

    p_values: Array
    q_values: Array

    @classmethod
    def of(cls, p_values: Array) -> Self:
        """A feature without a p-value is not counted."""
        p_values = np.sort(p_values[~np.isnan(p_values)])
        q_values = benjamini_hochberg(p_values)
        last_of_step = np.diff(q_values, append=np.inf) > 0
        return cls(p_values[last_of_step], q_values[last_of_step])

    @classmethod
    def of_each(cls, slabs: Sequence[Array]) -> list[Self]:
        """From each slab's comparisons × features of p-values."""
        return [cls.of(np.concatenate([part[c] for part in slabs])) for c in range(len(slabs[0]))]

    def at(self, p_values: Array) -> Array:
        return np.append(self.q_values, np.nan)[np.searchsorted(self.p_values, p_values)]


class TableBuilder:
    """Collects rows and notes. The finished frame carries its notes in `attrs["notes"]`."""

    def __init__(self, *columns: str) -> None:
        self.columns = columns
        self.rows: list[dict[str, Any]] = []
        self._notes: list[Note] = []
        self._remarks: dict[str, list[str]] = {}
        self._skipped: dict[tuple[bool, str, str], list[str]] = {}

    def add(self, **row: Any) -> None:
        self.rows.append(row)

    def add_test(self, method: str, test: Test, **keys: Any) -> None:
        self.add(method=method, **test._asdict(), **keys)

    def note(self, message: str) -> None:
        self._notes.append(Note("info", message))

    def warn(self, check: Check, message: str) -> None:
        self._notes.append(check.doubt(message))

    def skip(self, method: str, reason: object, *where: object, essential: bool = False) -> None:
        """Note that a method was left out. Losing an `essential` one is worth a warning."""
        places = self._skipped.setdefault((essential, method, str(reason)), [])
        if where:
            places.append(" vs ".join(map(str, where)))

    def remark(self, predicate: str, *where: object) -> None:
        """Note something about a test. One note names all the tests that it applies to."""
        self._remarks.setdefault(predicate, []).append(" vs ".join(map(str, where)) or "all groups")

    @contextmanager
    def attempt(self, method: str, *where: object, essential: bool = False) -> Iterator[None]:
        """Turn a method's refusal into a note."""
        try:
            yield
        except UnavailableError as reason:
            self.skip(method, reason, *where, essential=essential)

    def adjust(self, family_size: int, alpha: float) -> None:
        """Add Holm's `p_adjusted` and `reject`, with one family for each method."""
        for method in {row["method"] for row in self.rows}:
            rows = [row for row in self.rows if row["method"] == method]
            adjusted = holm(np.array([row["p_value"] for row in rows]), family_size)
            for row, value in zip(rows, adjusted, strict=True):
                row["p_adjusted"] = value
                row["reject"] = rejects(value, alpha)

    def mark_primary(self, preference: Sequence[str], *keys: str) -> None:
        """Among rows with the same keys, mark the first method of `preference` that ran."""
        best: dict[tuple[Any, ...], dict[str, Any]] = {}
        for method in preference:
            for row in self.rows:
                if row["method"] == method:
                    best.setdefault(tuple(row[key] for key in keys), row)
        for row in self.rows:
            row["primary"] = best.get(tuple(row[key] for key in keys)) is row

    def notes(self) -> list[Note]:
        """The notes so far, with one for each method and reason that rows were left out for."""
        notes = list(dict.fromkeys(self._notes))
        for predicate, where in self._remarks.items():
            notes.append(Note("info", f"The test of {listing(where, 3)} {predicate}."))
        for (essential, method, reason), where in self._skipped.items():
            places = f" for {listing(where, 3)}" if where else ""
            message = f"{method} was left out{places}: {reason}."
            notes.append(TEST_LEFT_OUT.doubt(message) if essential else Note("info", message))
        return notes

    def frame(self) -> pd.DataFrame:
        """The finished table."""
        frame = pd.DataFrame({name: [row[name] for row in self.rows] for name in self.columns})
        if not self.rows:  # so that filtering by a flag still works
            frame = frame.astype({flag: bool for flag in ("primary", "reject") if flag in frame})
        return with_notes(frame, self.notes())


def with_notes(frame: pd.DataFrame, notes: Sequence[Note]) -> pd.DataFrame:
    """Put the notes in `attrs`, and issue the warnings among them, since `attrs` is easily lost."""
    frame.attrs["notes"] = tuple(notes)
    issue_warnings(notes)
    return frame
