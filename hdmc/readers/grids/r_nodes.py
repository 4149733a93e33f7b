"""The nodes that rdata parses an R file into, as names, text and numbers."""

from dataclasses import replace
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from hdmc.readers.grids.cells import clean

ATOMIC = ("LGL", "INT", "REAL", "STR")
_LATIN_1_FLAG = 4
_SECONDS = {"Date": 86_400, "POSIXct": 1}
# R prints numbers to this many digits.
_DIGITS = 15


def type_of(node: Any) -> str:
    return str(node.info.type.name)


def pairs_of(node: Any) -> dict[str, Any]:
    """Read a pairlist, which is how attributes and the objects of an `.rda` are stored."""
    pairs = {}
    while node is not None and type_of(node) == "LIST":
        symbol = node.tag.referenced_object or node.tag
        pairs[_string(symbol.value)], node = node.value
    return pairs


def _string(node: Any) -> str:
    raw = node.value or b""
    return clean(raw.decode("cp1252" if node.info.gp & _LATIN_1_FLAG else "utf-8", "replace"))


def strings_of(node: Any) -> list[str]:
    return list(map(_string, node.value)) if node is not None and type_of(node) == "STR" else []


def classes_of(node: Any) -> list[str]:
    return strings_of(pairs_of(node.attributes).get("class"))


def vector_of(node: Any) -> np.ndarray:
    """Return a vector's numbers or, where R would print words or dates, its text."""
    if type_of(node) == "STR":
        return np.array(strings_of(node), object)
    classes = classes_of(node)
    if "integer64" in classes:  # whole numbers in the bits of doubles, as data.table reads them
        whole = node.value.view(np.int64)
        return np.where(whole == np.iinfo(np.int64).min, np.nan, whole)
    numbers = np.ma.filled(node.value.astype(float, copy=False), np.nan)
    # R's NA is a signalling NaN, at which NumPy's arithmetic warns.
    numbers[np.isnan(numbers)] = np.nan
    if "factor" in classes:
        levels = np.array(["", *strings_of(pairs_of(node.attributes)["levels"])], object)
        return levels[np.nan_to_num(numbers).astype(int)]
    if type_of(node) == "LGL":
        return np.array(["FALSE", "TRUE", ""], object)[np.nan_to_num(numbers, nan=2).astype(int)]
    if seconds := next((_SECONDS[name] for name in classes if name in _SECONDS), None):
        times = pd.to_datetime(numbers * seconds, unit="s", utc=True)
        zones = strings_of(pairs_of(node.attributes).get("tzone"))
        times = times.tz_convert(next((z for z in zones if z in available_timezones()), "UTC"))
        times = times.tz_localize(None)
        dates = ["" if time is pd.NaT else str(time).removesuffix(" 00:00:00") for time in times]
        return np.array(dates, object)
    return numbers


def printed(number: float, penalty: int = 0) -> str:
    """A number as R's `as.character` gives it: fixed, unless longer than in scientific notation."""
    if not np.isfinite(number):
        return "" if np.isnan(number) else str(number).title()
    rounded = float(f"{number:.{_DIGITS}g}")
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-", exp_digits=2)
    return scientific if len(fixed) > len(scientific) + penalty else fixed


def parse(content: bytes) -> Any:
    """Parse a file. rdata 1.1 cuts falling sequences short, and prints numbers unlike R."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data  # slow to import

    def sequence(state: Any) -> tuple[Any, np.ndarray]:
        length, start, step = map(int, state.value)
        info, _ = DEFAULT_ALTREP_MAP[b"compact_intseq"](replace(state, value=(1, 1, 1)))
        return info, np.arange(start, start + length * step, step, dtype=np.int32)

    def deferred_text(state: Any) -> tuple[Any, list[Any]]:
        numbers, penalty = state.value
        one = replace(state, value=(replace(numbers, value=np.ones(1)), penalty))
        info, (cell,) = DEFAULT_ALTREP_MAP[b"deferred_string"](one)
        # Whole numbers that R holds as integers are never scientific.
        wide = _DIGITS if type_of(numbers) == "INT" else int(penalty.value[0])
        values = np.ma.filled(numbers.value.astype(float), np.nan)
        return info, [replace(cell, value=printed(number, wide).encode()) for number in values]

    own = {b"compact_intseq": sequence, b"deferred_string": deferred_text}
    return parse_data(
        content,
        extension=".rda" if content.startswith(b"RD") else ".rds",
        altrep_constructor_dict={**DEFAULT_ALTREP_MAP, **own},
    ).object
