import pandas as pd
import pytest
from hypothesis import settings

import hdmc_core as hd
from tests.support import SRBCT

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def srbct():
    """The bundled tumour data: samples × genes, and the sample sheet."""
    matrix = pd.read_csv(SRBCT / "matrix.csv.gz", index_col=0)
    return matrix.T, pd.read_csv(SRBCT / "samples.csv", index_col=0)


@pytest.fixture(scope="session")
def tumours(srbct):
    return hd.summarize(srbct[0], srbct[1]["tumour"])
