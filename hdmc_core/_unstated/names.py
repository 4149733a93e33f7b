"""What a column's name and labels say of it. That only settles what its structure leaves open."""

import re

import numpy as np
import pandas as pd

_BATCH = re.compile(
    r"batch|flow.?cell|(?<![a-z])(plate|run|lane|site|cent(er|re)|chip|slide|operator|instrument|"
    r"cohort|date|lot|kit)(?![a-z])",
    re.IGNORECASE,
)
_SUBJECT = re.compile(
    r"subject|patient|participant|donor|individual|volunteer|animal|mouse|(?<![a-z])(person|rat|"
    r"pig|cow|fish|plant|cage|tank|litter)(?![a-z])",
    re.IGNORECASE,
)
# After a subject's word, these name one of its traits, as in "donor_sex".
_TRAIT = re.compile(r"sex|gender|age(?<!cage)|strain|type|status|group|line|origin", re.IGNORECASE)
_CONDITION = (
    r"time(point)?|hours?|days?|weeks?|months?|years?|dose|conc\w*|age|weight|height|bmi|score|"
    r"stage|grade|(sub|geno)?type|tissue|organ|region|condition|treatment"
)
# A label such as 24h, 10 nM, day3 or low
_AMOUNT = (
    r"\d ?(h|hrs?|min|d|dpi|hpi|wk?|[nuµm][mg]|gy)|(day|week|wk|month|dose|tp) ?\d+|low|high|half"
)
# Technical columns beyond batches, and labels such as set1 or a date
_PROCESSING = (
    r"\w*plex|tmt|itraq|mixture|lab|technician|machine|sequencer|scanner|prep|extraction|"
    r"processing|acquisition|injection|gel|array|(set|pool) ?\d+|\d{4}-\d\d-\d\d|\d+[./]\d+[./]\d+"
)
# These make a site or a date biological.
_ANATOMY = r"body|tumou?r|biopsy|tissue|anatomic\w*|birth"


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)


def _says(pattern: str, text: object) -> bool:
    return bool(re.search(rf"(?<![a-z])({pattern})(?![a-z])", _words(str(text)), re.IGNORECASE))


def named_like_a_batch(name: str) -> bool:
    """Whether a column's name says that it is a batch, plate, site or the like."""
    return bool(_BATCH.search(_words(name)))


def named_like_subjects(name: str) -> bool:
    """Whether a column's name says that it holds patients, mice, cages or the like."""
    return bool(_SUBJECT.search(_words(name)) and not _TRAIT.search(name))


def named_like_ids(name: str) -> bool:
    """As mouse_no and ear_tag are, and mouse_weight is not."""
    last = re.split(r"[\W_]", re.sub(r"(?i)[\W_](no|nr|number|name|code)$", "", _words(name)))[-1]
    return named_like_subjects(last) or _says("id|ident|tag|barcode|sample", last)


def records_processing(column: pd.Series) -> bool:
    """Whether its name, or else every label, says that a column is of batches, plexes or dates."""
    name, labels = str(column.name), column.dropna().astype(str).unique()
    technical = [named_like_a_batch(text) or _says(_PROCESSING, text) for text in (name, *labels)]
    return (technical[0] or all(technical[1:])) and not _says(_ANATOMY, name)


def names_conditions(labels: pd.Series) -> bool:
    """Whether they are times, doses or the like: by name, by unit, or as 0, 2, 4, 8 and 24 are."""
    distinct = labels.drop_duplicates()
    if _says(_CONDITION, labels.name) or np.mean([_says(_AMOUNT, one) for one in distinct]) >= 0.5:
        return True
    steps = np.diff(np.sort(distinct.str.extract(r"(\d+\.?\d*)")[0].astype(float)))
    widen = len(steps) > 3 and steps.min() > 0 and steps.mean() > 2 and np.diff(steps).min() >= 0
    has_baseline = distinct.str.fullmatch(r"[TDWtdw]0+").any()
    return bool(has_baseline or (widen and (np.ptp(steps) > 0 or "0.0" in set(distinct))))
