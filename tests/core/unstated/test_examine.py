import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hdmc_core as hd
from hdmc_core._unstated import own_effect, trials
from hdmc_core.blockwise import Variables, examine_columns, moments_of, notes_only
from tests.support import notes_of, one

GROUPS = np.repeat(["a", "b"], 12)
MOUSE = np.repeat(np.arange(8), 3)


def noise(rows=24, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, 100))


def shifted(x, rows, size):
    return x + size * rows[:, None] * noise(1, seed=9)


def examined(x, sheet, groups=GROUPS, block=None, **design):
    unused = pd.DataFrame(sheet)
    named = {role: pd.Series(values, name=role) for role, values in design.items()}
    nuisance = unused[[]] if block is None else pd.DataFrame({"block": block})
    groups = None if groups is None else pd.Series(groups, name="group")
    with notes_only():
        summary = hd.summarize(x, groups, block=block, **named)
    variables = Variables(groups, nuisance, **named)
    return examine_columns(moments_of(summary), variables, unused, resamples=999)


def mice(seed=1):
    return noise() + 2 * noise(8, seed)[MOUSE]


@pytest.mark.parametrize("rank", [1, 4, 9])
def test_the_gamma_tail_is_that_of_random_rotations(rank):
    spectrum = 1 / np.arange(1, 21)
    frames = stats.ortho_group.rvs(20, 20_000, random_state=0)[:, :, :rank]
    drawn = (frames**2).sum(axis=2) @ spectrum
    for tail in (0.05, 0.01):
        span = frames[np.argsort(-drawn)[int(tail * len(drawn))]]
        p_value = own_effect.rotation_p_value(np.diag(spectrum), span, 20)
        assert p_value == pytest.approx(tail, rel=0.4)


def test_relations_come_from_structure():
    sheet = {
        "nested": MOUSE.astype(str),
        "crossed": np.tile(["x", "y", "z"], 8),
        "confounded": np.repeat(["x", "y"], 12),
        "numeric": noise()[:, 0] ** 2,
        "constant": "x",
        "ids": np.arange(24).astype(str),
    }
    table = examined(noise(), sheet)
    assert table["relation"].tolist() == list(sheet)
    assert table["flag"].tolist() == [
        *("subject='nested'", "block='crossed'", "", "covariates='numeric'", "", "")
    ]


def test_the_share_is_the_subjects_part_of_the_variance():
    # Subjects hold 4 of 5, and 6 of their 7 degrees of freedom lie within the groups.
    expected = 6 * 3 * 4 / (7 * 3 * 4 + 23)
    row = one(examined(mice(), {"mouse": MOUSE.astype(str)}))
    assert row["share"] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    "ids",
    [
        MOUSE.astype(str),
        MOUSE * 17.0,
        MOUSE % 4 + 1.0,
        pd.Series(MOUSE.astype(str)).mask(np.arange(24) == 5),
    ],
    ids=["text", "numbers", "restarting", "missing"],
)
def test_subjects_are_caught_however_they_are_written(ids):
    row = one(examined(mice(), {"an animal": ids}))
    assert row["overturns"]
    assert row["flag"] == "subject='an animal'"


def test_restarting_ids_given_as_a_block_are_caught():
    row = one(examined(mice(), {"note": ["x"] * 24}, block=(MOUSE % 4).astype(str)), column="block")
    assert row["overturns"]
    assert row["role"] == "subject"


def test_a_cage_is_caught_over_a_stated_subject():
    cage, mouse = np.repeat(np.arange(8), 6), np.repeat(np.arange(24), 2)
    x = noise(48) + noise(24, 1)[mouse] + 2 * noise(8, 2)[cage]
    sheet = {"cage": cage.astype(str)}
    assert one(examined(x, sheet, np.repeat(["a", "b"], 24), subject=mouse))["overturns"]


def test_a_subjects_trait_is_tested_between_subjects():
    row = one(examined(mice(), {"sex": (MOUSE % 2).astype(str)}, subject=MOUSE))
    assert row["p_value"] > 0.05


def test_a_factor_or_trend_that_subjects_explain_is_overturned():
    sheet = {"mouse": MOUSE.astype(str)}
    visits = np.tile(["1", "2", "3"], 8)
    assert one(examined(mice(), sheet, visits, factor=GROUPS), term="factor")["overturns"]
    assert one(examined(mice(), sheet, None, trend=MOUSE * 1.5))["overturns"]


def test_a_true_difference_survives_its_subjects():
    row = one(examined(shifted(mice(), GROUPS == "b", 3), {"mouse": MOUSE.astype(str)}))
    assert row["p_value"] < 0.001
    assert not row["overturns"]


def test_a_measurement_that_explains_the_difference_overturns_it():
    age = noise(seed=3)[:, 0] + 2 * (GROUPS == "b")
    row = one(examined(shifted(noise(), age, 1), {"age": age}))
    assert row["overturns"]
    assert row["flag"] == "covariates='age'"


def test_pairs_reveal_a_hidden_difference():
    patient = np.tile(np.arange(12), 2)
    x = shifted(noise() + 4 * noise(12, 1)[patient], GROUPS == "b", 0.7)
    row = one(examined(x, {"patient": patient.astype(str)}))
    assert row["reveals"]
    assert not row["overturns"]


def test_a_large_study_tries_a_few_columns_and_names_the_rest(monkeypatch):
    monkeypatch.setattr(own_effect, "MAX_SAMPLES_EXAMINED", 18)
    monkeypatch.setattr(trials, "MAX_SAMPLES_EXAMINED", 18)
    monkeypatch.setattr(trials, "MAX_VERDICTS_IF_LARGE", 1)
    table = examined(mice(), {"mouse": MOUSE.astype(str), "tag": MOUSE * 2.0})
    assert table["group_p_value"].notna().sum() == 1
    assert "too many" in notes_of(table)
