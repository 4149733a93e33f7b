"""A plain table of unknown origin: features as rows, samples as rows, or long."""

import re

import pandas as pd

from hdmc.readers.formats.long import long_columns, read_long, with_long_header
from hdmc.readers.grids.cells import is_missing, is_number, mostly_text
from hdmc.readers.grids.grid import Row
from hdmc.readers.header import Layout, features_as_rows, samples_as_rows
from hdmc.readers.names import (
    COUNTER_NAMES,
    FEATURE_NAMES,
    GROUP_NAMES,
    ID_NAMES,
    SAMPLE_NAMES,
    SYMBOL_NAMES,
    column_key,
    distinct,
    is_row_counter,
)
from hdmc.readers.source import Request, Source
from hdmc.readers.stray_columns import bookkeeping_columns, identifying_column
from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note

# Numbers that describe a feature
_ANNOTATIONS = {
    *("length", "genelength", "start", "end", "chr", "chromosome", "entrez", "entrezid"),
    *("mz", "rt", "retentiontime", "description", *SYMBOL_NAMES),
}


def _sheet_fit(layout: Layout, request: Request, columns: list[int]) -> tuple[float, int]:
    """How well the best of these columns matches the sheet, from 0 to 1, and which it is."""
    fits = []
    for column in columns:
        found, listed = request.matches(layout.column(column))
        unseen = listed - found if layout.grid.complete else 0
        fits.append((found / (len(layout.rows) + unseen) * (found > 1), -column))
    fit, column = max(fits, default=(0.0, 0))
    return fit, -column


def _samples_are_rows(layout: Layout, request: Request, text: list[int]) -> bool:
    if request.settings.feature_column:
        return False
    if request.known_features:
        in_rows = max(
            len(request.known_features.intersection(layout.column(i))) for i in {0, *text}
        )
        return len(request.known_features.intersection(layout.names)) > in_rows
    found, listed = request.matches(layout.names[:10_100])
    across = found / (len(layout.names) - len({0, *text}) + listed - found or 1) * (found > 1)
    down = _sheet_fit(layout, request, sorted({0, *text}))[0]
    if across == down > 0:
        raise InputError(
            f"{layout.grid.path}: both the row names and the column names match the sample sheet. "
            "Say what the rows are, with --orientation features or --orientation samples."
        )
    if across or down:
        return down > across
    tested = request.settings.group or request.settings.trend
    wanted = {column_key(tested)} if tested else set(GROUP_NAMES)
    if wanted.intersection(map(column_key, layout.column(0))):
        return False
    if wanted.intersection(layout.keys[1:] if layout.keys[0] in ID_NAMES else layout.keys):
        return True
    if (
        request.known_ids
        or layout.keys[0] in FEATURE_NAMES
        or mostly_text(layout.rows[0].cells[1:])
    ):
        return False
    return any(2 * len(set(layout.column(i))) <= len(layout.rows) for i in text)


def _take_label_rows(layout: Layout, request: Request) -> dict[str, list[str]]:
    """Remove the rows that hold labels: those that the settings name, and leading rows of text."""
    labels: dict[str, Row] = {}
    data: list[Row] = []
    for row in layout.rows:
        key = column_key(row.cells[0])
        named = (key in request.label_names or key in GROUP_NAMES) and not (
            request.known_ids and data
        )
        cells = [c for c in row.cells[1:] if not is_missing(c)] if not data else []
        if named or (
            len(cells) > 1
            and 2 * len(cells) >= len(layout.names)
            and not any(map(is_number, cells))
        ):
            labels[distinct([row.cells[0] or "label"], labels)[0]] = row
        else:
            data.append(row)
    layout.rows = data
    return {name: [row.cell(i) for i in range(len(layout.names))] for name, row in labels.items()}


def _ids_look_like_a_sample(layout: Layout) -> bool:
    cells = layout.column(0)
    if layout.keys[0] in ID_NAMES | FEATURE_NAMES | _ANNOTATIONS or mostly_text(cells):
        return False
    first, second = (key.rstrip("0123456789") for key in layout.keys[:2])
    return first == second or not all(map(str.isdecimal, filter(is_number, cells)))


def _read_features(layout: Layout, request: Request) -> Source:
    labels = _take_label_rows(layout, request)
    if labels:
        layout.notes.append(
            Note("info", f"The rows {listing(labels)} were read as labels of the samples.")
        )
    used = [i for i, name in enumerate(layout.names) if name or i == 0 or any(layout.column(i))]
    text = [
        i for i in used if not layout.rows or layout.is_text(i) or layout.keys[i] in _ANNOTATIONS
    ]
    # A sample's column stays one whatever it holds, so that text in it is an error.
    text = [i for i in text if i == 0 or not request.matches([layout.names[i]])[0]]
    first_is_sample = request.matches(layout.names[:1])[0] and layout.keys[0] not in ID_NAMES
    if 0 not in text and not first_is_sample:
        counts = layout.column(0)[:3] in (["0", "1", "2"], ["1", "2", "3"])
        is_counter = counts and layout.keys[0] in ID_NAMES | COUNTER_NAMES and text[:1] == [1]
        text = [*text, 0] if is_counter else [0, *text]
        if _ids_look_like_a_sample(layout):
            message = (
                f"The numbers under '{layout.names[0]}' were read as the features' ids. If that "
                "column is a sample, put a column of ids before it."
            )
            layout.notes.append(Note("warning", message))
    if text and layout.rows and not (request.settings.keep_all or request.settings.feature_column):
        ids = identifying_column(layout, text)
        if ids != text[0]:
            message = (
                f"The features are named by '{layout.names[ids]}', since '{layout.names[text[0]]}' "
                "does not tell them apart. --feature-column chooses another column."
            )
            layout.notes.append(Note("info", message))
            text = [ids, *(i for i in text if i != ids)]
    if text[1:]:
        message = (
            f"The columns {listing(layout.names[i] for i in text[1:])} were read as annotations."
        )
        layout.notes.append(Note("info", message))
    labelled = {i for row in labels.values() for i in used if not is_missing(row[i])}
    text += bookkeeping_columns(layout, request, sorted(set(used) - set(text)), labelled)
    numbers = sorted(set(used) - set(text))
    table = pd.DataFrame(
        {name: [row[i] for i in numbers] for name, row in labels.items()}, range(len(numbers))
    )
    return features_as_rows(layout, request, text=text, numbers=numbers, labels=table)


def _sample_column(layout: Layout, request: Request, text: list[int]) -> int | None:
    if request.settings.id_column and (
        named := layout.find(column_key(request.settings.id_column))
    ):
        return named[0]
    real = [i for i in text if not is_row_counter(layout.names[i], layout.column(i))]
    for columns, least in ((real, 0.5), (text, 0)):
        fit, column = _sheet_fit(layout, request, columns)
        if fit > least:
            return column
    unique = [i for i in text if len(set(layout.column(i))) == len(layout.rows)]
    unique = [i for i in unique if layout.keys[i] not in request.label_names - SAMPLE_NAMES]
    named = [i for i in text if layout.keys[i] in SAMPLE_NAMES - {"run"} - request.label_names]
    ranked = [i for i in unique if i in named] or [i for i in named if "sample" in layout.keys[i]]
    return next(iter(ranked or [i for i in unique if layout.is_text(i)] or unique), None)


def _numbers_rows(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def _starts_with_ids(layout: Layout, request: Request, text: list[int]) -> bool:
    """Distinct whole numbers in the first column, such as ear tags, need not be a feature."""
    if layout.names[0] in request.known_features or not _numbers_rows(layout.column(0)):
        return False
    if 1 in text or re.search(r"([\W_][iI][dD]|[a-z]I[dD])$", layout.names[0]):
        return True
    others = [cell for cell in layout.rows[0].cells[1:50] if is_number(cell)]
    fractions = 2 * sum(map(str.isdecimal, others)) < len(others)
    return (fractions or bool(request.known_features)) and _sample_column(
        layout, request, text
    ) is None


def _read_samples(layout: Layout, request: Request, text: list[int]) -> Source:
    named = layout.find(*request.label_names, *ID_NAMES - {"x"}, *SAMPLE_NAMES, *GROUP_NAMES)
    # 'nO' may count oxygen atoms, so a counter must also look like one.
    named += [i for i in layout.find("x", *COUNTER_NAMES) if _numbers_rows(layout.column(i))]
    named += [0] if _sheet_fit(layout, request, [0])[0] > 0.5 else []
    text = sorted(i for i in {*text, *named} if layout.names[i] not in request.known_features)
    if 0 not in text and _starts_with_ids(layout, request, text):
        text.insert(0, 0)
        message = f"The whole numbers under '{layout.names[0]}' were read as ids, not as a feature."
        layout.notes.append(Note("info", message))
    numbers = sorted(set(range(len(layout.names))) - set(text))
    column = _sample_column(layout, request, text)
    source = samples_as_rows(layout, request, text=text, numbers=numbers, ids=column)
    if column is None:
        source.notes.append(Note("info", "No column holds sample ids, so the rows were numbered."))
    by_number = column is None or is_row_counter(layout.names[column], source.samples)
    if request.known_ids and by_number:
        message = "The matrix's rows are joined to the sheet by their numbers. Check their order."
        source.notes.append(Note("warning", message))
    if len(source.labels.columns):
        message = (
            f"The columns {listing(source.labels.columns)} were read as labels, not as features."
        )
        source.notes.append(Note("info", message))
    return source


def _lacks_header(layout: Layout, request: Request) -> bool:
    """Names may be whole numbers, or wavelengths beside a named id column, but not else."""
    fractions = sum(is_number(name) and not name.isdigit() for name in layout.names[1:50])
    return (
        2 * fractions > len(layout.names[:50])
        and layout.keys[0] not in SAMPLE_NAMES | ID_NAMES | FEATURE_NAMES
        and not request.matches(layout.names)[0]
    )


def read_plain(layout: Layout, request: Request) -> Source:
    grid, orientation = layout.grid, request.settings.orientation
    if not layout.rows or len(layout.names) < 2:
        raise InputError(
            f"{grid.path}: found no table of at least two rows and two columns. Read as "
            f"{grid.format}; if that is wrong, give --delimiter."
        )
    if orientation in ("auto", "long"):
        layout = with_long_header(layout, request)
    if orientation == "auto" and _lacks_header(layout, request):
        raise InputError(
            f"{grid.path}, line {layout.line}: this looks like data, not a header. Add a row "
            "of names, or give --orientation if it is one."
        )
    text = [i for i in range(len(layout.names)) if layout.is_text(i)]
    if orientation in ("auto", "long") and (columns := long_columns(layout, request, text)):
        return read_long(layout, request, *columns)
    if orientation == "samples" or (
        orientation == "auto" and _samples_are_rows(layout, request, text)
    ):
        return _read_samples(layout, request, text)
    return _read_features(layout, request)
