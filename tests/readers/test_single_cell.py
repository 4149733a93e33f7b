import errno
import io
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import hdmc
from hdmc.readers.formats import h5ad_storage
from hdmc.readers.formats.h5ad import read_h5ad
from hdmc.readers.single_cell import sums
from hdmc.readers.source import Request
from hdmc.schemas.config import make_config
from hdmc.tasks.followup.predict import predict
from hdmc.tasks.stages.ingest import read_settings
from hdmc_core import InputError

GENES = [f"g{j}" for j in range(30)]
DESIGN = {"subject": "donor", "group": "arm"}


def cells(n=600, seed=0):
    """Shallow counts, and the labels of cells from six donors in no order."""
    rng = np.random.default_rng(seed)
    donor = rng.integers(6, size=n)
    obs = pd.DataFrame(
        {
            "donor": [f"d{d}" for d in donor],
            "arm": np.where(donor < 3, "A", "B"),
            "time": rng.choice(["pre", "post"], n),
            "type": rng.choice(["T", "B", "NK"], n),
            "mito": rng.random(n),
        },
        ["".join(rng.choice(list("ACGT"), 16)) + "-1" for _ in range(n)],
    )
    return rng.poisson(0.8, (n, len(GENES))).astype("float32"), obs


def write_h5ad(path, matrices, obs, storage="csr_matrix", var=None):
    var = pd.DataFrame(var, GENES)
    with h5py.File(path, "w") as file:
        for place, values in matrices.items():
            if storage == "array":
                file.create_dataset(place, data=values, chunks=(4, 7))
                continue
            matrix, node = getattr(sparse, storage)(values), file.create_group(place)
            node.attrs.update({"encoding-type": storage, "shape": values.shape})
            node.update({part: getattr(matrix, part) for part in ("data", "indices", "indptr")})
        for name, frame in (("obs", obs), ("var", var), ("raw/var", var)):
            file[f"{name}/_index"] = list(frame.index)
            file[name].attrs.update({"_index": "_index", "column-order": list(frame.columns)})
            for column in frame:
                file[f"{name}/{column}"] = frame[column].tolist()
    return path


@pytest.fixture
def pooled(tmp_path):
    """Write an h5ad file, and return what its reader makes of it."""

    def reader(matrices, obs, storage="csr_matrix", sheet=None, known=(), **settings):
        path = write_h5ad(tmp_path / "a.h5ad", matrices, obs, storage)
        config = make_config(DESIGN | settings | {"matrix": path})
        source = read_h5ad(
            Request(read_settings(config), tmp_path, known_features=frozenset(known), sheet=sheet)
        )
        values = np.vstack([slab.values for slab in source.slabs()])
        return SimpleNamespace(
            values=dict(zip(source.samples, values.T.tolist(), strict=True)),
            labels=source.labels.set_axis(source.samples),
            notes=" ".join(note.message for note in source.notes),
            warnings=" ".join(note.message for note in source.notes if note.level == "warning"),
        )

    return reader


def brute_sums(x, obs, keys):
    totals = {}
    for row, name in zip(x.astype(float), map("_".join, obs[keys].to_numpy()), strict=True):
        totals[name] = totals.get(name, 0) + row
    return {name: total.tolist() for name, total in totals.items()}


@pytest.mark.parametrize("storage", ["array", "csr_matrix", "csc_matrix"])
@pytest.mark.parametrize("in_pieces", [False, True])
def test_sums_are_those_of_brute_force(pooled, monkeypatch, storage, in_pieces):
    if in_pieces:
        monkeypatch.setattr(h5ad_storage, "ENTRIES_AT_ONCE", 101)
        monkeypatch.setattr(sums, "SUMS_IN_MEMORY", 90)
    x, obs = cells()
    found = pooled({"X": x}, obs, storage, factor="time", where=["type=T,NK"])
    kept = (obs["type"] != "B").to_numpy()
    assert found.values == brute_sums(x[kept], obs[kept], ["donor", "time"])
    assert list(found.labels) == ["donor", "arm", "time", "cells"]
    size = len(obs[kept].query("donor == 'd4' and time == 'pre'"))
    assert found.labels.loc["d4_pre"].tolist() == ["d4", "B", "pre", str(size)]
    assert not found.warnings


def test_cells_do_not_count_toward_the_sample_limit(read, tmp_path):
    x, obs = cells(10_050)
    path = write_h5ad(tmp_path / "a.h5ad", {"X": x}, obs)
    found = read(path, **DESIGN, where=["type=T"])
    kept = (obs["type"] == "T").to_numpy()
    assert found.raw.to_dict("list") == brute_sums(x[kept], obs[kept], ["donor"])
    assert found.facts["transform"] == "counts"
    with pytest.raises(InputError, match=r"limit is 10,000.*not replicates.*--subject.*'donor'"):
        read(path, group="arm")


def test_cells_without_a_subject_draw_a_warning(pooled):
    x, obs = cells()
    found = pooled({"X": x}, obs, subject=None)
    assert len(found.values) == len(obs)
    assert "not replicates" in found.warnings
    assert "perhaps 'donor'" in found.warnings


@pytest.mark.parametrize("logged", [False, True])
def test_bulk_samples_are_not_summed(pooled, logged):
    _, obs = cells(90)
    x = np.random.default_rng(1).poisson(300, (90, len(GENES))).astype(float)
    x = np.log2(x) if logged else x
    found = pooled({"X": x}, obs.set_axis([f"s{i}" for i in range(90)]))
    assert list(found.values.values()) == x.tolist()
    assert "not summed" in found.notes


def test_a_microbiome_followed_over_time_is_not_summed(pooled):
    _, obs = cells(120)
    rng = np.random.default_rng(1)
    x = rng.poisson(300, (120, len(GENES))) * (rng.random((120, len(GENES))) < 0.1)
    found = pooled({"X": x}, obs.set_axis([f"s{i}" for i in range(120)]))
    assert list(found.values.values()) == x.tolist()


@pytest.mark.parametrize("place", ["layers/counts", "raw/X"])
def test_raw_counts_are_preferred_to_logs(pooled, place):
    x, obs = cells()
    found = pooled({"X": np.log1p(x), "layers/ambient": x * 2, place: x}, obs)
    assert found.values == brute_sums(x, obs, ["donor"])
    assert f"raw counts in {place}" in found.notes


def test_logs_are_averaged_with_a_warning(pooled):
    x, obs = cells()
    found = pooled({"X": np.log1p(x)}, obs)
    expected = np.log1p(x)[obs["donor"] == "d2"].astype(float).mean(axis=0)
    np.testing.assert_allclose(found.values["d2"], expected)
    assert "averaged" in found.warnings


@pytest.mark.parametrize("key", [["cell"], ["donor"], ["donor", "time"]])
def test_labels_come_from_a_sheet(pooled, key):
    x, obs = cells()
    sheet = obs.rename_axis("cell").reset_index()[[*key, "arm"]].drop_duplicates()[::-1]
    found = pooled({"X": x}, obs.drop(columns="arm"), sheet=sheet)
    assert found.values == brute_sums(x, obs, ["donor"])
    assert found.labels["arm"].tolist() == list("AAABBB")


def test_unlisted_and_unassigned_cells_are_left_out_aloud(pooled):
    x, obs = cells()
    obs.iloc[:7, 0] = ""
    assert "no 'donor': 7 cells" in pooled({"X": x}, obs).warnings
    sheet = pd.DataFrame({"id": ["d0", "d1", "d3", "d4"], "arm": list("AABB")})
    found = pooled({"X": x}, obs, sheet=sheet)
    assert list(found.values) == ["d0", "d1", "d3", "d4"]
    assert "'d5'" in found.warnings


def test_factor_covariates_separate_cells_and_numeric_ones_are_averaged(pooled):
    x, obs = cells()
    found = pooled({"X": x}, obs, covariate=["time", "mito"])
    assert found.values == brute_sums(x, obs, ["donor", "time"])
    expected = obs.query("donor == 'd1' and time == 'pre'")["mito"].mean()
    assert float(found.labels.loc["d1_pre", "mito"]) == pytest.approx(expected)


def test_samples_of_few_cells_are_named(pooled):
    x, obs = cells()
    obs.iloc[:3, :2] = "rare", "A"
    assert "rare (3)" in pooled({"X": x}, obs).warnings


def test_a_batch_to_classify_needs_no_groups(pooled):
    x, obs = cells()
    found = pooled({"X": x}, obs.drop(columns="arm"), known=GENES)
    assert found.values == brute_sums(x, obs, ["donor"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"trend": "mito"}, "not single cells"),
        ({"where": ["type=t"]}, "'type' has 'B', 'NK'"),
        ({"subject": "mouse"}, "no column 'mouse' for --subject"),
    ],
)
def test_refusals(pooled, settings, message):
    x, obs = cells()
    with pytest.raises(InputError, match=message):
        pooled({"X": x}, obs, **settings)


def test_a_file_without_x_lists_its_layers(pooled):
    x, obs = cells()
    with pytest.raises(InputError, match=r"no matrix X.*'spliced'"):
        pooled({"layers/spliced": x}, obs)


@pytest.mark.parametrize(
    ("layer", "times", "said"), [("raw", 2, "raw/X"), ("layers/raw", 3, "layers/raw")]
)
def test_either_raw_can_be_read_and_is_named(pooled, layer, times, said):
    x, obs = cells()
    found = pooled({"X": x, "raw/X": 2 * x, "layers/raw": 3 * x}, obs, layer=layer)
    assert found.values == brute_sums(times * x, obs, ["donor"])
    assert f"Read the matrix {said}" in found.notes


def test_gene_symbols_are_the_symbols(read, tmp_path):
    x, obs = cells()
    symbols = [name.upper() for name in GENES]
    path = write_h5ad(tmp_path / "a.h5ad", {"X": x}, obs, var={"gene_symbols": symbols})
    assert read(path, **DESIGN).features["symbol"].tolist() == symbols


def test_zstd_is_named(read, tmp_path):
    x, obs = cells()
    with h5py.File(write_h5ad(tmp_path / "a.h5ad", {}, obs), "a") as file:
        node = file.create_dataset(
            "X", x.shape, "f4", chunks=x.shape, compression=32015, allow_unknown_filter=True
        )
        node.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(InputError, match=r"zstd.*gzip"):
        read(tmp_path / "a.h5ad", **DESIGN)


def test_a_failing_disk_is_never_an_unreadable_file(tmp_path, monkeypatch):
    x, obs = cells(80)
    path = write_h5ad(tmp_path / "a.h5ad", {"X": x}, obs)
    request, content = (
        Request(read_settings(make_config(DESIGN | {"matrix": path})), tmp_path),
        path.read_bytes(),
    )

    class Disk(io.BytesIO):
        reads, failing = 0, None

        def readinto(self, buffer):
            Disk.reads += 1
            if Disk.reads == Disk.failing:
                raise OSError(errno.EIO, "Input/output error")
            return super().readinto(buffer)

    monkeypatch.setattr(Path, "open", lambda *_: Disk(content))
    list(read_h5ad(request).slabs())
    assert Disk.reads > 10
    for failing in range(1, Disk.reads + 1):
        Disk.reads, Disk.failing = 0, failing
        with pytest.raises(OSError, match="Input/output") as caught:
            list(read_h5ad(request).slabs())
        assert caught.value.errno == errno.EIO


def test_a_quota_is_never_an_unreadable_file(pooled, monkeypatch):
    def add(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(h5ad_storage.Spool, "add", add)
    x, obs = cells()
    with pytest.raises(OSError, match="quota"):
        pooled({"X": x}, obs, subject=None)


@pytest.mark.parametrize("key", ["cell", "donor"])
def test_the_sheet_and_where_are_applied_once(read, tmp_path, key):
    x, obs = cells()
    path = write_h5ad(tmp_path / "a.h5ad", {"X": x}, obs.drop(columns="arm"))
    sheet = obs.rename_axis("cell").reset_index()[[key, "arm"]].drop_duplicates().set_index(key)
    found = read(path, sheet, **DESIGN, factor="time", where=["type=T,NK"])
    kept = (obs["type"] != "B").to_numpy()
    assert found.raw.to_dict("list") == brute_sums(x[kept], obs[kept], ["donor", "time"])
    assert found.groups["d4_pre"] == "B"


def test_predict_sums_a_batch_as_the_run_did(tmp_path):
    def study(seed):
        x, obs = cells(seed=seed)
        x[((obs["arm"] == "B") == (obs["type"] == "T")).to_numpy(), :8] *= 4
        return {"X": x}, obs

    path = write_h5ad(tmp_path / "a.h5ad", *study(0))
    settings = DESIGN | {"matrix": path, "where": "type=T"}
    hdmc.analyze(settings, out=tmp_path / "run", direct=True)
    matrices, obs = study(1)
    batch = write_h5ad(tmp_path / "b.h5ad", matrices, obs.drop(columns="arm"))
    table = predict(tmp_path / "run", batch, {})
    assert table["sample"].tolist() == [f"d{i}" for i in range(6)]
    assert table["predicted"].tolist() == list("AAABBB")
