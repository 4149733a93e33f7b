"""How often swapped labels are found in real groups, and how often clean studies are warned of."""

from functools import partial

import numpy as np
from numpy.random import Generator

import hdmc_core as hd
from benchmarks import real_differences
from benchmarks.harness import Study, arguments, markdown, publish, simulate
from benchmarks.populations import labels, leukaemia
from hdmc_core._quality.swaps import mislabelled
from hdmc_core._summary.slabs import InMemory
from hdmc_core.blockwise import moments_of

SOURCES = ("ALL, lineage", "SRBCT, EWS and RMS", "SRBCT, NB and RMS")
SIZES = (5, 8, 15)
# Further null studies: the number of groups, their size, and whether the samples are paired
NULL_DESIGNS = {
    "3 + 3": (2, 3, False),
    "4 groups of 5": (4, 5, False),
    "8 groups of 3": (8, 3, False),
    "8 pairs": (2, 8, True),
}
DRAWS = 100


def named(x: np.ndarray, groups: np.ndarray, subject: np.ndarray | None = None) -> set[int]:
    """The rows of `x` that a run would call mislabelled."""
    moments = moments_of(hd.summarize(x, groups, subject=subject))
    rows = mislabelled(moments, InMemory(x, np.arange(len(x))))
    return {int(moments.order[row]) for row in rows}


def two_groups(source: str, n: int, rng: Generator) -> dict[str, float]:
    """One study with a swap and without it, and one whose samples are all of the larger group."""
    x, truth = real_differences.prepared(source)
    chosen = x[real_differences.subsample(rng, truth, n)]
    groups, swapped = labels([n, n]), labels([n, n])
    swapped[[0, n]] = 1, 0
    found = named(chosen, swapped)
    result = {
        "both": float({0, n} <= found),
        "others": float(bool(found - {0, n})),
        "clean": float(bool(named(chosen, groups))),
        "null": np.nan,
    }
    alike = np.flatnonzero(truth == np.bincount(truth).argmax())
    if len(alike) >= 2 * n:
        result["null"] = float(bool(named(x[rng.choice(alike, 2 * n, replace=False)], groups)))
    return result


def null_design(k: int, n: int, paired: bool, rng: Generator) -> dict[str, float]:
    """B-lineage samples under arbitrary labels. A pair's samples share a third sample's values."""
    x = leukaemia()[rng.choice(len(leukaemia()), (k + 1) * n, replace=False)]
    subject = np.tile(np.arange(n), k) if paired else None
    values = x[n:] + x[subject] if paired else x[n:]
    warned = float(bool(named(values, labels([n] * k), subject)))
    return {"both": np.nan, "others": np.nan, "clean": np.nan, "null": warned}


def main() -> None:
    options = arguments(__doc__, ["swaps"])
    studies = [
        Study(f"{source}, {n} + {n}", partial(two_groups, source, n), DRAWS)
        for source in SOURCES
        for n in SIZES
    ]
    studies += [
        Study(f"ALL, {name}", partial(null_design, *design), DRAWS)
        for name, design in NULL_DESIGNS.items()
    ]
    rows = [
        [study.name, *("" if np.isnan(rate) else f"{rate:.2f}" for rate in draws.mean())]
        for study, draws in zip(studies, simulate(studies, workers=1), strict=True)
    ]
    header = ["Study", "Swap: both named", "Swap: another named", "Clean: warned", "Null: warned"]
    publish("validation.md", "swaps", markdown(header, rows), options.write)


if __name__ == "__main__":
    main()
