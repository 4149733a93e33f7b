"""A run of an earlier format is read as today's code expects it."""

from pathlib import Path

import pytest

from hdmc.schemas.formats import FORMAT_VERSION, FORMATS
from hdmc.schemas.tables import SCHEMAS
from hdmc.storage.store import Store, read_manifest
from hdmc.storage.validating import validated


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION))
def test_an_earlier_run_gains_what_it_lacks(version):
    run = Path(__file__).parents[1] / f"format_{version}" / "run"
    assert read_manifest(run).settings["schemes"] == f"v{version}"
    notes = validated("notes", Store(run).read("notes"))
    assert (notes["bears_on"] == "record").equals(notes["level"] == "info")


def test_only_todays_columns_are_said_to_be_lacking():
    for earlier in FORMATS.values():
        for name, columns in earlier.columns.items():
            assert set(columns) <= set(SCHEMAS[name].columns)
