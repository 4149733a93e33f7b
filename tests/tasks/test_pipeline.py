"""`hdmc run` and its folder."""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from html import unescape

import numpy as np
import pandas as pd
import pytest

import hdmc
import hdmc_core as hd
from hdmc.storage.workspace import claimed
from hdmc.tasks.stages import ingest
from hdmc_core.blockwise import slab_rows
from tests.support import SRBCT, assert_same_tables, one, run_hdmc, study_settings, write_study

RUN = ("run", "matrix.csv", "--samples", "samples.csv", "--group", "group", "--direct")


def test_the_tables_are_what_the_library_returns(demo_run, srbct, tumours):
    expected = {
        "covariance": hd.covariance_test(tumours),
        "global": hd.manova(tumours, x=srbct[0]),
        "pairwise": hd.pairwise(tumours, x=srbct[0]),
        "distances": hd.distances(tumours),
        "intervals": hd.intervals(tumours),
        "classifier": hd.classifier_error(tumours, x=srbct[0]),
        "feature_effects": hd.feature_effects(tumours, srbct[0]).assign(symbol=""),
    }
    for name, table in expected.items():
        pd.testing.assert_frame_equal(hdmc.read_table(demo_run, name), table, rtol=1e-7, obj=name)
    by_distance = hdmc.read_table(demo_run, "predictions").filter(regex="^(?!sparse|probability)")
    pd.testing.assert_frame_equal(by_distance, hd.predictions(tumours), rtol=1e-7)
    np.testing.assert_array_equal(hdmc.read_table(demo_run, "matrix"), srbct[0].T)


def test_the_manifest_and_the_crate_describe_the_run(demo_run):
    manifest = json.loads((demo_run / "manifest.json").read_text())
    digest = hashlib.sha256((SRBCT / "matrix.csv.gz").read_bytes()).hexdigest()
    assert (
        manifest["format_version"],
        manifest["seed"],
        manifest["inputs"]["matrix"]["sha256"],
    ) == (4, 0, digest)
    stages = {stage["name"]: stage for stage in manifest["stages"]}
    assert stages["ingest"]["read"]["input:matrix"]["sha256"] == digest
    assert (
        stages["traces"]["read"]["tables/gram.parquet"]
        == stages["gram"]["wrote"]["tables/gram.parquet"]
    )
    graph = {
        node["@id"]: node
        for node in json.loads((demo_run / "ro-crate-metadata.json").read_text())["@graph"]
    }
    action = graph[graph["./"]["mentions"]["@id"]]
    assert graph[action["instrument"]["@id"]]["name"] == "hdmc"
    assert all(
        (demo_run / part["@id"]).is_file() and part["@id"] in graph for part in action["result"]
    )


def test_many_slabs_and_any_thread_count_give_the_library_result(tmp_path):
    matrix, sheet = write_study(tmp_path, p=2 * slab_rows(18) + 5, shift=0.05)
    runs = [
        hdmc.analyze(study_settings(tmp_path), out=tmp_path / f"run{n}", threads=n, direct=True)
        for n in (1, 3)
    ]
    assert_same_tables(*runs)
    summary = hd.summarize(matrix.T, sheet["group"].to_numpy())
    pairs = hd.pairwise(summary, x=matrix.T)
    pd.testing.assert_frame_equal(hdmc.read_table(runs[0], "pairwise"), pairs)
    stored = hdmc.read_table(runs[0], "feature_effects").drop(columns="symbol")
    pd.testing.assert_frame_equal(stored, hd.feature_effects(summary, matrix.T))


def test_the_reports_command_reproduces_a_run_with_every_option(cli, tmp_path):
    _, sheet = write_study(
        tmp_path, sizes=(6, 6, 6, 4), batch=list("xy" * 11), age=np.arange(22) % 5
    )
    (tmp_path / "sets.gmt").write_text("one\t\tG1\tg2\tg3\ntwo\tx\tg3\tg9\n")
    (tmp_path / "c.yaml").write_text("seed: 3\nalpha: 0.2\ncovariate: [age]\nprofile: true\n")
    options = shlex.split(
        "--groups A,B,C --control B --block batch --gene-sets sets.gmt --contrast 'mid: A + C "
        "- 2*B' --config c.yaml --alpha 0.1 --scale"
    )
    result = cli(*RUN, "--out", "run", *options)
    assert result.status == 0, result.err
    assert "adjusted for batch and age" in result.out
    settings = json.loads((tmp_path / "run/manifest.json").read_text())["settings"]
    assert (settings["seed"], settings["alpha"]) == (3, 0.1)
    sheet.sample(frac=1, random_state=0).to_csv(tmp_path / "samples.csv", index=False)
    again = unescape(re.search("<pre>(.*?)</pre>", (tmp_path / "run/report.html").read_text())[1])
    assert cli(*shlex.split(again)[1:], "--direct").status == 0
    assert_same_tables(tmp_path / "run", tmp_path / "reproduced")
    assert cli("verify", "run", "--recompute").status == 0


@pytest.mark.parametrize(
    ("sizes", "p", "options"),
    [
        ((2, 2), 30, ()),
        ((2, 3, 9), 1, ()),
        ((9, 9), 3, ("--profile",)),
        ((2, 2), 30, ("--resamples", 0)),
    ],
)
def test_extreme_designs_get_a_report(cli, tmp_path, sizes, p, options):
    write_study(tmp_path, sizes, p)
    result = cli(*RUN, "--out", "run", *options)
    assert result.status == 0, result.err
    page = (tmp_path / "run/report.html").read_text()
    page = re.sub(r"(?s)<script.*?</script>", "", page)
    text = re.sub(r'"data:[^"]*"', "", page)  # an embedded file spells any word by chance
    assert text.count("<td") == page.count("<td") > 0
    assert not {"nan", "inf"} & set(re.findall(r"\w+", (result.out + text).lower()))
    assert hdmc.read_table(tmp_path / "run", "global")["primary"].sum() == 1


def test_outliers_and_copies_are_named(cli, tmp_path):
    matrix, _ = write_study(tmp_path, sizes=(8, 8), p=200)
    matrix.assign(s02=matrix["s02"] * 3, s09=matrix["s08"] + 0.01).to_csv(tmp_path / "matrix.csv")
    warnings = cli(*RUN, "--out", "run").err
    assert re.search("'s02'.*outlying-sample", warnings)
    assert re.search("'s0[89] ≈ s0[89]'", warnings)


def test_bad_input_exits_2_and_leaves_nothing(cli, tmp_path):
    write_study(tmp_path)
    result = cli(*RUN, "--out", "run", "--control", "Z")
    assert (result.status, result.out) == (2, "")
    assert "the control 'Z'" in result.err and "Traceback" not in result.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["matrix.csv", "samples.csv"]
    assert cli("run", "absent.csv", "--out", "run").status == 2


def test_only_a_run_is_replaced_and_only_when_asked(cli, tmp_path):
    write_study(tmp_path)
    assert cli(*RUN, "--out", "run").status == 0
    before = (tmp_path / "run/manifest.json").read_bytes()
    assert "--overwrite" in cli(*RUN, "--out", "run").err
    assert cli(*RUN, "--out", "run", "--overwrite", "--control", "Z").status == 2
    assert "not an hdmc run" in cli(*RUN, "--out", ".", "--overwrite").err
    with claimed(tmp_path / "run"):
        assert "Another hdmc" in cli(*RUN, "--out", "run", "--overwrite").err
    assert (tmp_path / "run/manifest.json").read_bytes() == before
    assert cli(*RUN, "--out", "run", "--overwrite", "--no-features").status == 0
    assert not (tmp_path / "run/tables/feature_effects.parquet").exists()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["matrix.csv", "run", "samples.csv"]


def test_too_little_disk_is_refused_with_the_amount(cli, tmp_path, monkeypatch):
    write_study(tmp_path)
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(ingest.shutil, "disk_usage", lambda _: usage)
    result = cli(*RUN, "--out", "run")
    assert result.status == 1
    assert re.search(r"needs about [\d.]+ GB of disk", result.err)


def test_check_describes_the_input_without_prefect_beside_a_users_own_modules(tmp_path):
    write_study(tmp_path)
    (tmp_path / "tasks.py").write_text("raise SystemExit('the wrong tasks')")
    (tmp_path / "flows").mkdir()
    (tmp_path / "flows/__init__.py").write_text("raise SystemExit('the wrong flows')")
    arguments = [sys.executable, "-X", "importtime", "-m", "hdmc", "check", *RUN[1:6]]
    result = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, check=True)
    for words in (
        "features as rows",
        "40 features × 18 samples",
        "A (5), B (6), C (7)",
        "matches 18 of 18",
    ):
        assert words in result.stdout
    assert not re.search(r"\| +prefect", result.stderr)


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "hdmc", "run", "--help"]
    result = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "numpy" not in result.stderr
    for key in set(hdmc.Config.model_fields) - {"matrix"}:
        assert f"--{key.replace('_', '-')} " in result.stdout


def test_calibrate_and_power_leave_the_run_alone(cli, tmp_path, demo_run):
    result = cli("calibrate", demo_run, "--draws", 20, "--out", "calibration")
    assert (result.status, "resampling" in result.out) == (0, True)
    assert set(pd.read_parquet(tmp_path / "calibration/calibration.parquet")["source"]) == {
        "split",
        "simulation",
    }
    assert cli("power", demo_run, "--size", 4, "--size", 12, "--out", "power").status == 0
    table, keys = pd.read_csv(tmp_path / "power/power.csv"), {"reference": "EWS", "target": "RMS"}
    assert (
        one(table, size=4, assumption="lower", **keys).power
        < one(table, size=12, assumption="lower", **keys).power
    )
    assert "<svg" in (tmp_path / "power/power.svg").read_text()
    assert cli("power", demo_run, "--out", demo_run / "power").status == 2
    assert cli("verify", demo_run).status == 0


def test_a_direct_run_imports_no_slow_module_that_it_does_not_need(tmp_path):
    write_study(tmp_path)
    result = run_hdmc(*RUN, "--out", "run", cwd=tmp_path, env=os.environ | {"PYTHONVERBOSE": "1"})
    imported = set(re.findall(r"^import '([\w.]+)'", result.stderr, re.MULTILINE))
    assert result.returncode == 0 and "pandas" in imported
    assert not imported & {"scipy.stats", "scipy.optimize", "prefect", "distributed", "h5py"}
