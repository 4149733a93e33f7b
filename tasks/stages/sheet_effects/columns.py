"""The sheet's unused columns as numbers or labels, and the groups that are plainly technical."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from hdmc.readers.grids.cells import NumberStyle, detect_style, is_missing, mostly_text
from hdmc.storage.store import Store
from hdmc.tasks.stages.validate.grouping import lacks_label
from hdmc_core import InputError

# A label is technical if it has one of the first words, and none beyond these and the second.
# So "pooled QC 2" is, and "pooled donors" and "control" are not.
_TECHNICAL_WORDS = frozenset(
    {"qc", "qcs", "pqc", "sqc", "ltr", "blank", "blanks", "blk", "ntc", "pool", "pools", "pooled"}
    | {"mock community", "no template", "quality control", "system suitability", "calibrant"}
    | {"unknown", "unk", "unassigned", "undetermined", "unspecified", "unlabelled", "unlabeled"}
    | {f"not {word}" for word in ("collected", "provided", "reported", "recorded", "specified")}
    | {f"not {word}" for word in ("applicable", "available", "known", "determined", "assigned")}
)
_QUALIFIERS = frozenset(
    {"sample", "samples", "extraction", "solvent", "process", "procedural", "reagent", "method"}
    | {"water", "buffer", "pcr", "kit", "field", "instrument", "study", "reference", "ref"}
    | {"control", "negative", "neg", "missing", "low", "mid", "high", "dilution", "batch"}
)
_TECHNICAL = re.compile(rf"\b({'|'.join(sorted(_TECHNICAL_WORDS))})\b")
# The last part of a name such as mouse3_rep2, M3-b or M3b
_LAST_PART = re.compile(r"[-_. ][^-_. ]+$|(?<=\d)[A-Za-z]$")


def is_technical(label: str) -> bool:
    """Whether a group's label says that it holds controls of the assay, or unlabelled samples."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label).casefold()
    words = " ".join(re.findall(r"[^\W\d_]+", spaced))
    rest, found = _TECHNICAL.subn("", words)
    return bool(found) and set(rest.split()) <= _QUALIFIERS


def technical_groups(labels: Iterable[str], control: str | None) -> list[str]:
    """The technical labels. One that the user named as the control is part of the study."""
    return [label for label in labels if label != control and is_technical(label)]


def _number(text: str, style: NumberStyle) -> float:
    try:
        number = style.parse(text)
    except ValueError:
        return np.nan
    return number if np.isfinite(number) else np.nan


def typed(cells: pd.Series, decimal: str | None) -> pd.Series:
    """Numbers if most cells are, or else labels. A cell that is neither becomes NaN."""
    if mostly_text(cells) or cells.map(is_missing).all():
        return cells.mask(cells.map(lacks_label))
    try:
        style = detect_style(cells, "\t", decimal, Path())
    except InputError:  # 1,250 and 1,375 give the same test whichever way they are read
        style = NumberStyle(grouped=True)
    numbers = cells.map(lambda text: _number(text, style)).astype(float)
    # Dates such as 01.02.2024 look like numbers, and are labels.
    return numbers if numbers.notna().any() else cells.mask(cells.map(lacks_label))


def unused_columns(store: Store, decimal: str | None) -> pd.DataFrame:
    """The sheet's columns that no option names, typed and indexed by sample."""
    sheet = store.read("samples").set_index("sample")
    stated = {"group", *store.read("design")["column"]}
    if store.has("qc_drift"):  # the QCs say more of the drift than a covariate could
        stated.add(store.read("injections")["order_column"][0])
    columns = {name: typed(cells, decimal) for name, cells in sheet.items() if name not in stated}
    return pd.DataFrame(columns, sheet.index)


def name_stems(samples: pd.Index, known: pd.DataFrame, vetted: bool) -> pd.Series | None:
    """The samples' names without their last part, if those recur and no `known` column says so."""
    stems = pd.Series([_LAST_PART.sub("", name) for name in samples], samples)
    if vetted:  # a stem that far more samples share is a prefix, as in PIF_178
        sizes = stems.value_counts()
        stems = stems.where(stems.map(sizes) <= 5 * sizes.median(), samples)
    codes = pd.factorize(stems)[0]
    if not 1 < stems.nunique() < len(stems):
        return None
    is_known = any(np.array_equal(codes, pd.factorize(c)[0]) for _, c in known.items())
    return None if is_known else stems
