"""Whether the values of several matrices are on one scale.

A block removes a shift between sources. It cannot mend logs beside linear values, or counts
beside shares of a total.
"""

from dataclasses import dataclass

import numpy as np

from hdmc.readers.checks import UNLIKE_SOURCES
from hdmc.schemas.messages import listing
from hdmc_core import InputError, Note
from hdmc_core.blockwise import LARGEST_LOG

# Linear values beside logs reach at least this many times as high.
LINEAR_TO_LOG = 5
# Depth or loading seldom differs by more than this factor.
LARGEST_USUAL_RATIO = 10
# Logs in base 2 spread 1.44 times as widely as natural logs, the nearest other base.
LOG_SPREAD_RATIO = 1.4
# Proportions, percentages and TPM or CPM sum to these, up to this relative rounding.
FIXED_TOTALS = (1, 100, 1e6)
TOTAL_TOLERANCE = 1e-3
VALUES_EXAMINED = 1_000_000


@dataclass(frozen=True)
class Scale:
    """What a matrix's values look like. `top` is the 99th percentile of their sizes."""

    top: float
    spread: float
    whole: bool
    negative: bool
    total: float | None

    @classmethod
    def of(cls, values: np.ndarray, rows: np.ndarray) -> "Scale":
        """Describe a matrix by these rows, and by the totals of all its rows."""
        some = values[rows[:: 1 + len(rows) * values.shape[1] // VALUES_EXAMINED]]
        some = some[np.isfinite(some) & (some != 0)]
        if not len(some):
            return cls(0, 0, whole=True, negative=False, total=None)
        step = max(1, VALUES_EXAMINED // values.shape[1])
        sums = sum(np.nansum(values[i : i + step], axis=0) for i in range(0, len(values), step))
        total = next((t for t in FIXED_TOTALS if np.allclose(sums, t, TOTAL_TOLERANCE)), None)
        whole = bool((some == np.rint(some)).all())
        top = float(np.quantile(np.abs(some), 0.99))
        return cls(top, float(some.std()), whole, bool(some.min() < 0), None if whole else total)

    @property
    def logged(self) -> bool:
        """Whether the values may be logs."""
        return self.top <= LARGEST_LOG and not self.whole and self.total is None


def _refusal(first: str, second: str, difference: str) -> InputError:
    return InputError(
        f"'{first}' and '{second}' are on different scales: {difference}. No block can mend that. "
        "Export the same quantity for every matrix, such as raw counts or raw intensities."
    )


def compare_scales(scales: dict[str, Scale]) -> list[Note]:
    """Refuse matrices that are plainly on different scales, and warn of those that may be."""
    names = sorted((name for name in scales if scales[name].top), key=lambda n: scales[n].top)
    if not names:
        return []
    low, high = scales[names[0]], scales[names[-1]]
    reach = f"the values reach about {low.top:.3g} in one and {high.top:.3g} in the other"
    if low.logged and high.top > max(LARGEST_LOG, LINEAR_TO_LOG * low.top):
        raise _refusal(names[0], names[-1], f"{reach}, like logs and linear values")
    for name in names:
        total = scales[name].total
        for other in names if total else ():
            if scales[other].whole or scales[other].total not in (None, total):
                difference = f"each sample sums to {total:,.0f} in the first, but not in the second"
                raise _refusal(name, other, difference)
    doubts = []
    for what, has in {
        "only whole numbers": [name for name in names if scales[name].whole],
        "negative values": [name for name in names if scales[name].negative],
        "samples with a fixed total": [name for name in names if scales[name].total],
    }.items():
        if 0 < len(has) < len(names):
            doubts.append(f"there are {what} in {listing(has)}, but not in the rest")
    if high.top > LARGEST_USUAL_RATIO * low.top:
        doubts.append(f"of '{names[0]}' and '{names[-1]}', {reach}")
    spreads = [scales[name].spread for name in names]
    if low.logged and high.logged and max(spreads) > LOG_SPREAD_RATIO * min(spreads):
        doubts.append("their spreads differ, as those of logs in different bases do")
    if not doubts:
        return []
    message = (
        f"The matrices may be on different scales: {'; '.join(doubts)}. The block removes only a "
        "shift, so check that all hold the same quantity."
    )
    return [UNLIKE_SOURCES.doubt(message)]
