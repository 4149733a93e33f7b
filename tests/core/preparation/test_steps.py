"""The rules of single steps, at their boundaries."""

import numpy as np
import pandas as pd
import pytest

import hdmc_core as hd
from hdmc_core._summary.slabs import InMemory
from hdmc_core.blockwise import slab_rows
from tests.core.preparation.examples import GROUPS, IN_B, KINDS, counts, intensities, logs


def test_a_feature_with_exactly_the_most_gaps_allowed_is_kept():
    raw = logs()
    raw.iloc[::4, 0] = raw.iloc[::3, 1] = np.nan
    kept = hd.Preparation(max_missing=3 / 12).fit(raw, GROUPS).features_["kept"]
    assert kept[:2].tolist() == [True, False]


@pytest.mark.parametrize(("impute", "fill"), [("minimum", 1), ("median", 6)])
def test_a_gap_gets_the_features_minimum_or_median(impute, fill):
    raw = logs()
    raw["probe0"] = [np.nan, *range(1, 11), 40]
    assert hd.Preparation(impute=impute).fit_transform(raw, GROUPS).iloc[0, 0] == fill


def test_depth_that_follows_the_groups_only_within_subjects_is_removed():
    """Between these subjects, depth varies far too much for the pairs' ratio to show."""
    depths = np.tile([1, 1.5, 2, 2.5, 3, 4], 2) * np.where(IN_B, 1.25, 1)
    rng = np.random.default_rng(0)
    raw, preparation = (
        rng.poisson(np.outer(depths, rng.lognormal(5, 1, 400))),
        hd.Preparation(depth="match"),
    )
    assert preparation.fit(raw, GROUPS).samples_["reads_kept"].min() == 1
    kept = preparation.fit(raw, GROUPS, subject=np.tile(range(6), 2)).samples_["reads_kept"]
    after = depths * kept.to_numpy()
    np.testing.assert_allclose(after[IN_B], after[~IN_B], rtol=0.03)


@pytest.mark.parametrize("place", ["first", "last"])
def test_samples_do_not_share_their_fills_wherever_a_row_lies(place):
    usual = intensities(p=slab_rows(12))
    on_off = pd.DataFrame(
        np.where(IN_B[:, None], np.nan, np.full(5, 2.0**23)), usual.index, list("vwxyz")
    )
    parts = [on_off, usual] if place == "first" else [usual, on_off]
    fills = (
        hd.Preparation().fit_transform(pd.concat(parts, axis=1), GROUPS).loc[IN_B, list("vwxyz")]
    )
    assert np.sqrt(fills.var().mean()) == pytest.approx(0.4, rel=0.4)


@pytest.mark.parametrize("make", KINDS.values())
def test_the_matrix_is_read_twice(make, monkeypatch):
    reads, read = [], InMemory.read
    monkeypatch.setattr(InMemory, "read", lambda data, i: reads.append(i) or read(data, i))
    hd.Preparation().fit(make(4, p=9000), GROUPS)
    assert reads == [0, 1, 0, 1]


def test_without_a_design_nothing_is_thinned():
    assert hd.Preparation().fit(counts(4)).samples_["reads_kept"].min() == 1
