"""Tests over all groups, against a fold, along curves and against zero, beside limma's. Needs R."""

import subprocess
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

import hdmc_core as hd
from benchmarks.harness import Study, arguments, markdown, publish, simulate
from benchmarks.populations import labels, leukaemia

ALPHA, FOLD, DRAWS = 0.05, 1.5, 100
# Every sixth probe of ALL is used, so that many studies can be drawn.
EVERY = 6
QUESTIONS = {
    "Any of 4 groups, 4 + 6 + 8 + 10": ("groups", (4, 6, 8, 10)),
    "Any of 8 groups, 3 in one and 4 in each other": ("groups", (3, *[4] * 7)),
    "More than 1.5-fold, 5 + 15": ("beyond", (5, 15)),
    "Less than 1.5-fold, 5 + 15": ("within", (5, 15)),
    "A shared curve, 10 + 25": ("curve", (10, 25)),
    "Curves that differ, 10 + 25": ("curves", (10, 25)),
    "Curves that differ, 20 + 25": ("curves", (20, 25)),
    "Against zero, 8 ratios": ("zero", (2, 6)),
}


@cache
def _population() -> np.ndarray:
    return leukaemia()[:, ::EVERY]


def _planted(
    question: str, groups: np.ndarray, age: np.ndarray, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """What is added to samples × features, and the features for which the answer is yes."""
    deviations = _population().std(axis=0)
    p = len(deviations)
    moved, signs = rng.random(p) < 0.1, rng.choice([-1, 1], p)
    if question in ("beyond", "within"):
        # A fifth more lie just on the wrong side of the threshold, which is the hardest case.
        near = (0.8, 1) if question == "beyond" else (1, 1.2)
        sizes = np.where(
            moved, rng.uniform(1.5, 4, p), rng.uniform(*near, p) * (rng.random(p) < 0.2)
        )
        truth = sizes > 1 if question == "beyond" else sizes < 1
        return np.outer(groups, signs * sizes * np.log2(FOLD)), truth
    size = moved * signs * deviations * rng.uniform(1, 4, p)
    if question == "groups":
        return size * 0.5 * rng.standard_normal((groups.max() + 1, p))[groups], moved
    if question == "zero":
        return np.tile(size, (len(groups), 1)), moved
    bump = np.exp(-(((age[:, None] - rng.uniform(30, 70, p)) / 15) ** 2))
    return size * bump * (2 * groups[:, None] if question == "curves" else 1), moved


def _ours(question: str, x: np.ndarray, groups: np.ndarray, age: np.ndarray) -> pd.Series:
    if question in ("beyond", "within"):
        table = hd.feature_effects(hd.summarize(x, groups), x, resamples=19, min_fold=FOLD)
        return table["fold_q_value" if question == "beyond" else "equivalence_q_value"]
    if question == "zero":
        return hd.feature_tests(hd.summarize(x, against_zero=True), x)["q_value"]
    curved = {} if question == "groups" else {"trend": age, "spline": 3}
    table = hd.feature_tests(hd.summarize(x, groups, **curved), x)
    term = {"groups": "group", "curve": "trend", "curves": "group:trend"}[question]
    return table.loc[table["term"] == term, "q_value"]


def _limma(question: str, x: np.ndarray, groups: np.ndarray, age: np.ndarray) -> np.ndarray:
    command = ["Rscript", str(Path(__file__).with_suffix(".R")), question, str(len(x))]
    given = np.vstack([x.T, groups, age]).tobytes()
    printed = subprocess.run(command, input=given, capture_output=True, check=True).stdout
    return np.array(printed.split(), float)


def draw(question: str, sizes: tuple[int, ...], spread: int, rng: Generator) -> dict[str, float]:
    """Real samples that differ in nothing but what is planted, and the first group's `spread`."""
    values, groups = _population(), labels(sizes)
    n, age = len(groups), rng.uniform(20, 80, len(groups))
    first, second = np.split(values[rng.choice(len(values), 2 * n, replace=False)], 2)
    centre = 0 if question == "zero" else values.mean(axis=0)
    x = first - (second if question == "zero" else centre)
    shifts, truth = _planted(question, groups, age, rng)
    x = centre + x * np.where(groups, 1, spread)[:, None] + shifts
    outcome = {}
    for name, method in {"hdmc": _ours, "limma": _limma}.items():
        found = np.asarray(method(question, x, groups, age)) <= ALPHA
        outcome[f"{name} false"] = (found & ~truth).sum() / max(1, found.sum())
        outcome[f"{name} power"] = found[truth].mean()
    return outcome


def main() -> None:
    options = arguments(__doc__, ["questions"])
    studies = [
        Study(f"{name} {spread}", partial(draw, *setting, spread), DRAWS)
        for name, setting in QUESTIONS.items()
        for spread in (1, 2)
    ]
    cells = iter(
        f"{own[f'{method} false'].mean():.3f} / {own[f'{method} power'].mean():.2f}"
        for own in simulate(studies)
        for method in ("hdmc", "limma")
    )
    rows = [[name, *(next(cells) for _ in range(4))] for name in QUESTIONS]
    header = ["Question", "hdmc", "limma", "hdmc, SD doubled", "limma, SD doubled"]
    publish("validation.md", "questions", markdown(header, rows), options.write)


if __name__ == "__main__":
    main()
