"""A Monte Carlo p-value counts the observed statistic among the draws."""

import numpy as np
import pytest

from hdmc_core._resampling.plan import Plan, monte_carlo


@pytest.mark.parametrize(("exceedances", "p_value"), [(0, 0.005), (9, 0.05), (199, 1)])
def test_one_is_added_to_the_exceedances_and_to_the_draws(exceedances, p_value):
    test = monte_carlo(1.0, "permutation", Plan.make(199, 0), lambda span: exceedances)
    assert test.p_value == pytest.approx(p_value)


def test_a_large_study_stops_early_and_its_p_values_stay_valid():
    """Under the null, the chance that a draw exceeds the observed statistic is uniform."""
    plan, rng = Plan.make(None, 0, family_size=100).for_study(1000), np.random.default_rng(0)
    tests = [
        monte_carlo(1.0, "", plan, lambda span, u=u: rng.binomial(span[1] - span[0], u))
        for u in np.linspace(0, 1, 20_000)
    ]
    p_values = np.array([test.p_value for test in tests])
    for level in (0.005, 0.05, 0.2, 0.5):
        assert 0.85 * level < (p_values <= level).mean() < 1.06 * level
    assert p_values.min() < 0.05 / 100 and np.mean([test.resamples for test in tests]) < 1000


@pytest.mark.parametrize("given", [{"resamples": 5000}, {"resamples": None, "schemes": "v2"}])
def test_a_stated_number_of_draws_or_an_earlier_rule_stands(given):
    plan = Plan.make(rng=0, **given)
    assert plan.for_study(10_000) == plan
