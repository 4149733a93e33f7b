"""The Broad Institute's GCT matrices, versions 1.2 and 1.3, and CLS class files."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from hdmc.readers.grids.grid import Grid
from hdmc.readers.header import Header, features_as_rows
from hdmc.readers.source import Request, Slab, Source
from hdmc_core import InputError, Note
from hdmc_core.blockwise import Bearing, Check, Topic

# How version 1.3, as cmapPy and cmapR write it, marks missing metadata
_NULL = r"^-666(\.0*)?$"
AMBIGUOUS_CLASS_LABELS = Check(
    "ambiguous-class-labels",
    Topic.INPUT,
    Bearing.LIST,
    meaning="Programs disagree on which class each number of this CLS file stands for.",
    harmless="The message gives each number its true class.",
    action="Write the classes' names in place of the numbers, or give --cls-zero-first.",
)


def _without_nulls(slab: Slab) -> Slab:
    annotations = slab.features.drop(columns="feature").replace(_NULL, "", regex=True)
    return Slab(slab.features[["feature"]].join(annotations), slab.values)


def read_gct(grid: Grid, request: Request) -> Source | None:
    if grid.head[0].cells[0] not in ("#1.2", "#1.3") or len(grid.head) < 3:
        return None
    counts = " ".join(grid.head[1].cells).split()
    if len(counts) not in (2, 4) or not all(count.isdecimal() for count in counts):
        raise InputError(
            f"{grid.path}, line 2: a GCT file gives its numbers of rows and columns here."
        )
    n_features, n_samples, n_annotations, n_labels = (*map(int, counts), 1, 0)[:4]
    header = Header.below(grid, 2)
    numbers = list(range(1 + n_annotations, len(header.names)))
    if len(numbers) != n_samples:
        raise InputError(
            f"{grid.path}: line 2 promises {n_samples} samples, but there are {len(numbers)}."
        )
    described, header.rows = header.rows[:n_labels], header.rows[n_labels:]
    said = {row.cells[0]: list(map(row.cell, numbers)) for row in described}
    labels = pd.DataFrame(said, range(n_samples))
    if not request.settings.keep_na:
        labels = labels.replace(_NULL, "", regex=True)
    text = list(range(1 + n_annotations))
    source = features_as_rows(
        header, request, text=text, numbers=numbers, labels=labels, finish=_without_nulls
    )

    def counted() -> Iterator[Slab]:
        found = 0
        for slab in source.slabs():
            found += len(slab.values)
            yield slab
        if found != n_features:
            raise InputError(
                f"{grid.path}: line 2 promises {n_features:,} features, but there are {found:,}. "
                "Copy the file again if it was cut short, or else mend line 2."
            )

    return replace(source, format="GCT", slabs=counted)


def _class_names(
    path: Path, order: list[str], names: list[str], zero_first: bool, notes: list[Note]
) -> dict[str, str]:
    """Name each label of a CLS file, and warn where GSEA and other tools would disagree.

    `order` has the labels as they first appear, which is how GSEA pairs them with the names.
    """
    in_order = dict(zip(order, names, strict=True))
    are_numbers = all(map(str.isdecimal, order))
    by_number = dict(zip(sorted(order, key=int), names, strict=True)) if are_numbers else in_order
    if by_number == in_order:
        return in_order
    counts_from_zero = set(order) == set(map(str, range(len(names))))
    if zero_first and counts_from_zero:
        used, rule, other = by_number, "by their numbers", "GSEA goes by their order of appearance"
    else:
        used, rule = in_order, "as they appear, as in GSEA"
        other = "Other tools go by their numbers"
    mapping = ", ".join(f"{label} = {used[label]}" for label in order)
    message = (
        f"The labels of {path.name} were named {rule}: {mapping}. {other}, which gives other "
        "groups. To settle it, write the classes' names in place of the numbers."
    )
    notes.append(AMBIGUOUS_CLASS_LABELS.doubt(message))
    return used


def read_cls(path: Path, text: str, zero_first: bool, notes: list[Note]) -> list[str] | None:
    """The class of each sample, in the matrix's order, or None if this is no CLS file."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    counts = lines[0].split() if lines else []
    if len(lines) < 3 or len(counts) != 3 or not "".join(counts).isdecimal() or lines[1][0] != "#":
        return None
    names, labels = lines[1][1:].split(), " ".join(lines[2:]).split()
    order = list(dict.fromkeys(labels))
    if len(labels) != int(counts[0]) or len(order) != len(names):
        raise InputError(
            f"{path}: promises {counts[0]} samples in {len(names)} classes, but lists "
            f"{len(labels)} in {len(order)}. Mend the first two lines."
        )
    if set(order) == set(names):
        return labels
    named = _class_names(path, order, names, zero_first, notes)
    return [named[label] for label in labels]
