"""One reader for producers' tables with a row for each sample, driven by a description."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from hdmc.readers.checks import flagged_by_vendor
from hdmc.readers.formats.molecules.wide import Mark, reasons
from hdmc.readers.header import Header, samples_as_rows
from hdmc.readers.names import column_key
from hdmc.readers.source import Kind, Request, Source
from hdmc.readers.stray_columns import beside_labels
from hdmc.schemas.messages import listing


@dataclass(frozen=True)
class SampleRowsFormat:
    """A producer's table. Columns are given by their keys (see `names.column_key`).

    Attributes
    ----------
    ids
        The candidates for the samples' ids, best first. One that the sheet knows goes before.
    features
        Matches the features' keys. They also hold numbers, and lie to one side of the ids.
    controls
        Rows that are no samples, unless the sheet lists them.
    flags
        Samples that failed the producer's quality control.
    marks
        Features that are controls, by their annotations.
    missing
        The producer's own words for a missing value.
    describe
        Adds to the table of features.
    """

    name: str
    kind: Kind
    ids: tuple[str, ...]
    features: str = ".*"
    controls: tuple[Mark, ...] = ()
    flags: tuple[Mark, ...] = ()
    marks: tuple[Mark, ...] = ()
    missing: frozenset[str] = frozenset()
    describe: Callable[[pd.DataFrame], pd.DataFrame] = lambda features: features

    def read(self, header: Header, request: Request) -> Source | None:
        candidates = [i for i in header.find_in_order(*self.ids) if any(header.column(i))]
        if not candidates or (request.settings.keep_all and self._suits_plain(header)):
            return None
        typed = [i for mark in self.controls for i in header.find(mark.columns)]
        cells = {header.names[i]: header.column(i) for i in candidates + typed}
        top = pd.DataFrame(cells, dtype=str)
        # Where every row would be a control, the types are the laboratory's own.
        controls = [mark for mark in self.controls if not mark.rows(top).all()]
        study = top[~pd.DataFrame([mark.rows(top) for mark in controls], columns=top.index).any()]

        def merit(column: int) -> tuple[int, bool]:
            names = study[header.names[column]]
            return request.matches(names)[0], names.is_unique

        header.missing, ids = self.missing, max(candidates, key=merit)
        numbers = self._feature_columns(header, request, ids)
        text = [i for i, name in enumerate(header.names) if (name or i == ids) and i not in numbers]
        text = list(dict.fromkeys([ids, *text]))
        left_out: dict[str, set[str]] = {}

        def is_sample(labels: pd.DataFrame) -> pd.Series:
            names, kept = labels.iloc[:, 0], pd.Series(True, labels.index)
            for mark in controls:
                marked = mark.rows(labels) & ~names.map(request.knows)
                left_out.setdefault(mark.reason, set()).update(names[marked])
                kept &= ~marked
            return kept

        def describe(features: pd.DataFrame) -> pd.DataFrame:
            return self.describe(features).assign(reason=reasons(features, self.marks, request))

        # Rows that only look like samples may hold anything.
        top = top[list(dict.fromkeys([header.names[ids], *top]))]
        header.rows = [row for row, kept in zip(header.rows, is_sample(top), strict=True) if kept]
        source = samples_as_rows(
            header, request, text=text, numbers=numbers, ids=ids, keep=is_sample, describe=describe
        )
        source.format, source.kind = self.name, self.kind
        for reason, names in left_out.items():
            if names := names - {""}:
                source.note(f"Left out as {reason}: {listing(sorted(names))}.")
        for mark in self.flags:
            if len(odd := pd.Index(source.samples)[mark.rows(source.labels).to_numpy()]):
                source.notes.append(flagged_by_vendor(mark.reason, odd))
        return source

    def _suits_plain(self, header: Header) -> bool:
        return not header.labels and len(set(header.column(0))) == len(header.rows)

    def _feature_columns(self, header: Header, request: Request, ids: int) -> list[int]:
        def is_feature(column: int) -> bool:
            key = column_key(header.names[column])
            if not key or key in request.label_names or not re.fullmatch(self.features, key):
                return False
            return not (header.is_text(column) and self.missing.isdisjoint(header.column(column)))

        sides = range(ids + 1, len(header.names)), range(ids)
        found = max((list(filter(is_feature, side)) for side in sides), key=len)
        beside = set(beside_labels(header, found))
        return [i for i in found if i not in beside or header.names[i] in request.known_features]
