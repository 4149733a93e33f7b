"""Level and power of the default preparation, when depth or loading follows the groups."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import hdmc_core as hd
from benchmarks.harness import Study, arguments, markdown, publish, simulate
from benchmarks.populations import SHARED
from hdmc_core._design.hypotheses import terms_of
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._resampling.plan import Plan
from hdmc_core._resampling.schemes import resample
from hdmc_core._summary.arrangement import arrange
from hdmc_core._summary.gram import split_gram, with_centre_rows
from hdmc_core.blockwise import Variables

ALPHA = 0.05
DRAWS = 300
RESAMPLES = 199
RATIOS = (2, 5, 20)
FEATURES = 500
CHANGED = 50
UNCORRECTED = {"depth": "ignore", "normalise": "none", "zeros": "measured", "impute": "minimum"}

# Takes each sample's relative depth, and the log fold change of each feature in each sample.
Population = Callable[[Generator, np.ndarray, np.ndarray], np.ndarray]


def taxa(rng: Generator, depths: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Reads of log-normal communities, 5,000 at a depth of 1."""
    logs = rng.normal(0, 2, (FEATURES, 1)) + rng.normal(0, 1, effects.shape) + effects
    shares = np.exp(logs) / np.exp(logs).sum(axis=0)
    return rng.multinomial((5000 * depths).astype(int), shares.T).T.astype(float)


def proportions(rng: Generator, depths: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """The same, as relative abundances."""
    counts = taxa(rng, depths, effects)
    return counts / counts.sum(axis=0)


@cache
def _cerebellum() -> np.ndarray:
    counts = pd.read_csv(SHARED / "cerebellum_counts" / "matrix.csv.gz", index_col=0).to_numpy()
    return counts[counts.sum(axis=1) > 0]


def cerebellum(rng: Generator, depths: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Random genes of random real libraries, thinned."""
    counts = _cerebellum()
    genes = rng.choice(len(counts), FEATURES, replace=False)
    chosen = counts[genes][:, rng.choice(counts.shape[1], len(depths), replace=False)]
    shares = depths / depths.max() * np.exp(effects - effects.max(axis=1, keepdims=True))
    return rng.binomial(chosen, shares).astype(float)


def intensities(rng: Generator, loads: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Log-normal intensities, all detected."""
    logs = rng.normal(14, 1.5, (FEATURES, 1)) + rng.normal(0, 0.3, effects.shape) + effects
    return np.exp(logs) * loads


def censored(rng: Generator, loads: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """The same, missing under a blurred limit that hides a sixth of them at a loading of 1."""
    values = intensities(rng, loads, effects)
    return np.where(np.log(values) < rng.normal(12.5, 0.2, values.shape), np.nan, values)


def _p_value(x: np.ndarray, groups: pd.Series, rng: Generator) -> float:
    """The resampled p-value of the distance between the groups, without the other methods."""
    rows = with_centre_rows(x)
    moments = arrange(
        *split_gram(rows @ rows.T), Variables(groups, pd.DataFrame(index=groups.index))
    )
    reduction = reduce_to_units(moments, terms_of(moments)[0].hypothesis)
    return resample(reduction.units, reduction.model, Plan.make(RESAMPLES, rng)).p_value


def _draw(
    population: Population,
    kind: str,
    n: int,
    noise: float,
    ratio: float,
    size: float,
    rng: Generator,
) -> dict[str, float]:
    second = np.arange(2 * n) >= n
    groups = pd.Series(np.where(second, "b", "a"), name="group")
    effects = np.zeros((FEATURES, 2 * n))
    effects[:CHANGED] = size * rng.choice([-1, 1], (CHANGED, 1)) * second
    values = population(rng, np.where(second, ratio, 1) * rng.lognormal(0, noise, 2 * n), effects)
    outcome: dict[str, float] = {}
    for name, settings in {"default": {}, "uncorrected": UNCORRECTED}.items():
        if name == "uncorrected" and ratio != 1:
            continue
        x = hd.Preparation(kind=kind, **settings).fit_transform(values.T, groups)
        outcome[name] = _p_value(x, groups, rng) <= ALPHA
        if name == "default" and ratio == RATIOS[1]:
            table = hd.feature_effects(hd.summarize(x, groups.to_numpy()), x, resamples=99, rng=rng)
            outcome["features"] = stats.false_discovery_control(table["p_value"]).min() <= ALPHA
    return outcome


# The population, its kind, the group size, the SD of log depth, and the effect for power
SCENARIOS: dict[str, tuple[Population, str, int, float, float]] = {
    "Taxa, 10 + 10": (taxa, "clr", 10, 0.0, 0.7),
    "Taxa, 10 + 10, noisy depth": (taxa, "clr", 10, 0.5, 0.8),
    "Taxa, 3 + 3, noisy depth": (taxa, "clr", 3, 0.5, 2.0),
    "Proportions, 10 + 10, noisy depth": (proportions, "clr", 10, 0.5, 0.8),
    "Cerebellum, 6 + 6": (cerebellum, "counts", 6, 0.0, 0.6),
    "Cerebellum, 3 + 3, noisy depth": (cerebellum, "counts", 3, 0.3, 1.2),
    "Intensities, 6 + 6": (intensities, "log2", 6, 0.1, 0.2),
    "Intensities with a limit, 6 + 6": (censored, "log2", 6, 0.1, 0.25),
}


def row(name: str, draws: int = DRAWS) -> list[str]:
    """Simulate one scenario, and return its line of the table."""
    population, kind, n, noise, size = SCENARIOS[name]
    cells = [*((ratio, 0.0) for ratio in RATIOS), (1, size)]
    studies = [
        Study(f"{name} {cell}", partial(_draw, population, kind, n, noise, *cell), draws)
        for cell in cells
    ]
    *nulls, power = (table.mean() for table in simulate(studies, workers=1))
    return [
        name,
        " / ".join(f"{null['default']:.3f}" for null in nulls),
        f"{nulls[1]['features']:.3f}",
        f"{power['default']:.2f} / {power['uncorrected']:.2f}",
    ]


def main() -> None:
    options = arguments(__doc__, ["preparation"])
    header = [
        "Data",
        "Null rejected at 2 / 5 / 20 times",
        "Any feature found, at 5 times",
        "Power at equal depth, default / uncorrected",
    ]
    publish("preparation.md", "preparation", markdown(header, map(row, SCENARIOS)), options.write)


if __name__ == "__main__":
    main()
