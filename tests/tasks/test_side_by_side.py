"""Two processes make the run that one would, and the finding does not wait for the report."""

import os
import subprocess
import sys

import pandas as pd
import pandera.errors
import psutil
import pytest

import hdmc
from hdmc.storage.store import Store, read_manifest
from hdmc.storage.validating import mark_unvalidated, putting_off_validation, unvalidated
from hdmc.storage.workspace import building
from hdmc.tasks.pipeline import STAGES, run_directly, run_stage
from tests.support import assert_same_tables, study_settings, wait_for, write_study

RUN = ("run", "matrix.csv", "--samples", "samples.csv", "--group", "group", "--direct")
needs_helper = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="no helper is forked"
)
# The command, with a statement before each stage. `features` waits for the helper's first stage.
_COMMAND = """
import os, time
from pathlib import Path
from hdmc._cli import main
from hdmc.tasks import pipeline
perform, parent = pipeline.perform, os.getpid()
def watched(stage, config, folder):
    if aside := os.getpid() != parent:
        Path("helper.pid").write_text(str(os.getpid()))
    while stage.name == "features" and not Path("helper.pid").exists():
        time.sleep(0.01)
    {}
    return perform(stage, config, folder)
pipeline.perform = watched
main()
"""


def command(before_stage):
    return [sys.executable, "-c", _COMMAND.format(before_stage), *RUN, "--out", "run"]


def trail(run):
    return [(s.name, sorted(s.read), sorted(s.wrote), s.notes) for s in read_manifest(run).stages]


@pytest.fixture
def in_turn(tmp_path):
    write_study(tmp_path, batch=list("xy" * 9))
    return hdmc.analyze(study_settings(tmp_path), out=tmp_path / "in_turn", direct=True)


def test_a_stage_reads_only_what_it_is_declared_to_need(tmp_path):
    write_study(tmp_path, batch=list("xy" * 9))
    (tmp_path / "sets.gmt").write_text("one\t\tg1\tg2\tg3\n")
    options = {"factor": "batch", "contrast": ["B - A"], "gene_sets": tmp_path / "sets.gmt"}
    run = hdmc.analyze(
        study_settings(tmp_path), **options, profile=True, out=tmp_path / "run", direct=True
    )
    available = {}
    for stage, record in zip(STAGES, read_manifest(run).stages, strict=True):
        needs = available if stage.needs is None else stage.needs
        files = set().union(*(available[name] for name in needs))
        assert {path for path in record.read if not path.startswith("input:")} <= files, stage.name
        available[stage.name] = files | set(record.wrote)


@needs_helper
@pytest.mark.parametrize(
    "before_stage",
    ["time.sleep(stage.name == 'sheet_effects')", "assert not aside"],
    ids=["a slow helper", "a helper that fails"],
)
def test_the_run_is_that_of_one_process(tmp_path, in_turn, before_stage):
    subprocess.run(command(before_stage), cwd=tmp_path, check=True, capture_output=True)
    assert_same_tables(in_turn, tmp_path / "run")
    assert trail(in_turn) == trail(tmp_path / "run")
    assert not unvalidated(tmp_path / "run")


@needs_helper
def test_the_finding_comes_first_and_a_kill_leaves_no_helper_and_resumes(tmp_path, in_turn, cli):
    stall = command("time.sleep(600 * (stage.name in ('results', 'report')))")
    with subprocess.Popen(stall, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert f"{read_manifest(in_turn).verdict}\n" in process.stdout
            (helper,) = psutil.Process(process.pid).children()
        finally:
            process.kill()
    wait_for(lambda: not helper.is_running() or helper.status() == "zombie", "the helper's end")
    assert not (tmp_path / "run").exists()
    assert cli(*RUN, "--out", "run").out.count(read_manifest(in_turn).verdict) == 1
    assert trail(in_turn) == trail(tmp_path / "run")


def test_a_reader_who_leaves_does_not_stop_the_run(tmp_path):
    write_study(tmp_path)
    arguments = [sys.executable, "-m", "hdmc", *RUN, "--out", "run"]
    with subprocess.Popen(arguments, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert (tmp_path / "run/manifest.json").exists()


def test_a_table_whose_validation_was_put_off_cannot_be_published_invalid(tmp_path):
    write_study(tmp_path)
    config = hdmc.Config(**study_settings(tmp_path), out=tmp_path / "run", no_features=True)
    with building(config) as workspace:
        store = Store(workspace.folder)
        run_stage("ingest", store.folder)
        curves = pd.DataFrame({"group": ["A"], "position": -1, "feature": "g1", "mean": 0})
        with pytest.raises(pandera.errors.SchemaError, match="position"):
            store.write("profile_curves", curves)
        with putting_off_validation():
            store.write("profile_curves", curves)
        mark_unvalidated([store.source("profile_curves")])
        with pytest.raises(pandera.errors.SchemaError, match="position"):
            run_directly(store.folder)
    assert not (tmp_path / "run").exists()
