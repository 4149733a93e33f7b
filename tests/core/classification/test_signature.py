"""`SparseClassifier`, and its nested error against an explicit loop."""

import numpy as np
import pytest

import hdmc_core as hd
from hdmc_core._classification.error_rates import selection_of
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


@pytest.mark.parametrize("sizes", [(6, 7), (4, 5, 4)])
def test_nested_predictions_are_those_of_refitting_without_each_sample(sizes):
    x, groups = study(np.random.default_rng(1), sizes, np.pad([1.5] * 6, (0, 4000)))
    moments = hd.summarize(x, groups)._moments
    predicted = selection_of(moments, slabs_of(x, moments)).predicted[np.argsort(moments.order)]
    refitted = [
        hd.SparseClassifier().fit(np.delete(x, i, 0), np.delete(groups, i)).predict(x[[i]])[0]
        for i in range(len(x))
    ]
    # The typical variance, which sees no labels, is taken once from all the samples.
    assert (predicted != refitted).sum() <= 1


def test_labels_that_mean_nothing_give_chance_even_with_repeated_subjects():
    rng, subjects = np.random.default_rng(2), np.repeat(range(12), 2)
    errors = []
    for _ in range(30):
        x = rng.standard_normal((12, 300))[subjects] + 0.3 * rng.standard_normal((24, 300))
        table = hd.classifier_error(hd.summarize(x, subjects % 2, subject=subjects), x=x)
        errors.append(table.query("method == 'nested'")["error"].mean())
    assert np.mean(errors) == pytest.approx(0.5, abs=0.08)
