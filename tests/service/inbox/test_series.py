"""A batch against the earlier ones of its series."""

import shutil

import numpy as np
import pandas as pd

from hdmc.service.inbox.ledger import Ledger
from hdmc.service.oversight.messages import about_batch
from hdmc.service.oversight.metrics import write_metrics
from hdmc.storage.measures import Measures, usual_values
from tests.service_fixtures import finished
from tests.support import write_study


def test_a_faint_batch_is_told_everywhere_until_a_sound_one_follows(cli, site, tmp_path):
    def deliver(name, signal=1, settings=""):
        matrix, _ = write_study(folder := site.inbox / name, (4, 4), seed=ord(name[0]))
        (signal * 2 ** (matrix + 20)).to_csv(folder / "matrix.csv")
        (folder / "hdmc.yaml").write_text(f"no_features: true\ntransform: log2\n{settings}")
        (folder / "READY").touch()
        assert f"{name}: done" in cli(*site.scan, "--direct").out
        return pd.read_parquet(finished(site.root, name)[0] / "tables/series.parquet")

    depths = [deliver(name)["value"][0] for name in ("a", "bb", "ccc")]
    table = deliver("faint", 0.1).set_index("measure")
    assert table["is_outside"].tolist() == [True, False, False, False]
    assert table.loc["depth", "usual"] == np.median(depths)
    status = cli("status", site.root)
    assert status.status == 1 and "unlike-earlier-batches: 'faint'" in status.out
    (entry,) = [entry for entry in Ledger(site.root).entries() if entry.batch == "faint"]
    assert "Unlike the earlier batches: the signal" in str(about_batch(site.root, entry))
    write_metrics(site.root, tmp_path / "hdmc.prom")
    assert f'hdmc_unlike_batches{{root="{site.root}"}} 1' in (tmp_path / "hdmc.prom").read_text()
    assert deliver("other", 0.1, "series: dilute")["batches"].sum() == 0
    assert not deliver("sound")["is_outside"].any() and cli("status", site.root).status == 0
    alone = shutil.copytree(finished(site.root, "faint")[0], tmp_path / "alone")
    assert cli("verify", alone, "--recompute").status == 0


def test_bad_batches_never_become_the_norm():
    earlier = [Measures(depth) for depth in (9, 10, 11)] + [Measures(1, is_unlike=True)] * 9
    assert usual_values(earlier) == {"depth": (10, 3)}
