"""A run's identity leaves out its files' names, so they must not change its results."""

import numpy as np
import pandas as pd
import pytest

from tests.tasks.stages.test_samples import sheet


@pytest.mark.parametrize("name", ["gene_counts.csv", "gene_tpm.csv", "TPM1_knockout.csv", "fpkm"])
@pytest.mark.parametrize(("per_million", "transform"), [(False, "counts"), (True, "log2")])
def test_a_salmon_table_is_judged_by_its_values(read, tmp_path, name, per_million, transform):
    genes = [f"g{i}" for i in range(200)]
    index = pd.MultiIndex.from_arrays([genes, genes], names=["gene_id", "gene_name"])
    table = pd.DataFrame(np.random.default_rng(0).lognormal(5, 1, (200, 4)), index, list("abcd"))
    if per_million:
        table *= 1e6 / table.sum()
    table.to_csv(tmp_path / name)
    assert read(tmp_path / name, sheet("abcd", "AABB")).facts["transform"] == transform
