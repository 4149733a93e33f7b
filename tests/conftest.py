import os
import signal
import sys
from types import SimpleNamespace

import pandas as pd
import pytest
from hypothesis import settings

import hdmc
import hdmc_core as hd
from hdmc._cli import main
from tests.support import SRBCT

pytest_plugins = ["tests.reading", "tests.service_fixtures"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_prefect_home(tmp_path_factory):
    """Tests never reach a Prefect server that the developer has configured."""
    for name in [name for name in os.environ if name.startswith("PREFECT_")]:
        del os.environ[name]
    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect"))


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """The command line in this process, run in `tmp_path`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def invoke(*arguments):
        monkeypatch.setattr(sys, "argv", ["hdmc", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=int(end.value.code), out=out, err=err)

    return invoke


@pytest.fixture(scope="session")
def demo_run(tmp_path_factory):
    settings = {
        "matrix": SRBCT / "matrix.csv.gz",
        "samples": SRBCT / "samples.csv",
        "group": "tumour",
    }
    return hdmc.analyze(settings, out=tmp_path_factory.mktemp("demo") / "run", direct=True)


@pytest.fixture(scope="session")
def srbct():
    """The bundled tumour data: samples × genes, and the sample sheet."""
    matrix = pd.read_csv(SRBCT / "matrix.csv.gz", index_col=0)
    return matrix.T, pd.read_csv(SRBCT / "samples.csv", index_col=0)


@pytest.fixture(scope="session")
def tumours(srbct):
    return hd.summarize(srbct[0], srbct[1]["tumour"])
