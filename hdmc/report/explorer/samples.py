"""What the page knows of the samples: their names, the sheet, the design and the components."""

from collections.abc import Sequence
from itertools import count, takewhile
from typing import Any

import numpy as np
import pandas as pd

from hdmc.report.drawing.colours import COLOURS, SHAPES
from hdmc.report.explorer.limits import Limits
from hdmc.report.explorer.packing import decimal_steps
from hdmc.report.results import Results
from hdmc.storage.levels import natural_order, shown_order
from hdmc.storage.run_data import RunData
from hdmc_core.blockwise import moments_of

# A column of numbers with more values than this is coloured along a scale, unless it has a role.
MAX_NUMERIC_LEVELS = 7
SCALE_ROLES = ("trend", "slope")


def _column(
    name: str, cells: pd.Series, role: str | None, shown: Sequence[str] = ()
) -> dict[str, Any]:
    """A column as its distinct values and each sample's code. `numbers` makes it a scale.

    The levels `shown` keep the order, and so the colours, that they have in the static figures.
    """
    cells = cells.fillna("").astype(str)
    levels = pd.Index(shown or natural_order(cells))
    codes = levels.get_indexer(pd.Index(cells))
    numbers = pd.to_numeric(levels, errors="coerce").to_numpy(float)
    known = np.isfinite(numbers)
    is_blank = levels.str.lower().isin(["", "na", "n/a", "nan"])
    is_numeric = (known | is_blank).all()
    if is_numeric and not shown:
        order = np.argsort(numbers, kind="stable")
        codes, levels = np.argsort(order)[codes], levels[order]
        numbers, known = numbers[order], known[order]
    numbers_or_none = [float(n) if ok else None for n, ok in zip(numbers, known, strict=True)]
    is_scale = role in SCALE_ROLES if role else is_numeric and known.sum() > MAX_NUMERIC_LEVELS
    return {
        "name": name,
        "role": role,
        "levels": levels.tolist(),
        "codes": codes,
        "numbers": numbers_or_none if is_scale else None,
    }


def _sheet(run: Results, limits: Limits) -> dict[str, Any]:
    """The design's columns, then as many others as fit.

    Text that differs for every sample makes no colouring, and may name a person or a folder.
    """
    samples, design = run.table("samples"), run.table("design")
    roles = dict(zip(design["column"], design["role"], strict=True))
    shown = {run.group: run.sizes.index.tolist()}
    if (factor := run.variables.factor) is not None:
        shown[run.factor] = shown_order(factor)
    columns = [
        _column(name, samples["group" if role == "group" else name], role, shown.get(name, ()))
        for name, role in roles.items()
    ]
    identifiers, too_many = [], []
    for name in samples.columns.difference(["sample", "group", *roles], sort=False):
        if (len(columns) + 1) * len(samples) > limits.sheet_cells:
            too_many.append(name)
            continue
        column = _column(name, samples[name], None)
        is_text = pd.to_numeric(samples[name], errors="coerce").isna().any()
        if is_text and not column["numbers"] and len(column["levels"]) == len(samples):
            identifiers.append(name)
        else:
            columns.append(column)
    return {"columns": columns, "identifiers": identifiers, "tooMany": too_many}


def _view(components: pd.DataFrame, prefix: str) -> dict[str, Any] | None:
    """The components whose columns start with `prefix`, or None if there are none."""
    ranks = list(takewhile(lambda rank: f"{prefix}pc{rank}" in components, count(1)))
    if len(ranks) < 2:
        return None
    return {
        "shares": [float(components[f"{prefix}share{rank}"].iloc[0]) for rank in ranks],
        "scores": decimal_steps(components[[f"{prefix}pc{rank}" for rank in ranks]].to_numpy().T),
    }


def _subjects(run: Results) -> np.ndarray | None:
    """Each sample's subject as the tests read it: ids that restart in each group are not shared."""
    if not run.subject:
        return None
    moments = moments_of(RunData(run.store).summary)
    subject = moments.layout.subject
    return subject.codes[np.argsort(moments.order)] if subject else None


def _removed(run: Results, subjects: np.ndarray | None) -> list[str]:
    """What the adjusted components lack. Subjects stay in if nothing tested varies within them."""
    tested = ["group", *filter(None, [run.factor, run.trend])]
    if run.subject and subjects is not None:
        levels = run.table("samples")[tested].groupby(subjects).nunique()
        if levels.to_numpy().max() > 1:
            return [*run.adjusted_for, run.subject]
    return run.adjusted_for


def sample_data(run: Results, limits: Limits) -> dict[str, Any]:
    """Everything is in the order of the table `samples`, as the matrix is."""
    names = run.table("samples")["sample"]
    components = run.table("components").set_index("sample").loc[names]
    subjects = _subjects(run)
    return {
        "names": names.tolist(),
        "flags": run.table("sample_quality").set_index("sample")["flag"][names].tolist(),
        **_sheet(run, limits),
        "subjects": subjects,
        "plain": _view(components, ""),
        "adjusted": _view(components, "adjusted_"),
        "adjustedFor": run.adjusted_for,
        "removed": _removed(run, subjects),
        "colours": COLOURS,
        "shapes": SHAPES,
    }
