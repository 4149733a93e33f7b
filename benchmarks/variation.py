"""Noisy samples, unrecorded batches and family-wise error, on real samples."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import hdmc_core as hd
from benchmarks.harness import Study, arguments, markdown, publish, simulate
from benchmarks.populations import SHARED, good_yeast, labels, leukaemia, yeast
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


def _effects(x: Any, groups: np.ndarray, **settings: Any) -> pd.DataFrame:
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


@cache
def _null_samples(source: str) -> np.ndarray:
    if source == "ALL":
        return _population()[0]
    counts = good_yeast("WT").T
    return hd.Preparation().fit_transform(counts, np.arange(len(counts)) % 2).to_numpy()[:, ::EVERY]


@cache
def _real_batches() -> list[np.ndarray]:
    """The complete features of MTBLS79, as normalised logs, in each batch of 10 samples or more."""
    folder = SHARED / "lcms" / "mtbls79"
    sheet = pd.read_csv(folder / "samples.csv", index_col=0).dropna(subset="group")
    x = np.log2(pd.read_csv(folder / "matrix.csv.gz", index_col=0)[sheet.index].dropna())
    batches = (x - x.median()).T.groupby(sheet["batch"])
    return [batch.to_numpy() for _, batch in batches if len(batch) >= 10]


def _batch_of(rng: Generator, groups: np.ndarray) -> np.ndarray:
    """A fifth of one group, and four fifths of the other."""
    batch = np.zeros(len(groups), bool)
    for group, share in zip(np.unique(groups), (0.2, 0.8), strict=True):
        members = np.flatnonzero(groups == group)
        batch[rng.choice(members, round(share * len(members)), replace=False)] = True
    return batch


def _shifts(rng: Generator, deviations: np.ndarray, size: float) -> np.ndarray:
    return deviations * rng.normal(0, size, len(deviations)) * (rng.random(len(deviations)) < 0.5)


def _is_told(table: pd.DataFrame) -> bool:
    return any(getattr(note, "code", "") == "hidden-factor" for note in table.attrs["notes"])


def hidden(source: str, n: int, fault: str, rng: Generator) -> Outcome:
    groups = labels((n, n))
    batch = _batch_of(rng, groups)
    if source == "MTBLS79":
        x = np.empty((2 * n, _real_batches()[0].shape[1]))
        for side, index in enumerate(rng.choice(len(_real_batches()), 2, replace=False)):
            x[batch == side] = rng.choice(_real_batches()[index], n, replace=False)
        deviations = np.vstack(_real_batches()).std(axis=0)
    else:
        x = rng.choice(_null_samples(source), 2 * n, replace=False)
        deviations = _null_samples(source).std(axis=0)
        scores = groups * 0.6 + rng.uniform(0, 1.4, 2 * n) if fault == DRIFT else batch
        x += np.outer(scores, _shifts(rng, deviations, {"": 0, WEAK: 1}.get(fault, 2)))
    moved = rng.random(len(deviations)) < 0.1
    shifts = rng.uniform(1, 4, len(moved)) * rng.choice([-1, 1], len(moved))
    x += np.outer(groups, moved * shifts * deviations)
    table = _effects(x, groups)
    found = table["q_value"] <= ALPHA
    return {
        "Told": _is_told(table),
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


@cache
def _real_study(name: str) -> tuple[pd.DataFrame, np.ndarray, dict[str, Any]]:
    """The values, the groups, and the rest of the design."""
    if name not in PATHWAYS:
        x, groups = prepared(name)
        return pd.DataFrame(x), groups, {}
    folder = SHARED / "pathways" / name
    x = pd.read_csv(folder / "matrix.csv.gz", index_col=0).T
    sheet = pd.read_csv(folder / "samples.csv", index_col=0).loc[x.index]
    design = {role: sheet[column] for role, column in PATHWAYS[name].items()}
    return hd.Preparation().fit_transform(x, sheet["group"]), sheet["group"].to_numpy(), design


def real_difference(name: str, rng: Generator) -> Outcome:
    """A study as it is, and with a batch planted, on every third feature."""
    x, groups, design = _real_study(name)
    table, adjusted = (_effects(x, groups, hidden=wish, **design) for wish in ("none", "auto"))
    found, x = table["q_value"] <= ALPHA, x.iloc[:, ::EVERY]
    deviations = (x - x.groupby(groups).transform("mean")).std().to_numpy()
    planted = (
        x + np.outer(_batch_of(rng, groups), _shifts(rng, deviations, 2)) for _ in range(PLANTINGS)
    )
    return {
        "Features": found.sum(),
        "Told": _is_told(table),
        "Kept when adjusted": (adjusted["q_value"][found] <= ALPHA).mean(),
        "Told, with a batch": np.mean([_is_told(_effects(y, groups, **design)) for y in planted]),
    }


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
    "Leukaemia, ALL and AML",
)
# The other four studies with a known pathway are too small to show a factor.
PATHWAYS: dict[str, dict[str, str]] = {
    "estradiol-t47d": {},
    "mtb-monocyte": {"subject": "donor"},
    "tgfb-mcf7": {"block": "replicate"},
    "tuberculosis-blood": {},
}
PLANTINGS, WEAK, DRIFT = 10, "a weak batch", "a drift"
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
    "hidden": [
        Study(f"{source}, {n} + {n}{fault and ', '}{fault}", partial(hidden, source, n, fault), 50)
        for source, n, fault in [
            *(("ALL", 10, fault) for fault in ("", BATCH, WEAK, DRIFT)),
            *(("ALL", 20, fault) for fault in ("", BATCH)),
            *(("Yeast", 10, fault) for fault in ("", BATCH)),
            ("MTBLS79", 10, "two real batches"),
        ]
    ],
    "hidden-real": [Study(name, partial(real_difference, name), 1) for name in (*REAL, *PATHWAYS)],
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
