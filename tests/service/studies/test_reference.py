"""Batches that are classified by a run under the root."""

import shutil

import pandas as pd
import pytest

import hdmc
from hdmc.schemas.config import make_config
from hdmc.service.studies.reference import Classification, find_run, needed_runs
from hdmc.storage.store import read_manifest
from hdmc.tasks.followup.verify import changed_files
from hdmc_core import InputError
from tests.support import study_settings, write_study

TRAINED = "train-0123456789abcdef"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A run of 12 samples, and 4 more from its groups, which lie far apart."""
    folder = tmp_path_factory.mktemp("reference")
    matrix, _ = write_study(folder, (8, 8), shift=3)
    new = ["s00", "s01", "s08", "s09"]
    matrix[new].rename(columns={"s00": "=<b>"}).to_csv(folder / "new.csv")
    settings = study_settings(folder) | {"exclude": new, "resamples": 199}
    hdmc.analyze(**settings, out=folder / "root" / TRAINED, direct=True)
    return folder


@pytest.fixture
def root(made, tmp_path):
    return shutil.copytree(made / "root", tmp_path / "root")


def classification(made, root, name="train"):
    return Classification.of(root, name, make_config({"matrix": made / "new.csv"}))


def test_a_batch_gets_predictions_and_a_folder_that_verifies(made, root):
    assert needed_runs(root) == {}
    out = classification(made, root).write(root / "new")
    assert changed_files(out) == []
    assert pd.read_parquet(out / "tables/classified.parquet")["predicted"].tolist() == [*"AABB"]
    assert pd.read_csv(out / "predictions.csv")["sample"][0] == "'=<b>"
    manifest, page = read_manifest(out), (out / "report.html").read_text()
    assert "4 samples: 2 to A and 2 to B" in manifest.verdict
    assert "=&lt;b&gt;" in page and read_manifest(root / TRAINED).identity in page
    assert manifest.inputs["matrix"].sha256 in page
    assert list(needed_runs(root)) == [root / TRAINED]
    assert classification(made, root, TRAINED).job.identity == manifest.identity
    with pytest.raises(InputError, match="holds only predictions"):
        classification(made, root, "new")


def test_only_runs_under_the_root_can_be_named(made, root):
    elsewhere = made / "root" / TRAINED
    (root / "link").symlink_to(elsewhere)
    (root / "far-0123456789abcdef").symlink_to(elsewhere)
    for name in (str(elsewhere), str(root / TRAINED), f"../root/{TRAINED}", "link", "far", "."):
        with pytest.raises(InputError, match="no place for a run under"):
            find_run(root, name)
    with pytest.raises(InputError, match="Did you mean 'train'"):
        find_run(root, "trian")
    shutil.copytree(elsewhere, root / "train-aaaaaaaaaaaaaaaa")
    with pytest.raises(InputError, match="has several runs"):
        find_run(root, "train")


def test_a_reference_that_was_changed_classifies_nothing(made, root):
    path = root / TRAINED / "tables/samples.parquet"
    samples = pd.read_parquet(path)
    samples.assign(group=samples["group"].to_numpy()[::-1]).to_parquet(path)
    with pytest.raises(InputError, match=r"'tables/samples\.parquet' changed"):
        classification(made, root).write(root / "new")
    assert [path.name for path in root.iterdir()] == [TRAINED]
