"""Coverage of the simultaneous intervals in the L2 paper and the Dempster paper."""

from functools import partial

import numpy as np
from numpy.random import Generator

import hdmc_core as hd
from benchmarks.papers.cells import Setting, printed
from benchmarks.populations import correlated, labels

DEMPSTER = ("dempster_normal", "dempster_cornish_fisher")
L2 = ("l2_normal", "l2_cornish_fisher")
# (variance, correlation) of each group in the L2 paper
UNEQUAL = {3: [(5, 0.5), (3, 0.3), (1, 0.1)], 5: [(v, v / 10) for v in (5, 4, 3, 2, 1)]}


def coverage(
    sizes: tuple[int, ...],
    p: int,
    shapes: list[tuple[int, float]],
    law: str,
    control: int | None,
    alpha: float,
    rng: Generator,
) -> dict[str, float]:
    """All directions are covered exactly when each mean difference lies within its radius."""
    parts = [
        np.sqrt(v) * correlated(rng, law, n, p, rho)
        for n, (v, rho) in zip(sizes, shapes, strict=True)
    ]
    means = np.stack([part.mean(axis=0) for part in parts])
    radii = hd.intervals(hd.summarize(np.vstack(parts), labels(sizes)), control, alpha=alpha)
    inside = (
        np.linalg.norm(means[radii["target"]] - means[radii["reference"]], axis=1)
        <= radii["radius"]
    )
    return inside.groupby(radii["method"]).all().to_dict()


def _l2(table: int, sizes: tuple[int, ...], p: int, alpha: float, values: str) -> Setting:
    control = 0 if table > 2 else None
    draw = partial(coverage, sizes, p, UNEQUAL[len(sizes)], "normal", control, alpha)
    name = f"n={sizes}, p={p}, α={alpha}"
    return Setting(str(table), name, draw, printed(DEMPSTER + L2, values), 10_000)


def _robust(law: str, control: int | None, values: str) -> Setting:
    draw = partial(coverage, (60, 60, 60), 500, UNEQUAL[3], law, control, 0.05)
    name = f"{law}, {'pairs' if control is None else 'control'}"
    return Setting("5", name, draw, printed(L2, values), 10_000)


def _dempster(table: int, total: int, p: int, alpha: float, values: str) -> Setting:
    k, rho = (3 if table % 2 else 6), (0.0, 0.2, 0.5)[(table - 1) % 6 // 2]
    control = 0 if table > 6 else None
    draw = partial(coverage, (total // k,) * k, p, [(1, rho)] * k, "normal", control, alpha)
    name = f"k={k}, N={total}, p={p}, ρ={rho}, α={alpha}"
    return Setting(str(table), name, draw, printed(DEMPSTER, values), 100_000)


L2_PAPER = [
    _l2(1, (60, 60, 60), 100, 0.05, "0.596 0.665 0.931 0.954"),
    _l2(1, (40, 60, 80), 300, 0.1, "0.001 0.002 0.900 0.916"),
    _l2(2, (20, 40, 60, 80, 100), 100, 0.05, "0.002 0.004 0.920 0.956"),
    _l2(3, (60, 60, 60), 700, 0.01, "0.088 0.117 0.987 0.991"),
    _l2(3, (40, 60, 80), 100, 0.05, "0.112 0.147 0.942 0.959"),
    _l2(4, (60, 60, 60, 60, 60), 300, 0.05, "0.011 0.015 0.945 0.962"),
    _robust("normal", None, "0.943 0.954"),
    _robust("t 10", 0, "0.947 0.955"),
    _robust("multivariate t 10", None, "0.998 1.000"),
    _robust("skew-normal -3", 0, "0.947 0.955"),
]

DEMPSTER_PAPER = [
    _dempster(1, 60, 60, 0.05, "0.929 0.954"),
    _dempster(2, 120, 200, 0.1, "0.874 0.914"),
    _dempster(3, 120, 150, 0.01, "0.981 0.990"),
    _dempster(6, 60, 90, 0.05, "0.878 0.954"),
    _dempster(7, 60, 120, 0.1, "0.893 0.908"),
    _dempster(10, 60, 60, 0.05, "0.918 0.954"),
    _dempster(11, 120, 200, 0.05, "0.935 0.952"),
    _dempster(12, 60, 90, 0.01, "0.964 0.990"),
]
