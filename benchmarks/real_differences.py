"""Two-group differences in public data sets, prepared as hdmc prepares them."""

import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hdmc
from benchmarks.harness import ROOT
from benchmarks.populations import SHARED

FORMATS, SRBCT = SHARED / "formats", ROOT / "hdmc" / "data" / "srbct"


def _folder(folder: Path, **settings: Any) -> dict[str, Any]:
    return {"matrix": folder / "matrix.csv.gz", "samples": folder / "samples.csv", **settings}


def _files(matrix: str, samples: str | None = None, **settings: Any) -> dict[str, Any]:
    return {"matrix": FORMATS / matrix, "samples": samples and FORMATS / samples, **settings}


_ALL, _CEREBELLUM = SHARED / "all_leukaemia", SHARED / "cerebellum_counts"
DIFFERENCES = {
    "ALL, sex": _folder(_ALL, group="sex", where="lineage=B"),
    "ALL, BCR/ABL": _folder(_ALL, group="mol.biol", groups="BCR/ABL,NEG", where="lineage=B"),
    "ALL, lineage": _folder(_ALL, group="lineage"),
    "SRBCT, EWS and RMS": _folder(SRBCT, group="tumour", groups="EWS,RMS"),
    "SRBCT, NB and RMS": _folder(SRBCT, group="tumour", groups="NB,RMS"),
    "Cerebellum, day 4": _folder(_CEREBELLUM, group="time", groups="Day0,Day4"),
    "Cerebellum, sex": _folder(_CEREBELLUM, group="sex"),
    "Colorectal subtypes": _files(
        "COREAD_CMS13_gex.csv", "COREAD_CMS13_subtypes.csv", group="cms_label"
    ),
    "Leukaemia, ALL and AML": _files("Leukemia_hgu95av2.gct", "Leukemia.cls"),
    "Gastric cancer": _files("GastricCancer_NMR.xlsx", group="Class", groups="GC,HE"),
    # Left unnormalised, this is mostly a shift of every metabolite.
    "Cachexia, a broad shift": _files("human_cachexia.csv", group="Muscle loss", normalise="none"),
}
DSS = "Colitis"
_STUDIES = DIFFERENCES | {DSS: _files("dss.gene_counts.csv", "dss.metadata_raw.csv", group="Group")}


@cache
def prepared(name: str) -> tuple[np.ndarray, np.ndarray]:
    """One study's values as samples × features, and its groups as 0 and 1."""
    with tempfile.TemporaryDirectory() as folder:
        run = hdmc.analyze(
            _STUDIES[name], out=Path(folder, "run"), direct=True, no_features=True, resamples=19
        )
        groups = pd.factorize(hdmc.read_table(run, "samples")["group"], sort=True)[0]
        return np.ascontiguousarray(hdmc.read_table(run, "matrix").to_numpy().T), groups


def subsample(rng: np.random.Generator, groups: np.ndarray, n: int) -> np.ndarray:
    """The rows of n samples from the first group, and then n from the second."""
    return np.concatenate([rng.choice(np.flatnonzero(groups == g), n, False) for g in (0, 1)])
