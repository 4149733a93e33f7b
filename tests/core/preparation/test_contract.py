"""What holds of `Preparation` for every kind of data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import hdmc_core as hd
from hdmc_core._preparation import driver
from hdmc_core._preparation.kinds import KINDS as RECORDS
from hdmc_core.choices import KindName, names_of
from tests.core.preparation.examples import GROUPS, IDS, IN_B, KINDS


@pytest.fixture(params=list(KINDS))
def kind(request):
    return request.param


@pytest.fixture(params=[1, 4], ids=["even", "uneven"])
def ratio(request):
    return request.param


@pytest.fixture
def raw(kind, ratio):
    return KINDS[kind](ratio)


def found(x):
    table = hd.feature_effects(hd.summarize(x, GROUPS), x, resamples=19)
    return (table["q_value"] <= 0.05).sum()


def test_every_kind_that_can_be_asked_for_has_a_record():
    assert set(names_of(KindName)) == {"auto", *RECORDS}


def test_raw_values_in_and_finite_ones_out(kind, raw):
    before, preparation = raw.copy(), hd.Preparation()
    x = preparation.fit_transform(raw, GROUPS)
    pd.testing.assert_frame_equal(raw, before)
    assert preparation.kind_ == kind
    assert np.isfinite(x.to_numpy()).all()
    assert x.index.tolist() == preparation.samples_.index.tolist() == IDS
    features = preparation.features_
    assert x.columns.tolist() == features.index[features["kept"]].tolist()
    assert x.columns.tolist() == preparation.get_feature_names_out().tolist()
    assert features["kept"].equals(features["reason"] == "")
    assert x.attrs["notes"] == preparation.notes_
    assert not any("--" in note.message for note in preparation.notes_)


def test_an_array_gives_what_a_frame_gives(kind, raw):
    x = hd.Preparation(kind=kind).fit_transform(np.asfortranarray(raw), GROUPS)
    assert isinstance(x, np.ndarray)
    np.testing.assert_array_equal(x, hd.Preparation().fit_transform(raw, GROUPS))


def test_neither_depth_nor_loading_makes_a_finding(raw):
    assert found(hd.Preparation().fit_transform(raw, GROUPS)) <= 1


def test_a_real_change_survives(raw, kind):
    changed = raw.min(skipna=False).nlargest(60).index[50:]
    raw.loc[IN_B, changed] = raw.loc[IN_B, changed] + 4 if kind == "none" else raw[changed] * 16
    x = hd.Preparation().fit_transform(raw, GROUPS)[changed]
    doublings = (x[IN_B].mean() - x[~IN_B].mean()).mean() / (np.log(2) if kind == "clr" else 1)
    assert doublings == pytest.approx(4, abs=0.5)


def test_the_order_of_the_samples_does_not_matter(raw):
    groups, complete = pd.Series(GROUPS, IDS), raw.notna().all()
    x = hd.Preparation().fit_transform(raw.loc[:, complete], groups)
    turned = hd.Preparation().fit_transform(raw.loc[::-1, complete], groups)
    np.testing.assert_allclose(turned.loc[IDS], x, atol=1e-9)


def test_a_new_sample_is_prepared_without_regard_to_the_others(raw):
    preparation = hd.Preparation().fit(raw, GROUPS)
    together = preparation.transform(raw)
    alone = preparation.transform(raw.iloc[[7], ::-1])
    np.testing.assert_allclose(alone, together.iloc[[7]], atol=1e-9)


def test_without_draws_the_studys_own_samples_are_prepared_as_new_ones(kind):
    raw, preparation = KINDS[kind](), hd.Preparation(depth="ignore", impute="median", scale=True)
    x = preparation.fit_transform(raw, GROUPS)
    np.testing.assert_allclose(preparation.transform(raw), x, atol=1e-9)
    np.testing.assert_allclose(x.std(), 1)


def test_it_is_a_step_of_a_scikit_learn_pipeline(raw):
    preparation = hd.Preparation(min_count=5)
    assert repr(clone(preparation)) == "Preparation(min_count=5)"
    with pytest.raises(NotFittedError):
        preparation.transform(raw)
    pipeline = make_pipeline(preparation, hd.DistanceClassifier())
    assert len(cross_val_score(pipeline, raw, GROUPS, cv=2, error_score="raise")) == 2
    copy = pickle.loads(pickle.dumps(preparation.fit(raw, GROUPS)))
    pd.testing.assert_frame_equal(copy.transform(raw), preparation.transform(raw))


def test_a_matrix_too_large_to_hold_is_prepared_nearly_alike(kind, monkeypatch):
    raw = KINDS[kind](p=9000)
    whole = hd.Preparation(impute="median").fit_transform(raw, GROUPS)
    monkeypatch.setattr(driver, "MAX_HELD_VALUES", raw.size // 3)
    partly = hd.Preparation(impute="median").fit_transform(raw, GROUPS)
    assert partly.columns.equals(whole.columns)
    np.testing.assert_allclose(partly - partly.mean(), whole - whole.mean(), atol=0.06)


def test_summarize_warns_of_raw_values_only(kind):
    raw = KINDS[kind]().dropna(axis=1)

    def warns(x):
        return any("Preparation" in note.message for note in hd.summarize(x, GROUPS).notes)

    assert warns(raw) == (kind != "none")
    assert not warns(hd.Preparation().fit_transform(raw, GROUPS))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"kind": "count"}, "kind is 'count'"),
        ({"max_missing": 2}, "from 0 to 1"),
        ({"kind": "counts"}, "kind='counts' needs values of zero or more"),
        ({"depth": "thin"}, "depth='thin' needs counts"),
    ],
)
def test_a_setting_that_cannot_hold_is_refused_by_its_keyword(settings, message):
    with pytest.raises(hd.InputError, match=message):
        hd.Preparation(**settings).fit(KINDS["none"](), GROUPS)
