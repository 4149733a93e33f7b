"""The stages of a run share what they have read, and each still leaves its trail."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from hdmc.storage.memory import sharing_reads
from hdmc.storage.run_data import RunData
from hdmc.storage.store import Store


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "format_3/run/tables", tmp_path / "tables")
    (tmp_path / "tables/weights.parquet").unlink(missing_ok=True)
    return tmp_path


def test_a_later_stage_gets_the_same_summary_and_the_same_trail(folder):
    with sharing_reads():
        first, second = Store(folder), Store(folder)
        assert RunData(first).summary is RunData(second).summary
    tables = "samples", "design", "matrix", "group_traces", "pair_traces"
    assert second.was_read == first.was_read >= set(map(Store.relative, tables))
    assert RunData(Store(folder)).summary is not RunData(first).summary


def test_a_table_that_appears_changes_or_goes_is_seen(folder):
    store = Store(folder)
    run, samples = RunData(store), store.read("samples", ["sample"])
    assert set(run.summary.weights) == {1}
    for weight in (0.5, 0.25):
        store.write("weights", samples.assign(weight=weight))
        assert set(run.summary.weights) == {weight}
    Store(folder).write("weights", pd.DataFrame(samples).assign(weight=0.75, by="another process"))
    assert set(run.summary.weights) == {0.75}
    (folder / "tables/weights.parquet").unlink()
    assert set(run.summary.weights) == {1}


def test_a_reader_may_change_its_table(folder):
    store = Store(folder)
    table = store.read("samples")
    table.loc[0, "group"] = "changed"
    assert "changed" not in set(store.read("samples")["group"])
