"""Level, coverage and power of hdmc's own defaults, on real and simulated data."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

import hdmc_core as hd
from benchmarks.harness import Study, arguments, markdown, publish, simulate
from benchmarks.populations import correlated, labels, null_samples, spectrum, standard

Sizes = tuple[int, ...]
Outcome = dict[str, float]


def _verdict(table: pd.DataFrame) -> Outcome:
    p_value = table.loc[table["primary"], "p_value"].item()
    return {"Rejects at 0.05": p_value <= 0.05, "Rejects at 0.01": p_value <= 0.01}


def _groups(rng: Generator, source: str, sizes: Sizes, spreads: tuple[float, ...]) -> np.ndarray:
    """Null data whose groups have the given standard deviations. Real samples are not rescaled."""
    x = null_samples(rng, source, sum(sizes))
    return x if source == "ALL" else x * np.repeat(spreads, sizes)[:, None]


def null_split(sizes: Sizes, rng: Generator) -> Outcome:
    table = hd.pairwise(hd.summarize(null_samples(rng, "ALL", sum(sizes)), labels(sizes)), rng=rng)
    others = table.set_index("method")["p_value"].filter(
        ["chen_qin", "ahmad_chi2", "l2_cornish_fisher"]
    )
    return _verdict(table) | {f"`{method}` at 0.05": p <= 0.05 for method, p in others.items()}


def adjusted(design: str, rng: Generator) -> Outcome:
    x, groups = null_samples(rng, "ALL", 20), labels((10, 10))
    if design == "covariate":
        age = groups + rng.standard_normal(20)
        summary = hd.summarize(
            x + np.outer(age, rng.standard_normal(x.shape[1])), groups, covariates=age
        )
    else:
        block = (
            np.tile(np.arange(10), 2)
            if design == "paired"
            else np.repeat([0, 1, 0, 1], [8, 2, 2, 8])
        )
        summary = hd.summarize(
            x + rng.standard_normal((10, x.shape[1]))[block], groups, block=block
        )
    interval = hd.distances(summary).query("primary")
    return _verdict(hd.pairwise(summary, rng=rng)) | {
        "Distance covers 0": (interval["lower"] == 0).all()
    }


def family_wise(source: str, sizes: Sizes, spreads: tuple[float, ...], rng: Generator) -> Outcome:
    x, groups = _groups(rng, source, sizes, spreads), labels(sizes)
    x[groups == 3] += 2
    summary = hd.summarize(x, groups)
    table = hd.pairwise(summary, resamples=1999, rng=rng).query("primary")
    contrast = hd.contrast_test(summary, {0: 1, 1: 1, 2: -2}, resamples=999, rng=rng)
    return {
        "Any false rejection": table.loc[table["target"] < 3, "reject"].any(),
        "True contrast A + B − 2C rejected": _verdict(contrast)["Rejects at 0.05"],
    }


def small_groups(
    sources: tuple[str, ...], sizes: Sizes, spread: float, design: str, rng: Generator
) -> Outcome:
    """The first group has its own source and `spread`, and differs from the rest for power."""
    groups, outcome = labels(sizes), {}
    x = null_samples(rng, sources[-1], len(groups))
    x[groups == 0] = spread * null_samples(rng, sources[0], sizes[0])
    age = groups + rng.standard_normal(len(groups)) if design == "covariate" else None
    noise = 500 * (spread**2 / sizes[0] + 1 / sizes[1])
    for kind, squared in (("Level", 0), ("Power", (0.5 if sources[0] == "flat" else 1.5) * noise)):
        y = x + np.outer(groups == 0, _difference("flat", "even", squared))
        summary = hd.summarize(y, groups, covariates=age)
        test = (
            partial(hd.contrast_test, contrasts=[2, -1, -1]) if design == "contrast" else hd.manova
        )
        row = test(summary, resamples=399, rng=rng).query("primary").iloc[0]
        outcome[kind] = row["p_value"] <= 0.05
    return outcome | {"Share matched": row["scheme"] == "matched_rotation"}


def shapes(sources: tuple[str, ...], sizes: Sizes, rng: Generator) -> Outcome:
    x = np.vstack([null_samples(rng, source, n) for source, n in zip(sources, sizes, strict=True)])
    groups, outcome = labels(sizes), {}
    noise = 500 * sum(1 / n for n in sizes)
    for kind, squared in (("Level", 0), ("Power", noise)):
        y = x + np.outer(groups, _difference("flat", "even", squared))
        summary = hd.summarize(y, groups)
        for schemes, title in (("auto", kind), ("v1", f"{kind}, `v1`")):
            table = hd.manova(summary, resamples=199, rng=rng, schemes=schemes)
            outcome[title] = _verdict(table)["Rejects at 0.05"]
    return outcome


def feature_coverage(
    source: str,
    sizes: Sizes,
    spreads: tuple[float, ...],
    effects: bool,
    paired: bool,
    rng: Generator,
) -> Outcome:
    x, groups = _groups(rng, source, sizes, spreads), labels(sizes)
    shifts = np.zeros((len(sizes), x.shape[1]))
    shifts[-1, ::10] = 2 * effects
    x += shifts[groups]
    block = np.tile(np.arange(sizes[0]), len(sizes)) if paired else None
    table = hd.feature_effects(hd.summarize(x, groups, block=block), x, resamples=199, rng=rng)
    truth = shifts[table["target"], table["feature"]] - shifts[table["reference"], table["feature"]]
    return {"All covered": ((table["lower"] <= truth) & (truth <= table["upper"])).all()}


def _difference(shape: str, direction: str, squared: float) -> np.ndarray:
    """A mean difference spread evenly over the features, or in step with their variances."""
    weights = spectrum(shape) if direction == "aligned" else np.ones(500)
    return np.sqrt(squared * weights / weights.sum())


def distance_coverage(sizes: Sizes, spread: float, law: str, shape: str, rng: Generator) -> Outcome:
    groups = labels(sizes)
    x = standard(rng, law, len(groups), 500) * np.sqrt(spectrum(shape))
    x[groups == 0] *= spread
    outcome = {}
    for squared in (0, 50, 500, 5000):
        shifted = x + np.outer(groups, _difference(shape, "aligned", squared))
        row = hd.distances(hd.summarize(shifted, groups)).set_index("method").loc["score"]
        outcome[f"Covers {squared}"] = row["lower"] <= squared <= row["upper"]
    return outcome


def beside_permanova(sizes: Sizes, spreads: tuple[float, ...], rng: Generator) -> Outcome:
    from scipy.spatial.distance import pdist
    from skbio.stats.distance import DistanceMatrix, permanova

    x, groups = _groups(rng, "spiked", sizes, spreads), labels(sizes)
    noise = sum(s * s / n for s, n in zip(spreads, sizes, strict=True)) * 500
    outcome = {}
    for kind, squared in (("level", 0), ("power", 0.8 * noise)):
        y = x + np.outer(groups, _difference("spiked", "even", squared))
        ours = hd.manova(hd.summarize(y, groups), resamples=199, rng=rng).query("primary")
        theirs = permanova(DistanceMatrix(pdist(y)), groups, permutations=199, seed=rng)
        outcome[f"hdmc {kind}"] = ours["p_value"].item() <= 0.05
        outcome[f"PERMANOVA {kind}"] = theirs["p-value"] <= 0.05
    return outcome


def power_prediction(
    shape: str, direction: str, squared: float, n: int, spread: float, rng: Generator
) -> Outcome:
    def study(size: int) -> hd.Summary:
        groups = labels((size, size))
        x = _groups(rng, shape, (size, size), (spread, 1))
        return hd.summarize(x + np.outer(groups, _difference(shape, direction, squared)), groups)

    rejected = hd.pairwise(study(n), resamples=199, rng=rng).query("primary")["reject"].item()
    predicted = hd.power(study(60), sizes=[n])["power"][0]
    return {"Simulated power": rejected, "Mean prediction": predicted}


def profile_level(sizes: Sizes, rho: float, rng: Generator) -> Outcome:
    groups = labels(sizes)
    x = correlated(rng, "normal", len(groups), 24, rho) + groups[:, None]
    table = hd.profile_test(hd.summarize(x, groups), resamples=999, rng=rng)
    table = table[table["method"].isin(["resampling", "hyodo"])]
    return {f"{row.hypothesis}, `{row.method}`": row.p_value <= 0.05 for row in table.itertuples()}


def screen_level(source: str, sizes: Sizes, rng: Generator) -> Outcome:
    n = sum(sizes)
    x = standard(rng, source, n, 500) if " " in source else null_samples(rng, source, n)
    table = hd.covariance_test(hd.summarize(x, labels(sizes)), resamples=199, rng=rng)
    return {f"`{row.method}`": row.p_value <= 0.05 for row in table.itertuples()}


def _sd(spreads: tuple[float, ...]) -> str:
    return f", SD {spreads}" if max(spreads) > 1 else ""


SECTIONS: dict[str, list[Study]] = {
    "null-splits": [
        Study(f"{a} + {b}", partial(null_split, (a, b))) for a, b in ((3, 3), (5, 15), (10, 10))
    ],
    "designs": [
        Study("Batch shift, cells of 8, 2, 2, 8", partial(adjusted, "batch")),
        Study("10 pairs", partial(adjusted, "paired")),
        Study("Numeric covariate correlated with the group", partial(adjusted, "covariate")),
    ],
    "family-wise": [
        Study(f"{source}, n={sizes}{_sd(spreads)}", partial(family_wise, source, sizes, spreads))
        for source, sizes, spreads in (
            ("ALL", (8, 8, 8, 8), (1, 1, 1, 1)),
            ("ALL", (5, 10, 15, 8), (1, 1, 1, 1)),
            ("spiked", (8, 12, 20, 10), (2, 1.5, 1, 1)),
            ("spiked", (5, 10, 15, 8), (2, 1.5, 1, 1)),
            ("spiked", (5, 10, 15, 8), (1, 1.5, 2, 1)),
            ("flat", (5, 10, 15, 8), (2, 1.5, 1, 1)),
        )
    ],
    "rotation": [
        Study(
            f"{' against '.join(sources)}, n={sizes}{f', SD {spread}' * (spread > 1)}"
            f"{f', {design}' * bool(design)}",
            partial(small_groups, sources, sizes, spread, design),
        )
        for sources in (("flat",), ("spiked",), ("spiked", "flat"))
        for sizes, spread, design in (
            ((2, 2), 2, ""),
            ((3, 3), 1, ""),
            ((3, 3), 2, ""),
            ((5, 5), 2, ""),
            ((3, 8), 1, ""),
            ((3, 8), 2, ""),
            ((3, 3, 3), 3, ""),
            ((8, 10, 12), 2, "contrast"),
            ((10, 10, 10), 2, "covariate"),
        )
    ],
    "shapes": [
        Study(f"{' against '.join(sources)}, n={sizes}", partial(shapes, sources, sizes))
        for sources in (("spiked", "flat"), ("spiked", "spiked"))
        for sizes in ((3, 8), (5, 15), (10, 30), (10, 10))
    ],
    "features": [
        Study(
            f"{source}, n={sizes}{_sd(spreads)}{', paired' * paired}, "
            f"{'a tenth differ' if effects else 'none differs'}",
            partial(feature_coverage, source, sizes, spreads, effects, paired),
        )
        for source, sizes, spreads, effects, paired in (
            ("ALL", (10, 10), (1, 1), False, False),
            ("ALL", (5, 15), (1, 1), True, False),
            ("ALL", (3, 3), (1, 1), True, False),
            ("ALL", (8, 8), (1, 1), True, True),
            ("flat", (10, 10, 10), (1, 1, 1), False, False),
            ("flat", (30, 30, 30), (1, 1, 1), True, False),
            ("flat", (10, 10), (2, 1), True, False),
            ("flat", (5, 15), (2, 1), True, False),
            ("flat", (3, 3), (2, 1), False, False),
        )
    ],
    "distances": [
        Study(
            f"{shape}, n={sizes}{_sd((spread, 1))}, {law}",
            partial(distance_coverage, sizes, spread, law, shape),
        )
        for shape in ("flat", "spiked")
        for sizes, spread, law in (
            ((10, 10), 1, "normal"),
            ((5, 15), 1, "normal"),
            ((5, 15), 2, "normal"),
            ((10, 40), 2, "normal"),
            ((10, 10), 1, "multivariate t 5"),
            ((5, 15), 2, "t 5"),
            ((8, 24), 1, "exponential"),
            ((3, 3), 1, "normal"),
        )
    ],
    "permanova": [
        Study(f"n={sizes}{_sd(spreads)}", partial(beside_permanova, sizes, spreads))
        for sizes, spreads in (
            ((10, 10), (1, 1)),
            ((5, 15), (1, 1)),
            ((10, 10), (2, 1)),
            ((5, 15), (2, 1)),
            ((5, 15), (1, 2)),
        )
    ],
    "power": [
        Study(
            f"{shape}, {direction}, distance {squared}, n={n}{_sd((spread, 1))}",
            partial(power_prediction, shape, direction, squared, n, spread),
        )
        for shape, direction, squared, sizes, spread in (
            ("flat", "even", 15, (5, 10, 20), 1),
            ("spiked", "even", 80, (5, 10, 20), 1),
            ("spiked", "aligned", 80, (5, 10, 20), 1),
            ("flat", "even", 100, (3, 5), 2),
            ("spiked", "even", 400, (3, 5), 2),
        )
        for n in sizes
    ],
    "screen": [
        Study(f"{source}, n={sizes}", partial(screen_level, source, sizes))
        for source in ("ALL", "flat", "multivariate t 5")
        for sizes in ((5, 5), (12, 12))
    ],
    "profiles": [
        Study(f"n={sizes}, ρ={rho}", partial(profile_level, sizes, rho))
        for sizes, rho in (((10, 10), 0.5), ((10, 10), 0.9), ((6, 12, 18), 0.9))
    ],
}


# The other sections have many settings, and get fewer draws each.
PRECISE = ("distances", "screen")
QUICK_DRAWS = 500


def _rate(value: float) -> str:
    return "–" if np.isnan(value) else f"{value:.3f}"


def main() -> None:
    options = arguments(__doc__, SECTIONS)
    for name in options.only:
        studies = SECTIONS[name]
        if name not in PRECISE:
            studies = [replace(study, draws=QUICK_DRAWS) for study in studies]
        means = pd.DataFrame([result.mean() for result in simulate(studies)])
        rows = [
            (s.name, *map(_rate, row)) for s, row in zip(studies, means.to_numpy(), strict=True)
        ]
        publish("validation.md", name, markdown(["Setting", *means.columns], rows), options.write)


if __name__ == "__main__":
    main()
