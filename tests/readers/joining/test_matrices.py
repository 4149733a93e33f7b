"""Several matrices, joined by feature id with the source as a block."""

import numpy as np
import pandas as pd
import pytest

import hdmc
from hdmc.report.audit import reproduce_command
from hdmc.storage.store import read_manifest
from tests.service_fixtures import finished

SAMPLES = [f"s{i:02}" for i in range(12)]
VALUES = pd.DataFrame(
    np.random.default_rng(1).normal(8, 1, (40, 12)).round(4), [f"g{i}" for i in range(40)], SAMPLES
).rename_axis("gene")
FIRST, SECOND = VALUES.iloc[:, :6], VALUES.iloc[:, 6:]


def study(folder, first=FIRST, second=SECOND, groups="AAAABBAABBBB", **columns):
    folder.mkdir(exist_ok=True)
    first.to_csv(folder / "m1.csv")
    second.to_csv(folder / "m2.csv")
    sheet = pd.DataFrame({"sample": SAMPLES, "group": list(groups), **columns})
    sheet.to_csv(folder / "samples.csv", index=False)
    return [folder / "m1.csv", folder / "m2.csv"], folder / "samples.csv"


def test_rows_are_joined_by_id_and_absent_features_are_not_zeros(read, tmp_path):
    found = read(*study(tmp_path, FIRST.drop("g3"), SECOND.drop("g7")[::-1]))
    assert found.prepared.equals(VALUES.drop(["g3", "g7"]).rename_axis(None))
    reasons = found.features["reason"]
    assert (reasons["g3"], reasons["g7"]) == ("absent from m1.csv", "absent from m2.csv")
    assert "Left out 2 of 40" in found.warnings


def test_repeated_ids_are_not_matched_by_guess(read, tmp_path):
    first, second = FIRST.rename({"g1": "g0"}), SECOND.rename({"g1": "g0"})
    assert len(read(*study(tmp_path, first, second)).prepared) == 40
    assert len(read(*study(tmp_path, first, second[::-1])).prepared) == 38


def test_the_inbox_joins_a_list_as_one_table_with_a_block_would_be(cli, site, tmp_path):
    batch = site.inbox / "one"
    _, sheet = study(batch, second=SECOND + 2, source=list("xxxyyyxxxyyy"), plate=[*"ppppppqqqqqq"])
    (batch / "hdmc.yaml").write_text("matrix: ['m*.csv']\n")
    (batch / "READY").touch()
    assert "one: done" in cli(*site.scan, "--direct").out
    (run,) = finished(site.root)
    FIRST.join(SECOND + 2).to_csv(tmp_path / "all.csv")
    whole = hdmc.analyze(
        matrix="all.csv", samples=sheet, group="group", block="plate", out="whole", direct=True
    )
    pd.testing.assert_frame_equal(hdmc.read_table(run, "global"), hdmc.read_table(whole, "global"))
    assert "hdmc run m1.csv m2.csv " in reproduce_command(read_manifest(run))
    assert cli("verify", run, "--recompute").status == 0


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"groups": "AAAAAABBBBBB"}, r"confounded with the matrices(.|\n)*m1.csv: A \(6\)"),
        ({"second": SECOND.rename(columns={"s06": "s00"})}, "both have the samples 's00'"),
        ({"second": 2**SECOND}, "different scales"),
        ({"second": SECOND.rename(lambda name: f"{name}.1")}, "share only 0 feature ids"),
    ],
)
def test_matrices_that_cannot_be_joined_are_refused(read, tmp_path, change, error):
    with pytest.raises(hdmc.InputError, match=error):
        read(*study(tmp_path, **change))


def test_logs_in_another_base_are_questioned(read, tmp_path):
    assert "scales" not in read(*study(tmp_path)).warnings
    assert "different bases" in read(*study(tmp_path, second=SECOND * np.log10(2))).warnings
