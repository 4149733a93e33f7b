import pytest

from hdmc.schemas.spending import level_at
from hdmc.service.studies.keys import StudyRequest
from hdmc_core import InputError


def test_the_levels_are_the_formulas_rounded_down():
    # 0.05 × 4 / (20, 30, 42, 56, 72)
    assert [level_at(k, 0.05) for k in range(1, 6)] == [0.01, 0.0066, 0.0047, 0.0035, 0.0027]
    assert [level_at(k, 0.05, 3) for k in range(1, 5)] == [0.016, 0.016, 0.016, 0]


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3])
@pytest.mark.parametrize("planned", [None, 1, 7])
def test_any_number_of_looks_spends_at_most_alpha_and_nearly_all_of_it(alpha, planned):
    assert 0.9 * alpha < sum(level_at(k, alpha, planned) for k in range(1, 2000)) <= alpha


@pytest.mark.parametrize(
    "settings",
    [
        {"study": ["a", "b"]},
        {"study": "two\nlines"},
        {"study": "x" * 101},
        {"study": "a", "reference": "b"},
        {"study": "a", "planned_looks": "0"},
        {"study": "a", "planned_looks": "2.5"},
        {"reference": "a\0b"},
    ],
)
def test_unusable_keys_are_refused(settings):
    with pytest.raises(InputError, match=r"hdmc\.yaml: "):
        StudyRequest.of(settings, "hdmc.yaml")
