import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hdmc_core as hd
from hdmc import InputError
from hdmc_core.blockwise import slab_rows
from tests.core.preparation import examples
from tests.tasks.stages.test_samples import sheet

IDS = list("pqrstuvw")
SHEET = sheet(IDS, "AAAABBBB")


def frame(values, prefix="g"):
    return pd.DataFrame(values, [f"{prefix}{j}" for j in range(len(values))], IDS)


def counts(sparse=False):
    """From integer arithmetic alone, so that it is the same under every version of numpy."""
    gene, sample = np.ogrid[1:301, 1:9]
    values = (gene * 37 % 500 + (gene * gene * sample * 7919) % 97) * (sample + 2) // 3
    return frame(values * ((gene + sample) % 8 > 1) if sparse else values)


@pytest.mark.parametrize(
    ("sparse", "expected"),
    [
        (
            False,
            [
                0.497209831,
                0.661616084,
                0.827609336,
                0.991371929,
                1.156296449,
                1.320820009,
                1.489630892,
                1.660142558,
            ],
        ),
        (
            True,
            [
                0.518184568,
                0.669689743,
                0.838681306,
                1.011575708,
                1.132106941,
                1.275014701,
                1.451061686,
                1.621653271,
            ],
        ),
    ],
)
def test_size_factors_are_deseq2s(read, sparse, expected):
    """Expected: PyDESeq2 0.5.4, `fit_size_factors("ratio")` and `fit_size_factors("poscounts")`."""
    found = read(counts(sparse), SHEET, normalise="median", depth="ignore")
    np.testing.assert_allclose(found.size_factors, expected, rtol=1e-8)
    np.testing.assert_allclose(found.prepared, np.log2(counts(sparse) / expected + 1), rtol=1e-7)
    assert ("skip zeros" in found.notes) == sparse


def test_low_counts_are_filtered(read):
    table = counts()
    table.loc["g5"] = [0, 3, 9, 2, 500, 1, 0, 4]
    assert read(table, SHEET).features.query("not kept").index.tolist() == ["g5"]


RNG = np.random.default_rng(0)
LOGS = RNG.normal(10, 1, (200, 8)) + RNG.normal(0, 2, (200, 1))


@pytest.mark.parametrize(
    ("values", "transform", "expected"),
    [
        (LOGS, "none", LOGS),
        (LOGS - 10, "none", LOGS - 10),
        (LOGS + 1e6, "none", LOGS + 1e6),
        (2**LOGS, "log2", LOGS),
        (np.rint(2**LOGS * 1e4), "log2", LOGS + np.log2(1e4)),
    ],
)
def test_auto_chooses_and_says_why(read, values, transform, expected):
    found = read(frame(values), SHEET, normalise="none")
    assert found.facts["transform"] == transform
    assert found.facts["reason"] in found.notes
    np.testing.assert_allclose(found.prepared, expected, atol=1e-3)


def test_microbiome_tables_get_centred_log_ratios(read):
    table = frame(counts(sparse=True).to_numpy(), "OTU_")
    shifted = table + table[table > 0].min(axis=None) / 2
    np.testing.assert_allclose(
        read(table, SHEET, normalise="median", depth="ignore").prepared,
        np.log(shifted / stats.gmean(shifted)),
    )


def test_none_leaves_counts_alone_and_scale_gives_unit_variance(read):
    np.testing.assert_array_equal(read(counts(), SHEET, transform="none").prepared, counts())
    np.testing.assert_allclose(read(counts(), SHEET, scale=True).prepared.var(axis=1), 1)
    with pytest.raises(InputError, match="needs values of zero or more"):
        read(frame(LOGS - 10), SHEET, transform="counts")


def test_missing_values_are_dropped_or_imputed_blind_to_the_groups(read):
    table = frame(LOGS.copy())
    table.iloc[0, :5] = table.iloc[1:60, 0] = table.iloc[5:70, 1] = table.iloc[40:99, 2:4] = np.nan
    found = read(table, SHEET, impute="median")
    assert found.features.loc["g0", "reason"] == "missing in more than 50% of samples"
    assert found.prepared.loc["g1", "p"] == pytest.approx(table.loc["g1"].median())
    assert "missingness-by-group" in found.codes
    other = read(table, sheet(IDS, "ABABABAB"), impute="median")
    pd.testing.assert_frame_equal(other.prepared, found.prepared)
    assert "missingness-by-group" not in other.codes
    assert read(table, SHEET, max_missing=0.7).features["kept"].all()


def test_dominant_features_are_named(read):
    assert not read(frame(LOGS), SHEET).warnings
    assert (
        "of the variance comes from 'g0'"
        in read(frame(LOGS * np.r_[-50, np.ones(199)][:, None]), SHEET).warnings
    )


@pytest.mark.parametrize("ratio", [1, 4], ids=["even", "uneven"])
@pytest.mark.parametrize("kind", ["counts", "clr", "log2"])
def test_the_library_gives_exactly_the_matrix_that_a_run_stores(read, kind, ratio):
    raw = examples.KINDS[kind](ratio, p=slab_rows(12) + 500)
    found = read(raw.T, sheet(examples.IDS, examples.GROUPS))
    preparation = hd.Preparation()
    x = preparation.fit_transform(raw, examples.GROUPS)
    pd.testing.assert_frame_equal(x.T, found.prepared, check_exact=True)
    assert bool(found.facts["thinned_to"]) == (ratio > 1 and kind != "log2")
    assert all(note.message[:25] in found.notes for note in preparation.notes_)
