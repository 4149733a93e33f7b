"""Who joins a study, and what each look spends. Most runs here stop once the design is known."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from hdmc.schemas.config import make_config
from hdmc.schemas.looks import Look
from hdmc.service.studies.keys import StudyRequest
from hdmc.service.studies.record import record_problems
from hdmc.service.studies.study import pool
from hdmc.storage.store import Store
from hdmc.storage.workspace import Workspace
from hdmc.tasks.pipeline import run_stage
from hdmc_core import InputError
from tests.support import study_settings, write_study


class KilledError(BaseException):
    pass


def as_far_as_the_design(folder):
    for stage in ("ingest", "validate"):
        run_stage(stage, folder)
    return folder.rename(Workspace(folder).config.out)


def notes(run):
    return " ".join(n.message for stage in Workspace(run).records().values() for n in stage.notes)


class Site:
    def __init__(self, folder):
        self.inbox, self.root = folder / "inbox", folder / "root"

    def write(self, batch, seed, sizes=(4, 4), **columns):
        return write_study(self.inbox / batch, sizes, p=60, seed=seed, shift=0, **columns)

    def rewrite(self, batch, matrix, sheet):
        (self.inbox / batch).mkdir(exist_ok=True)
        matrix.to_csv(self.inbox / batch / "matrix.csv")
        sheet.to_csv(self.inbox / batch / "samples.csv", index=False)

    def pool(self, batch, study="liver", planned=None, run=as_far_as_the_design, **settings):
        config = make_config(study_settings(self.inbox / batch) | settings)
        return pool(self.root, StudyRequest(study, planned), batch, config, run)

    def add(self, batch, seed, **settings):
        self.write(batch, seed)
        return self.pool(batch, **settings)

    def looks(self):
        looks = sorted(map(Look.of_run, self.root.glob("study-*")), key=lambda look: look.number)
        return [[member.batch for member in look.members] for look in looks]


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def test_a_mended_batch_replaces_its_version_and_the_look_stays_spent(site):
    first = site.add("one", 1)
    site.add("two", 2, study="LIVER")
    assert site.pool("one") == first
    shutil.copytree(site.inbox / "one", site.inbox / "copy")
    assert site.pool("copy") is None
    with (site.inbox / "one/samples.csv").open("a") as sheet:
        sheet.write("\n")
    assert site.pool("one") is None
    mended = site.add("one", 3)
    assert site.looks() == [["one"], ["one", "two"], ["two", "one"]]
    assert (Workspace(mended).config.alpha, len(Store(mended).read("samples"))) == (0.0047, 16)
    assert "replaces its earlier version" in notes(mended)
    assert "taken as different subjects" in notes(mended)


def test_samples_that_come_again_are_refused_however_they_are_exported(site):
    matrix, sheet = site.write("one", 1)
    site.pool("one")
    fresh, _ = site.write("two", 2)
    renamed = sheet.assign(sample="x" + sheet["sample"])
    noise = np.random.default_rng(0).normal(0, 0.7, matrix.shape)
    for again, labels, complaint in [
        (fresh.assign(s05=matrix["s06"]), sheet, "'s05' have the values of 's06'"),
        ((matrix + 0.5).round(1).add_prefix("x")[::-1], renamed, "would count twice"),
        (matrix.sub(matrix.mean(axis=1), axis=0).add_prefix("x"), renamed, "would count twice"),
        (matrix + noise, sheet, "as if the same subjects were measured again"),
    ]:
        site.rewrite("two", again, labels)
        with pytest.raises(InputError, match=complaint):
            site.pool("two")
    assert Look.of_run(site.add("two", 2)).number == 2
    assert len(list(site.root.glob("studies/*/members/*"))) == 4


def test_a_subject_who_returns_counts_once_and_plates_belong_to_their_batch(site):
    site.write("one", 1, patient=list("abcdefgh"), plate=list("12121212"))
    site.write("two", 2, patient=list("abijefkl"), plate=list("12121212"))
    site.pool("one", block="plate")
    run = site.pool("two", subject="patient", block="plate")
    samples = Store(run).read("samples")
    assert (samples["patient"].nunique(), samples["plate"].nunique()) == (12, 4)
    assert "one subject who returned" in notes(run)
    assert site.pool("one", subject="patient", block="plate") is None
    site.write("three", 3, plate=list("12121212"))
    with pytest.raises(InputError, match="'subject' is not set here"):
        site.pool("three", block="plate")


def test_a_batch_that_cannot_join_spends_nothing(site):
    site.add("one", 1, planned=2)
    matrix, sheet = site.write("bad", 2)
    for settings, complaint in [
        ({"alpha": 0.2}, "'alpha' is 0.2 here and 0.05 there"),
        ({"planned": 9}, "'planned_looks' is 9 here and 2 there"),
        ({"transform": "log2"}, "'transform' is 'log2' here and 'none' there"),
    ]:
        with pytest.raises(InputError, match=complaint):
            site.pool("bad", **settings)
    for groups, complaint in [("AAAAAAAA", "only the group"), ("CCCCDDDD", "confounded")]:
        site.rewrite("bad", matrix, sheet.assign(group=list(groups)))
        with pytest.raises(InputError, match=complaint):
            site.pool("bad")
    assert Workspace(site.add("two", 3)).config.alpha == 0.025
    with pytest.raises(InputError, match="2 planned looks have spent all"):
        site.add("three", 4)
    assert site.looks() == [["one"], ["one", "two"]]


def test_a_look_counts_exactly_when_its_run_has_appeared(site):
    def dies_before(folder):
        raise KilledError

    def dies_after(folder):
        as_far_as_the_design(folder)
        raise KilledError

    with pytest.raises(KilledError):
        site.add("one", 1, run=dies_before)
    with pytest.raises(KilledError):
        site.add("two", 2, run=dies_after)
    site.pool("one")
    site.pool("two")
    assert site.looks() == [["two"], ["two", "one"]]
    assert not list(site.root.glob(".*.partial"))


def test_batches_that_finish_together_take_turns(site):
    for seed, batch in enumerate("ab"):
        site.write(batch, seed)
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(site.pool, "ab"))
    assert site.looks() in ([["a"], ["a", "b"]], [["b"], ["b", "a"]])


def test_a_lost_record_or_a_changed_member_stops_the_study(site):
    name = "../a/<b>"
    assert site.add("one", 1, study=name).parent == site.root
    (folder,) = (site.root / "studies").iterdir()
    next(folder.glob("members/*.samples.parquet")).write_bytes(b"")
    with pytest.raises(InputError, match="is changed or missing"):
        site.add("two", 2, study=name)
    shutil.rmtree(folder)
    with pytest.raises(InputError, match="is changed or missing"):
        site.pool("two", study=name)


@pytest.mark.parametrize("also", [[], [".ledger", ".hdmc"], ["study-liver-look-2-*"]])
def test_a_record_put_back_from_a_copy_spends_no_look_twice(site, tmp_path, also):
    """Whatever else is put back or archived, one witness of the second look is enough."""
    site.add("one", 1)
    backup = shutil.copytree(site.root, tmp_path / "backup")
    site.add("two", 2)
    (record,) = site.root.glob("studies/*/looks.json")
    shutil.copy(backup / record.relative_to(site.root), record)
    assert "older than the history" in record_problems(site.root)[0]
    for path in (path for pattern in also for path in site.root.glob(pattern)):
        shutil.rmtree(path)
        if (backup / path.name).exists():
            shutil.copytree(backup / path.name, path)
    third = Look.of_run(site.add("three", 3))
    assert (third.number, [m.batch for m in third.members]) == (3, ["one", "two", "three"])
    assert not record_problems(site.root)


def test_too_few_resamples_are_raised_and_it_is_said(site):
    run = site.add("one", 1, resamples=99, feature_resamples=9999)
    config = Workspace(run).config
    assert (config.resamples, config.feature_resamples) == (None, 9999)
    assert "'resamples' is 99, which is too few to test at 0.01" in notes(run)


def test_replicates_and_exclusions_are_those_of_each_batch(site):
    for seed, batch in enumerate(("one", "two")):
        site.write(batch, seed, specimen=list("aabbccdd"))
        run = site.pool(batch, average="specimen", exclude=["s00", "g1"] if seed else [])
    samples = Store(run).read("samples")
    assert samples["sample"].tolist() == [f"{b}:{s}" for b in ("one", "two") for s in "abcd"]
    assert len(Store(run).read("columns")) == 15
    features = Store(run).read("source_features").set_index("feature")
    assert pd.Index(["g1"]).equals(features.index[features["reason"] != ""])


def write_counts(site, batch, seed):
    matrix, sheet = site.write(batch, seed)
    counts = np.random.default_rng(seed).poisson(200, matrix.shape)
    ids = [*matrix.index[:40], *(f"ERCC-{number:05}" for number in range(20))]
    site.rewrite(batch, pd.DataFrame(counts, ids, matrix.columns), sheet)


def test_pooled_spike_ins_normalise_and_are_not_tested(site):
    def as_far_as_the_matrix(folder):
        for stage in ("ingest", "validate", "prepare"):
            run_stage(stage, folder)
        return folder.rename(Workspace(folder).config.out)

    for seed, batch in enumerate(("one", "two")):
        write_counts(site, batch, seed)
        run = site.pool(batch, run=as_far_as_the_matrix, controls="ERCC-*")
    assert Store(run).read("features")["kept"].sum() == 40
    assert "control" in Store(run).read("preparation")["normaliser"][0]


def test_a_study_keeps_the_preparation_that_it_began_with(site):
    for seed, batch in enumerate(("one", "two", "three")):
        write_counts(site, batch, seed)
    site.pool("one")
    (record,) = site.root.glob("studies/*/looks.json")
    (look,) = json.loads(record.read_text())["looks"]
    del look["format_version"], look["settings"]["lengths"], look["settings"]["weights"]
    record.write_text(json.dumps({"looks": [look]}))
    for name in (".ledger", ".hdmc"):
        shutil.rmtree(site.root / name)
    former = {"normalise": "median", "depth": "match", "impute": "limit", "lengths": "none"}
    for run in (site.pool("two"), site.pool("three", **former)):
        assert former.items() <= Workspace(run).config.settings().items()


def test_a_study_keeps_the_symbols_of_an_annotation_and_every_file_of_sets(site, tmp_path):
    files = {"a.gmt": "a\t\tS1\tS2\n", "b.csv": "set,gene\nb,S2\nb,S3\n"}
    files["names.csv"] = "id,symbol\n" + "".join(f"g{j},S{j}\n" for j in range(60))
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    *sets, annotation = (tmp_path / name for name in files)
    site.add("one", 1, gene_sets=sets, annotation=annotation)
    run = site.add("two", 2, gene_sets=sets, annotation=annotation)
    assert Store(run).read("source_features")["symbol"][:2].tolist() == ["S0", "S1"]
    assert Workspace(run).config.gene_sets.read_text() == "a\tna\tS1\tS2\nb\tna\tS2\tS3\n"
    with pytest.raises(InputError, match="'gene_sets' is"):
        site.add("three", 3, gene_sets=sets[0], annotation=annotation)
