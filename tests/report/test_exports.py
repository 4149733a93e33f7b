"""The files for other tools, and those tools themselves."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import hdmc
from hdmc.report import exports
from hdmc.tasks.followup.verify import changed_files
from tests.support import ROOT, one

TOOLS = ROOT / ".venv/workflow-tools/bin"
LABELS = ["../a/b", "=KO", "=ko?", "<i>WT*_counts"]
IDS = ["=1+1", 'say "x"\tthen', "3'UTR #2", "-5"]


def analyse(out):
    rng = np.random.default_rng(0)
    sheet = pd.DataFrame({"group": np.repeat(LABELS, 5)}, [f"s{i}" for i in range(20)])
    counts = rng.poisson(rng.lognormal(5, 1, (120, 1)), (120, 20))
    counts[:10, :5] *= 4
    matrix = pd.DataFrame(counts, [*IDS, *(f"g{j}" for j in range(116))], sheet.index)
    return hdmc.analyze(matrix=matrix, samples=sheet, out=out, direct=True, resamples=99)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return analyse(tmp_path_factory.mktemp("exports") / "run")


def summary(run):
    return json.loads((run / "summary.json").read_text())


def test_each_comparison_has_its_table_and_its_ranks(run):
    loaded, comparisons = hdmc.load(run), summary(run)["comparisons"]
    assert summary(run)["p_value"] == one(loaded.table("global"), primary=True).p_value
    assert len({row["file"].lower() for row in comparisons}) == 6 and changed_files(run) == []
    for row in comparisons:
        assert re.fullmatch(r"results/\w[\w.-]*\.tsv", row["file"])
        table = pd.read_csv(run / row["file"], sep="\t")
        rows = loaded.features(row["reference"], row["target"])
        theirs = table[["log2FoldChange", "lfcSE", "stat", "pvalue", "padj"]]
        ours = rows[["log2_fold_change", "std_error", "statistic", "p_value", "q_value"]]
        np.testing.assert_allclose(theirs, ours, rtol=1e-6)
        assert row["up"] == len(rows.query("q_value <= 0.05 and difference > 0"))
        assert row["down"] == len(rows.query("q_value <= 0.05 and difference < 0"))
        ranks = pd.read_csv((run / row["file"]).with_suffix(".rnk"), sep="\t", header=None)
        assert ranks[1].tolist() == sorted(table["stat"], reverse=True)
    assert table["feature"][:4].tolist() == ["'=1+1", "say 'x' then", "3'UTR #2", "-5"]
    normalised = 2 ** loaded.table("matrix") - 1
    np.testing.assert_allclose(table["baseMean"], normalised.mean(axis=1), rtol=1e-6)


@pytest.mark.parametrize("options", [{"transform": "clr"}, {"transform": "log2", "scale": True}])
def test_the_standard_error_is_in_log2_like_the_fold_change(tmp_path, options):
    """Without moderation both are Welch's, of the values in log2."""
    counts = np.random.default_rng(0).poisson(np.geomspace(300, 9000, 40)[:, None], (40, 12))
    sheet = pd.DataFrame({"group": np.repeat(["a", "b"], 6)}, [f"s{i}" for i in range(12)])
    matrix = pd.DataFrame(counts, [f"g{j}" for j in range(40)], sheet.index)
    plain = {"moderation": "none", "normalise": "none", "depth": "ignore", "weights": "none"}
    out = hdmc.analyze(
        matrix=matrix, samples=sheet, group="group", out=tmp_path / "run", direct=True,
        **plain, **options,
    )  # fmt: skip
    logs = np.log2(counts)
    if options["transform"] == "clr":
        logs -= logs.mean(axis=0)
    a, b = logs[:, :6], logs[:, 6:]
    table = pd.read_csv(out / "results/b_vs_a.tsv", sep="\t")
    error = np.sqrt((a.var(axis=1, ddof=1) + b.var(axis=1, ddof=1)) / 6)
    np.testing.assert_allclose(table["lfcSE"], error, rtol=0.01)
    np.testing.assert_allclose(table["log2FoldChange"], (b - a).mean(axis=1), atol=1e-3)


def test_many_comparisons_are_bounded_and_the_rest_can_be_had(tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "MAX_FILES", 3)
    (tmp_path / "run/results").mkdir(parents=True)  # as Snakemake would
    found = summary(analyse(tmp_path / "run"))
    assert [row["reference"] for row in found["comparisons"] if "file" in row] == ["../a/b"] * 3
    assert "3 of the 6" in found["files"] and "hdmc.load" in found["files"]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_reads_the_table_unedited(run):
    path = run / summary(run)["comparisons"][0]["file"]
    code = "x <- read.delim(commandArgs(TRUE)); cat(nrow(x), sum(x$padj <= 0.05), class(x$stat))"
    printed = subprocess.run(["Rscript", "-e", code, path], capture_output=True, text=True).stdout
    assert printed == f"120 {(pd.read_csv(path, sep=chr(9))['padj'] <= 0.05).sum()} numeric"


@pytest.mark.slow
def test_multiqc_renders_the_section(run, tmp_path):
    command = [TOOLS / "multiqc", run, "-o", tmp_path, "--strict", "--no-version-check", "--no-ai"]
    subprocess.run(command, check=True, capture_output=True)
    page = (tmp_path / "multiqc_report.html").read_text()
    assert "The 4 groups differ" in page and "=KO vs ../a/b" in page and "<i>WT" not in page
    assert "WT*_counts" in page and "Finding of run" in page


@pytest.mark.slow
def test_the_manuals_snakemake_rule_runs_and_runs_again(tmp_path):
    shutil.copytree(ROOT / "docs/tutorial", tmp_path, dirs_exist_ok=True)
    rule = re.search(r"```snakemake\n(.*?)```", (ROOT / "docs/workflows.md").read_text(), re.DOTALL)
    (tmp_path / "Snakefile").write_text(rule[1])
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for _ in range(2):
        command = [TOOLS / "snakemake", "--cores", "2", "--forceall"]
        subprocess.run(command, cwd=tmp_path, env=env, check=True, capture_output=True)
        assert changed_files(tmp_path / "run") == []


def test_odd_symbols_and_columns_reach_gsea_and_anndata(tmp_path):
    groups = np.repeat(["Cre+/-", "Cre+_-", "1"], 4)
    columns = {"group": groups, "dose (mg/kg)": np.arange(12) % 5 + 0.5, "dose (mg_kg)": "007"}
    sheet = pd.DataFrame(columns | {"plate": [1, 2] * 6}, [f"s{i}" for i in range(12)])
    values = np.random.default_rng(0).normal(8, 1, (30, 12))
    matrix = pd.DataFrame(values, [f"p{j}" for j in range(30)], sheet.index)
    symbols = ["A1 /// A2", "P1;P2", "---", "---", "NA", "-", "--- /// B", "nan1"]
    matrix.insert(0, "symbol", [*symbols, *(f"G{j}" for j in range(22))])
    design = {"group": "group", "covariate": "dose (mg/kg)", "block": "plate", "resamples": 19}
    out = hdmc.analyze(matrix=matrix, samples=sheet, **design, out=tmp_path / "run", direct=True)
    ranked = next(out.glob("results/*.rnk")).read_text().split()[::2]
    assert {name for name in ranked if name[0] != "G"} == {
        *["A1", "P1", "p2", "p3", "p4", "p5", "B", "nan1"]
    }
    assert hdmc.read_table(out, "features")["symbol"][2:6].tolist() == [""] * 4

    hdmc.load(out).to_anndata().write_h5ad(tmp_path / "run.h5ad")
    data = anndata.read_h5ad(tmp_path / "run.h5ad")
    assert len(data.varm) == 3 and data.obs["dose (mg_kg)"].tolist() == [*sheet["dose (mg/kg)"]]
    assert data.obs[["dose (mg_kg) (2)", "plate"]].iloc[0].tolist() == ["007", "1"]
