"""Normalising on the steady features, when many move one way."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hdmc_core as hd
from hdmc_core._preparation.reads import expected_after_thinning, read_size

N, P = 24, 600
GROUPS, PAIR = np.repeat([0, 1], N // 2), np.tile(np.arange(N // 2), 2)
MOVED = np.arange(P) < 0.35 * P
AGE = np.random.default_rng(1).normal(size=N) + GROUPS
# Each design's keywords, what the moved features follow, and what every feature also follows
DESIGNS = {
    "plain": ({"y": GROUPS}, GROUPS, np.zeros(N, int)),
    "block": ({"y": GROUPS, "block": (np.arange(N) + 3) // 9}, GROUPS, (np.arange(N) + 3) // 9),
    "subject": ({"y": GROUPS, "subject": PAIR}, GROUPS, PAIR),
    "covariate": ({"y": GROUPS, "covariates": AGE}, GROUPS, np.zeros(N, int)),
    "trend": ({"trend": np.linspace(0, 1.5, N)}, np.linspace(0, 1.5, N), np.zeros(N, int)),
}


def _raw(kind, along, levels, moved=MOVED):
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 1.2, P) + rng.normal(0, 0.3, (N, P)) + rng.normal(0, 0.7, (N, P))[levels]
    amounts = np.exp(logs + np.log(4) * np.outer(along, moved))
    if kind == "log2":
        return amounts * rng.lognormal(14, 0.5, (N, 1))
    return rng.multinomial(60_000, amounts / amounts.sum(axis=1, keepdims=True))


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("kind", ["log2", "counts", "clr"])
def test_the_features_that_stay_are_not_found(kind, design):
    stated, along, levels = DESIGNS[design]
    preparation = hd.Preparation(kind=kind)
    x = preparation.fit_transform(pd.DataFrame(_raw(kind, along, levels)), **stated)
    summary = hd.summarize(x, stated.get("y"), **{k: v for k, v in stated.items() if k != "y"})
    test = hd.term_effects if design == "trend" else hd.feature_effects
    found = test(summary, x, resamples=19, preparation=preparation).query("q_value <= 0.05")
    is_true = MOVED[found["feature"]]
    assert is_true.sum() > 0.9 * MOVED.sum() and is_true.mean() > 0.92
    assert found["log2_fold_change"][is_true].median() == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(("share", "is_warned"), [(0.2, False), (0.6, True)])
def test_a_large_shift_to_one_side_is_warned_of(share, is_warned):
    raw = _raw("counts", GROUPS, np.zeros(N, int), np.arange(P) < share * P)
    notes = hd.Preparation().fit(raw, GROUPS).notes_
    assert ("global-shift" in {n.code for n in notes if n.level == "warning"}) == is_warned


def test_controls_find_a_shift_of_most_features():
    raw = _raw("log2", GROUPS, np.zeros(N, int), np.arange(P) >= 30)
    x = hd.Preparation(controls=range(30)).fit_transform(raw, GROUPS)
    assert (x[GROUPS == 1] - x[GROUPS == 0])[:, 30:].mean() == pytest.approx(2, abs=0.1)


def test_the_depth_of_the_typical_taxon_does_not_depend_on_the_seed():
    raw = _raw("clr", GROUPS, np.zeros(N, int))
    kept = [
        hd.Preparation(kind="clr", rng=seed).fit(raw // 8, GROUPS).samples_["reads_kept"]
        for seed in (0, 1)
    ]
    assert kept[0].equals(kept[1]) and kept[0].min() < 0.8


@pytest.mark.parametrize("count", [0, 1, 2, 5, 40])
def test_the_expected_log_after_thinning_is_the_binomials(count):
    reads = np.arange(count + 1)
    exact = stats.binom.pmf(reads, count, 0.3) @ np.log(reads + 0.5)
    found = expected_after_thinning(lambda x: np.log(x + 0.5), np.array([count]), 0.3)
    assert found.item() == pytest.approx(exact, abs=0.05)


def test_one_read_is_found_in_proportions_without_singletons():
    shares = (np.array([0, 3, 4, 7, 11, 30, 945]) / 10).round(5)
    assert read_size(shares, 0.3) == pytest.approx(0.1)
