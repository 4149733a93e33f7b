"""`SparseClassifier`, and its nested error against an explicit loop."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score
from statsmodels.stats.proportion import proportion_confint

import hdmc_core as hd
from hdmc_core._classification.error_rates import train_on
from hdmc_core._classification.performance import performance
from hdmc_core._summary.slabs import slabs_of


def study(rng, sizes, shift):
    groups = np.repeat(range(len(sizes)), sizes)
    return rng.standard_normal((len(groups), len(shift))) + np.outer(groups, shift), groups


@pytest.mark.parametrize(
    ("shift", "rule"), [(np.pad([3.0] * 4, (0, 4996)), "sparse"), (np.full(5000, 0.22), "distance")]
)
def test_the_better_rule_is_chosen_and_errs_little_on_new_samples(shift, rule):
    rng = np.random.default_rng(0)
    fitted = hd.SparseClassifier().fit(*study(rng, (12, 12), shift))
    assert fitted.rule_ == rule
    assert fitted.score(*study(rng, (100, 100), shift)) > 0.9


@pytest.mark.parametrize("sizes", [(8, 7), (5, 5, 5)])
def test_nested_probabilities_are_those_of_refitting_without_each_sample(sizes):
    rng = np.random.default_rng(1)
    x, groups = study(rng, sizes, np.pad([1.5] * 6, (0, 1000)))
    ages = pd.DataFrame({"age": groups + rng.standard_normal(15)})
    x += np.outer(ages, rng.standard_normal(x.shape[1]))
    moments = hd.summarize(x, groups)._moments
    nested = train_on(moments, slabs_of(x, moments), ages, 10, "auto").probabilities
    refitted = [
        hd.SparseClassifier(10)
        .fit(np.delete(x, i, 0), np.delete(groups, i), ages.drop(i))
        .predict_proba(x[[i]], ages.loc[[i]])[0]
        for i in range(len(x))
    ]
    # The typical variance, which sees no labels, is taken once from all the samples.
    assert np.median(np.abs(nested - refitted)) < 0.02


def test_stated_probabilities_are_as_often_right():
    rng, stated, right = np.random.default_rng(3), [], []
    for _ in range(10):
        shift = np.pad([0.7] * 10, (0, 300))
        fitted = hd.SparseClassifier().fit(*study(rng, (25, 25), shift))
        x, groups = study(rng, (100, 100), shift)
        stated.append(fitted.predict_proba(x).max(axis=1).mean())
        right.append(fitted.score(x, groups))
    assert 0.6 < np.mean(right) < 0.9 and np.mean(stated) == pytest.approx(np.mean(right), abs=0.05)


def test_the_measures_and_intervals_are_those_of_other_programs():
    rng, codes = np.random.default_rng(4), np.repeat([0, 1], [30, 12])
    chances = np.clip(0.3 * codes + 0.7 * rng.random(42), 0, 1).round(1)
    row = performance(codes, np.column_stack([1 - chances, chances]), "ab").iloc[1]
    assert row["auc"] == pytest.approx(roc_auc_score(codes, chances))
    for name, hits, n in (
        ("sensitivity", (chances[30:] > 0.5).sum(), 12),
        ("specificity", (chances[:30] <= 0.5).sum(), 30),
    ):
        expected = [hits / n, *proportion_confint(hits, n, method="wilson")]
        assert row[[name, f"{name}_lower", f"{name}_upper"]].tolist() == pytest.approx(
            expected, abs=2e-4
        )


@pytest.mark.parametrize("sizes", [(9, 9), (6, 6, 6)])
def test_a_stated_size_is_exact(sizes):
    x, groups = study(np.random.default_rng(5), sizes, np.full(200, 0.5))
    assert len(hd.SparseClassifier(7).fit(x, groups).selected_) == 7


def test_labels_that_mean_nothing_give_chance_even_with_repeated_subjects():
    rng, subjects = np.random.default_rng(2), np.repeat(range(12), 2)
    errors = []
    for _ in range(100):
        x = rng.standard_normal((12, 300))[subjects] + 0.3 * rng.standard_normal((24, 300))
        table = hd.classifier_error(hd.summarize(x, subjects % 2, subject=subjects), x=x)
        errors.append(table.query("method == 'nested'")["error"].mean())
    assert np.mean(errors) == pytest.approx(0.5, abs=0.08)


def test_a_batch_that_varies_within_subjects_does_not_hide_a_plain_difference():
    """Each of 20 subjects is in 7 of 8 batches. The groups are 3 SD apart in 30 features."""
    rng = np.random.default_rng(0)
    subjects = np.arange(20).repeat(7)
    batches = np.concatenate([rng.permutation(8)[:7] for _ in range(20)]).astype(str)
    x = rng.standard_normal((20, 300))[subjects] + 0.3 * rng.standard_normal((140, 300))
    x[:, :30] += 3 * (groups := subjects % 2)[:, None]
    table = hd.classifier_error(hd.summarize(x, groups, subject=subjects, block=batches), x=x)
    assert table.query("method == 'nested'")["error"].max() == 0
