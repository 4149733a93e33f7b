"""Names and gene sets, from the command line to the finding."""

import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import hdmc
import hdmc_core as hd
from hdmc.report.audit import reproduce_command
from hdmc.storage.store import read_manifest
from tests.support import ROOT, shared

RUN = ("run", "matrix.csv.gz", "--samples", "samples.csv", "--group", "group", "--direct")
QUICK = ("--resamples", "99", "--feature-resamples", "19", "--out", "run")


@pytest.fixture
def case(cli, tmp_path):
    def run(name, *options):
        shutil.copytree(ROOT / "tests" / "cases" / name, tmp_path, dirs_exist_ok=True)
        return cli(*RUN, *QUICK, *options)

    return run


def called(run):
    return hdmc.read_table(run, "gene_sets").query("competitive_q_value <= 0.05")


@pytest.mark.parametrize("file", ["mart_export.txt.gz", "genes.gtf.gz"])
def test_an_annotation_gives_ids_their_symbols(case, cli, tmp_path, file):
    result = case("ids-without-symbols", "--gene-sets", "sets.gmt", "--annotation", file)
    assert result.status == 0, result.err
    assert set(called(tmp_path / "run")["gene_set"]) == {"PATHWAY_1", "PATHWAY_2"}
    features = hdmc.read_table(tmp_path / "run", "features")
    assert features["symbol"].tolist() == [f"GENE{i}" for i in range(len(features))]
    assert set(features["description"]) == {"invented protein" if "mart" in file else ""}
    (tmp_path / file).unlink()
    assert cli("verify", "run", "--recompute").status == 0


def test_unmatched_sets_ask_for_an_annotation_which_also_serves_the_controls(case, cli):
    result = case("ids-without-symbols", "--gene-sets", "sets.gmt")
    assert result.status and "--annotation" in result.err
    check = ("check", *RUN[1:-1], "--controls", "GENE3*")
    assert cli(*check).status
    assert cli(*check, "--annotation", "genes.gtf.gz").status == 0


@pytest.mark.parametrize("files", [["sets.gmx"], ["sets.csv"], ["sets.gmx", "sets.csv"]])
def test_sets_in_columns_or_pairs_give_what_a_gmt_would(case, cli, tmp_path, files):
    options = [word for file in files for word in ("--gene-sets", file)]
    assert "2 of 20 gene sets" in " ".join(case("sets-in-columns", *options).out.split())
    assert set(called(tmp_path / "run")["gene_set"]) == {"PATHWAY_1", "PATHWAY_2"}
    assert " ".join(options) in reproduce_command(read_manifest(tmp_path / "run"))
    assert cli("verify", "run", "--recompute").status == 0


def test_many_probes_of_one_gene_do_not_carry_a_set(case, tmp_path):
    case("probes-carry-a-set", "--gene-sets", "sets.gmt")
    assert called(tmp_path / "run")["gene_set"].tolist() == ["PATHWAY_12"]
    assert set(hdmc.read_table(tmp_path / "run", "gene_sets")["size"]) == {20}


def test_a_gene_is_tested_as_if_it_had_only_its_highest_probe_and_unnamed_probes_were_absent():
    rng, groups = np.random.default_rng(0), np.repeat(["a", "b"], 8)
    genes = rng.normal(9, size=(16, 60))
    x = np.hstack([rng.normal(5, size=(16, 40)) + (groups == "b")[:, None], genes])
    symbols = [f"g{j}" for j in [*[0] * 20, *[59] * 20, *range(60)]]
    symbols[30:40] = [""] * 10
    sets = {"first": symbols[40:50], "second": symbols[50:70]}

    def tested(values, names, **rules):
        summary = hd.summarize(values, groups)
        options = {"symbols": names, "moderation": "none", "resamples": 19}
        return hd.gene_set_test(summary, values, sets, **options, **rules)

    columns = ["size", "statistic", "competitive_statistic"]
    expected = tested(genes, symbols[40:])[columns].to_numpy()
    # The groups' spreads are still measured on every feature.
    assert tested(x, symbols)[columns].to_numpy() == approx(expected, rel=1e-3)
    assert tested(x, symbols, schemes="v3")["size"].tolist() == [30, 20]


def test_near_copies_of_a_set_are_one_theme(case, tmp_path):
    out = " ".join(case("redundant-sets", "--gene-sets", "sets.gmt").out.split())
    themes = called(tmp_path / "run").groupby("theme").size()
    assert sorted(themes) == [1, 13] and themes["PATHWAY_2"] == 1
    assert "in 2 themes" in out and all(f"{theme} (higher" in out for theme in themes.index)
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "sets of the same theme" in page and "as camera" not in page


def test_ensembl_ids_with_an_annotation_give_what_their_symbols_do(tmp_path):
    folder = shared("pathways/senescence-fibroblast")
    counts = pd.read_csv(folder / "ensembl.csv.gz", index_col=0)[:6000]
    symbols = pd.read_csv(folder / "annotation.tsv", sep="\t", index_col=0)["symbol"]
    counts = counts[counts.index.isin(symbols.drop_duplicates(keep=False).index)]
    settings = {
        "samples": folder / "samples.csv",
        "group": "group",
        "gene_sets": shared("formats/h.all.v7.0.symbols.gmt"),
        "resamples": 99,
        "direct": True,
    }
    annotation = folder / "annotation.tsv"
    runs = [
        hdmc.analyze(settings, matrix=counts, annotation=annotation, out=tmp_path / "ids"),
        hdmc.analyze(settings, matrix=counts.rename(symbols), out=tmp_path / "symbols"),
    ]
    pd.testing.assert_frame_equal(*(hdmc.read_table(run, "gene_sets") for run in runs))
    by_id, by_symbol = (hdmc.read_table(run, "feature_effects") for run in runs)
    assert by_id["symbol"].tolist() == by_symbol["feature"].tolist()
    assert by_id["q_value"].tolist() == approx(by_symbol["q_value"].tolist())
