"""A mix of options is refused clearly, or its runs verify, recompute, predict and prune."""

import json
import shutil
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import hdmc
from hdmc.service.oversight.prune import prune
from hdmc.storage.store import read_manifest
from hdmc.tasks.followup.verify import changed_files, recomputed_differences
from tests.service_fixtures import finished
from tests.storage.test_signatures import new_key

DESIGN = [
    *({"by": "tissue"}, {"where": "tissue=liver"}, {"factor": "sex"}, {"block": "plate"}),
    *({"trend": "age"}, {"trend": "age", "spline": 2}, {"trend": "age", "group": None}),
    *({"subject": "donor"}, {"covariate": "weight"}, {"control": "B"}, {"contrast": "d: A - B"}),
    *({"levels": "group=B,A"}, {"min_fold": 1.5}, {"hidden": "auto"}, {"gene_sets": "sets.gmt"}),
    *({"against_zero": True, "group": None, "transform": "log2"}, {"profile": True}),
    *({"no_features": True}, {"schemes": "v3"}, {"moderation": "none"}),
]
INPUT = [
    *({"controls": "ERCC-*"}, {"relative_to": "proteins.csv"}, {"exclude": ["s03", "g7"]}),
    *({"sum": "library"}, {"average": "library"}, {"scale": True}, {"transform": "clr"}),
    *({"transform": "log2", "zeros": "missing"}, {"normalise": "median"}, {"depth": "thin"}),
]
SERVICE = [{}, {}, {"study": "s"}, {"sign": True}, {"no_sample_values": True}, {"by": "tissue"}]


def deliver(folder, settings, rng):
    """24 samples of counts, with a column for each role."""
    i = np.arange(24)
    sheet = pd.DataFrame(
        {
            "group": np.where(i < 12, "A", "B"),
            "tissue": np.where(i % 12 < 6, "liver", "lung"),
            "sex": np.where(i // 2 % 2, "f", "m"),
            "plate": np.where(i // 2 % 3, "p", "q"),
            "donor": [f"d{k}" for k in i % 12 // 2 * 2 + i % 2],
            "library": [f"l{k}" for k in i // 2],
            "age": rng.permutation(12).repeat(2) * 4 + 20,
            "weight": rng.normal(70, 9, 12).round(1).repeat(2),
        },
        pd.Index([f"s{k:02}" for k in i], name="sample"),
    )
    ids = pd.Index([*(f"g{j}" for j in range(34)), *(f"ERCC-{j}" for j in range(6))], name="gene")
    folder.mkdir()
    for name in ("matrix.csv", "proteins.csv"):
        means = rng.lognormal(4, 1.2, (40, 1)) * rng.lognormal(0, 0.3, (40, 24))
        means[:6, :12] *= 4
        pd.DataFrame(rng.poisson(means), ids, sheet.index).to_csv(folder / name)
    sheet.to_csv(folder / "samples.csv")
    (folder / "sets.gmt").write_text("up\t\tg0\tg1\tg2\nrest\t\tg10\tg11\tg12\n")
    (folder / "hdmc.yaml").write_text(json.dumps(settings))
    (folder / "READY").touch()


def draw(rng):
    settings = {"matrix": "matrix.csv", "group": "group", "resamples": 19, "feature_resamples": 19}
    for options, most in ((DESIGN, 3), (INPUT, 2), (SERVICE, 2)):
        for option in rng.choice(options, rng.integers(1, most + 1), replace=False):
            settings |= option
    return settings


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 24))]
)
def test_options_meet(seed, cli, site, tmp_path):
    rng = np.random.default_rng(seed)
    settings = draw(rng)
    is_signed = settings.pop("sign", False) and shutil.which("ssh-keygen")
    (site.inbox / "hdmc.yaml").unlink()
    deliver(site.inbox / "one", settings, rng)
    scan = cli(
        *site.scan, "--direct", *(["--sign", new_key(tmp_path, "core")] if is_signed else [])
    )
    said = f"{settings}\n{scan.out}{scan.err}"
    # Anything but an InputError is recorded in those words.
    assert "hdmc failed" not in said and ("one: done" in said or "one: failed" in said), said
    for run in finished(site.root):
        assert changed_files(run) == recomputed_differences(run) == []
        for level in read_manifest(run).inner_runs() or [""]:
            with suppress(hdmc.InputError):
                assert len(hdmc.predict(run / level, site.inbox / "one/matrix.csv"))
    assert not [one for one in prune(site.root, 0, delete=True) if one.kept_because]
    assert not [run for run in finished(site.root) if list(run.rglob("tables/matrix.parquet"))]
    assert not any(map(changed_files, finished(site.root)))
