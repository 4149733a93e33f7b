"""Designs that run, and whose finding would mislead: codes, censored times and clusters."""

import re
from collections.abc import Iterator

import pandas as pd

from hdmc.readers.checks import CODED_COVARIATE
from hdmc.schemas.messages import flag, listing
from hdmc_core import Note
from hdmc_core.blockwise import Bearing, Check, Doubt, Topic, excluding, named_like_a_batch

# The numbers that stand for "unknown" in many sheets
_CODE = re.compile(r"-[1789]|-?(9{2,}|8{3,}|7{3,})|-?9{2,}[78]|-(88|77|666|1000)")
_SURVIVAL = re.compile(
    r"surviv|follow.?up|(time|days|months|years).?to"
    r"|(?<![a-z])(os|pfs|dfs|rfs|dss|efs|dmfs|pfi|fu|futime)(?![a-z])"
)
_TIME = re.compile(r"time|day|week|month|year|duration")
_EVENT = re.compile(r"status|event|censor|dead|death|died|vital|relapse|progress|recur")
# A time with fewer values than this is a schedule of visits, and no follow-up.
MIN_FOLLOW_UP_TIMES = 8
_CLUSTERS = re.compile(r"clust(?!erin\b)|k.?means|leiden|louvain|snn.?res|(?<![a-z])nmf(?![a-z])")
# Whole numbers may be codes if they take at most this many values, each shared by several samples.
MAX_NUMERIC_CODES = 12
MIN_SAMPLES_PER_CODE = 2
MISSING_CODE = Check(
    "missing-value-code",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="A covariate or trend holds a value, such as 999, that often stands for unknown.",
    harmless="The value is a true measurement.",
    action="Fill in the true values, or leave those samples out with --exclude.",
)
CENSORED_TIME = Check(
    "censored-time",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="The trend looks like a time to an event, which is censored for some samples.",
    harmless="The event was seen in every sample.",
    action="Use a survival model, such as Cox's.",
)
GROUPS_ARE_CLUSTERS = Check(
    "groups-from-clustering",
    Topic.DESIGN,
    Bearing.VERDICT,
    meaning="The groups are named as clusters, and clusters of pure noise differ too.",
    harmless="The clusters came from other data.",
    action="Test them in other samples, or on other features.",
)


def _key(name: object) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name)).casefold()


def _missing_code(numbers: pd.Series) -> Iterator[Doubt]:
    """A code lies further from the other values than those lie from each other."""
    is_code = numbers.map(lambda value: bool(_CODE.fullmatch(f"{value:.10g}")))
    if (rest := numbers[~is_code]).nunique() < 2:
        return
    reach = rest.max() - rest.min()
    far = numbers[is_code & ~numbers.between(rest.min() - reach, rest.max() + reach)]
    if len(far):
        codes = " and ".join(f"{value:g}" for value in far.unique())
        yield MISSING_CODE.doubt(
            f"'{numbers.name}' is {codes} for {listing(far.index, 3)}, and otherwise from "
            f"{rest.min():g} to {rest.max():g}. If that is a code for unknown, it decides the "
            "slope: enter the true values, or leave those samples out with --exclude.",
            headline=f"But {numbers.name} holds {codes}, which looks like a code for unknown and "
            "decides its slope.",
            samples=far.index,
            remedy=excluding(far.index),
        )


def _looks_coded(numbers: pd.Series) -> bool:
    """Whether whole numbers recur as labels do: a few of them, or any under a batch's name."""
    counts = numbers.value_counts()
    if (numbers % 1).any():
        return False
    if named_like_a_batch(str(numbers.name)):
        return bool(counts.mean() >= MIN_SAMPLES_PER_CODE)
    return bool(len(counts) <= MAX_NUMERIC_CODES and counts.median() >= MIN_SAMPLES_PER_CODE)


def slope_notes(numbers: pd.Series) -> list[Note]:
    """Say that a covariate enters as a straight line, with a warning if it may hold codes."""
    name, count = str(numbers.name), numbers.nunique()
    if count <= 2:  # a slope and a factor are then the same model
        return []
    if _looks_coded(numbers):
        remedy = flag("block", name)
        message = (
            f"'{name}' has only {count} values, all whole numbers, and enters as a straight-line "
            f"trend. If they are codes, as for batches, give {remedy} in place of --covariate."
        )
        return [CODED_COVARIATE.doubt(message, remedy=remedy)]
    message = (
        f"'{name}' holds numbers, so it enters as a straight-line trend. If they are codes, give "
        "it as --block or write them as text."
    )
    return [Note("info", message)]


def _censored(times: pd.Series, table: pd.DataFrame) -> Iterator[Doubt]:
    name, statuses = _key(times.name), (own for own in table if _EVENT.search(_key(own)))
    events = [own for own in statuses if 2 <= len(set(table[own]) - {""}) <= 3]
    is_time = "surviv" in name or (events and (_SURVIVAL.search(name) or _TIME.search(name)))
    if is_time and times.nunique() >= MIN_FOLLOW_UP_TIMES:
        beside = f" beside {listing(events[:1])}" if events else ""
        yield CENSORED_TIME.doubt(
            f"'{times.name}'{beside} looks like a time to an event, whose censoring lets late "
            "enrolment pass for prognosis. Use a survival model, such as Cox's.",
            headline=f"But {times.name} looks like a censored time, which no trend can test.",
        )


def _clusters(groups: pd.Series) -> Iterator[Doubt]:
    labels = pd.Series(groups.unique()).map(_key)
    if _CLUSTERS.search(_key(groups.name)) or labels.str.contains("cluster").mean() > 0.5:
        yield GROUPS_ARE_CLUSTERS.doubt(
            f"The groups of '{groups.name}' are named as clusters, and clusters of pure noise "
            "differ too. If they came from these data, test them in other samples.",
            headline="The groups are named as clusters: if they came from these data, none of "
            "this is evidence.",
        )


def design_doubts(table: pd.DataFrame, group: str | None, roles: dict[str, str]) -> Iterator[Doubt]:
    """`roles` are those of the design's columns in `table`, whose numbers are in standard form."""
    if group is not None:
        yield from _clusters(table[group])
    for name, role in roles.items():
        if role in ("slope", "trend"):
            yield from _missing_code(table[name].astype(float))
        if role == "trend":
            yield from _censored(table[name], table.drop(columns=group or []))
