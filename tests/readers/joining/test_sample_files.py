"""A file for each sample, in each program's documented layout."""

import json
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

import hdmc
from hdmc.storage.identity import describe_job
from hdmc.storage.store import read_manifest
from tests.reading import read_input
from tests.service_fixtures import finished
from tests.support import ROOT

CASE = ROOT / "tests/cases/per-sample-folder"
SAMPLES = ["A1", "A2", "A3", "B1", "B2", "B3"]
COUNTS = pd.DataFrame(
    np.random.default_rng(0).poisson(200, (30, 6)), [f"g{i}" for i in range(30)], SAMPLES
)
SHEET = "sample,group\n" + "".join(f"{name},{name[0]}\n" for name in SAMPLES)
RSEM = "length effective_length expected_count TPM FPKM"
STAR = "N_unmapped 9 9 9\nN_multimapping 9 9 9\nN_noFeature 9 90000 9\nN_ambiguous 9 9 9\n"
# The file's name, its opening, and a row
LAYOUTS = {
    "salmon": ("{s}/quant.sf", "Name Length EffectiveLength TPM NumReads\n", "{g} 9 8.5 1.5 {n}"),
    "kallisto": (
        "{s}/out/abundance.tsv",
        "target_id length eff_length est_counts tpm\n",
        "{g} 9 8.5 {n} 1.5",
    ),
    "genes": ("{s}.genes.results", f"gene_id transcript_id(s) {RSEM}\n", "{g} t1,t2 9 8 {n} 1 2"),
    "isoforms": (
        "{s}.isoforms.results",
        f"transcript_id gene_id {RSEM} IsoPct\n",
        "{g} x 9 8 {n} 1 2 100",
    ),
    "reverse": ("{s}_ReadsPerGene.out.tab", STAR, "{g} {more} 3 {n}"),
    "forward": ("{s}ReadsPerGene.out.tab", STAR, "{g} {more} {n} 3"),
    "unstranded": ("{s}/ReadsPerGene.out.tab", STAR, "{g} {n} 90 110"),
    "htseq": ("{s}.htseq.counts", "", "{g} {n}"),
    "htseq with attributes": ("{s}.tsv", "", "{g} name chr1 {n}"),
    "htseq with names": ("{s}.txt", "  in.bam\n", "{g} name {n}"),
}


def write(folder, layout, samples=SAMPLES):
    name, opening, row = LAYOUTS[layout]
    for sample in samples:
        rows = [row.format(g=g, n=n, more=n + 3) for g, n in COUNTS[sample].items()]
        path = folder / name.format(s=sample)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text((opening + "\n".join(rows) + "\n").replace(" ", "\t"))
    return folder


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_programs_counts_are_read_from_a_folder_or_a_glob(read, tmp_path, layout):
    folder = write(tmp_path / "in", layout)
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    (folder / "run.log").write_text("Finished.\n")
    for matrix in (folder, files):
        found = read(matrix, SHEET)
        assert found.raw.loc[COUNTS.index].equals(COUNTS.astype(float))
        assert (list(found.prepared.index), found.facts["transform"]) == ([*COUNTS.index], "counts")
        assert (f"STAR's {layout} counts" in found.notes) == (LAYOUTS[layout][1] == STAR)


def test_mixed_strandedness_takes_the_unstranded_column_for_all(read, tmp_path):
    write(tmp_path / "in", "reverse", SAMPLES[::2])
    found = read(write(tmp_path / "in", "forward", SAMPLES[1::2]), SHEET)
    assert found.raw.loc[COUNTS.index].equals(COUNTS + 3.0)
    assert "differ in strandedness" in found.warnings


def test_genes_are_read_in_preference_to_isoforms(read, tmp_path):
    found = read(write(write(tmp_path / "in", "isoforms"), "genes"), SHEET)
    assert "for each gene from 6" in found.notes


@pytest.mark.parametrize(("lines", "error"), [(20, "lacks 11 of the 30"), (0, "empty")])
def test_a_file_that_is_cut_short_is_refused(read, tmp_path, lines, error):
    path = write(tmp_path / "in", "salmon") / "B1/quant.sf"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:lines]))
    with pytest.raises(hdmc.InputError, match=f"B1/quant.sf.*{error}"):
        read(tmp_path / "in", SHEET)


def test_the_salmon_case_gives_numreads():
    found = read_input(matrix=CASE / "salmon", samples=CASE / "samples.csv")
    assert (found.raw.shape, found.facts["transform"]) == ((30, 10), "counts")
    assert found.raw["B5"].tolist()[:3] == [176.2, 183.7, 125.3]


def test_identity_follows_names_and_contents_but_not_the_place(tmp_path):
    def identities(folder):
        inputs = (folder, sorted(folder.glob("*/quant.sf")))
        return {describe_job(hdmc.Config(matrix=matrix)).identity for matrix in inputs}

    first = identities(write(tmp_path / "in", "salmon"))
    copy = shutil.copytree(tmp_path / "in", tmp_path / "copy")
    (copy / ".DS_Store").write_text("x")
    assert identities(copy) == first
    (copy / "B3").rename(copy / "B4")
    assert not identities(copy) & first
    (tmp_path / "in/A1/quant.sf").write_text("changed")
    assert not identities(tmp_path / "in") & first


def test_a_folder_is_analysed_in_the_inbox_reproduced_and_predicted(cli, site, tmp_path):
    folder = write(site.inbox / "one/matrix", "salmon")
    (folder.parent / "samples.csv").write_text(SHEET)
    (folder.parent / "READY").touch()
    assert "one: done" in cli(*site.scan, "--direct").out
    (run,) = finished(site.root)
    assert cli("verify", run, "--recompute").status == 0
    graph = json.loads((run / "ro-crate-metadata.json").read_text())["@graph"]
    assert next(e for e in graph if e["@id"] == "#input-matrix")["@type"] == "Dataset"
    command = next(e for e in graph if e["@type"] == "CreateAction")["description"]
    shutil.copytree(folder.parent, tmp_path, dirs_exist_ok=True)  # the command names no folder
    assert cli(*shlex.split(command)[1:], "--direct").status == 0
    assert read_manifest(tmp_path / "reproduced").identity == read_manifest(run).identity
    for name in ("matrix", "global"):
        assert hdmc.read_table(run, name).equals(hdmc.read_table(tmp_path / "reproduced", name))
    assert hdmc.predict(run, folder)["sample"].tolist() == SAMPLES
    assert hdmc.predict(run, folder / "B2/quant.sf")["sample"].tolist() == ["B2"]
    assert "B2" in cli("predict", run, folder / "A1", folder / "B2").out


def test_a_link_in_a_folder_may_not_leave_the_inbox(cli, site, tmp_path):
    folder = write(site.inbox / "one/matrix", "salmon", SAMPLES[1:])
    (folder / "A1").symlink_to(write(tmp_path / "outside", "salmon") / "A1")
    (folder.parent / "READY").touch()
    assert "outside the inbox" in cli(*site.scan, "--direct").err


@pytest.mark.parametrize("layout", ["nf-core", "rsem-generate-data-matrix", "tximport"])
def test_merged_estimates_are_counts(read, layout):
    values = COUNTS + 0.25
    if layout == "nf-core":
        table = values.rename_axis("gene_id")
        table.insert(0, "transcript_id(s)", "t")
    elif layout == "tximport":
        parts = [(values / 7).add_prefix("abundance."), values.add_prefix("counts.")]
        table = pd.concat(parts, axis=1).assign(countsFromAbundance="no")
    else:
        table = values.add_suffix(".genes.results")
    found = read(table, SHEET)
    assert np.array_equal(found.raw, COUNTS + 0.25)
    assert found.facts["transform"] == "counts"
