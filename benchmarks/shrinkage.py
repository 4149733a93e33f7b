"""Plain and shrunken fold changes of 3 + 3 yeast replicates, against those of all the others.

python -m benchmarks.shrinkage [--write]
"""

import numpy as np
import pandas as pd

import hdmc_core as hd
from benchmarks.harness import arguments, markdown, publish
from benchmarks.populations import SHARED

DRAWS = 20


def errors() -> list[float]:
    counts = pd.read_csv(SHARED / "yeast/matrix.csv.gz", index_col=0).T
    counts = counts.drop(pd.read_csv(SHARED / "yeast/bad_replicates.csv").iloc[:, 0])
    groups = pd.read_csv(SHARED / "yeast/samples.csv", index_col=0)["genotype"][counts.index]
    x, squares = hd.Preparation().fit_transform(counts, groups), []
    for seed in range(DRAWS):
        few = groups.groupby(groups).sample(3, random_state=seed).index
        truth = x.drop(few).groupby(groups).mean().diff().iloc[1].to_numpy()
        table = hd.feature_effects(hd.summarize(x.loc[few], groups[few]), x.loc[few], resamples=19)
        squares.append(
            [((table[c] - truth) ** 2).mean() for c in ("difference", "shrunk_difference")]
        )
    return list(np.mean(squares, axis=0))


def main() -> None:
    options, (plain, shrunk) = arguments(__doc__, ["shrinkage"]), errors()
    row = ["Yeast, 3 + 3", f"{plain:.4f}", f"{shrunk:.4f}", f"{1 - shrunk / plain:.0%}"]
    text = markdown(["Mean squared error in log2", "Plain", "Shrunk", "Less by"], [row])
    publish("validation.md", "shrinkage", text, options.write)


if __name__ == "__main__":
    main()
