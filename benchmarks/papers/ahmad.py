"""Size and power of Ahmad's pairwise test.

Each cell runs twice: with the covariances that the paper states (compound symmetry I + 0.5·11ᵀ,
AR(0.5), AR(0.7); it gives no ρ for the first), and with the identity in their place.
"""

from functools import partial

import numpy as np
from numpy.random import Generator

import hdmc_core as hd
from benchmarks.papers.cells import Setting
from benchmarks.populations import compound, correlated, labels, standard


def decisions(
    sizes: tuple[int, ...], p: int, law: str, shift: float, stated: bool, rng: Generator
) -> dict[str, float]:
    parts = []
    for g, n in enumerate(sizes):
        if stated and g % 3:
            parts.append(correlated(rng, law, n, p, (0.5, 0.7)[g % 3 - 1]))
        else:
            parts.append(compound(standard(rng, law, n, p), 1, 0.5 * stated))
    parts[0] += shift * np.arange(1, p + 1) / p
    summary = hd.summarize(np.vstack(parts), labels(sizes))
    table = hd.pairwise(summary, 0 if len(sizes) > 3 else None, resamples=0)
    table = table[table["method"] == "ahmad_chi2"]
    # The size tables print the rate of acceptance, and the power tables that of rejection.
    return {
        f"T{g + 1}{h + 1}": (p_value <= 0.05) == (shift > 0)
        for g, h, p_value in zip(table["reference"], table["target"], table["p_value"], strict=True)
    }


_CELLS = [
    (1, (10, 15, 20), 50, "normal", 0, {"T12": "0.945", "T23": "0.945"}),
    (1, (20, 30, 40), 300, "uniform", 0, {"T13": "0.960"}),
    (1, (10, 30, 60), 500, "exponential", 0, {"T23": "0.958"}),
    (2, (10, 10, 10, 20, 20, 20), 300, "normal", 0, {"T12": "0.938"}),
    (2, (30, 40, 50, 30, 40, 50), 50, "exponential", 0, {"T16": "0.948"}),
    (3, (10, 15, 20), 50, "normal", 0.4, {"T12": "0.493", "T13": "0.511"}),
    (3, (10, 30, 60), 300, "uniform", 0.2, {"T13": "0.409"}),
    (3, (50, 75, 100), 100, "exponential", 0.2, {"T12": "0.812"}),
    (4, (10, 10, 10, 20, 20, 20), 100, "normal", 0.4, {"T14": "0.759"}),
    (4, (30, 40, 50, 30, 40, 50), 50, "exponential", 0.2, {"T16": "0.339"}),
]

AHMAD_PAPER = [
    Setting(
        str(table),
        f"n={sizes}, p={p}, {law}{f', ϑ={shift}' if shift else ''}, "
        f"{'stated Σ' if stated else 'Σ=I'}",
        partial(decisions, sizes, p, law, shift, stated),
        published,
        1000,
    )
    for table, sizes, p, law, shift, published in _CELLS
    for stated in (True, False)
]
