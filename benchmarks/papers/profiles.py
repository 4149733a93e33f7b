"""Size, power and the bias of the variance estimate in Hyodo's profile paper."""

from functools import partial

import numpy as np
from numpy.random import Generator

import hdmc_core as hd
from benchmarks.papers.cells import Setting, printed
from benchmarks.populations import compound, labels, standard

HYPOTHESES = ("parallelism", "flatness")


def _means(k: int, p: int, alternative: bool) -> np.ndarray:
    means = np.outer(np.arange(k), np.ones(p))
    if alternative:
        means[-1, int(0.99 * p) :] *= 0.7
    return means


def rejections(
    sizes: tuple[int, ...], p: int, law: str, method: str, alternative: bool, rng: Generator
) -> dict[str, float]:
    parts = [compound(standard(rng, law, n, p), 1 - g / 10, g / 10) for g, n in enumerate(sizes, 1)]
    x = np.vstack(parts) + _means(len(sizes), p, alternative)[labels(sizes)]
    table = hd.profile_test(hd.summarize(x, labels(sizes)), resamples=0)
    return (table[table["method"] == method].set_index("hypothesis")["p_value"] <= 0.05).to_dict()


def power_formula(sizes: tuple[int, ...], p: int, _: Generator) -> dict[str, float]:
    covariances = [(1 - g / 10) * np.eye(p) + g / 10 for g in range(1, len(sizes) + 1)]
    table = hd.profile_power(_means(len(sizes), p, True), covariances, sizes, as_printed=True)
    return table.set_index("hypothesis")["power"].to_dict()


def relative_bias(n: int, p: int, law: str, rng: Generator) -> dict[str, float]:
    x = compound(standard(rng, law, 2 * n, p), 0.5, 0.5)
    table = hd.trace_estimates(hd.summarize(x - x.mean(axis=1, keepdims=True), labels((n, n))))
    return (
        table[table["group"] == 0].set_index("method")["estimate"] / ((p - 1) / 4) - 1
    ).to_dict()


def _rate(table: int, sizes: tuple[int, ...], p: int, law: str, values: str) -> Setting:
    method = "hyodo" if table % 2 else "harrar_kong"
    draw = partial(rejections, sizes, p, law, method, table > 2)
    name = f"{method}, n={sizes}, p={p}, {law}"
    return Setting(str(table), name, draw, printed(HYPOTHESES, values), 10_000)


def _formula(sizes: tuple[int, ...], p: int, values: str) -> Setting:
    draw = partial(power_formula, sizes, p)
    return Setting("3", f"formula, n={sizes}, p={p}", draw, printed(HYPOTHESES, values), 1, draws=1)


def _bias(n: int, p: int, law: str, values: str) -> Setting:
    published = printed(("normal", "unbiased"), values)
    return Setting(
        "5", f"n={n}, p={p}, {law}", partial(relative_bias, n, p, law), published, 10_000
    )


PROFILE_PAPER = [
    _rate(1, (50, 50), 200, "contaminated", "0.058 0.058"),
    _rate(1, (40, 40, 40, 80), 400, "multivariate t 5", "0.057 0.054"),
    _rate(2, (25, 25), 100, "normal", "0.057 0.054"),
    _rate(2, (10, 20, 20), 100, "multivariate t 5", "0.005 0.010"),
    _rate(3, (10, 10, 10, 20), 100, "contaminated", "0.140 0.103"),
    _rate(3, (40, 80, 80), 400, "normal", "0.491 0.348"),
    _formula((10, 10, 10, 10, 10), 100, "0.149 0.096"),
    _formula((20, 20, 20, 40), 200, "0.265 0.161"),
    _rate(4, (20, 40, 40), 200, "normal", "0.152 0.131"),
    _rate(4, (40, 40, 40, 80), 400, "multivariate t 5", "0.098 0.124"),
    _bias(10, 100, "normal", "0.00 0.00"),
    _bias(50, 200, "contaminated", "17.33 0.00"),
    _bias(25, 100, "multivariate t 5", "7.67 0.00"),
]
