"""A plain table of unknown origin: features as rows, samples as rows, or long."""

import re
from dataclasses import replace
from itertools import pairwise

from hdmc.readers import stray_columns
from hdmc.readers.blocks import under_one_title
from hdmc.readers.checks import GUESSED_COLUMNS, JOINED_BY_POSITION
from hdmc.readers.formats.long import long_columns, read_long, with_long_header
from hdmc.readers.grids.cells import NO_CYCLE, is_number, mostly_text
from hdmc.readers.grids.grid import Row
from hdmc.readers.header import Header, features_as_rows, samples_as_rows
from hdmc.readers.layout import LabelRow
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
from hdmc.schemas.messages import listing
from hdmc_core import InputError

# Numbers that describe a feature
_ANNOTATIONS = {
    *("length", "genelength", "start", "end", "chr", "chromosome", "entrez", "entrezid"),
    *("mz", "rt", "retentiontime", "description", *SYMBOL_NAMES),
}
# The keys of the column that names a qPCR assay
_QPCR_TARGETS = ("targetname", "detector", "detectorname")
MAX_QPCR_COLUMNS = 2000
# Numbers that text cuts off from the features are labels, if they are this few beside either.
MAX_CUT_OFF_SHARE, MAX_CUT_OFF_PER_LABEL = 0.1, 2


def _sheet_fit(header: Header, request: Request, columns: list[int]) -> tuple[float, int]:
    """How well the best of these columns matches the sheet, from 0 to 1, and which it is."""
    fits = []
    for column in columns:
        found, listed = request.matches(header.column(column))
        unseen = listed - found if header.grid.complete else 0
        fits.append((found / (len(header.rows) + unseen) * (found > 1), -column))
    fit, column = max(fits, default=(0.0, 0))
    return fit, -column


def _samples_are_rows(header: Header, request: Request, text: list[int]) -> bool:
    if request.settings.feature_column:
        return False
    if known := request.known_features:
        in_rows = max(len(known.intersection(header.column(i))) for i in {0, *text})
        return len(known.intersection(header.names)) > in_rows
    found, listed = request.matches(header.names[:10_100])
    across = found / (len(header.names) - len({0, *text}) + listed - found or 1) * (found > 1)
    down = _sheet_fit(header, request, sorted({0, *text}))[0]
    if across == down > 0:
        raise InputError(
            f"{header.grid.place}: both the row names and the column names match the sample sheet. "
            "Say what the rows are, with --orientation features or --orientation samples."
        )
    if across or down:
        return down > across
    tested = request.settings.group or request.settings.trend
    wanted = {column_key(tested)} if tested else set(GROUP_NAMES)
    if wanted.intersection(map(column_key, header.column(0))):
        return False
    # A row called 'Group' or 'Class' may also sort the features, beside a column of the groups.
    in_labels = wanted.intersection(column_key(row.name) for row in header.labels)
    if in_labels and not wanted.intersection(header.keys[i] for i in text if i):
        return False
    if wanted.intersection(header.keys[1:] if header.keys[0] in ID_NAMES else header.keys):
        return True
    names_features = FEATURE_NAMES & {header.keys[0], header.keys[0].removesuffix("id")}
    if request.known_ids or names_features or mostly_text(header.rows[0].cells[1:]):
        return False
    return any(2 * len(set(header.column(i))) <= len(header.rows) for i in text)


def _take_named_rows(header: Header, request: Request) -> None:
    """Move to the labels any row that the settings name, though it holds numbers or lies lower."""
    values: list[Row] = []
    for row in header.rows:
        key = column_key(row.cells[0])
        is_named = key in request.label_names or key in GROUP_NAMES
        if is_named and not (request.known_ids and values):
            name = distinct([row.cells[0]], (label.name for label in header.labels))[0]
            cells = {i: cell for i, cell in enumerate(row.cells) if i and cell}
            header.labels.append(LabelRow(name, cells))
        else:
            values.append(row)
    header.rows = values


def _ids_look_like_a_sample(header: Header) -> bool:
    cells = header.column(0)
    if header.keys[0] in ID_NAMES | FEATURE_NAMES | _ANNOTATIONS or mostly_text(cells):
        return False
    first, second = (key.rstrip("0123456789") for key in header.keys[:2])
    return first == second or not all(map(str.isdecimal, filter(is_number, cells)))


def _with_ids_first(
    header: Header, request: Request, text: list[int], strays: list[int]
) -> list[int]:
    """Order the columns that are no samples, so that the first names the features."""
    counts = header.column(0)[:3] in (["0", "1", "2"], ["1", "2", "3"])
    if counts and header.keys[0] in ID_NAMES | COUNTER_NAMES and text[:2] == [0, 1]:
        text = [*text[1:], 0]
    text = text + strays
    if text and header.rows and not (request.settings.keep_all or request.settings.feature_column):
        ids = stray_columns.identifying_column(header, text)
        if ids != text[0]:
            header.note(
                f"The features are named by '{header.names[ids]}', since '{header.names[text[0]]}' "
                "does not tell them apart as ids do. --feature-column chooses another column."
            )
            text = [ids, *(i for i in text if i != ids)]
    return text


def _read_features(header: Header, request: Request) -> Source:
    _take_named_rows(header, request)
    used = [i for i, name in enumerate(header.names) if name or i == 0 or any(header.column(i))]
    text = [
        i for i in used if not header.rows or header.is_text(i) or header.keys[i] in _ANNOTATIONS
    ]
    # A sample's column stays one whatever it holds, so that text in it is an error.
    text = [i for i in text if i == 0 or not request.knows(header.names[i])]
    is_listed = request.knows(header.names[0]) and header.keys[0] not in ID_NAMES
    first_is_sample = is_listed or any(0 in label.cells for label in header.labels)
    doubt = ""
    if 0 not in text and not first_is_sample:
        text.insert(0, 0)
        if _ids_look_like_a_sample(header):
            doubt = (
                f"The numbers under '{header.names[0]}' were read as the features' ids. If that "
                "column is a sample, put a column of ids before it."
            )
    numbers, strays = stray_columns.sample_columns(
        header, request, [i for i in used if i not in text]
    )
    text = _with_ids_first(header, request, text, strays)
    if doubt and text[0] == 0:
        header.notes.append(GUESSED_COLUMNS.doubt(doubt))
    if described := [header.names[i] for i in text[1:] if i not in strays]:
        header.note(f"The columns {listing(described)} were read as annotations.")
    return features_as_rows(header, request, text=text, numbers=numbers)


def _sample_column(header: Header, request: Request, text: list[int]) -> int | None:
    wanted = request.settings.id_column
    if wanted and (named := header.find(column_key(wanted))):
        return named[0]
    real = [i for i in text if not header.counts_rows(i)]
    for columns, least in ((real, 0.5), (text, 0)):
        fit, column = _sheet_fit(header, request, columns)
        if fit > least:
            return column
    unique = [i for i in text if len(set(header.column(i))) == len(header.rows)]
    unique = [i for i in unique if header.keys[i] not in request.label_names - SAMPLE_NAMES]
    named = [i for i in text if header.keys[i] in SAMPLE_NAMES - {"run"} - request.label_names]
    ranked = [i for i in unique if i in named] or [i for i in named if "sample" in header.keys[i]]
    return next(iter(ranked or [i for i in unique if header.is_text(i)] or unique), None)


def _numbers_rows(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def _starts_with_ids(header: Header, request: Request, text: list[int]) -> bool:
    """Distinct whole numbers in the first column, such as ear tags, need not be a feature."""
    if header.names[0] in request.known_features or not _numbers_rows(header.column(0)):
        return False
    if 1 in text or re.search(r"([\W_][iI][dD]|[a-z]I[dD])$", header.names[0]):
        return True
    others = [cell for cell in header.rows[0].cells[1:50] if is_number(cell)]
    fractions = 2 * sum(map(str.isdecimal, others)) < len(others)
    is_unlike_features = fractions or bool(request.known_features)
    return is_unlike_features and _sample_column(header, request, text) is None


def _among_labels(header: Header, request: Request, text: list[int]) -> list[int]:
    """The few columns of numbers that stand among those of text, apart from the block."""
    edges = [-1, *text, len(header.names)]
    start, stop = max(pairwise(edges), key=lambda run: run[1] - run[0])
    outside = sorted({*range(start), *range(stop, len(header.names))} - set(text))
    outside = [i for i in outside if header.names[i] not in request.known_features]
    most = min(MAX_CUT_OFF_SHARE * (stop - start), MAX_CUT_OFF_PER_LABEL * len(text))
    if request.settings.keep_all or not 0 < len(outside) <= most:
        return []
    outside = stray_columns.beside_block(header, outside, list(range(start + 1, stop)))
    if outside and not request.known_features:
        message = (
            f"The columns {listing(header.names_of(outside), 3)} stand among the labels, "
            "and were read as such. If they are features, give --keep-all."
        )
        header.notes.append(GUESSED_COLUMNS.doubt(message))
    return outside


def _read_samples(header: Header, request: Request, text: list[int]) -> Source:
    named = header.find(*request.label_names, *ID_NAMES - {"x"}, *SAMPLE_NAMES, *GROUP_NAMES)
    # 'nO' may count oxygen atoms, so a counter must also look like one.
    named += [i for i in header.find("x", *COUNTER_NAMES) if _numbers_rows(header.column(i))]
    named += [0] if _sheet_fit(header, request, [0])[0] > 0.5 else []
    named += stray_columns.beside_labels(
        header, [i for i in range(len(header.names)) if i not in text]
    )
    text = sorted(i for i in {*text, *named} if header.names[i] not in request.known_features)
    if 0 not in text and _starts_with_ids(header, request, text):
        text.insert(0, 0)
        message = f"The whole numbers under '{header.names[0]}' were read as ids, not as a feature."
        header.note(message)
    text = sorted([*text, *_among_labels(header, request, text)])
    numbers = sorted(set(range(len(header.names))) - set(text))
    numbers = under_one_title(header, request, numbers) or numbers
    column = _sample_column(header, request, text)
    source = samples_as_rows(header, request, text=text, numbers=numbers, ids=column)
    if column is None:
        source.note("No column holds sample ids, so the rows were numbered.")
    by_number = column is None or is_row_counter(header.names[column], source.samples)
    if request.known_ids and by_number:
        message = "The matrix's rows are joined to the sheet by their numbers. Check their order."
        source.notes.append(JOINED_BY_POSITION.doubt(message))
    if labels := list(source.labels):
        source.note(f"The columns {listing(labels)} were read as labels, not as features.")
    return source


def _lacks_header(header: Header, request: Request) -> bool:
    """Names may be whole numbers, or wavelengths beside a named id column, but not else."""
    fractions = sum(is_number(name) and not name.isdigit() for name in header.names[1:50])
    names_ids = header.keys[0] in SAMPLE_NAMES | ID_NAMES | FEATURE_NAMES
    are_numbers = 2 * fractions > len(header.names[:50])
    return are_numbers and not names_ids and not request.matches(header.names)[0]


def read_plain(header: Header, request: Request) -> Source:
    """Read a table in whichever way it lies, and say if it has the marks of qPCR."""
    source = _read_any_way(header, request)
    is_small = len(header.names) <= MAX_QPCR_COLUMNS
    cells = (cell for row in header.rows for cell in row.cells if is_small)
    in_labels = source.labels.map(str.casefold).isin(NO_CYCLE).any(axis=None)
    lacks_cycles = not in_labels and any(cell.casefold() in NO_CYCLE for cell in cells)
    is_qpcr = header.find(*_QPCR_TARGETS) or lacks_cycles
    return replace(source, kind=source.kind or "ct") if is_qpcr else source


def _read_any_way(header: Header, request: Request) -> Source:
    grid, orientation = header.grid, request.settings.orientation
    if not header.rows or len(header.names) < 2:
        raise InputError(
            f"{grid.place}: found no table of at least two rows and two columns. Read as "
            f"{grid.format}; if that is wrong, give --delimiter."
        )
    if orientation in ("auto", "long"):
        header = with_long_header(header, request)
    if orientation == "auto" and _lacks_header(header, request):
        raise InputError(
            f"{grid.place}, line {header.line}: this looks like data, not a header. Add a row "
            "of names, or give --orientation if it is one."
        )
    text = [i for i in range(len(header.names)) if header.is_text(i)]
    if orientation in ("auto", "long") and (columns := long_columns(header, request, text)):
        return read_long(header, request, *columns)
    is_guessed = orientation == "auto"
    if orientation == "samples" or (is_guessed and _samples_are_rows(header, request, text)):
        return _read_samples(header, request, text)
    return _read_features(header, request)
