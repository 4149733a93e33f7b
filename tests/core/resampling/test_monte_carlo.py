"""A Monte Carlo p-value counts the observed statistic among the draws."""

import pytest

from hdmc_core._resampling.plan import Plan, monte_carlo


@pytest.mark.parametrize(("exceedances", "p_value"), [(0, 0.005), (9, 0.05), (199, 1)])
def test_one_is_added_to_the_exceedances_and_to_the_draws(exceedances, p_value):
    test = monte_carlo(1.0, "permutation", Plan.make(199, 0), lambda span: exceedances)
    assert test.p_value == pytest.approx(p_value)
