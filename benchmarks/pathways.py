"""Whether the finding names the known gene set of real studies, and none in their null splits."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hdmc_core as hd
from benchmarks.harness import arguments, markdown, publish
from benchmarks.populations import SHARED
from benchmarks.real_studies import FORMATS, finding_of
from hdmc.readers.gmt import read_gmt

HALLMARKS = FORMATS / "h.all.v7.0.symbols.gmt"
SPLITS = 25
# Each half needs two samples.
MIN_GROUP_TO_SPLIT = 4


def known_set(folder: Path, truth: dict) -> str:
    """How the finding speaks of the known set."""
    words = [str(folder / "matrix.csv.gz"), "--samples", str(folder / "samples.csv")]
    finding = finding_of([*words, *truth["options"], "--gene-sets", str(HALLMARKS)], "gene_sets")
    if truth["set"] not in finding.sentences:
        return "No"
    is_called = finding.tables["gene_sets"].set_index("gene_set").loc[truth["set"], "theme"]
    return "Yes" if is_called else "As not significant"


def null_calls(folder: Path, rng: np.random.Generator) -> list[bool]:
    """Whether any set is called, in random halvings of one group."""
    x = pd.read_csv(folder / "matrix.csv.gz", index_col=0).T
    groups = pd.read_csv(folder / "samples.csv", index_col=0)["group"]
    prepared = [
        hd.Preparation().fit_transform(x.loc[samples.index])
        for _, samples in groups.groupby(groups)
        if len(samples) >= MIN_GROUP_TO_SPLIT
    ]
    sets, splits, calls = read_gmt(HALLMARKS, None, []), set(), []
    for draw in range(SPLITS if prepared else 0):
        values = prepared[draw % len(prepared)]
        halves = rng.permutation(np.arange(len(values)) % 2)
        if (split := (draw % len(prepared), *(halves == halves[0]))) not in splits:
            splits.add(split)
            table = hd.gene_set_test(hd.summarize(values, halves), values, sets, resamples=19)
            calls.append(bool(table["theme"].ne("").any()))
    return calls


def main() -> None:
    warnings.simplefilter("ignore", hd.AnalysisWarning)
    options, rng, rows = arguments(__doc__, ["pathways"]), np.random.default_rng(0), []
    for path in sorted(SHARED.glob("pathways/*/truth.json")):
        truth, calls = json.loads(path.read_text()), null_calls(path.parent, rng)
        named = known_set(path.parent, truth)
        rows.append((path.parent.name, truth["set"], named, len(calls), sum(calls)))
    header = ["Study", "Known set", "Named", "Null splits", "With a set called"]
    publish("validation.md", "pathways", markdown(header, rows), options.write)


if __name__ == "__main__":
    main()
