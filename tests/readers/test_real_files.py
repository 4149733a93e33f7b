"""Files as their programs wrote them. The right readings come with the files."""

import pytest

import hdmc
from tests.support import one, shared

F = "formats/"
FILES = [
    (
        F + "ST000291.features.csv",
        F + "ST000291.metadata.csv",
        "Treatment",
        1541,
        [15, 15, 15],
        "log2",
    ),
    (
        F + "COREAD_CMS13_gex.csv",
        F + "COREAD_CMS13_subtypes.csv",
        "cms_label",
        500,
        [61, 60],
        "none",
    ),
    (F + "human_cachexia.csv", None, "Muscle loss", 63, [47, 30], "log2"),
    (F + "ST000002_AN000002_clean.csv", None, "Groups", 142, [6, 6], "log2"),
    (F + "GastricCancer_NMR.xlsx", None, "Class", 149, [43, 40, 40, 17], "log2"),
    (F + "dss.gene_counts.csv", F + "dss.metadata_raw.csv", "Group", 10_554, [3, 3], "counts"),
    (F + "Leukemia_hgu95av2.gct", F + "Leukemia.cls", None, 12_564, [24, 24], "log2"),
    (F + "cd34.proteinGroups.txt", F + "cd34.exp_design.txt", "condition", 1459, [4, 4, 4], "log2"),
    (
        F + "alphastats.report_final.pg_matrix.tsv",
        F + "alphastats.metadata.xlsx",
        "grouping1",
        10,
        [11, 9],
        "log2",
    ),
    (
        F + "fruits_veggies_taxa_table_wTax.txt",
        F + "fruits_veggies_metadata.txt",
        "Sample_type",
        4095,
        [13, 8, 7, 4],
        "clr",
    ),
    (F + "GSE51280_series_matrix.txt.gz", None, "clinicalbenefit", 123, [12, 12], "none"),
    (
        F + "10x_pbmc68k_reduced.modern.h5ad",
        None,
        "bulk_labels",
        765,
        [240, 129, 95, 68, 54, 43, 31, 19, 13, 8],
        "none",
    ),
    ("qsar/biodeg.csv", None, "experimental_class", 41, [699, 356], "none"),
    (
        "all_leukaemia/matrix.csv.gz",
        "all_leukaemia/samples.csv",
        "lineage",
        12_625,
        [95, 33],
        "none",
    ),
]


@pytest.mark.parametrize(
    ("matrix", "sheet", "group", "features", "sizes", "transform"), FILES, ids=[f[0] for f in FILES]
)
def test_each_file_runs_unedited(tmp_path, matrix, sheet, group, features, sizes, transform):
    run = hdmc.analyze(
        matrix=shared(matrix),
        samples=sheet and shared(sheet),
        group=group,
        out=tmp_path / "run",
        direct=True,
    )
    assert len(hdmc.read_table(run, "features")) == features
    assert hdmc.read_table(run, "samples")["group"].value_counts().tolist() == sizes
    assert hdmc.read_table(run, "preparation")["transform"].item() == transform
    verdict = "combined" if min(sizes) >= 5 and features >= 20 else "resampling"
    assert one(hdmc.read_table(run, "global"), primary=True).method == verdict


def test_the_empty_geo_series_is_refused(read):
    with pytest.raises(hdmc.InputError, match="supplementary files"):
        read(shared(F + "GSE99709_series_matrix.txt.gz"))


def test_a_blocked_counts_study_with_gene_sets(tmp_path):
    folder = shared("cerebellum_counts")
    settings = {
        "matrix": folder / "matrix.csv.gz",
        "samples": folder / "samples.csv",
        "group": "time",
    }
    settings |= {"control": "Day0", "out": tmp_path / "run", "direct": True}
    with pytest.raises(hdmc.InputError, match="'time' is confounded with 'infection'"):
        hdmc.analyze(settings, block="infection")
    run = hdmc.analyze(settings, block="sex", gene_sets=shared(F + "h.all.v7.0.symbols.gmt"))
    sets = hdmc.read_table(run, "gene_sets")
    assert (len(sets), set(sets["reference"])) == (100, {"Day0"})
    assert one(sets, gene_set="HALLMARK_INTERFERON_GAMMA_RESPONSE", target="Day8").q_value < 0.05
