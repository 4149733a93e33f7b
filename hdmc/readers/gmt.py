"""Gene sets: one to a line (GMT), one to a column (GMX), or a table of set and gene."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import dropwhile, zip_longest
from pathlib import Path

from hdmc.readers.detect import open_grid
from hdmc.readers.grids.cells import clean, is_missing
from hdmc.readers.grids.decoding import read_text
from hdmc.readers.grids.grid import HEAD_ROWS, Row
from hdmc.readers.names import FEATURE_NAMES, SYMBOL_NAMES, first_named, is_row_counter
from hdmc_core import InputError, Note

GeneSets = dict[str, list[str]]
_SET_NAMES = (
    *("gsname", "geneset", "set", "setname", "pathway", "pathwayname", "term", "termname"),
    *("gotermname", "signature", "module", "source", "ont"),
)
_MEMBER_NAMES = (*SYMBOL_NAMES, *sorted(FEATURE_NAMES), "member", "target")


def _collected(path: Path, rows: Iterable[Row], unit: str = "line") -> GeneSets:
    """Gather rows that each hold a name, a description and the members."""
    sets: GeneSets = {}
    for number, cells in rows:
        if not any(cells) or (cells[0].startswith("#") and not any(cells[2:])):
            continue
        place = f"{path}, {unit} {number}"
        if len(cells) < 2 or not cells[0]:
            raise InputError(
                f"{place}: a gene set is its name, a description and its members, "
                f"separated by tabs. Mend or delete that {unit}."
            )
        members = [cell for cell in cells[2:] if cell]
        if sets.setdefault(cells[0], members) != members:
            raise InputError(f"{place}: a second set is named '{cells[0]}'. Rename it.")
    if not sets:
        raise InputError(f"{path}: holds no gene sets.")
    return sets


def read_gmt(path: Path, encoding: str | None, notes: list[Note]) -> GeneSets:
    lines = enumerate(read_text(path, encoding, notes).split("\n"), 1)
    rows = (Row(n, [clean(cell).strip('"') for cell in line.split("\t")]) for n, line in lines)
    return _collected(path, rows)


def as_gmt(sets: GeneSets, encoding: str | None) -> bytes:
    """A file that `read_gmt` reads back. A byte-order mark overrules the user's `encoding`."""
    spaced = str.maketrans("\t\r\n", "   ")
    rows = ([name, "na", *members] for name, members in sets.items())
    lines = ("\t".join(cell.translate(spaced) for cell in row) + "\n" for row in rows)
    return "".join(lines).encode("utf-8-sig" if encoding else "utf-8")


def _pairs(rows: list[Row]) -> Iterator[tuple[str, str]]:
    """Each set and member, if a header or a column of repeated names shows a table of those."""
    for start, (_, header) in enumerate(rows[:HEAD_ROWS], 1):
        name, member = first_named(header, _SET_NAMES), first_named(header, _MEMBER_NAMES)
        if name is not None and member is not None:
            body = rows[start:]
            # R leaves out the heading of its row names.
            shift = int(all(len(row.cells) == len(header) + 1 for row in body))
            yield from ((row.cell(name + shift), row.cell(member + shift)) for row in body)
            return
    body = [row for row in rows if row.cell(0) and row.cell(1)]
    start = int(is_row_counter("", [row.cells[0] for row in body]))
    if all(row.extent == start + 2 for row in body):
        columns = ([row.cell(start + i) for row in body] for i in (0, 1))
        names, members = sorted(columns, key=lambda cells: len(set(cells)))
        if len(set(names)) <= len(body) / 2:
            yield from zip(names, members, strict=True)


def _are_descriptions(cells: Sequence[str]) -> bool:
    """Genes are single words, and few sets start with the same one."""
    is_prose = [is_missing(cell) or " " in cell or "://" in cell for cell in cells]
    return sum(is_prose) > len(cells) / 2 or 0 < len(set(cells)) <= len(cells) / 2


def _is_by_line(rows: list[Row], delimiter: str) -> bool:
    """Whether a set is a row. If it is a column, a short one leaves gaps within the rows."""
    if len(rows) < 2 or _are_descriptions([row.cell(1) for row in rows if row.extent > 2]):
        return True
    has_gaps = any("" in row.cells[:1] + row.cells[2:] for row in rows)
    return delimiter == "\t" and not has_gaps and not _are_descriptions(rows[1].cells)


def _read_table(path: Path, scratch: Path, encoding: str | None, notes: list[Note]) -> GeneSets:
    """Read a file that is not named as a GMT, in the layout that it shows."""
    grid, is_gmx = open_grid(path, scratch, encoding=encoding), ".gmx" in path.name.lower()
    rows = [Row(row.line, row.cells[: row.extent]) for row in grid.cleaned_rows()]
    rows = list(dropwhile(lambda row: row.extent < 2, rows)) or rows  # a title
    sets: GeneSets = {}
    for name, member in _pairs(rows):
        if name and not is_missing(member):
            sets.setdefault(name, []).append(member)
    if sets:
        layout = "a table of set and gene"
    elif not is_gmx and _is_by_line(rows, grid.delimiter):
        sets, layout = _collected(path, rows), "a set to a line"
    else:
        # A plain spreadsheet has no descriptions, and an empty line of them is not among the rows.
        second = next((row.cells for row in rows if row.line == rows[0].line + 1), [])
        start = 2 if second and (is_gmx or _are_descriptions(second)) else 1
        columns = enumerate(zip_longest(*(row.cells for row in rows), fillvalue=""), 1)
        listed = (Row(number, [cells[0], "", *cells[start:]]) for number, cells in columns)
        sets, layout = _collected(path, listed, "column"), "a set to a column"
    notes += [*grid.notes, Note("info", f"{path.name} was read as {layout}: {len(sets):,} sets.")]
    return sets


def read_gene_sets(
    paths: Iterable[Path], scratch: Path, encoding: str | None, notes: list[Note]
) -> GeneSets:
    """Join the sets of several files. One whose name is taken also gets that of its file."""
    joined: GeneSets = {}
    for path in paths:
        if ".gmt" in path.name.lower():
            sets = read_gmt(path, encoding, notes)
        else:
            sets = _read_table(path, scratch, encoding, notes)
        for name, members in sets.items():
            while set(joined.setdefault(name, members)) != set(members):
                name = f"{name} ({path.name})"
    return joined
