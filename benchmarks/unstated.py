"""Measure how often a column that was left out of the design is caught, and how often wrongly.

python -m benchmarks.unstated [--write]
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

import hdmc_core as hd
from benchmarks.harness import Study, arguments, markdown, publish, simulate
from benchmarks.populations import leukaemia, null_samples
from hdmc_core.blockwise import Variables, examine_columns, moments_of, notes_only

DRAWS = 500
RESAMPLES = 999
# The samples of each subject, in each group
DESIGNS = {
    "4 + 4 subjects × 3 samples": [[3] * 4] * 2,
    "3 + 3 subjects × 2 samples": [[2] * 3] * 2,
    "5 + 7 subjects × 1 to 5 samples": [[1, 2, 3, 4, 5], [1, 1, 2, 2, 3, 4, 5]],
}


def irrelevant_columns(rng: Generator, groups: np.ndarray) -> dict[str, np.ndarray]:
    """Ten columns that have nothing to do with the data. Four lie within or follow the groups."""
    n = len(groups)

    def dealt(levels: int) -> np.ndarray:
        return rng.permutation(np.arange(n) % levels)

    def nested(levels: int) -> np.ndarray:
        within = [rng.permutation(np.arange(size) % levels) for size in np.bincount(groups)]
        return (levels * groups + np.concatenate(within)).astype(str)

    return {
        "sex": dealt(2).astype(str),
        "operator": dealt(3).astype(str),
        "plate": dealt(4).astype(float),
        "site": np.where(rng.random(n) < 0.8, groups, 1 - groups).astype(str),
        "rack": nested(2),
        "box": nested(3),
        "age": rng.integers(20, 80, n).astype(float),
        "weight": rng.normal(size=n) + 2 * groups,
        "yield": rng.lognormal(size=n),
        "order": dealt(n).astype(float),
    }


def outcome(x: np.ndarray, groups: np.ndarray, sheet: dict[str, np.ndarray]) -> dict[str, float]:
    """Whether the stated design says "differ", and whether no column overturns that."""
    with notes_only():
        summary = hd.summarize(x, groups)
        if hd.manova(summary, resamples=RESAMPLES).query("primary")["p_value"].item() > 0.05:
            return {"differ": 0, "unqualified": 0}
    unused = pd.DataFrame(sheet)
    variables = Variables(pd.Series(groups, name="group"), unused[[]])
    table = examine_columns(moments_of(summary), variables, unused, resamples=RESAMPLES)
    return {"differ": 1, "unqualified": not table["overturns"].any()}


def null_study(repeats: Sequence[Sequence[int]], share: float, rng: Generator) -> dict[str, float]:
    """Each subject adds a further real sample to its own, scaled to give it `share`."""
    counts = np.concatenate(repeats)
    subject = np.repeat(np.arange(len(counts)), counts)
    groups = np.repeat(np.arange(len(repeats)), [sum(group) for group in repeats])
    real = null_samples(rng, "ALL", len(counts) + len(subject))
    x = np.sqrt(share) * real[subject] + np.sqrt(1 - share) * real[len(counts) :]
    return outcome(x, groups, {"mouse": subject.astype(str)})


def true_finding(size: int, shift: float, rng: Generator) -> dict[str, float]:
    """Every feature differs by `shift` standard deviations, up or down."""
    groups = np.repeat([0, 1], size)
    x = null_samples(rng, "ALL", 2 * size)
    x[size:] += shift * x.std(axis=0) * rng.choice([-1, 1], x.shape[1])
    return outcome(x, groups, irrelevant_columns(rng, groups))


def main() -> None:
    options = arguments(__doc__, ["unstated"])
    leukaemia()  # read once, before the workers start
    nulls = [
        Study(
            f"No difference; {name}; subjects hold {share:.0%}",
            partial(null_study, repeats, share),
            DRAWS,
        )
        for name, repeats in DESIGNS.items()
        for share in (0.3, 0.5)
    ]
    findings = [
        Study(
            f"A difference of {shift} SD; {size} + {size} samples; ten irrelevant columns",
            partial(true_finding, size, shift),
            DRAWS // 2,
        )
        for size, shift in ((6, 0.8), (12, 0.5))
    ]
    rows = []
    for study, draws in zip(nulls + findings, simulate(nulls + findings), strict=True):
        differ, unqualified = draws["differ"].mean(), draws["unqualified"].mean()
        shares = (differ, unqualified, 1 - unqualified / differ)
        rows.append([study.name, study.draws, *(f"{share:.1%}" for share in shares)])
    header = ["Study", "Draws", "“Differ”", "Unqualified “differ”", "Findings qualified"]
    publish("validation.md", "unstated", markdown(header, rows), options.write)


if __name__ == "__main__":
    main()
