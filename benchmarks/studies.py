"""Measure how often a study declares a difference at any of its looks.

python -m benchmarks.studies [--write]
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

import hdmc_core as hd
from benchmarks.harness import Study, arguments, markdown, publish, simulate
from benchmarks.populations import labels, null_samples
from hdmc.schemas.spending import level_at
from hdmc_core.blockwise import notes_only

DRAWS = 300
ALPHA = 0.05
# The size of each group in each batch, and the second group's standard deviation
DESIGNS = {
    "5 batches of 4 + 4": ([(4, 4)] * 5, 1.0),
    "3 + 6, 6 + 3, 2 + 5, 4 + 4, 3 + 7; SDs 2 : 1": ([(3, 6), (6, 3), (2, 5), (4, 4), (3, 7)], 0.5),
}


def arrivals(rng: Generator, batches: Sequence[Sequence[int]], spread: float) -> dict[str, float]:
    """Test after each batch of null data, and say which rules ever declare a difference."""
    groups = np.concatenate([labels(sizes) for sizes in batches])
    batch = labels([sum(sizes) for sizes in batches])
    x = null_samples(rng, "SRBCT", len(groups)) * np.where(groups, spread, 1)[:, None]
    x += 2 * null_samples(rng, "SRBCT", len(batches))[batch]
    p_values, looks = [], range(1, len(batches) + 1)
    for look in looks:
        seen = batch < look
        with notes_only():
            summary = hd.summarize(x[seen], groups[seen], block=batch[seen] if look > 1 else None)
            tests = hd.manova(summary, x=x[seen], alpha=level_at(look, ALPHA), rng=rng)
        p_values.append(tests.query("primary")["p_value"].item())
    levels = {
        "open": [level_at(look, ALPHA) for look in looks],
        "planned": [level_at(look, ALPHA, len(looks)) for look in looks],
        "unspent": [ALPHA for _ in looks],
    }
    return {rule: float(np.less_equal(p_values, own).any()) for rule, own in levels.items()}


def rate(declared: pd.Series) -> str:
    share = declared.mean()
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / len(declared)):.1f}%"


def main() -> None:
    options = arguments(__doc__, ["looks"])
    studies = [
        Study(name, partial(arrivals, batches=batches, spread=spread), DRAWS)
        for name, (batches, spread) in DESIGNS.items()
    ]
    rows = [
        [study.name, *(rate(draws[rule]) for rule in draws)]
        for study, draws in zip(studies, simulate(studies), strict=True)
    ]
    header = ["Batches", "No plan", "`planned_looks: 5`", "Each look at 0.05"]
    publish("studies.md", "looks", markdown(header, rows), options.write)


if __name__ == "__main__":
    main()
