"""The Broad Institute's GCT matrices, versions 1.2 and 1.3, and CLS class files."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from hdmc.tasks.readers.grids.grid import Grid
from hdmc.tasks.readers.layout import Layout, features_as_rows
from hdmc.tasks.readers.source import Request, Slab, Source
from hdmc_core import InputError


def read_gct(grid: Grid, request: Request) -> Source | None:
    if grid.head[0].cells[0] not in ("#1.2", "#1.3") or len(grid.head) < 3:
        return None
    counts = " ".join(grid.head[1].cells).split()
    if len(counts) not in (2, 4) or not all(count.isdecimal() for count in counts):
        raise InputError(
            f"{grid.path}, line 2: a GCT file gives its numbers of rows and columns here."
        )
    n_features, n_samples, n_annotations, n_labels = (*map(int, counts), 1, 0)[:4]
    layout = Layout.below(grid, 2)
    numbers = list(range(1 + n_annotations, len(layout.names)))
    if len(numbers) != n_samples:
        raise InputError(
            f"{grid.path}: line 2 promises {n_samples} samples, but there are {len(numbers)}."
        )
    described, layout.rows = layout.rows[:n_labels], layout.rows[n_labels:]
    labels = pd.DataFrame(
        {row.cells[0]: list(map(row.cell, numbers)) for row in described}, range(n_samples)
    )
    source = features_as_rows(
        layout,
        request,
        text=list(range(1 + n_annotations)),
        numbers=numbers,
        format="GCT",
        labels=labels,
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

    return replace(source, slabs=counted)


def read_cls(path: Path, text: str) -> list[str] | None:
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
    if set(order) == set(map(str, range(len(names)))):
        return [names[int(label)] for label in labels]
    return [names[order.index(label)] for label in labels]
