"""The order of a column's levels: the one that is tested, and the one that a reader expects."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

# What a plain control is called, without case, spaces or punctuation
_CONTROLS = re.compile(
    "wt|wildtype|ctrl|ctl|con|cont|controls?|pre|before|baseline|untreated|unstimulated|vehicle|"
    "veh|dmso|mock|sham|placebo|normal|healthy"
)


def _natural_key(label: str) -> tuple[bool, list[tuple[str, float]]]:
    is_control = bool(_CONTROLS.fullmatch(re.sub(r"[\W_]", "", label.casefold())))
    pieces = re.split(r"((?:^-)?[0-9]+(?:\.[0-9]+)?)", label)
    numbers = [*map(float, pieces[1::2]), float("-inf")]
    return not is_control, list(zip(pieces[::2], numbers, strict=True))


def natural_order(labels: Iterable[str]) -> list[str]:
    """Put a plain control first, and Day2 before Day10. Other labels are sorted."""
    return sorted(sorted(set(labels)), key=_natural_key)


def in_order(levels: pd.Series, first: Sequence[str]) -> pd.Series:
    """Order a column's levels: those of `first`, and then the others as a reader expects."""
    present = natural_order(levels)
    order = [*(level for level in first if level in present), *present]
    return levels.astype(pd.CategoricalDtype(list(dict.fromkeys(order))))


def tested_order(levels: pd.Series) -> list[str]:
    """The levels as the tables have them, with the reference first."""
    return pd.factorize(levels, sort=True)[1].tolist()


def shown_order(levels: pd.Series) -> list[str]:
    """The levels as figures have them: in the order that was stated, or else the natural one."""
    is_stated = isinstance(levels.dtype, pd.CategoricalDtype)
    return tested_order(levels) if is_stated else natural_order(levels)
