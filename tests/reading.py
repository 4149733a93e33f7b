"""Running the input stages on a matrix and a sheet, for tests of what they made of them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from hdmc.schemas.config import make_config
from hdmc.storage.matrix_slabs import read_slab, slab_spans
from hdmc.storage.raw_values import RawValues
from hdmc.tasks.checking import dry_run
from hdmc.tasks.pipeline import INPUT_STAGES


def _stacked(path):
    return np.vstack([read_slab(path, i) for i in range(len(slab_spans(path)))])


def read_input(**settings):
    """Run the input stages, and return the values as read and as prepared."""
    with dry_run(make_config(settings), INPUT_STAGES) as (store, problem):
        if problem:
            raise problem
        features, samples = store.read("features"), store.read("samples").set_index("sample")
        ids = features["feature"].tolist()
        raw = RawValues(store)
        return SimpleNamespace(
            raw=pd.DataFrame(
                np.vstack([raw.read(i) for i in range(len(raw.spans))]),
                ids,
                store.read("source_samples")["sample"].tolist(),
            ),
            prepared=pd.DataFrame(
                _stacked(store.source("matrix")),
                features["feature"][features["kept"]].tolist(),
                samples.index.tolist(),
            ),
            features=features.set_index("feature"),
            samples=samples,
            groups=samples["group"].to_dict(),
            facts=store.read("preparation").iloc[0],
            size_factors=store.read("sample_preparation")["size_factor"].to_numpy(),
            notes=" ".join(note.message for note in store.notes),
            codes={note.code for note in store.notes if note.level == "warning"},
            warnings=" ".join(note.message for note in store.notes if note.level == "warning"),
        )


@pytest.fixture
def read(tmp_path):
    """Like `read_input`, with the matrix and the sheet given as text, bytes, a frame or a path."""

    def write(name, content):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv()
        if not isinstance(content, str | bytes):
            return content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    def reader(matrix, sheet=None, **settings):
        return read_input(matrix=write("matrix", matrix), samples=write("sheet", sheet), **settings)

    return reader
