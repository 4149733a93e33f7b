"""Classifier error rates and distance intervals in Watanabe's thesis."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.random import Generator

import hdmc_core as hd
from benchmarks.papers.cells import Setting, printed
from benchmarks.populations import autoregressive, correlated, labels


@dataclass(frozen=True)
class Classes:
    """Chapter 4's two classes, or chapter 5's three with the means `layout` (M1 or M2)."""

    sizes: tuple[int, ...]
    p: int
    law: str = "normal"
    layout: str = ""

    def __str__(self) -> str:
        return f"n={self.sizes}, p={self.p}, {self.law}"

    @property
    def scales(self) -> tuple[float, ...]:
        return (1, 1.2, 2.4)[: len(self.sizes)]

    @cached_property
    def means(self) -> np.ndarray:
        norm = np.linalg.norm(autoregressive(self.p, 0.3, graded=not self.layout))
        second = np.zeros(self.p)
        if self.layout == "M1":
            second[:] = np.sqrt(30 / self.p)
        elif self.layout == "M2":
            count = int(np.ceil(norm / 2))
            second[:count] = np.resize([-1, 1], count)
        else:
            second[: int(norm)] = np.sqrt(3) * self.sizes[0] ** -0.25
        return np.stack([0 * second, second, -second])[: len(self.sizes)]

    def sample(self, rng: Generator, codes: np.ndarray) -> np.ndarray:
        noise = correlated(rng, self.law, len(codes), self.p, 0.3, graded=not self.layout)
        return noise * np.sqrt(self.scales)[codes, None] + self.means[codes]


def true_error(classes: Classes, rng: Generator) -> dict[str, float]:
    codes = labels(classes.sizes)
    rule = hd.DistanceClassifier().fit(classes.sample(rng, codes), codes)
    return {"true error": (rule.predict(classes.sample(rng, np.zeros(20, int))) != 0).mean()}


def formulas(classes: Classes, _: Generator) -> dict[str, float]:
    base = autoregressive(classes.p, 0.3, graded=not classes.layout)
    covariances = [scale * base for scale in classes.scales]
    table = hd.expected_classifier_error(classes.means, covariances, classes.sizes, as_printed=True)
    return table[table["group"] == 0].set_index("method")["error"].to_dict()


def squared_errors(classes: Classes, truth: float, unit: float, rng: Generator) -> dict[str, float]:
    codes = labels(classes.sizes)
    table = hd.classifier_error(hd.summarize(classes.sample(rng, codes), codes))
    errors = table[table["group"] == 0].set_index("method")["error"]
    return ((errors - truth) ** 2 / unit).to_dict()


def wald_coverage(
    sizes: tuple[int, int], p: int, law: str, alpha: float, rng: Generator
) -> dict[str, float]:
    codes, mean = labels(sizes), 10 * sum(sizes) / np.sqrt(p)
    noise = correlated(rng, law, len(codes), p, 0.3, graded=True)
    x = noise * np.sqrt([1, 1.2])[codes, None] + np.array([mean, -mean])[codes, None]
    row = hd.distances(hd.summarize(x, codes), alpha=alpha).set_index("method").loc["wald"]
    return {"wald": row["lower"] <= 4 * p * mean**2 <= row["upper"]}


def _approximations(table: str, classes: Classes, truth: str, values: str) -> list[Setting]:
    published = printed(("plug_in", "aoshima_yata"), values)
    return [
        Setting(table, str(classes), partial(true_error, classes), {"true error": truth}, 5000),
        Setting(table, f"{classes}, formula", partial(formulas, classes), published, 1, draws=1),
    ]


def _mse(table: str, classes: Classes, truth: float, values: str) -> Setting:
    draw = partial(squared_errors, classes, truth, 1e-3 if table == "4.2" else 1)
    return Setting(
        table, str(classes), draw, printed(("plug_in", "leave_one_out"), values), 100_000
    )


def _wald(
    table: str, sizes: tuple[int, int], p: int, law: str, alpha: float, value: str
) -> Setting:
    draw = partial(wald_coverage, sizes, p, law, alpha)
    return Setting(table, f"n={sizes}, p={p}, {law}, α={alpha}", draw, {"wald": value}, 100_000)


# A draw of `true_error` classifies 20 new samples, so the thesis's 100,000 count as 5,000 here.
THESIS = [
    *_approximations("4.1", Classes((20, 40), 50), "0.2071", "0.2072 0.1212"),
    *_approximations("4.1", Classes((30, 30), 200, "chi2"), "0.2033", "0.2031 0.1597"),
    *_approximations("4.1", Classes((80, 40), 400, "skew-normal 3"), "0.2493", "0.2479 0.2174"),
    _mse("4.2", Classes((20, 40), 50), 0.2071, "3.961 6.515"),
    _mse("4.2", Classes((40, 20), 200, "t 10"), 0.2456, "4.327 5.842"),
    _mse("4.2", Classes((60, 60), 400, "chi2"), 0.2061, "1.714 2.627"),
    *_approximations("5.1", Classes((20, 40, 60), 100, "normal", "M1"), "0.0663", "0.0683 0.0000"),
    *_approximations(
        "5.1", Classes((40, 80, 120), 1000, "normal", "M1"), "0.1474", "0.1472 0.0367"
    ),
    *_approximations("5.2", Classes((20, 40, 60), 250, "t 10", "M2"), "0.3460", "0.3485 0.3772"),
    *_approximations(
        "5.2", Classes((60, 120, 180), 100, "normal", "M2"), "0.2482", "0.2500 0.1043"
    ),
    _mse("5.3", Classes((20, 40, 60), 500, "normal", "M1"), 0.1489, "0.0030 0.0060"),
    _mse("5.4", Classes((40, 80, 120), 100, "t 10", "M1"), 0.0543, "0.0007 0.0013"),
    _mse("5.5", Classes((20, 40, 60), 100, "normal", "M2"), 0.3598, "0.0042 0.0091"),
    _mse("5.6", Classes((20, 40, 60), 250, "t 10", "M2"), 0.3460, "0.0042 0.0090"),
    _wald("6.1", (16, 16), 32, "normal", 0.05, "0.941"),
    _wald("6.2", (64, 64), 128, "chi2", 0.1, "0.898"),
    _wald("6.4", (32, 32), 64, "multivariate skew-normal", 0.01, "0.989"),
    _wald("6.5", (20, 12), 256, "normal", 0.05, "0.938"),
    _wald("6.7", (40, 24), 512, "multivariate t 10", 0.1, "0.893"),
    _wald("6.10", (12, 20), 64, "chi2", 0.05, "0.941"),
    _wald("6.12", (24, 40), 256, "multivariate skew-normal", 0.05, "0.945"),
]
