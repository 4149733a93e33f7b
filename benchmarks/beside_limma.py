"""Features, verdicts, gene sets and classifiers on real data, beside R's limma. Needs Rscript."""

import subprocess
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator

import hdmc_core as hd
from benchmarks.harness import Study, arguments, markdown, publish, simulate
from benchmarks.populations import SHARED, labels, leukaemia
from benchmarks.real_differences import DIFFERENCES, DSS, prepared, subsample

Outcome = dict[str, float]
Sizes = tuple[int, int]
ALPHA = 0.05
RESAMPLES = 399
# Every third probe of ALL is used for null splits, so that many can be drawn.
THINNING = 3


@cache
def _r() -> subprocess.Popen[bytes]:
    """One R process for each worker. It ends when its input closes."""
    script = Path(__file__).with_name("limma.R")
    return subprocess.Popen(["Rscript", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def limma(x: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Which features limma-trend finds."""
    process = _r()
    assert process.stdin and process.stdout
    shape = np.array([*np.bincount(groups), x.shape[1]], float)
    process.stdin.write(shape.tobytes() + x[np.argsort(groups, kind="stable")].tobytes())
    process.stdin.flush()
    return np.frombuffer(process.stdout.read(8 * x.shape[1])) <= ALPHA


def ours(x: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Which features hdmc finds."""
    table = hd.feature_effects(hd.summarize(x, groups), x, resamples=19)
    return table["q_value"].to_numpy() <= ALPHA


def _tests(x: np.ndarray, groups: np.ndarray, rng: Generator) -> Outcome:
    table = hd.manova(hd.summarize(x, groups), x=x, resamples=RESAMPLES, rng=rng)
    rejects = table.set_index("method")["p_value"] <= ALPHA
    return {
        "Verdict": rejects[table["primary"].to_numpy()].item(),
        "Distance alone": rejects["resampling"],
        "Any feature": rejects["sparse"],
        "Any feature, limma": limma(x, groups).any(),
    }


def _null(rng: Generator, sizes: Sizes, spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Real samples. Those of the first group lie `spread` times as far from the mean of all."""
    population, groups = leukaemia()[:, ::THINNING], labels(sizes)
    x, mean = population[rng.choice(95, len(groups), replace=False)], population.mean(axis=0)
    return mean + (x - mean) * np.where(groups, 1, spread)[:, None], groups


def null_split(sizes: Sizes, spread: float, rng: Generator) -> Outcome:
    return _tests(*_null(rng, sizes, spread), rng)


def planted(sizes: Sizes, spread: float, rng: Generator) -> Outcome:
    """A tenth of the features move by 1 to 4 standard deviations."""
    x, groups = _null(rng, sizes, spread)
    moved, outcome = rng.random(x.shape[1]) < 0.1, {}
    shifts = rng.uniform(1, 4, len(moved)) * rng.choice([-1, 1], len(moved))
    x += np.outer(groups, moved * shifts * leukaemia()[:, ::THINNING].std(axis=0))
    for name, method in (("hdmc", ours), ("limma", limma)):
        found = method(x, groups)
        outcome[f"{name} FDR"] = (found & ~moved).sum() / max(1, found.sum())
        outcome[f"{name} power"] = found[moved].mean()
    return outcome


def verdict_power(name: str, rng: Generator) -> Outcome:
    """5 + 5 or 8 + 8 at random, as far as the groups allow."""
    x, groups = prepared(name)
    rows = subsample(rng, groups, min(rng.choice([5, 8]), np.bincount(groups).min() - 1))
    return _tests(x[rows], groups[rows], rng)


def classification(name: str, rng: Generator) -> Outcome:
    """Trained on 4 to 15 of each group, and scored on the samples that are left."""
    x, groups = prepared(name)
    rows = subsample(rng, groups, min(rng.choice([4, 8, 15]), np.bincount(groups).min() - 2))
    new = np.setdiff1d(np.arange(len(x)), rows)
    weights = 1 / np.bincount(groups[new])[groups[new]]

    def error(rule: hd.DistanceClassifier) -> float:
        return 1 - rule.fit(x[rows], groups[rows]).score(x[new], groups[new], weights)

    def estimate(y: np.ndarray) -> float:
        table = hd.classifier_error(hd.summarize(x[rows], y), x=x[rows])
        return table.loc[table["method"] == "nested", "error"].mean()

    return {
        "Distance rule": error(hd.DistanceClassifier()),
        "`SparseClassifier`": error(hd.SparseClassifier()),
        "Its estimate": estimate(groups[rows]),
        "With shuffled labels": estimate(rng.permutation(groups[rows])),
    }


def _sets(x: np.ndarray, groups: np.ndarray, sets: dict[str, np.ndarray]) -> pd.DataFrame:
    return hd.gene_set_test(hd.summarize(x, groups), x, sets, resamples=19).set_index("gene_set")


def random_sets(name: str, rng: Generator) -> Outcome:
    """200 random sets of 15 to 200 features, and 40 features moved by one deviation."""
    x, groups = prepared(name)
    sets = {f"r{i}": rng.choice(x.shape[1], rng.integers(15, 201), False) for i in range(200)}
    p_values = _sets(x, groups, sets)["competitive_p_value"]
    moved, x = rng.choice(x.shape[1], 40, replace=False), x.copy()
    x[:, moved] += np.outer(groups, x[:, moved].std(axis=0))
    q_value = _sets(x, groups, sets | {"planted": moved}).loc["planted", "competitive_q_value"]
    return {
        "Random sets with p ≤ 0.05": (p_values <= ALPHA).mean(),
        "Planted found": q_value <= ALPHA,
    }


@cache
def _cerebellum() -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Log counts per million without the effect of time, and the Hallmark sets."""
    folder = SHARED / "cerebellum_counts"
    counts = pd.read_csv(folder / "matrix.csv.gz", index_col=0)
    sheet = pd.read_csv(folder / "samples.csv", index_col=0).loc[counts.columns]
    counts = counts[(counts >= 10).sum(axis=1) >= 2]
    x = np.log2(1 + 1e6 * counts / counts.sum()).T
    x = x - x.groupby(sheet["time"]).transform("mean") + x.mean()
    lines = (SHARED / "formats" / "h.all.v7.0.symbols.gmt").read_text().splitlines()
    symbols = x.columns.str.upper()
    sets = {c[0]: np.flatnonzero(symbols.isin(c[2:])) for c in (line.split("\t") for line in lines)}
    return x.to_numpy(), sets


def null_hallmarks(rng: Generator) -> Outcome:
    x, sets = _cerebellum()
    table = _sets(x[rng.choice(len(x), 14, replace=False)], labels((7, 7)), sets)
    return {
        "Sets with p ≤ 0.05": (table["competitive_p_value"] <= ALPHA).mean(),
        "Any discovery": (table["competitive_q_value"] <= ALPHA).any(),
        "Any at camera's fixed correlation": (table["fixed_correlation_q_value"] <= ALPHA).any(),
    }


def colitis(rng: Generator) -> Outcome:
    x, groups = prepared(DSS)
    found, theirs = ours(x, groups), limma(x, groups)
    return {"hdmc": found.sum(), "limma-trend": theirs.sum(), "Both": (found & theirs).sum()}


def _designs(draw: Callable[..., Outcome], draws: int, *cells: tuple[Sizes, float]) -> list[Study]:
    return [
        Study(f"{a} + {b}{', SD 2:1' if spread > 1 else ''}", partial(draw, (a, b), spread), draws)
        for (a, b), spread in cells
    ]


_CELLS = (((3, 3), 1), ((5, 5), 1), ((8, 8), 1), ((5, 15), 1), ((5, 15), 2))
SECTIONS = {
    "colitis": [Study("Genes at q ≤ 0.05", colitis, 1)],
    "planted-features": _designs(planted, 100, *_CELLS),
    "null-verdicts": _designs(null_split, 1000, _CELLS[0], ((4, 4), 1), *_CELLS[1:]),
    "verdict-power": [Study(name, partial(verdict_power, name), 100) for name in DIFFERENCES],
    "random-sets": [
        Study(name, partial(random_sets, name), 5)
        for name in ("ALL, lineage", "SRBCT, EWS and RMS")
    ],
    "null-sets": [Study("7 + 7 mice, 50 Hallmark sets", null_hallmarks, 100)],
    "classifiers": [Study(name, partial(classification, name), 20) for name in DIFFERENCES],
}
AVERAGED = ("verdict-power", "classifiers")


def main() -> None:
    warnings.simplefilter("ignore", hd.AnalysisWarning)
    options = arguments(__doc__, SECTIONS)
    for name in options.only:
        studies = SECTIONS[name]
        means = pd.DataFrame([r.mean() for r in simulate(studies)], [s.name for s in studies])
        if name in AVERAGED:
            means.loc["Mean"] = means.mean()
        rows = [
            (setting, *(f"{value:.0f}" if value > 1 else f"{value:.3f}" for value in row))
            for setting, row in means.iterrows()
        ]
        publish("validation.md", name, markdown(["Setting", *means.columns], rows), options.write)


if __name__ == "__main__":
    main()
