"""Long format: one row for each sample and feature."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hdmc.readers.grids.cells import is_missing, is_number
from hdmc.readers.grids.grid import Row
from hdmc.readers.header import Header
from hdmc.readers.names import FEATURE_NAMES, SAMPLE_NAMES, distinct
from hdmc.readers.source import LONG, Request, Slab, Source
from hdmc_core import InputError, Note
from hdmc_core.blockwise import check_limits, slab_rows

_VALUE_NAMES = ("value", "values", "count", "counts", "expression", "intensity", "abundance")


def with_long_header(header: Header, request: Request) -> Header:
    """Name the columns of a long table that has no header. Any other table stays as it is.

    Its first line is like the rest: a number and two ids, of which at least one comes again.
    """
    if len(header.names) != 3 or not header.line:
        return header
    ids = [i for i in range(3) if header.is_text(i)]
    if len(ids) != 2 or not any(header.names[i] in header.column(i) for i in ids):
        return header
    (value,) = {0, 1, 2} - set(ids)
    first = header.names[value]
    if not (is_number(first) or is_missing(first) or request.matches(header.names)[0]):
        return header

    def likeness_to_samples(column: int) -> tuple[int, int, int]:
        cells = set(header.column(column))
        return request.matches(cells)[0], -len(cells & request.known_features), -len(cells)

    feature, sample = sorted(ids, key=likeness_to_samples)
    roles = {feature: "feature", sample: "sample", value: "value"}
    names = [roles[i] for i in range(3)]
    message = (
        f"{header.grid.path.name} has no header. Its columns were read as {', '.join(names)}; if "
        "that is wrong, add a header with these three names."
    )
    level = "info" if request.matches(header.column(sample))[0] else "warning"
    rows = [Row(header.line, header.names), *header.rows]
    return Header(header.grid, header.line - 1, names, rows, [*header.notes, Note(level, message)])


def long_columns(header: Header, request: Request, text: list[int]) -> tuple[int, int, int] | None:
    """The sample, feature and value columns, if the table is long."""
    forced = request.settings.orientation == "long"
    if len(header.names) > 20 and not forced:
        return None
    samples = header.find(*SAMPLE_NAMES) or [
        i for i in text if request.matches(header.column(i))[0]
    ]
    samples.sort(
        key=lambda i: ("sample" not in header.keys[i], header.keys[i] in request.label_names)
    )
    others = [i for i in text if i not in samples[:1] and header.keys[i] not in request.label_names]
    chosen = header.feature_column(request)
    features = [chosen] if chosen is not None else header.find(*FEATURE_NAMES) or others
    numbers = [
        i
        for i, key in enumerate(header.keys)
        if key and i not in {*text, *samples[:1], *features[:1]} and key not in request.label_names
    ]
    values = header.find(*_VALUE_NAMES) or (numbers if len(numbers) == 1 else [])
    if samples and features and values:
        ids = header.column(samples[0]), header.column(features[0])
        # In a wide table with one measurement, every row is a new sample, and the sheet says so.
        named = bool(header.find(*FEATURE_NAMES) and header.find(*_VALUE_NAMES))
        if forced or named or len(set(ids[0])) < len(ids[0]):
            return samples[0], features[0], values[0]
    if forced:
        raise InputError(
            f"{header.grid.path}: name the long table's columns sample, feature and value."
        )
    return None


def _numbered(names: pd.Series, known: dict[str, int]) -> tuple[np.ndarray, np.ndarray]:
    """Number names in order of first appearance. Also returns the rows where new ones appear."""
    codes, uniques = pd.factorize(names)
    before = len(known)
    numbers = np.array([known.setdefault(name, len(known)) for name in uniques], dtype=np.int32)
    return numbers[codes], np.unique(codes, return_index=True)[1][numbers >= before]


def read_long(header: Header, request: Request, sample: int, feature: int, value: int) -> Source:
    path = header.grid.path
    rest = [i for i, name in enumerate(header.names) if name and i not in (sample, feature, value)]
    samples: dict[str, int] = {}
    features: dict[str, int] = {}
    cells, described, annotated = [], [], []
    for chunk in header.grid.chunks(header.select([sample, feature, *rest], [value], request)):
        columns, _ = _numbered(chunk.text[0], samples)
        rows, new = _numbered(chunk.text[1], features)
        check_limits(len(samples), len(features))
        cells.append((rows, columns, chunk.values[:, 0]))
        described.append(chunk.text.drop(columns=1).drop_duplicates())
        annotated.append(chunk.text.iloc[new])
    rows, columns, values = map(np.concatenate, zip(*cells, strict=True))
    places = rows.astype(np.int64) * len(samples) + columns
    if len(repeated := np.flatnonzero(pd.Series(places).duplicated())):
        raise InputError(
            f"{path}: sample '{list(samples)[columns[repeated[0]]]}' has more than one value for "
            f"'{list(features)[rows[repeated[0]]]}'. Keep one row for each sample and feature."
        )
    matrix = np.full((len(features), len(samples)), np.nan)
    matrix.flat[places] = values
    if absent := matrix.size - len(places):
        message = (
            f"{absent:,} pairs of sample and feature have no row, and count as missing, "
            "not as zero."
        )
        header.notes.append(Note("warning", message))

    names = dict(enumerate(distinct((header.names[i] for i in rest), ["feature"]), 2))
    by_sample = pd.concat(described).groupby(0, sort=False)
    varies = by_sample.nunique().gt(1).any()
    for j, name in names.items():
        if varies[j] and header.keys[rest[j - 2]] in request.label_names:
            raise InputError(
                f"{path}: the sample '{by_sample[j].nunique().idxmax()}' has more than one value "
                f"of '{name}'. Give all of its rows the same one."
            )
    labels = (
        by_sample.first().loc[list(samples), ~varies].rename(columns=names).reset_index(drop=True)
    )
    table = pd.concat(annotated)[
        [1, *(j for j in names if varies[j] and header.is_text(rest[j - 2]))]
    ]
    table = table.rename(columns={1: "feature", **names})

    def slabs() -> Iterator[Slab]:
        step = slab_rows(len(samples))
        for start in range(0, len(matrix), step):
            yield Slab(table.iloc[start : start + step], matrix[start : start + step])

    notes = header.grid.notes + header.notes
    return Source(header.grid.format, LONG, list(samples), labels, slabs, len(features), "", notes)
