"""What a column's name says of it. That only settles what its structure leaves open."""

import re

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


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)


def named_like_a_batch(name: str) -> bool:
    """Whether a column's name says that it is a batch, plate, site or the like."""
    return bool(_BATCH.search(_words(name)))


def named_like_subjects(name: str) -> bool:
    """Whether a column's name says that it holds patients, mice, cages or the like."""
    return bool(_SUBJECT.search(_words(name)) and not _TRAIT.search(name))
