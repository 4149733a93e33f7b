"""Long format: one row for each sample and feature."""

import re

import numpy as np
import pandas as pd

from hdmc.readers.blocks import amount_rank, choose_quantity
from hdmc.readers.checks import GUESSED_COLUMNS
from hdmc.readers.grids.cells import is_missing, is_number
from hdmc.readers.grids.grid import Row
from hdmc.readers.header import Header
from hdmc.readers.names import FEATURE_NAMES, SAMPLE_NAMES, column_key, distinct, loose_key
from hdmc.readers.source import LONG, Request, Source, slabs_of
from hdmc_core import InputError
from hdmc_core.blockwise import MISSING_VALUES, Bearing, check_limits

_VALUE_NAMES = ("value", "values", "count", "counts", "expression", "intensity", "abundance")
_OF_SAMPLES = "sample|replicate|^run|file"
MAX_LONG_COLUMNS = 100
# Fewer rows for a sample may be its technical replicates in a wide table.
MIN_ROWS_PER_SAMPLE = 4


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
    bearing = Bearing.RECORD if request.matches(header.column(sample))[0] else None
    notes = [*header.notes, GUESSED_COLUMNS.doubt(message, bears_on=bearing)]
    rows = [Row(header.line, header.names), *header.rows]
    return Header(header.grid, header.line - 1, names, rows, notes)


def _repeated_samples(header: Header, request: Request, text: list[int]) -> int | None:
    """The column of the samples' ids, if they come again and again, as in no wide table."""
    n_rows = len(header.rows)
    if not request.known_ids:
        named = [i for i in text if re.search(_OF_SAMPLES, header.keys[i])]
        has_amounts = any(amount_rank(name) is not None for name in header.names)
        counts = {i: len(set(header.column(i))) for i in named if has_amounts}
    elif request.matches(header.names)[0] > 1:
        return None
    else:
        ids = [set(map(loose_key, ids)) for ids in request.known_ids if len(set(ids)) == len(ids)]
        cells = {i: set(map(loose_key, header.column(i))) for i in range(len(header.names))}
        counts = {
            i: len(own)
            for i, own in cells.items()
            if any(2 * len(own & known) > len(own) for known in ids)
            and (i in text or header.keys[i] in SAMPLE_NAMES)
        }
    best = max(counts, key=counts.__getitem__, default=None)
    return best if best is not None and MIN_ROWS_PER_SAMPLE * counts[best] <= n_rows else None


def _by_structure(header: Header, request: Request, text: list[int]) -> tuple[int, int, int] | None:
    """The feature is what tells a sample's rows apart, and the value varies with both."""
    if len(header.names) > MAX_LONG_COLUMNS:
        return None
    if (sample := _repeated_samples(header, request, text)) is None:
        return None

    def n_distinct(*columns: int) -> int:
        return len(set(zip(*map(header.column, columns), strict=True)))

    chosen = header.feature_column(request)
    named = [i for i, key in enumerate(header.keys) if key in FEATURE_NAMES or key.endswith("id")]
    candidates = [*text, *named] if chosen is None else [chosen]
    unlabelled = (i for i in candidates if header.keys[i] not in request.label_names)
    features = [i for i in unlabelled if n_distinct(sample, i) == len(header.rows)]
    if not features:
        return None
    feature = min(features, key=lambda i: (n_distinct(i), i not in named))
    # While the head holds one sample or one feature, nothing can be seen to follow the other.
    fixed = [i for i in (sample, feature) if n_distinct(i) < len(header.rows)]
    values = {
        name: i
        for i, name in enumerate(header.names)
        if name
        and i not in {*text, sample, feature}
        and not header.counts_rows(i)
        and all(n_distinct(other, i) > n_distinct(other) for other in fixed)
    }
    if not values or not (request.known_ids or any(amount_rank(v) is not None for v in values)):
        return None
    value = values[choose_quantity(list(values), header, request)]
    names = (header.names[i] for i in (sample, feature, value))
    message = "The table is long: the samples are '{}', the features '{}' and the values '{}'."
    header.note(message.format(*names))
    return sample, feature, value


def long_columns(header: Header, request: Request, text: list[int]) -> tuple[int, int, int] | None:
    """The sample, feature and value columns, if the table is long."""
    found = _by_names(header, request, text)
    if not found or len(set(zip(*map(header.column, found[:2]), strict=True))) < len(header.rows):
        found = _by_structure(header, request, text) or found
    if not found and request.settings.orientation == "long":
        raise InputError(
            f"{header.grid.place}: name the long table's columns sample, feature and value."
        )
    return found


def _by_names(header: Header, request: Request, text: list[int]) -> tuple[int, int, int] | None:
    forced = request.settings.orientation == "long"
    if len(header.names) > 20 and not forced:
        return None
    samples = header.find(*SAMPLE_NAMES)
    samples = samples or [i for i in text if request.matches(header.column(i))[0]]
    keys, labels = header.keys, request.label_names
    samples.sort(key=lambda i: ("sample" not in keys[i], keys[i] in labels))
    others = [i for i in text if i not in samples[:1] and keys[i] not in labels]
    chosen = header.feature_column(request)
    features = [chosen] if chosen is not None else header.find(*FEATURE_NAMES) or others
    taken = {*text, *samples[:1], *features[:1], *header.find("", *labels)}
    numbers = [i for i in range(len(keys)) if i not in taken]
    layer = [column_key(request.settings.layer)] if request.settings.layer else []
    only_numbers = numbers if len(numbers) == 1 else []
    values = header.find(*layer) or header.find(*_VALUE_NAMES) or only_numbers
    if samples and features and values:
        ids = header.column(samples[0]), header.column(features[0])
        # In a wide table with one measurement, every row is a new sample, and the sheet says so.
        named = bool(header.find(*FEATURE_NAMES) and header.find(*_VALUE_NAMES))
        if forced or named or len(set(ids[0])) < len(ids[0]):
            return samples[0], features[0], values[0]
    return None


def numbered(names: pd.Series, known: dict[str, int]) -> np.ndarray:
    """Number names in order of first appearance, and add the new ones to `known`."""
    codes, uniques = pd.factorize(names)
    return np.array([known.setdefault(name, len(known)) for name in uniques], np.int32)[codes]


def refuse_mixed(header: Header, counts: pd.Series, name: str) -> None:
    """Refuse a sample with several values of the label `name`. `counts` has each one's number."""
    if counts.max() > 1:
        raise InputError(
            f"{header.grid.path}: the sample '{counts.idxmax()}' has more than one value of "
            f"'{name}'. Give all of its rows the same one."
        )


def read_long(header: Header, request: Request, sample: int, feature: int, value: int) -> Source:
    path = header.grid.path
    rest = [i for i, name in enumerate(header.names) if name and i not in (sample, feature, value)]
    samples: dict[str, int] = {}
    features: dict[str, int] = {}
    cells, described, annotated = [], [], []
    for chunk in header.grid.chunks(header.select([sample, feature, *rest], [value], request)):
        n_known = len(features)
        columns, rows = numbered(chunk.text[0], samples), numbered(chunk.text[1], features)
        check_limits(len(samples), len(features))
        cells.append((rows, columns, chunk.values[:, 0]))
        described.append(chunk.text.drop(columns=1).drop_duplicates())
        annotated.append(chunk.text[rows >= n_known].drop_duplicates(1))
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
            "not as zero. If they are zeros, add their rows."
        )
        header.notes.append(MISSING_VALUES.doubt(message))

    names = dict(enumerate(distinct(header.names_of(rest), ["feature"]), 2))
    by_sample = pd.concat(described).groupby(0, sort=False)
    varies = by_sample.nunique().gt(1).any()
    for j, name in names.items():
        if header.keys[rest[j - 2]] in request.label_names:
            refuse_mixed(header, by_sample[j].nunique(), name)
    labels = by_sample.first().loc[list(samples), ~varies].rename(columns=names)
    labels = labels.reset_index(drop=True)
    annotations = [j for j in names if varies[j] and header.is_text(rest[j - 2])]
    table = pd.concat(annotated)[[1, *annotations]].rename(columns={1: "feature", **names})
    slabs, notes = slabs_of(table, matrix), header.grid.notes + header.notes
    source = Source(header.grid.format, LONG, list(samples), labels, slabs, len(table), "", notes)
    source.reading = header.reading("single values", feature, numbers=[value])
    return source
