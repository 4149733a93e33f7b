import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import check_estimator

import hdmc_core as hd

pytestmark = pytest.mark.parametrize("rule", [hd.DistanceClassifier, hd.LinearDiscriminant])

OWN_WORDS = "refused with an InputError in hdmc's words, where the check wants scikit-learn's"
EXCEPTIONS = {
    "check_classifiers_one_label": OWN_WORDS,
    "check_complex_data": OWN_WORDS,
    "check_estimators_empty_data_messages": OWN_WORDS,
    "check_fit2d_1sample": OWN_WORDS,
    "check_fit2d_predict1d": OWN_WORDS,
    "check_dtype_object": "a value that is no number is an InputError, not a TypeError",
    "check_supervised_y_2d": "a column of labels is refused, not flattened with a warning",
}
IDS = [f"S{i:02}" for i in range(12)]
Y = pd.Series(["high"] * 6 + ["low"] * 6, IDS)
X = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 3)), IDS).add(9 * (Y == "high"), axis=0)


@pytest.mark.filterwarnings("ignore:Estimator .* does not inherit")
def test_scikit_learns_checks_pass_but_for_the_listed_ones(rule):
    results = check_estimator(rule(), on_fail=None, on_skip=None)
    assert {r["check_name"] for r in results if r["status"] == "failed"} == set(EXCEPTIONS)


def test_an_unfitted_rule_raises_both_kinds_of_error(rule):
    with pytest.raises(NotFittedError) as caught:
        rule().predict(X)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(copy, hd.InputError) and isinstance(copy, NotFittedError)


def test_scikit_learn_is_not_needed(rule, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    with pytest.raises(hd.InputError, match="not fitted"):
        rule().predict(X)


def test_a_continuous_target_is_refused_even_if_its_values_repeat(rule):
    doses = pd.Series([0.5] * 6 + [1.5] * 6, IDS)
    with pytest.raises(hd.InputError, match="continuous"):
        rule().fit(X, doses)
    assert rule().fit(X, doses.astype("category")).predict(X).tolist() == doses.tolist()


@pytest.mark.parametrize("ids", [IDS, list(range(12))])
def test_a_series_is_joined_by_id(rule, ids):
    x, y = X.set_axis(ids), Y.set_axis(ids)
    fitted = rule().fit(x, y[::-1])
    assert fitted.predict(x).tolist() == y.tolist()
    assert fitted.score(x, y[::-1]) == 1
    weights = (y == "high").astype(float)
    assert fitted.score(x, ["high"] * 12, sample_weight=weights[::-1]) == 1


def test_a_series_without_the_ids_is_taken_in_order(rule):
    assert rule().fit(X, Y.reset_index(drop=True)).predict(X).tolist() == Y.tolist()


def test_a_series_with_only_some_of_the_ids_is_refused(rule):
    with pytest.raises(hd.InputError, match="no entry for the samples 'S03'"):
        rule().fit(X, Y[::-1].rename({"S03": "S3"}))
