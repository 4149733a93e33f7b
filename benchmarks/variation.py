"""Noisy samples, unrecorded batches and family-wise error, on real samples."""

import warnings
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.random import Generator

import hdmc_core as hd
from benchmarks.harness import Study, arguments, markdown, publish, simulate
from benchmarks.populations import good_yeast, labels, leukaemia, yeast
from benchmarks.real_differences import prepared

Outcome = dict[str, float]
Sizes = tuple[int, int]
ALPHA = 0.05
# Every third probe of ALL is used, so that many studies can be drawn.
EVERY = 3


@cache
def _population() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values = leukaemia()[:, ::EVERY]
    return values, values.mean(axis=0), values.std(axis=0)


def _study(rng: Generator, sizes: Sizes, fault: str) -> tuple[np.ndarray, np.ndarray]:
    """Real samples that differ in nothing but their `fault`."""
    (values, mean, deviations), groups = _population(), labels(sizes)
    x = values[rng.choice(len(values), len(groups), replace=False)]
    if fault == "one noisy sample":
        x[0] += 3 * deviations * rng.standard_normal(len(mean))
    elif fault == "SD 2:1":
        x = mean + (x - mean) * np.where(groups, 1, 2)[:, None]
    elif fault == "a batch":
        batch = np.concatenate(
            [np.arange(n) < n * share for n, share in zip(sizes, (0.2, 0.8), strict=True)]
        )
        x += np.outer(
            batch, deviations * rng.normal(0, 2, len(mean)) * (rng.random(len(mean)) < 0.5)
        )
    return x, groups


def _planted(rng: Generator, sizes: Sizes, fault: str) -> tuple[np.ndarray, ...]:
    """A tenth of the features move by 1 to 4 standard deviations."""
    (x, groups), deviations = _study(rng, sizes, fault), _population()[2]
    moved = rng.random(len(deviations)) < 0.1
    shifts = rng.uniform(1, 4, len(moved)) * rng.choice([-1, 1], len(moved))
    return x + np.outer(groups, moved * shifts * deviations), groups, moved


def _effects(x: np.ndarray, groups: np.ndarray, **settings: str) -> pd.DataFrame:
    return hd.feature_effects(hd.summarize(x, groups, **settings), x, resamples=19)


def _rates(name: str, found: pd.Series, moved: np.ndarray) -> Outcome:
    return {
        f"{name} FDR": (found & ~moved).sum() / max(1, found.sum()),
        f"{name} power": found[moved].mean(),
    }


def weights(sizes: Sizes, fault: str, rng: Generator) -> Outcome:
    x, groups, moved = _planted(rng, sizes, fault)
    weighted, plain = (_effects(x, groups, weights=w)["q_value"] <= ALPHA for w in ("auto", "none"))
    return _rates("Weighted", weighted, moved) | _rates("Unweighted", plain, moved)


def null_verdicts(sizes: Sizes, fault: str, rng: Generator) -> Outcome:
    x, groups = _study(rng, sizes, fault)
    summary = hd.summarize(x, groups)
    verdict = hd.manova(summary, x=x, resamples=199, rng=rng).query("primary")["p_value"].item()
    return {"Verdict": verdict <= ALPHA, "Some sample weighs less": summary.weights.min() < 1}


def hidden(sizes: Sizes, fault: str, rng: Generator) -> Outcome:
    x, groups, moved = _planted(rng, sizes, fault)
    table = _effects(x, groups)
    found = table["q_value"] <= ALPHA
    return {
        "Told": any(getattr(note, "headline", "") for note in table.attrs["notes"]),
        "Whole list FDR": _rates("", found, moved)[" FDR"],
        **_rates("No caveat", found & (table["caveat"] == ""), moved),
        **_rates("Adjusted", _effects(x, groups, hidden="auto")["q_value"] <= ALPHA, moved),
    }


def family_wise(sizes: Sizes, fault: str, rng: Generator) -> Outcome:
    x, groups = _study(rng, sizes, fault)
    table = hd.feature_effects(hd.summarize(x, groups), x, resamples=199, rng=rng)
    return {"Some `p_adjusted` ≤ 0.05": table["p_adjusted"].min() <= ALPHA}


def _genes(counts: pd.DataFrame, groups: np.ndarray, **settings: str) -> pd.Series:
    """The sign of each gene that is found."""
    x = hd.Preparation().fit_transform(counts.T, groups)
    found = _effects(x, groups, **settings).query("q_value <= @ALPHA")
    return np.sign(found.set_index("feature")["difference"])


@cache
def _confirmed() -> pd.Series:
    both = [good_yeast("WT"), good_yeast("Snf2")]
    return _genes(pd.concat(both, axis=1), labels((both[0].shape[1], both[1].shape[1])))


def yeast_genes(sizes: Sizes, fault: str, rng: Generator) -> Outcome:
    counts, genotypes, bad = yeast()
    kinds = zip(("WT", "Snf2"), sizes, strict=True)
    chosen = np.concatenate([rng.choice(good_yeast(kind).columns, n, False) for kind, n in kinds])
    if fault:
        one = rng.choice(bad)
        chosen[0 if genotypes[one] == "WT" else -1] = one
    outcome = {}
    for name, wish in {"Weighted": "auto", "Unweighted": "none"}.items():
        signs = _genes(counts[chosen], labels(sizes), weights=wish)
        outcome[name] = (signs == _confirmed().reindex(signs.index)).sum()
    return outcome


def real_difference(name: str, rng: Generator) -> Outcome:
    table = _effects(*prepared(name))
    found = table[table["q_value"] <= ALPHA]
    return {"Features": len(found), "Share with a caveat": (found["caveat"] != "").mean()}


def _studies(draw: Callable[..., Outcome], draws: int, *cells: tuple[int, int, str]) -> list[Study]:
    return [
        Study(f"{a} + {b}{fault and ', '}{fault}", partial(draw, (a, b), fault), draws)
        for a, b, fault in cells
    ]


REAL = (
    "ALL, BCR/ABL",
    "ALL, lineage",
    "Cerebellum, day 4",
    "Cerebellum, sex",
    "Colorectal subtypes",
)
NOISY, BATCH, SPREAD = "one noisy sample", "a batch", "SD 2:1"
SECTIONS = {
    "weights": _studies(
        weights,
        60,
        (3, 3, ""),
        (5, 5, ""),
        (3, 3, NOISY),
        (5, 5, NOISY),
        (5, 15, SPREAD),
        (5, 5, BATCH),
        (10, 10, BATCH),
    ),
    "weighted-verdicts": _studies(
        null_verdicts, 500, (3, 3, ""), (5, 5, ""), (3, 3, NOISY), (5, 5, NOISY), (5, 15, SPREAD)
    ),
    "yeast": _studies(
        yeast_genes, 60, (3, 3, ""), (3, 3, "a bad replicate"), (6, 6, "a bad replicate")
    ),
    "hidden": _studies(hidden, 50, (10, 10, ""), (20, 20, ""), (10, 10, BATCH), (20, 20, BATCH)),
    "hidden-real": [Study(name, partial(real_difference, name), 1) for name in REAL],
    "small-family-wise": _studies(family_wise, 500, (3, 3, ""), (3, 8, ""), (5, 15, "")),
}


def main() -> None:
    warnings.simplefilter("ignore", hd.AnalysisWarning)
    options = arguments(__doc__, SECTIONS)
    for name in options.only:
        studies = SECTIONS[name]
        means = pd.DataFrame([r.mean() for r in simulate(studies)], [s.name for s in studies])
        rows = [
            (setting, *(f"{value:,.0f}" if value > 1 else f"{value:.3f}" for value in row))
            for setting, row in means.iterrows()
        ]
        publish("validation.md", name, markdown(["Samples", *means.columns], rows), options.write)


if __name__ == "__main__":
    main()
