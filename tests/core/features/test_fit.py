"""A design is fitted once, and what is kept never serves another design."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import hdmc_core as hd
from hdmc_core._summary.slabs import InMemory
from hdmc_core.blockwise import Fit, TermTests, feature_comparisons, moments_of

RNG = np.random.default_rng(0)
GROUPS, BLOCK = np.repeat(list("abc"), 8), np.tile(list("pq"), 12)
X = RNG.normal(size=(24, 60)) + np.outer(BLOCK == "p", RNG.normal(size=60))


class Counting(InMemory):
    def __init__(self):
        super().__init__(X, np.arange(len(X)))
        self.samplings = self.passes = 0

    def features(self, positions):
        self.samplings += 1
        return super().features(positions)

    def read(self, index):
        self.passes += 1
        return super().read(index)


def test_verdicts_in_threads_and_the_f_test_share_one_fit_and_one_pass():
    data = Counting()

    def verdict(_):
        return hd.manova(hd.summarize(X, GROUPS), x=data, resamples=19)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(verdict, range(4)))
    TermTests(Fit(moments_of(hd.summarize(X, GROUPS)), data), None)
    assert (data.samplings, data.passes) == (1, 1)


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ({"block": BLOCK}, {}),
        ({"factor": BLOCK}, {}),
        ({"subject": np.arange(24) // 2}, {}),
        ({"trend": np.arange(24) % 5}, {}),
        ({}, {"moderation": "none"}),
        ({}, {"control": "b"}),
    ],
)
def test_another_design_of_the_same_data_gets_its_own_fit(design, options):
    data, summary = Counting(), hd.summarize(X, GROUPS, **design)
    hd.pairwise(hd.summarize(X, GROUPS), x=data, resamples=19)
    shared, alone = (hd.pairwise(summary, x=x, resamples=19, **options) for x in (data, X))
    pd.testing.assert_frame_equal(shared, alone)


def test_fits_are_not_sent_to_workers():
    data, moments = Counting(), moments_of(hd.summarize(X, GROUPS))
    size, fit = len(pickle.dumps(data)), Fit(moments, data)
    fit.hits(fit.testable(feature_comparisons(moments, "feature_effects", None, None)))
    assert len(pickle.dumps(data)) == size
