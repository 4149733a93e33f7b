"""Checks that read a run's finished tables. Each is a module, and a line in `CHECKS`."""

from collections.abc import Callable, Iterable

from hdmc.report.checks import global_and_pairs, unused_injections
from hdmc.report.results import Results
from hdmc_core.blockwise import Doubt

CHECKS: list[Callable[[Results], Iterable[Doubt]]] = [
    global_and_pairs.check,
    unused_injections.check,
]
