"""Pooled QCs on two real metabolomics studies, and their batches delivered to an inbox.

python -m benchmarks.qcs [--write] [--only drift no-drift series]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import hdmc_core as hd
from benchmarks.harness import arguments, markdown, publish
from benchmarks.populations import SHARED

STUDIES = {"mtbls79": "animal", "arabidopsis-set1": "genotype"}


def read(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    values = pd.read_csv(SHARED / "lcms" / name / "matrix.csv.gz", index_col=0).T
    return values, pd.read_csv(SHARED / "lcms" / name / "samples.csv", index_col=0)


def spread(x: pd.DataFrame, units: pd.Series, batches: pd.Series | None) -> float:
    """The median feature's SD among the replicates of a unit, less any batch's mean."""
    if batches is not None:
        x = x - x.groupby(batches).transform("mean")
    by_unit = x.groupby(units)
    squares = ((x - by_unit.transform("mean")) ** 2).sum()
    return float(np.sqrt(squares / (by_unit.count() - 1).clip(lower=0).sum()).median())


def spreads(name: str) -> list[str]:
    """On the same features, and on measured values alone."""
    values, sheet = read(name)
    is_qc, block = sheet["type"] == "QC", {"block": sheet["batch"]}
    groups = sheet.get("group", pd.Series(np.arange(len(sheet)) % 2, sheet.index))
    tables = []
    for order in (None, sheet["order"]):
        preparation = hd.Preparation(max_rsd=np.inf)
        x = preparation.fit_transform(values, groups, qc=is_qc, order=order, **block)
        tables.append(x.mask(preparation.filled_))
    features, units = tables[0].columns.intersection(tables[1].columns), sheet[STUDIES[name]]
    cells = [spread(x[features], units, b) for b in (None, sheet["batch"]) for x in tables]
    return [name, *(f"{cell:.3f}" for cell in cells)]


def findings_without_faults() -> list[list[str]]:
    """20 + 20 samples, 11 QCs and 4 blanks, with 40 changed features in 400 and no drift."""
    labels, counts = np.repeat(["a", "b", "QC", "blank"], [20, 20, 11, 4]), np.zeros((2, 2))
    is_true, is_sample = np.arange(400) < 40, np.isin(labels, ["a", "b"])
    for rng in map(np.random.default_rng, range(50)):
        noise = np.where(is_sample, 0.4, 0.15)[:, None] * rng.standard_normal((len(labels), 400))
        effects = np.outer(labels == "b", is_true * rng.choice([-0.5, 0.5], 400))
        raw = 2 ** (rng.normal(20, 2, 400) + noise + effects - 6 * (labels == "blank")[:, None])
        order = np.concatenate([np.linspace(0, 1, n) for n in (40, 11, 4)])  # follows the groups
        roles = {"qc": labels == "QC", "blank": labels == "blank", "order": order}
        plain = hd.Preparation().fit_transform(raw[is_sample], labels[is_sample])
        for i, x in enumerate([plain, hd.Preparation().fit_transform(raw, labels, **roles)]):
            table = hd.feature_effects(hd.summarize(x, labels[is_sample]), x, resamples=19)
            listed = is_true[table["q_value"] <= 0.05]
            counts[i] += np.array([listed.sum(), 1 - listed.mean()]) / 50
    names = ["Neither", "`--qc --blank --order`"]
    return [[name, f"{a:.1f}", f"{b:.3f}"] for name, (a, b) in zip(names, counts, strict=True)]


def spoiled(values: pd.DataFrame, is_qc: pd.Series) -> dict[str, pd.DataFrame]:
    lost, noisy, qcs = values.copy(), values.copy(), np.log(values[is_qc])
    lost.iloc[:, ::3] = np.nan
    noisy[is_qc] = np.exp(qcs.mean() + 3 * (qcs - qcs.mean()))
    return {
        "A tenth of the signal": values / 10,
        "A third of the features lost": lost,
        "Three times the QCs' spread": noisy,
    }


def alarms(folder: Path) -> list[list[str]]:
    """Deliver the real batches in turn, and then each again with each fault."""
    (values, sheet), told = read("mtbls79"), dict[str, list[bool]]()
    batches = [
        (sheet.loc[rows], values.loc[rows]) for rows in sheet.groupby("batch").groups.values()
    ]
    deliveries = [("None", *batch) for batch in batches]
    for rows, x in batches:
        deliveries += [(fault, rows, y) for fault, y in spoiled(x, rows["type"] == "QC").items()]
    for number, (_, rows, x) in enumerate(deliveries):
        (batch := folder / "inbox" / f"batch{number:02}").mkdir(parents=True)
        x.T.to_csv(batch / "matrix.csv")
        rows[["type", "group"]].to_csv(batch / "samples.csv")
        (batch / "hdmc.yaml").write_text("group: group\nqc: QC\nno_features: true\n")
        (batch / "READY").touch()
    scan = ["scan", folder / "inbox", "--out", folder / "runs", "--direct"]
    subprocess.run([sys.executable, "-m", "hdmc", *scan], check=True)
    for number, (fault, *_) in enumerate(deliveries):
        (table,) = (folder / "runs").glob(f"batch{number:02}*/tables/series.parquet")
        told.setdefault(fault, []).append(pd.read_parquet(table)["is_outside"].any())
    return [[fault, f"{sum(each)} of {len(each)}"] for fault, each in told.items()]


def main() -> None:
    options = arguments(__doc__, ["drift", "no-drift", "series"])
    if "drift" in options.only:
        header = ["SD among replicates", "Plain", "`--qc --order`", "`--block`", "Both"]
        text = markdown(header, list(map(spreads, STUDIES)))
        publish("validation.md", "drift", text, options.write)
    if "no-drift" in options.only:
        header = ["Simulated, without drift", "True findings of 40", "False discovery rate"]
        text = markdown(header, findings_without_faults())
        publish("validation.md", "no-drift", text, options.write)
    if "series" in options.only:
        with tempfile.TemporaryDirectory() as folder:
            text = markdown(["Planted fault", "Alarms"], alarms(Path(folder)))
        publish("validation.md", "series", text, options.write)


if __name__ == "__main__":
    main()
