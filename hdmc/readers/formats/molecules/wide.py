"""One reader for tables with a row for each molecule, driven by a description of the table."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hdmc.readers.blocks import choose_quantity
from hdmc.readers.grids.cells import is_number
from hdmc.readers.header import Header, features_as_rows
from hdmc.readers.names import column_key
from hdmc.readers.source import Kind, Request, Slab, Source
from hdmc.readers.stray_columns import block_of
from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note
from hdmc_core.blockwise import LARGEST_LOG


@dataclass(frozen=True)
class Quantity:
    """One of the measures that a table gives for every sample.

    `pattern` matches the whole name of such a column, and its group is the sample's name. A space
    in it also stands for the dots and underscores that R and pandas put in names.
    """

    name: str
    pattern: str
    kind: Kind | None = None

    def columns(self, header: Header) -> dict[int, str]:
        pattern = re.compile(self.pattern.replace(" ", r"[\s._]"), re.IGNORECASE)
        matches = enumerate(map(pattern.fullmatch, header.names))
        return {column: match[1] for column, match in matches if match}


# Columns that are named by the sample alone: all that hold numbers and are not the producer's own
BARE = Quantity("", "(.*)")


@dataclass(frozen=True)
class Mark:
    """A row is no feature if `pattern` matches the start of its cell in one of `columns`.

    `columns` matches keys, and the ids' key is "feature". A mark that is not `firm` gives way to
    `--keep-all`.
    """

    columns: str
    pattern: str
    reason: str
    firm: bool = False

    def rows(self, features: pd.DataFrame) -> pd.Series:
        marked = pd.Series(False, features.index)
        for name in features:
            if re.fullmatch(self.columns, column_key(name)):
                marked |= features[name].str.match(self.pattern)
        return marked


# A producer gives every molecule an id, so such a row is a total or a remark that someone added.
_NO_ID = Mark("feature", "$", "a row with no id")


@dataclass(frozen=True)
class WideFormat:
    """A producer's table. Columns are given by their keys (see `names.column_key`).

    Attributes
    ----------
    ids, quantities
        The candidates for each, best first.
    annotations
        The columns to keep beside the id, and `renamed` any other name to give them.
    qualifier
        A column that is added to the id, to tell apart the forms of one molecule.
    stand_ins
        Annotations that together name a molecule that was not identified.
    own
        Matches the producer's other columns, which `BARE` would take for samples.
    totals
        Picks, from the samples' names, those that are sums of others.
    shorten
        Gives a further name by which a sheet may know a sample.
    may_be_logged
        Whether the producer writes logs or amounts under the same header.
    always
        Whether the description holds under `--keep-all`, for a file that a plain reading suits.
    """

    name: str
    kind: Kind
    ids: tuple[str, ...]
    quantities: tuple[Quantity, ...]
    annotations: tuple[str, ...] = ()
    renamed: Mapping[str, str] = field(default_factory=dict)
    qualifier: str = ""
    stand_ins: tuple[str, ...] = ()
    own: str = ""
    marks: tuple[Mark, ...] = ()
    totals: Callable[[set[str]], set[str]] = lambda names: set()
    shorten: Callable[[str], str] = str
    ragged: bool = False
    may_be_logged: bool = False
    always: bool = False
    advice: str = "Export it again with a column of values for each sample."

    def read(
        self, header: Header, request: Request, among: list[int] | None = None
    ) -> Source | None:
        """The samples are sought `among` these columns, or among all."""
        if not (ids := header.find_in_order(*self.ids)):
            return None
        marked = [column for column, key in enumerate(header.keys) if self._has_mark(key)]
        described = header.find(*self.annotations, *filter(None, [self.qualifier]))
        text = list(dict.fromkeys([ids[0], *described, *marked]))
        others = set() if among is None else set(range(len(header.names))) - set(among)
        quantity, columns = self._choose(header, request, {*text, *ids, *others})
        gives_way = request.settings.keep_all and not self.always
        if gives_way and _suits_plain(header, request, ids[0], columns):
            return None
        if not columns:
            raise InputError(
                f"{header.grid.place}: this {self.name} table has no values by sample. "
                f"{self.advice}"
            )
        if quantity is BARE:
            text += self._take_text(header, request, columns)
            columns = {i: columns[i] for i in block_of(header, request, list(columns))}
            read = {*text, *columns, *others}
            if unread := [name for i, name in enumerate(header.names) if name and i not in read]:
                header.note(f"The columns {listing(unread)} are no samples.")
        else:
            header.note(f"The '{quantity.name}' columns were read as the samples.")
        self._drop_totals(header, request, columns)
        kind = quantity.kind or self.kind
        if self.may_be_logged and _look_logged(header, list(columns)):
            kind = "logged"
        if kind == "proteomics":
            header.notes.append(zeros_note(self.name))
        return features_as_rows(
            header,
            request,
            text=text,
            numbers=list(columns),
            format=self.name,
            kind=kind,
            samples=self._sample_names(header, request, columns),
            ragged=self.ragged,
            finish=lambda slab: self._finish(slab, kind, request),
        )

    def _choose(
        self, header: Header, request: Request, text: set[int]
    ) -> tuple[Quantity, dict[int, str]]:
        """The best quantity that was measured, unless the sheet names the columns of another."""
        offered: list[tuple[Quantity, dict[int, str]]] = []
        for quantity in self.quantities:
            columns = {
                column: sample
                for column, sample in quantity.columns(header).items()
                if column not in text
                and not (quantity is BARE and self._is_bookkeeping(header, request, column))
            }
            if columns and not (offered and quantity is BARE):
                offered.append((quantity, columns))
        if request.settings.keep_all and self.always:
            offered = offered[:1]
        if request.settings.layer and len(offered) > 1:
            wanted = choose_quantity([quantity.name for quantity, _ in offered], header, request)
            offered = [offer for offer in offered if offer[0].name == wanted]

        def merit(offer: tuple[Quantity, dict[int, str]]) -> tuple[bool, int]:
            columns = offer[1]
            measured = any(re.search("[1-9]", row.cell(i)) for row in header.rows for i in columns)
            return measured, request.matches(header.names_of(columns))[0]

        return max(offered, key=merit, default=(BARE, {}))

    def _has_mark(self, key: str) -> bool:
        return any(re.fullmatch(mark.columns, key) for mark in self.marks)

    def _is_bookkeeping(self, header: Header, request: Request, column: int) -> bool:
        name = header.names[column]
        if not name:  # row numbers, or a gap
            return column == 0 or not any(header.column(column))
        return bool(re.fullmatch(self.own, column_key(name))) and not request.knows(name)

    def _take_text(self, header: Header, request: Request, columns: dict[int, str]) -> list[int]:
        """Remove from `columns` those of text that the user added, and return them."""
        others = [column for column in range(len(header.names)) if column not in columns]
        added = header.split(others, request)[0][len(others) :]
        for column in added:
            del columns[column]
        return added

    def _drop_totals(self, header: Header, request: Request, columns: dict[int, str]) -> None:
        totals = set() if request.settings.keep_all else self.totals(set(columns.values()))
        if dropped := [column for column, sample in columns.items() if sample in totals]:
            header.note(f"The columns {header.named(dropped)} are totals, not samples.")
        for column in dropped:
            del columns[column]

    def _sample_names(self, header: Header, request: Request, columns: dict[int, str]) -> list[str]:
        """The spelling that the sheet knows best."""
        samples = list(columns.values())
        spellings = [samples, header.names_of(columns)]
        shortened = list(map(self.shorten, samples))
        if len(set(shortened)) == len(samples):
            spellings.append(shortened)
        return max(spellings, key=request.matches)

    def _finish(self, slab: Slab, kind: Kind, request: Request) -> Slab:
        features = slab.features.copy()
        names = {column_key(name): name for name in features.columns[1:]}
        if parts := [features[names[key]] for key in self.stand_ins if key in names]:
            stand_in = parts[0].str.cat(parts[1:], sep="@") if parts[1:] else parts[0]
            ids = features["feature"].replace("", None)
            features["feature"] = ids.fillna(stand_in.str.strip("@"))
        features["reason"] = reasons(features, (_NO_ID, *self.marks), request)
        if self.qualifier in names:
            qualified = features["feature"] + " " + features[names[self.qualifier]]
            features["feature"] = qualified.str.strip()
        flags = [names[key] for key in names if key not in self.annotations and self._has_mark(key)]
        renamed = {names[key]: new for key, new in self.renamed.items() if key in names}
        features = features.drop(columns=flags).rename(columns=renamed)
        if kind == "proteomics":
            return Slab(features, np.where(slab.values == 0, np.nan, slab.values))
        return Slab(features, slab.values)


def reasons(features: pd.DataFrame, marks: tuple[Mark, ...], request: Request) -> pd.Series:
    """Why each row is no feature, or nothing. The last mark that applies is given."""
    reason = pd.Series("", features.index)
    for mark in marks:
        if mark.firm or not request.settings.keep_all:
            reason = reason.mask(mark.rows(features), mark.reason)
    return reason


def zeros_note(producer: str) -> Note:
    return Note("info", f"Zeros were read as missing values, as {producer} means them.")


def _suits_plain(header: Header, request: Request, ids: int, columns: dict[int, str]) -> bool:
    """Whether a plain reading finds the samples of the sheet, or the features of the run."""
    if request.known_features and any(header.names[i] != name for i, name in columns.items()):
        return request.known_features.isdisjoint(header.column(ids))
    whole = request.matches(header.names_of(columns))
    return whole >= request.matches(columns.values())


def _look_logged(header: Header, columns: list[int]) -> bool:
    cells = [row.cell(i) for row in header.rows for i in columns if is_number(row.cell(i))]
    numbers = pd.to_numeric(pd.Series(cells, dtype=str).str.replace(",", "."), errors="coerce")
    return bool(numbers.max() < LARGEST_LOG and (numbers % 1 > 0).any())
