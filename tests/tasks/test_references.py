"""What a value is measured against. The expected counts are limma's or edgeR's, within a few."""

import shutil

import numpy as np
import pandas as pd
import pytest

import hdmc
from benchmarks import truth
from tests.support import shared
from tests.tasks.cases import CASES, Case


def test_a_bloom_is_the_only_taxon_found(tmp_path):
    case = Case("blooming-taxon", tmp_path, "otus.tsv")
    assert case.found()["feature"].tolist() == ["true_105"]
    assert "relative to the typical taxon" in (case.run / "report.html").read_text()
    predicted = hdmc.predict(case.run, CASES / "blooming-taxon/otus.tsv")["predicted"]
    assert predicted.tolist() == case.table("samples")["group"].tolist()


def test_the_hosts_organelles_are_set_aside(tmp_path):
    case = Case("host-organelle-reads", tmp_path, "feature-table.tsv", group="compartment")
    aside = case.table("features").query("reason.str.contains('chloroplast')")
    assert aside["feature"].tolist() == ["host_201", "host_202"]
    assert case.p_value > 0.05 and case.found().empty


def test_rounded_percentages_give_what_their_counts_give(tmp_path):
    counts = Case("proportions-thinned", tmp_path, "counts.tsv").table("matrix")
    case = Case("proportions-thinned", tmp_path, "percent.tsv")
    assert case.table("preparation")["offset"].item() == 0.5
    assert (
        np.corrcoef(case.table("matrix").to_numpy().ravel(), counts.to_numpy().ravel())[0, 1] > 0.99
    )
    assert case.counts()[0] >= 22


@pytest.mark.parametrize("scale", [False, True])
def test_a_fold_change_is_in_doublings_under_natural_logs_too(tmp_path, scale):
    found = Case("clr-in-natural-logs", tmp_path, "otus.tsv", scale=scale).found()
    assert found["log2_fold_change"].median() == pytest.approx(2, abs=0.15)
    np.testing.assert_allclose(found["target_mean"] - found["reference_mean"], found["difference"])
    np.testing.assert_allclose(found["difference"] / found["std_error"], found["statistic"])


@pytest.mark.parametrize(
    ("name", "controls", "n_true", "fold"),
    [
        ("spike-in-global-shift", "ERCC-*", 530, 1.55),
        ("housekeeping-panel", "housekeeping.txt", 56, 1.65),
    ],
)
def test_controls_are_advised_and_then_find_the_shift(tmp_path, name, controls, n_true, fold):
    assert "--controls" in Case(name, tmp_path, "counts.tsv").warnings
    case = Case(name, tmp_path, "counts.tsv", controls=controls)
    true, false = case.counts()
    assert true >= n_true and false <= 5 and "--controls" not in case.warnings
    assert case.found()["log2_fold_change"].median() == pytest.approx(fold, abs=0.1)
    matrix = pd.read_csv(CASES / name / "counts.tsv", sep="\t", index_col=0)
    with pytest.raises(hdmc.InputError, match=f"lacks the run's controls '{controls[:4]}"):
        hdmc.predict(case.run, matrix[~matrix.index.str.startswith(controls[:4])])


@pytest.mark.parametrize(
    "controls", ["nothing*", "housekeeping_1", "housekeeping_1,a,b", "lost.txt"]
)
def test_too_few_controls_are_refused(tmp_path, controls):
    with pytest.raises(hdmc.InputError, match="--controls matches too few features"):
        Case("housekeeping-panel", tmp_path, "counts.tsv", controls=controls)


def test_normalise_none_keeps_size_factors_and_off_applies_none(tmp_path):
    case = Case("housekeeping-panel", tmp_path, "counts.tsv", normalise="none")
    assert np.ptp(case.table("sample_preparation")["size_factor"]) > 0.3
    assert "--normalise off" in case.warnings
    case = Case("housekeeping-panel", tmp_path, "counts.tsv", normalise="off")
    raw = pd.read_table(CASES / "housekeeping-panel/counts.tsv", index_col=0)
    np.testing.assert_allclose(case.table("matrix"), np.log2(raw + 1))


def test_an_isoform_switch_is_no_change(tmp_path):
    true, false = Case("isoform-switch", tmp_path, "salmon").counts()
    assert true == 20 and false <= 2
    assert Case("isoform-switch", tmp_path, "salmon", lengths="none").counts()[1] >= 25


def test_transcripts_are_summed_to_genes_in_the_run_and_in_a_new_sample(tmp_path):
    settings = {"tx2gene": "tx2gene.csv", "classifier": "distance"}
    case = Case("transcripts-to-genes", tmp_path, "salmon", **settings)
    true, false = case.counts()
    assert true == 15 and false <= 3 and len(case.table("features")) == 150
    folder = CASES / "transcripts-to-genes/salmon"
    together = hdmc.predict(case.run, folder)
    alone = hdmc.predict(case.run, shutil.copytree(min(folder.iterdir()), tmp_path / "one"))
    assert alone["margin"].item() == pytest.approx(together["margin"][0], rel=1e-6)


def test_a_table_of_other_transcripts_is_refused(tmp_path):
    (tmp_path / "other.csv").write_text("a,x\nb,x\n")
    with pytest.raises(hdmc.InputError, match="--tx2gene has 0 of its 300 ids"):
        Case("transcripts-to-genes", tmp_path, "salmon", tx2gene=tmp_path / "other.csv")


def test_sites_that_only_follow_their_protein_are_not_found(tmp_path):
    case = Case("sites-and-proteins", tmp_path, "sites.tsv", relative_to="proteins.tsv")
    assert case.counts() == (14, 1)
    with pytest.raises(hdmc.InputError, match="made with --relative-to"):
        hdmc.predict(case.run, CASES / "sites-and-proteins/sites.tsv")


def on_scales(tmp_path, sites, proteins, transform):
    """The case, whose files hold log2, with each matrix on a scale of its own."""
    scales = {"log2": 1, "ln": np.log(2), "log10": np.log10(2)}
    for name, scale in {"sites.tsv": sites, "proteins.tsv": proteins}.items():
        table = pd.read_csv(CASES / "sites-and-proteins" / name, sep="\t")
        logs = table.select_dtypes("number")
        table[logs.columns] = 2**logs if scale == "linear" else logs * scales[scale]
        table.to_csv(tmp_path / name, sep="\t", index=False)
    settings = {"relative_to": tmp_path / "proteins.tsv", "transform": transform}
    return Case("sites-and-proteins", tmp_path, tmp_path / "sites.tsv", **settings)


@pytest.mark.parametrize("scales", ["linear log2 log2", "log2 linear none", "linear linear auto"])
def test_each_of_two_matrices_has_its_scale_found(tmp_path, scales):
    case = on_scales(tmp_path, *scales.split())
    assert case.counts() == pytest.approx((14, 1), abs=1) and "scales seem" not in case.warnings


@pytest.mark.parametrize(
    "scales", ["log2 log10 auto", "log10 log2 auto", "linear log10 log2", "linear log2 none"]
)
def test_two_scales_are_not_subtracted(tmp_path, scales):
    with pytest.raises(hdmc.InputError, match=r"sites.tsv \(.*proteins.tsv \(.*scales"):
        on_scales(tmp_path, *scales.split())


def test_natural_logs_beside_log2_are_doubted(tmp_path):
    assert "scales seem to differ" in on_scales(tmp_path, "log2", "ln", "auto").warnings


@pytest.mark.parametrize(("role", "n_true"), [("sum", 105), ("average", 105), ("subject", 50)])
def test_a_top_up_run_costs_no_reads(tmp_path, role, n_true):
    case = Case("top-up-run-averaged", tmp_path, "counts.tsv.gz", **{role: "library"})
    true, false = case.counts()
    assert true >= n_true and false <= 6 and case.reads_lost < 0.05
    assert ("--sum" in case.warnings) == (role != "sum")


def test_donors_are_not_thinned_to_the_one_with_fewest_cells(tmp_path):
    case = Case("pseudobulk-thinned", tmp_path, "monocytes.h5ad", group="disease", subject="donor")
    assert case.counts() == (17, 0) and case.reads_lost < 0.4


def test_a_protein_that_a_plex_lacks_is_estimated_from_the_others(tmp_path):
    case = Case("plex-gaps", tmp_path, "log2_abundance.tsv.gz", block="plex")
    gappy = case.found().query("kind == 'true_gap'")
    assert len(gappy) == 34 and set(gappy["caveat"]) == {""}
    assert gappy["difference"].abs().median() == pytest.approx(0.97, abs=0.01)


@pytest.mark.parametrize("matrix", ["ct_values.csv", "ct_undetermined.csv"])
def test_a_lower_ct_is_more(tmp_path, matrix):
    case = Case("qpcr-ct", tmp_path, matrix, controls="ACTB,GAPDH,B2M")
    true, false = case.counts()
    assert true >= 9 and not false
    assert case.found()["log2_fold_change"].median() == pytest.approx(1.98, abs=0.15)


@pytest.mark.parametrize("matrix", ["ct.tsv", "ct_blanked.tsv"])
def test_what_was_not_detected_is_filled_at_the_scarce_end(tmp_path, matrix):
    case = Case("file-ct-undetermined", tmp_path, matrix, normalise="none")
    gaps = pd.read_table(CASES / "file-ct-undetermined/ct_blanked.tsv", index_col=0).isna()
    prepared = case.table("matrix")
    assert prepared.shape == (24, 24)
    assert (prepared[gaps].max(axis=1) < prepared[~gaps].min(axis=1))[gaps.any(axis=1)].all()


def test_betas_are_called_proportions_and_m_values_are_offered(tmp_path):
    case = Case("methylation-betas", tmp_path, "betas.tsv.gz")
    assert "--transform m-values" in case.warnings
    assert case.table("feature_effects")["log2_fold_change"].isna().all()
    assert Case("methylation-betas", tmp_path, "betas.tsv.gz", transform="m-values").counts() == (
        69,
        0,
    )


def test_small_amounts_get_logs(tmp_path):
    found = Case("small-linear-values", tmp_path, "amounts.tsv").found().query("kind == 'true'")
    assert len(found) == 30 and found["log2_fold_change"].median() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("study", "least_true", "most_false"),
    [
        ("shen-ecoli", 4220, 175),
        ("ramus-ups1", 1210, 4600),
        ("qin-top5", 4, 5),
        ("qin-quarter", 118, 10),
        ("ravel-bv", 32, 1),
    ],
)
def test_studies_with_a_known_answer(study, least_true, most_false):
    shared(f"truth/{study}")
    true, false = truth.score(study, truth.ours(study))
    assert true >= least_true and false <= most_false
