"""DataFrames and AnnData in, and a run's finding, tables, figures and AnnData out."""

import anndata
import numpy as np
import pandas as pd
import pytest

import hdmc
from hdmc.tasks.followup.verify import changed_files, recomputed_differences
from tests.support import ROOT

FILES = ROOT / "docs/tutorial"
COUNTS = pd.read_csv(FILES / "counts.tsv", sep="\t", index_col=0)
SHEET = pd.read_csv(FILES / "samples.csv", index_col=0)
QUICK = {"group": "genotype", "resamples": 99, "feature_resamples": 19, "direct": True}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    files = {"matrix": FILES / "counts.tsv", "samples": FILES / "samples.csv"}
    return hdmc.load(hdmc.analyze(**files, **QUICK, out=tmp_path_factory.mktemp("files") / "run"))


@pytest.mark.parametrize(
    "given",
    [
        {"matrix": COUNTS, "samples": SHEET},
        {"matrix": COUNTS.T.rename_axis(columns=None), "samples": SHEET["genotype"]},
        {"matrix": COUNTS.reset_index().convert_dtypes(), "samples": SHEET.reset_index()},
        {"matrix": COUNTS.T.join(SHEET["genotype"].astype("category"))},
        {"matrix": anndata.AnnData(COUNTS.T, obs=SHEET.copy())},
    ],
)
def test_tables_in_memory_give_what_their_files_give(run, tmp_path, given):
    other = hdmc.load(hdmc.analyze(**given, **QUICK, out=tmp_path / "run"))
    for name in ("global", "feature_effects", "matrix"):
        pd.testing.assert_frame_equal(other.table(name), run.table(name))
    assert changed_files(other.folder) == recomputed_differences(other.folder) == []
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_a_comparison_can_be_turned_round(run):
    stored, turned = run.features(reference="KO"), run.features(reference="WT", target="KO")
    np.testing.assert_allclose(
        turned["difference"], turned["target_mean"] - turned["reference_mean"]
    )
    np.testing.assert_array_equal(turned[["lower", "upper"]], -stored[["upper", "lower"]])
    with pytest.raises(hdmc.InputError, match="WT vs KO"):
        run.features(target="het")


def test_the_finding_the_figures_and_anndata(run, tmp_path):
    assert "The groups WT and KO differ" in run._repr_html_() and "× " in run._repr_html_()
    run.plot("volcano").save(tmp_path / "plot.svg")
    assert (tmp_path / "plot.svg").read_text() == run.plot("volcano-wt-vs-ko")._repr_svg_()
    with pytest.raises(hdmc.InputError, match="sample_map"):
        run.plot("pie")
    run.to_anndata().write_h5ad(tmp_path / "run.h5ad")
    data = anndata.read_h5ad(tmp_path / "run.h5ad")
    np.testing.assert_array_equal(data.X, run.table("matrix").T)
    np.testing.assert_array_equal(data.varm["WT_vs_KO"]["q_value"], run.features()["q_value"])
    assert hdmc.predict(run.folder, COUNTS)["predicted"].tolist() == data.obs["group"].tolist()


@pytest.mark.parametrize("release", ["format_1", "format_2", "format_3", "format_4"])
def test_an_earlier_run_loads(release):
    old = hdmc.load(ROOT / "tests" / release / "run")
    assert old.verdict[:12] in old._repr_html_() and len(old.features())
