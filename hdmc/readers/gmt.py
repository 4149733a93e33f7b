"""Gene sets in GMT format: a name, a description and the members, separated by tabs."""

from pathlib import Path

from hdmc.readers.grids.cells import clean
from hdmc.readers.grids.decoding import read_text
from hdmc_core import InputError, Note


def read_gmt(path: Path, encoding: str | None, notes: list[Note]) -> dict[str, list[str]]:
    sets: dict[str, list[str]] = {}
    for number, line in enumerate(read_text(path, encoding, notes).split("\n"), 1):
        cells = [clean(cell).strip('"') for cell in line.split("\t")]
        if not any(cells) or (cells[0].startswith("#") and not any(cells[2:])):
            continue
        if len(cells) < 2 or not cells[0]:
            raise InputError(
                f"{path}, line {number}: a gene set is its name, a description and its members, "
                "separated by tabs. Mend or delete that line."
            )
        members = [cell for cell in cells[2:] if cell]
        if sets.setdefault(cells[0], members) != members:
            raise InputError(
                f"{path}, line {number}: a second set is named '{cells[0]}'. Rename it."
            )
    if not sets:
        raise InputError(f"{path}: holds no gene sets.")
    return sets
