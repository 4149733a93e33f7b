"""True and false discoveries where the answer is known. The first table needs R with limma."""

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import hdmc
import hdmc_core as hd
from benchmarks.harness import Study, arguments, markdown, publish, simulate
from benchmarks.populations import SHARED, good_yeast

ALPHA = 0.05
DRAWS = 40
TRUTH = SHARED / "truth"
STUDIES = (
    *("shen-ecoli", "zhu-tmt", "ramus-ups1"),
    *("qin-null", "qin-top5", "qin-quarter", "ravel-bv", "seqc-rat-ercc"),
)
# Takes a generator and features × samples of fold changes, and returns values like a real study's.
Population = Callable[[Generator, np.ndarray], np.ndarray]


@cache
def _table(study: str, name: str) -> pd.DataFrame:
    return pd.read_csv(TRUTH / study / name, index_col=0)


def score(study: str, effects: pd.DataFrame) -> tuple[int, int]:
    """Count the true and the false discoveries over all pairs. A true one has the right sign."""
    truth, sheet = _table(study, "truth.csv"), _table(study, "samples.csv")
    found = effects[effects["q_value"] <= ALPHA].join(truth, on="feature")
    if "direction" in truth:
        signs = found["direction"].replace(0, np.nan)
    elif "spike" in sheet:
        spikes = sheet.groupby("group")["spike"].first()
        signs = found["changed"] * np.sign(
            found["target"].map(spikes) - found["reference"].map(spikes)
        )
    else:
        signs = found["changed"] * np.sign(found["log2_ratio"].fillna(0))
    is_true = np.sign(found["difference"]) == signs
    return int(is_true.sum()), int((signs.notna() & ~is_true).sum())


def ours(study: str, **settings: Any) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        run = hdmc.analyze(
            matrix=TRUTH / study / "matrix.csv.gz",
            samples=TRUTH / study / "samples.csv",
            out=Path(folder, "run"),
            direct=True,
            resamples=19,
            feature_resamples=19,
            keep_all="ercc" in study,
            **settings,
        )
        return hdmc.read_table(run, "feature_effects")


def limma(study: str) -> pd.DataFrame:
    """limma on logs less each sample's median, or its median log ratio for taxa; voom for genes."""
    values, scale = _table(study, "matrix.csv.gz"), "counts" if "ercc" in study else "logs"
    if study.startswith(("qin", "ravel")):
        values = np.log2(values[(values > 0).sum(axis=1) >= 0.05 * values.shape[1]] + 0.5)
        values -= values.sub(values.mean(axis=1), axis=0).median()
    elif scale == "logs":
        values = np.log2(values) - np.log2(values).median()
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "values.csv"), Path(folder, "result.csv")
        values.to_csv(given)
        script, sheet = Path(__file__).with_suffix(".R"), TRUTH / study / "samples.csv"
        subprocess.run(
            ["Rscript", script, given, sheet, result, scale], check=True, capture_output=True
        )
        return pd.read_csv(result)


def _known_answers() -> str:
    methods = (ours, partial(ours, normalise="median", depth="match", impute="limit"), limma)
    rows = [
        [f"`{study}`", *("{:,} / {:,}".format(*score(study, method(study))) for method in methods)]
        for study in STUDIES
    ]
    return markdown(["Study", "hdmc", "hdmc on medians", "limma"], rows)


def _drawn(rng: Generator, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    rows, columns = (
        rng.choice(have, want, False) for have, want in zip(values.shape, shape, strict=True)
    )
    return values[rows][:, columns]


def _proteins(rng: Generator, folds: np.ndarray) -> np.ndarray:
    """The unchanged human proteins of Shen's samples."""
    table = _table("shen-ecoli", "matrix.csv.gz")
    is_steady = _table("shen-ecoli", "truth.csv")["changed"].reindex(table.index) == 0
    return _drawn(rng, table[is_steady].to_numpy(), folds.shape) * folds


def _thinned(rng: Generator, counts: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Plant by thinning alone, and so that no library's total shows its group."""
    counts, shares = _drawn(rng, counts, folds.shape).astype(int), folds / folds.max()
    left = (counts * shares).sum(axis=0) / counts.sum(axis=0)
    return rng.binomial(counts, shares * left.min() / left).astype(float)


def _taxa(rng: Generator, folds: np.ndarray) -> np.ndarray:
    return _thinned(rng, _table("qin-null", "matrix.csv.gz").to_numpy(), folds)


def _genes(rng: Generator, folds: np.ndarray) -> np.ndarray:
    return _thinned(rng, good_yeast("WT").to_numpy(), folds)


def planted(
    population: Population, kind: str, n: int, fold: float, share: float, rng: Generator
) -> dict[str, float]:
    """Raise a share of 1,500 real features by `fold`, in the second of two groups of `n`."""
    groups, moved = np.repeat([0, 1], n), rng.random(1500) < share
    raw = pd.DataFrame(population(rng, fold ** np.outer(moved, groups)).T)
    outcome = {}
    for name, settings in {"": {}, "median ": {"normalise": "median", "depth": "match"}}.items():
        preparation = hd.Preparation(kind=kind, **settings)
        x = preparation.fit_transform(raw, groups)
        table = hd.feature_effects(
            hd.summarize(x, groups), x, resamples=19, preparation=preparation
        )
        found = table[table["q_value"] <= ALPHA]
        n_true = (moved[found["feature"]] & (found["difference"] > 0)).sum()
        outcome[f"{name}false"] = 1 - n_true / len(found) if len(found) else 0
        is_warned = any(getattr(n, "code", "") == "global-shift" for n in preparation.notes_)
        outcome[f"{name}unwarned"] = outcome[f"{name}false"] * (not is_warned)
        outcome[f"{name}power"] = n_true / moved[x.columns].sum()
    return outcome


PLANTED: dict[str, tuple[Population, str, int, float]] = {
    "Proteins, 4 + 4, 1.5-fold": (_proteins, "log2", 4, 1.5),
    "Proteins, 10 + 10, 1.25-fold": (_proteins, "log2", 10, 1.25),
    "Taxa, 15 + 15, 10-fold": (_taxa, "clr", 15, 10),
    "Taxa, 31 + 31, 5-fold": (_taxa, "clr", 31, 5),
    "Genes, 3 + 3, 3-fold": (_genes, "counts", 3, 3),
    "Genes, 10 + 10, 1.5-fold": (_genes, "counts", 10, 1.5),
}
SHARES = (0.1, 0.25, 0.4)


def _one_way() -> str:
    studies = [
        Study(f"{name} {share}", partial(planted, *setting, share), DRAWS)
        for name, setting in PLANTED.items()
        for share in SHARES
    ]
    means, rows = iter(table.mean() for table in simulate(studies)), []
    for name in PLANTED:
        own = [next(means) for _ in SHARES]
        cells = [f"{mean['false']:.3f} / {mean['power']:.2f}" for mean in own]
        unwarned, on_medians = own[-1]["unwarned"], own[-1][["median false", "median power"]]
        rows.append([name, *cells, f"{unwarned:.3f}", "{:.3f} / {:.2f}".format(*on_medians)])
    return markdown(
        [
            "Real samples",
            *(f"{s:.0%} raised" for s in SHARES),
            "40%, false and unwarned",
            "40%, on medians",
        ],
        rows,
    )


def main() -> None:
    warnings.simplefilter("ignore", hd.AnalysisWarning)
    sections = {"known-answers": _known_answers, "one-way": _one_way}
    options = arguments(__doc__, sections)
    for name in options.only:
        publish("validation.md", name, sections[name](), options.write)


if __name__ == "__main__":
    main()
