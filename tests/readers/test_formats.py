"""One small file for each format, all holding the same numbers."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from hdmc import InputError
from hdmc.readers.grids import parquet as parquet_grid

TABLE = pd.DataFrame(
    [[15.0, 22, 31, 47], [120, 95, 260, 310], [33, 41, 12, 18]],
    ["g1", "g2", "g3"],
    ["a1", "a2", "b1", "b2"],
)
GROUPS = {"a1": "A", "a2": "A", "b1": "B", "b2": "B"}
SHEET = "id,group\nb2,B\nb1,B\na2,A\na1,A\n"
WIDE = TABLE.T.assign(group=list("AABB")).rename_axis("sample")
LONG = WIDE.reset_index().melt(["sample", "group"], var_name="gene")


def lines(before="{id}", after="", separator="\t"):
    """The table's rows, with other cells round the values."""
    rows = (
        [before.format(id=name), *(f"{v:g}" for v in values), after]
        for name, values in TABLE.iterrows()
    )
    return "".join(separator.join(filter(None, row)) + "\n" for row in rows)


NAMES = "a1\ta2\tb1\tb2"
WITH_SHEET = {
    "csv": TABLE.to_csv(),
    "gzip": gzip.compress(TABLE.to_csv(sep="\t").encode(), mtime=0),
    "samples as rows": TABLE.T.to_csv(),
    "write.table": '"a1" "a2" "b1" "b2"\n' + lines('"{id}"', separator=" "),
    "write.csv2": '"";"a1";"a2";"b1";"b2"\n' + lines('"{id}"', separator=";"),
    "pandas index": TABLE.rename_axis("gene").reset_index().to_csv(),
    "featureCounts": '# Program:featureCounts v2; Command:"featureCounts" "-a" "x.gtf"\n'
    "Geneid\tChr\tStart\tEnd\tStrand\tLength\t/d/a1.bam\t/d/a2.bam\t/d/b1.bam\t/d/b2.bam\n"
    + lines("{id}\t1\t100\t900\t+\t801"),
    "salmon": f"gene_id\tgene_name\t{NAMES}\n" + lines("{id}\tSym{id}"),
    "DIA-NN": f"Protein.Group\tProtein.Ids\tGenes\tN.Sequences\t{NAMES}\n"
    + lines("{id}\tP\tSym{id}\t7"),
    "BIOM": f"# Constructed from biom file\n#OTU ID\t{NAMES}\ttaxonomy\n"
    + lines(after="k__B; p__F"),
    "GCT": f"#1.2\n3\t4\nNAME\tDescription\t{NAMES}\n" + lines("{id}\tna"),
    "MaxQuant": "Protein IDs\tGene names\tIntensity a1\t"
    + "\t".join(f"LFQ intensity {name}" for name in TABLE)
    + "\tReverse\n"
    + lines("{id}\tSym{id}\t1"),
}
WITH_LABELS = {
    "label row": f"x\t{NAMES}\nGroup\tA\tA\tB\tB\n" + lines(),
    "label row last": f"x\t{NAMES}\n" + lines() + "group\tA\tA\tB\tB\n",
    "label column": WIDE.to_csv(),
    "long": LONG.to_csv(index=False),
    "GCT 1.3": f"#1.3\n3\t4\t1\t1\nid\tnote\t{NAMES}\ngroup\tna\tA\tA\tB\tB\n" + lines("{id}\tx"),
    "GEO": '!Series_title\t"T"\n\n'
    '!Sample_characteristics_ch1\t"group: A"\t"age: 3"\t"group: B"\t"group: B"\n'
    '!Sample_characteristics_ch1\t"age: 1"\t"group: A"\t""\t"age: 9"\n'
    f'!series_matrix_table_begin\n"ID_REF"\t{NAMES}\n'
    + lines('"{id}"')
    + "!series_matrix_table_end\n",
}


def assert_is_the_table(found):
    np.testing.assert_array_equal(found.raw, TABLE)
    assert found.raw.index.tolist() == TABLE.index.tolist()
    assert list(found.groups.values()) == list("AABB")


@pytest.mark.parametrize("name", WITH_SHEET)
def test_formats_with_a_sheet(read, name):
    found = read(WITH_SHEET[name], SHEET, group="group")
    assert_is_the_table(found)
    if name in ("salmon", "DIA-NN", "MaxQuant"):
        assert found.features.loc["g2", "symbol"] == "Symg2"
    # TABLE holds small whole numbers, which are counts unless the format says otherwise.
    transforms = {"BIOM": "clr", "MaxQuant": "log2", "DIA-NN": "log2"}
    assert found.facts["transform"] == transforms.get(name, "counts")


@pytest.mark.parametrize("name", WITH_LABELS)
def test_formats_that_hold_their_labels(read, name):
    assert_is_the_table(read(WITH_LABELS[name], group="group"))


@pytest.mark.parametrize("frame", [TABLE, WIDE, LONG], ids=["features", "samples", "long"])
@pytest.mark.parametrize("kind", ["parquet", "spooled parquet", "xlsx"])
def test_parquet_and_workbooks_in_every_orientation(read, tmp_path, monkeypatch, frame, kind):
    path = tmp_path / "data.bin"
    if kind == "xlsx":
        with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
            pd.DataFrame({"about": ["notes"]}).to_excel(book, sheet_name="Read me")
            frame.to_excel(book, sheet_name="Data", index=frame is not LONG, startrow=2, startcol=1)
    else:
        frame.to_parquet(path, row_group_size=2)
        monkeypatch.setattr(parquet_grid, "MAX_CELLS", 1 if "spooled" in kind else 10**6)
    assert_is_the_table(read(path, SHEET if frame is TABLE else None, group="group"))


@pytest.mark.parametrize("storage", ["array", "csr_matrix", "csc_matrix"])
def test_h5ad(read, tmp_path, storage):
    with h5py.File(tmp_path / "a.h5ad", "w") as file:
        if storage == "array":
            file["X"] = TABLE.T.to_numpy("float32")
        else:
            matrix, node = getattr(sparse, storage)(TABLE.T.to_numpy()), file.create_group("X")
            node.attrs.update({"encoding-type": storage, "shape": (4, 3)})
            node.update({part: getattr(matrix, part) for part in ("data", "indices", "indptr")})
        for name, ids, columns in (("obs", TABLE.columns, ["group"]), ("var", TABLE.index, [])):
            file[f"{name}/_index"] = list(ids)
            file[name].attrs.update({"_index": "_index", "column-order": columns})
        file["obs/group/categories"], file["obs/group/codes"] = ["B", "A"], [1, 1, 0, 0]
    assert_is_the_table(read(tmp_path / "a.h5ad", group="group"))


@pytest.mark.parametrize("labels", ["0 0 1 1", "A A B B", "x x y y"])
def test_cls_labels_go_by_position(read, labels):
    assert read(WITH_SHEET["GCT"], f"4 2 1\n# A B\n{labels}\n").groups == GROUPS


def test_htseq_tallies_are_not_genes(read):
    found = read(
        f"gene\t{NAMES}\n" + lines() + "__no_feature\t9000\t10\t70000\t500\n", SHEET, depth="ignore"
    )
    assert found.features["kept"].to_dict() == {
        "g1": True,
        "g2": True,
        "g3": True,
        "__no_feature": False,
    }
    np.testing.assert_array_equal(
        found.size_factors, read(TABLE, SHEET, depth="ignore").size_factors
    )


def test_fractional_salmon_counts_are_counts_but_its_tpm_is_not(read):
    for table, transform in ((TABLE + 0.37, "counts"), (TABLE / TABLE.sum() * 1e6, "log2")):
        frame = table.set_index([table.index, table.index]).rename_axis(["gene_id", "gene_name"])
        assert read(frame, SHEET).facts["transform"] == transform


def test_maxquant_zeros_are_missing_and_decoys_are_dropped(read):
    found = read(
        WITH_SHEET["MaxQuant"] + "REV_1\t\t1\t5\t6\t7\t8\t+\ng4\t\t1\t0\t64\t128\t256\t\n", SHEET
    )
    assert found.features.loc["REV_1", "reason"] == "reverse hit"
    assert found.raw.loc["g4"].isna().tolist() == [True, False, False, False]
    assert found.prepared.loc["g4"].tolist()[1:] == [6, 7, 8]


def test_dia_nn_rows_may_be_ragged_but_plain_ones_may_not(read):
    assert (
        read(WITH_SHEET["DIA-NN"] + "g4\tP\tS\t1\t8\t16\n", SHEET).raw.loc["g4"].isna().sum() == 2
    )
    with pytest.raises(InputError, match="line 5: the row 'g4' has 3 cells"):
        read(WITH_SHEET["csv"] + "g4,8,16", SHEET)


def test_qiime_sheet_types_row_is_not_a_sample(read):
    found = read(
        WITH_SHEET["BIOM"],
        "#SampleID\tgroup\n#q2:types\tcategorical\n" + SHEET[9:].replace(",", "\t"),
    )
    assert found.groups == GROUPS
    assert found.warnings == read(WITH_SHEET["BIOM"], SHEET).warnings


def test_a_row_counter_is_not_a_feature_but_a_count_named_like_one_is(read):
    found = read(WIDE.assign(Idx=[1, 2, 3, 4], nO=[2, 0, 2, 1]), group="group")
    assert found.raw.index.tolist() == ["g1", "g2", "g3", "nO"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (WITH_LABELS["GEO"].split('"g1"')[0] + "!series_matrix_table_end\n", "supplementary files"),
        (WITH_SHEET["GCT"].replace("3\t4", "5\t4"), "promises 5 features, but there are 3"),
        (WITH_LABELS["long"] + "a1,A,g1,99\n", "'a1' has more than one value for 'g1'"),
        (WITH_SHEET["gzip"][:-9], "gzip data is damaged"),
        (b"\xd0\xcf\x11\xe0rest", "Save it as xlsx"),
        (b"", "empty"),
        (
            WITH_SHEET["csv"].replace("260", "high"),
            r"line 3 \('g2'\), column 'b1': 'high' is not a number",
        ),
        (TABLE.assign(b1=["x", "y", "z"]).to_csv(), "column 'b1': 'x' is not a number"),
        (WITH_SHEET["csv"].replace("260", "-Inf"), "feature 'g2', sample 'b1' is -inf"),
        (WITH_SHEET["csv"].replace("b2", "b1"), "duplicate sample ids 'b1'"),
        ("gene,a1,a2,b1\n" + lines(separator=","), "4 names for 5 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "file",
)
def test_refusals_name_the_file_and_the_place(read, content, message):
    with pytest.raises(InputError, match=f"matrix.*{message}"):
        read(content, SHEET, group="group")


def test_limits_are_refused_by_name(read):
    with pytest.raises(InputError, match="10,001 samples; the limit is 10,000"):
        read(
            pd.DataFrame(np.ones((3, 10_001)), list("xyz")).add_prefix("s"), orientation="features"
        )
    with pytest.raises(InputError, match="features; the limit is 2,000,000"):
        read("gene,a1,a2,b1,b2\n" + "g,1,2,3,4\n" * 2_100_000, SHEET)
