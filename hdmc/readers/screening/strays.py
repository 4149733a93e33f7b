"""Features that are something else: facts about the samples, totals and constants."""

import re

import numpy as np
import pandas as pd

from hdmc.readers.names import column_key
from hdmc.readers.screening.odd_names import odd_names
from hdmc.schemas.messages import listing
from hdmc_core import Note
from hdmc_core.blockwise import Bearing, Check, Topic, excluding

TOTAL = "a total of the other rows"
_ABOUT_SAMPLES = "describes the samples"
# What sample sheets and quality reports hold, as column keys
_METADATA = re.compile(
    r"(age|bmi|sex|gender|(body)?weight|height|dose|passage|rin|pmi|latitude|longitude)"
    r"(years|yrs|months|weeks|days|kg|g|cm)?"
    r"|(batch|replicate|plate|lane|cage|visit|time|timepoint|day|week|month|year)s?(id|no|number)?"
    r"|(injection|run)order|lib(rary)?size|(seq|sequencing|read)?depth|(size|norm)factors?"
    r"|(total|n|num|mapped)(reads|counts?|otus)|n(count|feature)rna|percentmt"
)
_SUMMARIES = re.compile(r"(row|col|column|grand)?(total|sum|mean|average|median)s?")
# Words that give away a longer name, if it also breaks the pattern of the ids
_METADATA_WORD = re.compile(
    r"(?i)(?<![a-z])(age|batch|days?|weeks?|months?|years?|time|date|dose|score|reads|depth"
    r"|weight|order|total|size|id)(?![a-z])"
)
# Words that give away a name at either end of the features, whatever the others are like
_DESIGN_WORD = re.compile(
    r"(?<![a-z])(age|batch|injection|bmi|visit|passage|replicate|plate|cohort|storage|date|sample"
    r"|sampling|collection|subject|patient|donor|(run|analysis|acquisition).(order|no|number|day))"
    r"(?![a-z])"
)
# Whole numbers stand out where at most this share of the other features have them.
MAX_WHOLE_SHARE = 0.01
# What is pasted beside the features lies within this many places of either end.
STRAY_EDGE_PLACES = 30
# Where more than this share of the names are metadata, they may be the variables of interest.
MAX_METADATA_SHARE = 0.3
# A feature is on another scale at this many times the size of the largest of the others.
OTHER_SCALE_RATIO = 10
# Counts up to this size are often equal in all samples by chance.
MAX_CHANCE_CONSTANT_COUNT = 10
# A total matches the sum of its parts this closely, after rounding, and has this many parts.
TOTAL_TOLERANCE, MIN_PARTS_OF_TOTAL = 1e-3, 4
STRAY_ROWS = Check(
    "stray-rows",
    Topic.INPUT,
    Bearing.LIST,
    meaning="Some rows look like totals or sample information, and not like features.",
    harmless="The message treats each row as what it is.",
    action="Analyse them all with --keep-all, or leave some out with --exclude.",
)


class Scales:
    """Each feature's mean and range, and the samples' totals, gathered slab by slab."""

    def __init__(self, n_samples: int) -> None:
        self._parts: list[np.ndarray] = []
        self._totals = np.zeros(n_samples)
        self._largest = np.zeros(n_samples)

    def add(self, values: np.ndarray) -> None:
        gaps = np.isnan(values)
        filled = np.where(gaps, 0, values) if gaps.any() else values
        with np.errstate(invalid="ignore", over="ignore"):
            sums = filled.sum(axis=1)
            self._totals += filled.sum(axis=0)
            means = sums / (values.shape[1] - np.count_nonzero(gaps, axis=1))
        ends = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        self._parts.append(np.column_stack([sums, means, *ends]))
        if sums.max() > self._largest.sum():
            self._largest = np.nan_to_num(values[sums.argmax()])

    def merge(self, later: "Scales") -> None:
        """Add the features that another has gathered."""
        self._parts += later._parts
        with np.errstate(invalid="ignore", over="ignore"):
            self._totals += later._totals
            self._largest = max(self._largest, later._largest, key=np.sum)

    def table(self) -> pd.DataFrame:
        """One row for each feature. `is_total` marks one that is the sum of all the others."""
        table = pd.DataFrame(np.vstack(self._parts), columns=["sum", "mean", "lowest", "highest"])
        rest = self._totals - self._largest
        has_parts = table["sum"].gt(0).sum() > MIN_PARTS_OF_TOTAL
        adds_up = has_parts and np.allclose(rest, self._largest, rtol=TOTAL_TOLERANCE, atol=0)
        return table.assign(is_total=(table.index == table["sum"].argmax()) & adds_up)


def _repeat_one_value(scales: pd.DataFrame) -> pd.Series:
    """Mark the rows of one value. A feature that only one sample has is not among them."""
    return scales["lowest"].eq(scales["highest"]) & scales["sum"].ne(scales["lowest"])


def _lone_constants(scales: pd.DataFrame) -> pd.Series:
    """Mark constants that are neither a small count, nor a floor or a cap that others reach."""
    constant = _repeat_one_value(scales) & scales["lowest"].gt(MAX_CHANCE_CONSTANT_COUNT)
    reached = pd.concat([scales["lowest"][~constant], scales["highest"][~constant]])
    return constant & ~scales["lowest"].isin(reached)


def _beside_features(
    names: pd.Series, scales: pd.DataFrame, metadata: pd.Series
) -> tuple[pd.Series, pd.Series]:
    """Mark the unbroken run at each end that describes the samples: surely, and perhaps.

    `names` are those near the ends. A name may tell, or whole numbers beside fractions.
    """
    words = names.str.replace(r"(?<=[a-z])(?=[A-Z])", " ", regex=True).str.lower()
    named, hinted = (
        words.map(pattern.search).astype(bool).reindex(scales.index, fill_value=False)
        for pattern in (_DESIGN_WORD, _METADATA_WORD)
    )
    ends = scales[["sum", "lowest", "highest"]]
    whole = ends.eq(ends.round()).all(axis=1) & ends["lowest"].lt(ends["highest"])
    odd = named | metadata | whole
    run = odd.cummin() | odd[::-1].cummin()[::-1]
    if run.mean() > MAX_METADATA_SHARE:
        run &= False
    whole &= whole[~run].mean() <= MAX_WHOLE_SHARE
    return run & (named | whole & hinted), run & whole


def stray_reasons(
    ids: pd.Series, scales: pd.DataFrame, sheet_columns: list[str], notes: list[Note]
) -> pd.Series:
    """Say why each row is clearly no feature, and warn of those that are only doubtful."""
    place, edge = pd.Series(range(len(ids)), ids.index), STRAY_EDGE_PLACES
    at_edge = (place < edge) | (place >= len(ids) - edge)
    keys = ids[at_edge].map(column_key)

    def marked(names: pd.Series) -> pd.Series:
        return names.astype(bool).reindex(ids.index, fill_value=False)

    odd = odd_names(ids)
    metadata = marked(keys.map(_METADATA.fullmatch))
    # A sheet's column may also be a gene's status, so its name alone decides nothing.
    in_sheet = marked(keys.isin([column_key(name) for name in sheet_columns]))
    worded = marked(ids[odd].map(_METADATA_WORD.search))
    beside, maybe_beside = _beside_features(ids[at_edge], scales, metadata)
    size = scales["mean"].abs()
    constant = _repeat_one_value(scales) & size.gt(0)
    few = metadata.sum() <= MAX_METADATA_SHARE * len(ids)

    is_larger = size > OTHER_SCALE_RATIO * size[~odd].max()
    reasons = pd.Series("", ids.index)
    for rows, reason in (
        (odd & is_larger, "unlike the others in name and scale"),
        (at_edge & _lone_constants(scales) | odd & constant, "the same in every sample"),
        (metadata & few | beside | worded | odd & in_sheet, _ABOUT_SAMPLES),
        (marked(keys.map(_SUMMARIES.fullmatch)), "a summary of the other rows"),
        (scales["is_total"], TOTAL),
    ):
        reasons = reasons.mask(rows, reason)
    if reasons.ne("").all():
        return pd.Series("", ids.index)
    for reason, names in ids[reasons != ""].groupby(reasons):
        message = f"Set aside as no feature ({reason}): {listing(names, 3)}. --keep-all keeps them."
        notes.append(STRAY_ROWS.doubt(message, remedy="--keep-all", n_features=len(names)))
    outside = ~scales["mean"].between(scales["mean"][~odd].min(), scales["mean"][~odd].max())
    doubtful = metadata | in_sheet | maybe_beside | odd & (outside & size.gt(0) | at_edge)
    doubtful &= reasons.eq("")
    if doubtful.any():
        message = (
            f"{listing(ids[doubtful], 3)} are analysed as features, though unlike the others in "
            "name or values. If they are something else, give --exclude."
        )
        remedy = excluding(ids[doubtful])
        notes.append(STRAY_ROWS.doubt(message, remedy=remedy, n_features=doubtful.sum()))
    return reasons
