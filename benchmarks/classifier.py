"""The classifier on real data: its error beside its peers', its probabilities and its flags.

python -m benchmarks.classifier [--write]
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import GridSearchCV, StratifiedShuffleSplit
from sklearn.neighbors import NearestCentroid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import hdmc_core as hd
from benchmarks.harness import ROOT, arguments, markdown, publish
from benchmarks.populations import SHARED

SPLITS, SHUFFLES = 20, 50
STUDIES = ("SRBCT", "ALL, BCR/ABL", "ALL against AML", "Tuberculosis")


def _read(folder: object, column: str) -> tuple[pd.DataFrame, pd.Series]:
    values = pd.read_csv(f"{folder}/matrix.csv.gz", index_col=0).T
    return values, pd.read_csv(f"{folder}/samples.csv", index_col=0, dtype=str)[column]


@cache
def study(name: str) -> tuple[np.ndarray, np.ndarray]:
    if name == "SRBCT":
        values, groups = _read(ROOT / "hdmc/data/srbct", "tumour")
    elif name == "Tuberculosis":
        values, groups = _read(SHARED / "pathways/tuberculosis-blood", "group")
    elif name == "ALL, BCR/ABL":
        values, groups = _read(SHARED / "all_leukaemia", "mol.biol")
        is_b = _read(SHARED / "all_leukaemia", "lineage")[1] == "B"
        groups = groups[is_b & groups.isin(["BCR/ABL", "NEG"])]
    else:
        table = pd.read_csv(SHARED / "formats/Leukemia_hgu95av2.gct", sep="\t", skiprows=2)
        return table.iloc[:, 2:].to_numpy(float).T, np.repeat(["ALL", "AML"], 24)
    return values.to_numpy()[groups.index.get_indexer(values.index) >= 0], groups.to_numpy(str)


def _splits(y: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    return StratifiedShuffleSplit(SPLITS, test_size=1 / 3, random_state=0).split(y, y)


def _peers() -> dict[str, object]:
    logistic = LogisticRegressionCV(Cs=4, cv=3, class_weight="balanced", scoring="neg_log_loss")
    thresholds = {"shrink_threshold": [0.25, 0.5, 1, 1.5, 2, 3]}
    centroids = GridSearchCV(NearestCentroid(), thresholds, cv=5, scoring="balanced_accuracy")
    return {
        "Logistic": make_pipeline(StandardScaler(), logistic),
        "Centroids": make_pipeline(StandardScaler(), centroids),
    }


def _one_split(x: np.ndarray, y: np.ndarray, old: np.ndarray, new: np.ndarray) -> dict[str, float]:
    rule = hd.SparseClassifier().fit(x[old], y[old])
    others = {"hdmc": rule, "`--schemes v3`": hd.SparseClassifier(schemes="v3"), **_peers()}
    errors = {
        name: 1 - balanced_accuracy_score(y[new], other.fit(x[old], y[old]).predict(x[new]))
        for name, other in others.items()
    }
    return errors | {
        "Stated error": 1 - rule.performance_["sensitivity"].mean(),
        "Stated probability": rule.predict_proba(x[new]).max(axis=1).mean(),
        "Right": rule.score(x[new], y[new]),
        "Flagged": np.mean(rule.flag(x[new]) != ""),
    }


def _covers(x: np.ndarray, y: np.ndarray, seed: int) -> float:
    table = hd.SparseClassifier().fit(x, np.random.default_rng(seed).permutation(y)).performance_
    return float(((table["auc_lower"] <= 0.5) & (table["auc_upper"] >= 0.5)).mean())


def errors() -> str:
    rows = {}
    for name in STUDIES:
        x, y = study(name)
        rows[name] = pd.DataFrame([_one_split(x, y, *split) for split in _splits(y)]).mean()
        covered = np.mean([_covers(x, y, seed) for seed in range(SHUFFLES)])
        rows[name]["Shuffled: AUC covers 0.5"] = covered
    table = pd.DataFrame(rows).map("{:.3f}".format)
    return markdown(["", *table.columns], table.itertuples())


def unknown_types() -> str:
    (x, y), rows = study("SRBCT"), []
    for unknown in np.unique(y):
        shares = []
        for old, new in _splits(y):
            old, new = old[y[old] != unknown], np.union1d(new, np.flatnonzero(y == unknown))
            flagged = hd.SparseClassifier().fit(x[old], y[old]).flag(x[new]) != ""
            shares.append([flagged[y[new] == unknown].mean(), flagged[y[new] != unknown].mean()])
        rows.append([unknown, *(f"{share:.0%}" for share in np.mean(shares, axis=0))])
    return markdown(["Left out of training", "Of it, flagged", "Of the known types"], rows)


def main() -> None:
    sections = {"classifier": errors, "unknown-types": unknown_types}
    options = arguments(__doc__, sections)
    for name in options.only:
        publish("validation.md", name, sections[name](), options.write)


if __name__ == "__main__":
    main()
